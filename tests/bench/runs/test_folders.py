"""Results that add up: a second command in one folder, merging, and interrupted commands."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bench
from bench.experiments.command_line import command_line
from bench.experiments.config import RunConfig
from bench.experiments.merging import merge
from bench.experiments.results import _earlier
from bench.runs import engine
from bench.runs.folder import MANIFEST, RunIndex, write_manifest
from envs import InputError
from envs.traces import Trace

FIXTURES = Path(__file__).parents[2] / "fixtures"
SMALL = {"edges": 5, "frames": 12, "slots": 1, "tasks": 4}
TIMES = ["seconds", "route_seconds", "decision_seconds"]
MINE = """
class Mine(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, {} * frame.pace)
"""


@pytest.fixture(autouse=True)
def _no_report(monkeypatch, write):
    monkeypatch.setattr("bench.report.publish", lambda *_, **__: None)


def sweep(schedulers, out, **changes):
    how = {"settings": SMALL, "vary": {"slo_scale": [1.0]}, "seeds": 2, "jobs": 1} | changes
    return bench.sweep(schedulers, out=out, **how)


def comparable(results):
    runs = results.runs.drop(columns=TIMES)
    return runs.sort_values(["seed", "scheduler"], ignore_index=True)


def files_in(*folders):
    return {p: p.read_bytes() for each in folders for p in Path(each).rglob("*") if p.is_file()}


def test_a_second_command_says_how_to_get_the_earlier_scheduler_back(caplog):
    assert sweep("even[guard=1]", "out").manifest["earlier"] == []
    assert sweep("greedy", "out").manifest["earlier"] == ["even[guard=1]"]
    assert "`--scheduler 'even[guard=1]' --scheduler greedy`" in caplog.text
    assert sweep("greedy", "out").manifest["earlier"] == ["even[guard=1]"]
    stored = files_in("out/store").keys()
    assert sweep(["even[guard=1]", "greedy"], "out").manifest["earlier"] == []
    assert files_in("out/store").keys() == stored
    assert caplog.text.count("still stored") == 1


def suite_manifest(name, tuned):
    return {
        "schedulers": [name, "even"],
        "named": [name],
        "suite": {"version": 2},
        "tuning": {name: {"fleet": {"source": "user" if tuned else "built-in"}}},
        "command": command_line("suite", RunConfig(Path(), [name]), tuned=tuned),
    }


@pytest.mark.parametrize(
    ("first", "second", "flag"),
    [
        (None, None, ""),
        ("my tuning", None, " --tuned 'my tuning'"),
        (None, "two", " --tuned two"),
        ("two", "two", " --tuned two"),
        ("one", "two", " --tuned two"),
    ],
)
def test_the_advice_after_a_second_suite_keeps_tuned_options(first, second, flag, tmp_path, caplog):
    write_manifest(tmp_path / MANIFEST, suite_manifest("lyno", first), RunIndex([]))
    assert _earlier(tmp_path, suite_manifest("mpc", second)) == ["lyno"]
    assert f"`--scheduler lyno --scheduler mpc{flag}`" in caplog.text
    assert ("takes only one such folder" in caplog.text) == (first == "one")


def test_merged_folders_equal_one_sweep_of_all_and_need_no_code(write):
    mine = write("mine.py", MINE.format(2))
    sweep(["mine.py:Mine", "even"], "a")
    sweep(["even", "greedy"], "b")
    together = sweep(["mine.py:Mine", "even", "greedy"], "all")
    mine.unlink()
    before = files_in("a", "b")
    merge(["a", "b"], "c")
    assert files_in("a", "b") == before
    shutil.rmtree("a")
    shutil.rmtree("b")
    merged = bench.load_sweep("c")
    pd.testing.assert_frame_equal(comparable(merged), comparable(together))
    for key in ("classes", "specs", "options", "named"):
        assert merged.manifest[key] == together.manifest[key]
    assert [each["folder"] for each in merged.manifest["merged"]] == ["a", "b"]


def test_folders_that_do_not_belong_together_are_refused(write):
    write("mine.py", MINE.format(2))
    sweep("mine.py:Mine", "a", seeds=1)
    write("mine.py", MINE.format(3))

    def refused(message, scheduler="even", **changes):
        shutil.copytree("a", "b", dirs_exist_ok=True)  # to reuse the bound
        sweep(scheduler, "b", **{"seeds": 1} | changes)
        with pytest.raises(InputError, match=message):
            merge(["a", "b"], "c")

    refused("both have a scheduler called mine.py:Mine", "mine.py:Mine")
    refused(r"settings differ \(frames: 12 and 10\)", settings=SMALL | {"frames": 10})
    refused("seeds differ", seeds=[1])
    sweep("offline[gap=0.5]", "b", seeds=1)
    manifest = json.loads(Path("b/manifest.json").read_text())
    for row in manifest["stored"]["runs"]:  # release 0.2 took the bound from such a variant
        row["offline"] = row["run"]
    Path("b/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="lower bounds"):
        merge(["a", "b"], "c")
    hours = pd.date_range("2022-01-01", periods=400, freq="h", tz="Europe/Paris")
    prices = Trace(pd.Series(40.0 + hours.hour, hours), unit="USD/MWh")
    refused("scenarios differ", traces={"prices": prices})
    manifest = json.loads(Path("a/manifest.json").read_text())
    for change, message in [
        ({"scoring_version": 0}, "scoring versions"),
        ({"scoring_code": "other"}, "different code"),
        ({"costs": ["switching"]}, "added costs"),
        ({"suite": {"version": 1}}, "suite versions"),
    ]:
        Path("b/manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(InputError, match=message):
            merge(["a", "b"], "c")
    with pytest.raises(InputError, match="would change a"):
        merge(["a", "a"], "a/joined")
    assert not Path("c").exists()


@pytest.mark.parametrize("name", ["sweep-format-1", "grid-format-2", "suite-format-2"])
def test_old_folders_merge_among_themselves(name):
    merged = merge([FIXTURES / name, shutil.copytree(FIXTURES / name, "copy")], "joined")
    pd.testing.assert_frame_equal(merged.runs, bench.load_sweep(FIXTURES / name).runs)


def interrupt(monkeypatch, jobs, *arguments):
    """Run a sweep, and press Ctrl-C once `jobs` of its jobs are stored."""
    left = iter(range(1, jobs))

    def advance():
        if next(left, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(engine, "progress", lambda total: advance)
        sweep(*arguments)


def test_an_interrupted_folder_shows_what_finished_until_it_is_completed(monkeypatch, caplog):
    interrupt(monkeypatch, 5, "even", "out")  # each seed has a bound, its optima and `even`
    partial = bench.load_sweep("out")
    assert partial.manifest["incomplete"] == {"finished": 3, "planned": 4}
    with pytest.raises(InputError, match="was interrupted"):
        merge(["out", "out"], "joined")
    whole = sweep("even", "out")
    assert "incomplete" not in bench.load_sweep("out", incomplete=True).manifest
    pd.testing.assert_frame_equal(partial.runs, whole.runs.drop(index=2).reset_index(drop=True))

    interrupt(monkeypatch, 1, "greedy", "out")
    pd.testing.assert_frame_equal(bench.load_sweep("out").runs, whole.runs)
    assert "report --incomplete" in caplog.text
    later = bench.load_sweep("out", incomplete=True).runs
    assert later["scheduler"].tolist() == ["greedy", "offline", "offline"]


def test_a_stored_suite_of_format_3_opens_whole():
    folder = FIXTURES / "suite-format-3"
    results, expected = bench.load_sweep(folder), pd.read_csv(folder / "runs.csv")
    numbers = expected.select_dtypes("number").dropna(axis=1, how="all").columns
    assert {"switching_cost", "busiest", "demand_charge_cost"} <= set(numbers)
    pd.testing.assert_frame_equal(results.runs[numbers], expected[numbers], check_dtype=False)
    assert [each["where"] for each in results.manifest["skipped"]] == ["the track paper"]
    assert len(results.manifest["merged"]) == 2


def test_a_stored_interrupted_sweep_of_format_3_opens():
    results = bench.load_sweep(FIXTURES / "interrupted-format-3")
    assert results.manifest["incomplete"] == {"finished": 2, "planned": 4}
    assert results.runs["scheduler"].tolist() == ["mine.py:Mine", "offline"]
    assert results.runs["score"][0] == pytest.approx(0.0038392267183074316, rel=1e-9)


def test_data_that_one_scheduler_reads_is_not_counted_for_a_metric_of_the_others(write):
    write("mine.py", MINE.format('float(pathlib.Path("speed.txt").read_text())'))
    write("own.py", "\ndef level(schedule): return float(pathlib.Path('level.txt').read_text())")
    Path("speed.txt").write_text("2")
    Path("level.txt").write_text("5")
    for name, schedulers in {"a": ["mine.py:Mine", "even"], "b": ["even"]}.items():
        sweep(schedulers, name, metrics=["own.py:level"])
    assert set(merge(["a", "b"], "c").runs["scheduler"]) == {"mine.py:Mine", "even", "offline"}

    Path("level.txt").write_text("7")  # the metric's own data still counts
    assert set(sweep("even", "b", metrics=["own.py:level"]).runs["level"]) == {7}
