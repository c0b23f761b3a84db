import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from schedulers import make_scheduler
from schedulers.rl.cache import QUICK_STEPS

pytest.importorskip("stable_baselines3")


def test_train_writes_the_policy_of_that_budget_with_curves_and_a_comparison(cli, tmp_path):
    result = cli("train", "--quick", "--compare", 1, "--slots", 1, "--out", tmp_path)
    assert result.status == 0
    assert "small budget" in result.err
    assert "greedy" in result.out
    for costs in ("last", "current"):
        cached = make_scheduler(f"rl[costs={costs},steps={QUICK_STEPS}]")
        loaded = make_scheduler(f"rl[costs={costs},policy={tmp_path}/policy.npz]")
        assert loaded.fingerprint() == cached.fingerprint()

    assert (tmp_path / "learning-curves.png").is_file()
    curves = pd.read_csv(tmp_path / "learning-curves.csv").groupby(["algorithm", "scheduler"])
    assert curves.ngroups == 4
    current = curves.get_group(("DQN", "rl[costs=current]"))["relative_score"]
    assert current.iloc[-1] < 0.8 * current.iloc[0]
    runs = pd.read_csv(tmp_path / "comparison.csv").set_index("scheduler")
    assert 0.99 < runs.loc["rl[routing=own]", "served_share"] <= 1
    scores = runs["over_even"]
    assert len(scores) == 14
    assert scores["rl[costs=current]"] < scores["even"] == 1


def test_a_folder_that_cannot_be_written_is_refused_before_training(cli, tmp_path):
    (tmp_path / "file").touch()
    result = cli("train", "--out", tmp_path / "file" / "out")
    assert result.status == 2
    assert result.err.startswith("Error: Cannot write")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--track", "flet"], "Did you mean 'fleet'"),
        (["--ship", "--quick"], "standard steps"),
        (["--slots", "2"], "only the weeks of --compare"),
    ],
)
def test_bad_options_are_refused_before_training(cli, tmp_path, options, message):
    result = cli("train", *options, "--out", tmp_path)
    assert result.status == 2
    assert message in result.err


def test_the_example_trains_ppo_and_scores_it(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "512"])
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "train_sb3.py"))
    runs = example["results"].runs.set_index("scheduler")
    assert example["model"].num_timesteps == 512
    assert runs.loc["ppo", "weighs"] == "current"
    assert 0 < runs.loc["ppo", "score"] != runs.loc["even", "score"]
