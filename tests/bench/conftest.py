import sys
import textwrap
from types import SimpleNamespace

import pytest

from bench.cli import main
from bench.report.figures import FIGURES

TINY = {"edges": 5, "frames": 12, "slots": 2, "reference_tasks": 6, "capacity_tasks": 9}


@pytest.fixture
def tiny():
    """The settings of a scenario that runs in milliseconds."""
    return dict(TINY)


@pytest.fixture
def tiny_options():
    return [f"--set={key}={value}" for key, value in TINY.items()]


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command line in this process."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["edgeflex", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capfd.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=out, err=err)

    return call


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's module, with the usual imports on line 1."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write_module(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        imports = "import os, pathlib, time, numpy as np; from schedulers import Scheduler"
        path.write_text(imports + textwrap.dedent(text))
        return path

    return write_module


@pytest.fixture
def no_figures(monkeypatch):
    """Spares a test of tables the seconds that drawing takes."""
    undrawn = {figure.name: "Not drawn, to save time." for figure in FIGURES}
    monkeypatch.setattr("bench.report.figures.draw_figures", lambda *_: undrawn)
