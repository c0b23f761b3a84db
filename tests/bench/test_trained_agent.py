"""The whole path from training an agent with Gymnasium to its row in the suite."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

GUIDE = Path(__file__).parents[2] / "docs" / "how-to" / "train-with-rl.md"
SIZE = {"edges": 8, "frames": 12, "slots": 1, "tasks": 4}


@pytest.mark.usefixtures("no_figures")
def test_a_policy_for_four_zones_is_checked_and_ranked_where_it_fits(cli, write):
    gymnasium, baselines = map(pytest.importorskip, ("gymnasium", "stable_baselines3"))
    env = gymnasium.make("envs.gym:edgeflex/Frame-v2", preset="utility", **SIZE)
    model = baselines.PPO("MlpPolicy", env, n_steps=12, batch_size=12, n_epochs=1, seed=0)
    model.learn(12).save("ppo.zip")
    write("my.py", "\n" + re.findall(r"```py\n(.*?)```", GUIDE.read_text(), re.S)[-1])

    checked = cli("check", "my.py:Trained")
    assert checked.status == 0
    assert "skipped" not in checked.out

    sizes = [f"--set={key}={value}" for key, value in SIZE.items()]
    tracks = ["--track=paper", "--track=utility", "--seeds=1", "--jobs=1"]
    ranked = cli("suite", "--scheduler=my.py:Trained", *tracks, *sizes, "--out=out")
    assert ranked.status == 0, ranked.err
    board = pd.read_csv("out/leaderboard.csv").query("scheduler == 'my.py:Trained'")
    assert board["track"].tolist() == ["utility"]
    assert board["total_ratio"].item() >= 1
    (skipped,) = json.loads(Path("out/manifest.json").read_text())["skipped"]
    assert "trained with 4 zones" in skipped["reason"]
    assert "trained with 4 zones" in " ".join((ranked.out + ranked.err).split())
