"""What docs/compatibility.md promises."""

import importlib
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from envs import load_settings

ROOT = Path(__file__).parents[2]
FILES = ROOT / "tests" / "fixtures" / "files-format-1"
INSTANCE = ["--instance", FILES / "instance.npz", "--json"]


def test_the_page_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "compatibility.md").read_text()
    rows = re.findall(r"^\| `([\w.]+)` \| (`.*`) \|$", page, re.MULTILINE)
    assert {"bench", "envs", "schedulers", "plots"} <= {name for name, _ in rows}
    for name, listed in rows:
        module, names = importlib.import_module(name), re.findall(r"\w+", listed)
        assert all(callable(getattr(module, each)) for each in names)
        assert sorted(getattr(module, "__all__", names)) == sorted(names)


def test_stored_settings_still_open():
    settings = load_settings(FILES / "settings.toml")
    assert (settings.edges, settings.noise, settings.channel) == (5, -170, "steady")


def test_stored_decisions_keep_their_score(cli):
    figures = json.loads(cli("score", *INSTANCE, "--decisions", FILES / "decisions.npz").out)
    assert figures["score"] == pytest.approx(1.2323910822506132e-4, rel=1e-9)
    assert figures["unfinished_rounds"] == 3


@pytest.mark.parametrize(("costs", "score"), [("last", 1.348256716e-4), ("current", 1.34524141e-4)])
def test_a_stored_policy_decides_as_it_did(costs, score, cli, monkeypatch):
    monkeypatch.chdir(FILES)
    done = cli("run", *INSTANCE, f"--scheduler=rl[policy=policy.npz,guard=0.1,costs={costs}]")
    assert json.loads(done.out)["score"] == pytest.approx(score, rel=1e-6)


def test_the_files_of_a_zoned_world_keep_their_scores(cli, monkeypatch):
    monkeypatch.chdir(FILES.with_name("files-format-2"))
    settings = load_settings("settings.toml")
    assert (settings.zones, settings.wired, settings.price_notice) == (2, True, 1)
    instance = ["--instance=instance.npz", "--json", "--no-regret"]
    figures = json.loads(cli("score", *instance, "--decisions=decisions.npz").out)
    assert figures["score"] == pytest.approx(0.09557658094252547, rel=1e-9)
    assert figures["emissions"] == pytest.approx(0.21159484782831828, rel=1e-9)
    done = cli("run", *instance, "--scheduler=rl[policy=policy.npz,routing=own,guard=0.1]")
    assert json.loads(done.out)["score"] == pytest.approx(0.0916741927, rel=1e-6)


@pytest.mark.parametrize(("name", "figure"), [("grid", "along-lyno.v"), ("suite", "ranking")])
def test_a_stored_grid_and_suite_open_whole(name, figure, cli, tmp_path):
    stored = shutil.copytree(FILES.with_name(f"{name}-format-2"), tmp_path / name)
    expected = pd.read_csv(stored / "runs.csv")
    (stored / "runs.csv").unlink()
    assert cli("report", stored).status == 0
    pd.testing.assert_frame_equal(pd.read_csv(stored / "runs.csv")[expected.columns], expected)
    assert (stored / "figures" / f"{figure}.png").exists()


def test_a_program_written_for_the_first_release_still_runs(tmp_path):
    program = FILES.parent / "program_of_0_1.py"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, program], cwd=tmp_path, env=environment)
    assert b"Every name worked." in printed


@pytest.mark.usefixtures("no_figures")
def test_a_program_written_for_release_0_2_still_runs(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    for logger in ("bench", "envs", "envs.progress", "schedulers"):
        caplog.set_level("ERROR", logger)  # so that pytest restores the levels that it sets
    runpy.run_path(str(FILES.parent / "program_of_0_2.py"), run_name="__main__")
    assert "Every name worked." in capsys.readouterr().out
