"""Whatever a scheduler's result depends on, changing it must give the new result."""

import importlib
import os
import sys

import numpy as np
import pandas as pd
import pytest

import bench
from bench.runs import engine
from bench.runs.backends import Execution
from bench.runs.experiment import Case, Experiment, over_seeds
from bench.runs.spec import SchedulerSpec, name_all
from envs import DataWarning, Settings, build_scenario
from envs.caching.files_read import FilesRead
from envs.traces import Traces
from schedulers import Scheduler, make_scheduler

SETTINGS = Settings(edges=5, frames=12, slots=1, tasks=6, reference_tasks=6, capacity_tasks=9)
PLAN = """
    def plan_rounds(self, frame):
        return self.fit(frame, {speed} * frame.pace)
"""


def source(speed, top="", body=""):
    return f"\n{top}\nclass Mine(Scheduler):\n    {body}" + PLAN.format(speed=speed)


def evaluate(schedulers, execution=None):
    cases = over_seeds([Case(SETTINGS, Traces())], (0, 1))
    experiment = Experiment(cases, name_all(schedulers), bound=False)
    return engine.evaluate(experiment, engine.Path("store"), execution or Execution(jobs=1))


@pytest.fixture(scope="module")
def scores():
    """The scores of both seeds at each speed, from runs that involve no file."""

    class Fixed(Scheduler):
        speed: float

        def plan_rounds(self, frame):
            return self.fit(frame, self.speed * frame.pace)

    weeks = [build_scenario(SETTINGS, seed=seed) for seed in (0, 1)]
    found = {
        speed: [bench.run(Fixed(speed=speed), w, regret=False).runs["score"][0] for w in weeks]
        for speed in (1, 3)
    }
    assert found[1] != found[3]
    return found


def follows(change, scheduler, scores):
    """Each change gives the right scores at once, and no change reruns nothing."""
    for speed, reused in ((1, 0), (3, 0), (3, 2)):
        change(speed)
        done = evaluate(scheduler)
        assert (done.failures, done.reused) == ({}, reused)
        assert done.runs["score"].tolist() == scores[speed]


@pytest.mark.parametrize(
    ("top", "speed"),
    [
        ("from helper import SPEED", "SPEED"),
        ("import middle", "middle.SPEED"),
        ("import importlib", "importlib.import_module('helper').SPEED"),
    ],
)
def test_an_edited_helper_module_runs_as_edited(top, speed, write, scores, monkeypatch):
    write("mine.py", source(speed, top))
    write("middle.py", "\nfrom helper import SPEED")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)

    def edit(speed):
        # The same size and time, so that Python would trust its byte code.
        os.utime(write("helper.py", f"\nSPEED = {speed}"), (1e9, 1e9))

    follows(edit, "mine.py:Mine", scores)
    edit(1)
    here = bench.run("mine.py:Mine", build_scenario(SETTINGS), regret=False)
    assert here.runs["score"][0] == scores[1][0]


def test_the_user_s_own_import_of_a_helper_is_neither_used_nor_disturbed(write, scores):
    write("mine.py", source("SPEED", "from helper import SPEED"))
    sys.path.insert(0, str(write("helper.py", "\nSPEED = 7").parent))
    helper = importlib.import_module("helper")
    follows(lambda speed: write("helper.py", f"\nSPEED = {speed}"), "mine.py:Mine", scores)
    assert (sys.modules["helper"], helper.SPEED) == (helper, 7)


def test_a_class_imported_before_an_edit_leaves_no_wrong_run_behind(write, scores):
    body = "def prepare(self, quick): self.speed = SPEED"
    write("mine.py", source("self.speed", "from helper import SPEED", body))
    sys.path.insert(0, str(write("helper.py", "\nSPEED = 1").parent))
    stale = importlib.import_module("mine").Mine
    write("helper.py", "\nSPEED = 3")
    assert evaluate(stale).runs["score"].tolist() == scores[1]
    del sys.modules["mine"], sys.modules["helper"]  # as in a new process
    assert evaluate(importlib.import_module("mine").Mine).runs["score"].tolist() == scores[3]


def test_an_object_made_from_a_file_keeps_that_file_s_helpers(write, scores):
    write("mine.py", source("helper.SPEED", "import helper"))
    write("helper.py", "\nSPEED = 1")
    made = make_scheduler("mine.py:Mine")
    write("helper.py", "\nSPEED = 3")
    done = evaluate({"old": made, "new": "mine.py:Mine"}).runs
    assert done.groupby("scheduler")["score"].agg(list).to_dict() == {
        "old": scores[1],
        "new": scores[3],
    }


@pytest.mark.parametrize("differing", ["helper.py", "speed.txt"])
def test_two_copies_of_a_project_keep_their_own_helpers_and_data(differing, write, scores):
    read = "float(pathlib.Path(__file__).with_name('speed.txt').read_text())"
    for folder, speed in (("a", 1), ("b", 3)):
        in_helper, in_data = (speed, 1) if differing == "helper.py" else (1, speed)
        path = write(f"{folder}/mine.py", source(f"helper.SPEED * {read}", "import helper"))
        write(f"{folder}/helper.py", f"\nSPEED = {in_helper}")
        path.with_name("speed.txt").write_text(str(in_data))
    done = evaluate(["a/mine.py:Mine", "b/mine.py:Mine"]).runs
    assert done["score"].tolist() == [scores[1][0], scores[3][0], scores[1][1], scores[3][1]]


LOAD = "np.load('weights.npy')"
CACHED = f"import functools\n@functools.cache\ndef load(): return {LOAD}"


@pytest.mark.parametrize(
    "text",
    [
        source("W", f"W = {LOAD}"),
        source("self.w", body=f"def prepare(self, quick): self.w = {LOAD}"),
        source("self.w", body=f"def reset(self): self.w = {LOAD}"),
        source("load()", CACHED),
        source("self.w", CACHED, "def prepare(self, quick): self.w = load()"),
        source("self.w", body=f"def reset(self): Mine.w = getattr(Mine, 'w', 0) or {LOAD}"),
    ],
    ids=["import", "prepare", "run", "cached in run", "cached in prepare", "kept by the class"],
)
def test_retrained_weights_get_a_new_score(text, write, scores):
    write("mine.py", text)
    follows(lambda speed: np.save("weights.npy", speed), "mine.py:Mine", scores)


def test_a_newer_checkpoint_in_a_folder_gets_a_new_score(write, scores):
    body = "def reset(self): self.w = np.load(max(pathlib.Path('saved').glob('*.npy')))"
    (write("mine.py", source("self.w", body=body)).parent / "saved").mkdir()
    follows(lambda speed: np.save(f"saved/{speed}.npy", speed), "mine.py:Mine", scores)


def test_a_file_that_an_option_names_counts_even_if_python_never_opens_it(write, scores):
    body = "file: str\n    def reset(self): self.w = os.stat(self.file).st_size"
    folder = write("mine.py", source("self.w", body=body)).parent
    follows(lambda n: (folder / "w").write_text("x" * n), "mine.py:Mine[file=w]", scores)


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("'saved/w.parquet'", ""),
        ("pathlib.Path(__file__).parent / 'saved' / f'{chr(119)}.parquet'", ""),
        ("self.folder + '/w.parquet'", "[folder=saved]"),
    ],
)
def test_a_file_that_a_compiled_library_opens_gets_a_new_score(path, options, write, scores):
    pytest.importorskip("pyarrow")
    body = f"folder: str = ''\n    def prepare(self, quick): self.w = read_parquet({path})['w'][0]"
    (
        write("mine.py", source("self.w", "from pandas import read_parquet", body)).parent / "saved"
    ).mkdir()
    spec = f"mine.py:Mine{options}"
    follows(lambda w: pd.DataFrame({"w": [w]}).to_parquet("saved/w.parquet"), spec, scores)


def test_a_constant_that_was_set_from_outside_is_reported(write, caplog):
    text = source("SPEED", "SPEED = 1\nSEEN = {}", "k: float = 1\n    guard = 0\n    LIMIT = 2")
    sys.path.insert(0, str(write("mine.py", text).parent))
    mine = importlib.import_module("mine")
    mine.SEEN["cached"] = 1
    SchedulerSpec.of(mine.Mine).prepare(False)
    assert not caplog.text
    mine.SPEED = 3
    SchedulerSpec.of(mine.Mine).prepare(False)
    assert "mine.SPEED differs from the one in mine.py" in caplog.text
    mine.SPEED, mine.Mine.LIMIT = 1, 5
    SchedulerSpec.of(mine.Mine).prepare(False)
    assert "mine.Mine.LIMIT differs" in caplog.text


def test_logs_temporary_files_and_imports_are_not_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("input", "temporary", "log"):
        (tmp_path / name).write_text("1")
    with FilesRead() as files:
        with open("log", "a"), open("output", "w"):  # noqa: PTH123
            pass
        for name in ("input", "output", "temporary"):
            np.fromfile(name)
        os.unlink("temporary")  # noqa: PTH108
        importlib.util.find_spec("no_such_module")
        with pytest.raises(FileNotFoundError):
            np.fromfile("optional")
    assert {name: found is not None for name, found in files.inputs().items()} == {
        "input": True,
        "optional": False,
    }


def test_a_remote_worker_s_file_must_match_ours(write, monkeypatch, scores):
    """The "cluster" is a local worker in another folder, with its own copy of the weights."""
    folder = write("mine.py", source("self.w", body=f"def reset(self): self.w = {LOAD}")).parent
    write("named.py", source(1, body="file: str"))
    (folder / "far").mkdir()
    np.save("far/weights.npy", 3)
    run_jobs = engine.run_jobs

    def far_away(jobs, workers, cluster=None):
        with monkeypatch.context() as there:
            there.chdir(folder / "far")
            outcomes = list(run_jobs(jobs, workers))
        yield from outcomes

    pytest.importorskip("distributed")
    monkeypatch.setattr(engine, "run_jobs", far_away)
    monkeypatch.setattr("bench.runs.backends.cluster.require_cluster", lambda address: None)
    remote = Execution(1, "tcp://127.0.0.1:0")
    with pytest.warns(DataWarning, match="no such file"):
        assert evaluate("mine.py:Mine", remote).runs["score"].tolist() == scores[3]
    np.save("weights.npy", 1)
    failures = evaluate(["mine.py:Mine", "named.py:Mine[file=weights.npy]"], remote).failures
    assert ["copy of weights.npy" in text for text in failures.values()] == [True, True]
    np.save("weights.npy", 3)
    assert [evaluate("mine.py:Mine", remote).reused for _ in range(2)] == [0, 2]
