"""What docs/compatibility.md promises."""

import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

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


def test_a_program_written_for_the_first_release_still_runs(tmp_path):
    program = FILES.parent / "program_of_0_1.py"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, program], cwd=tmp_path, env=environment)
    assert b"Every name worked." in printed
