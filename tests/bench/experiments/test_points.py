"""Sweeps of grids and of instance files."""

import logging
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bench
from envs import InputError, read_instance, write_instance
from envs.settings import given_settings
from schedulers import make_scheduler

pytestmark = pytest.mark.usefixtures("no_figures")


def test_each_point_of_a_grid_equals_a_run_and_is_run_once(cli, write, tiny, tiny_options):
    command = ["sweep", "--vary", "event_share=0.1,0.5,0.50", "--vary", "lyno.v=3,3000"]
    command += ["--scheduler=lyno", "--scheduler=even", "--baseline=even", "--set=tasks=6"]
    command += [*tiny_options, "--seeds=1", "--jobs=1", "--out=out"]
    done = cli(*command)
    assert (done.status, "0 reused, 10 to run" in done.err) == (0, True), done.err
    runs = pd.read_csv("out/runs.csv")
    assert len(runs) == 4 * 3
    assert runs.query("scheduler == 'lyno'")["score"].nunique() > 2
    for (share, v), rows in runs.groupby(["event_share", "lyno.v"]):
        week = bench.make_scenario(**tiny, tasks=6, event_share=share)
        alone = bench.run([f"lyno[v={v}]", "even", "offline"], week, regret=False).runs
        assert list(rows["score"]) == pytest.approx(list(alone["score"]), rel=1e-12)
    results = bench.load_sweep("out")
    assert results.manifest["axes"] == {"event_share": [0.1, 0.5], "lyno.v": [3, 3000]}
    assert results.manifest["baseline"] == "even"
    assert "lyno" in repr(results)
    assert len(repr(results)) < 3000
    assert "<table" in results._repr_html_()

    page = Path("out/report.html")
    drawn = page.stat().st_mtime_ns
    assert "10 reused, 0 to run" in cli(*command).err
    assert page.stat().st_mtime_ns == drawn
    Path("out/runs.csv").unlink()
    cli(*command)
    assert Path("out/runs.csv").exists()


def test_a_varied_preset_lies_under_the_given_settings_and_keeps_rounds_a_figure(tiny, tmp_path):
    given = tiny | {"tasks": 3, "bandwidth": 1e6}
    vary = {"preset": ["metro", "paper"], "rounds": [7]}
    runs = bench.sweep("offline", vary=vary, settings=given, seeds=1, out=tmp_path, jobs=1).runs
    assert (list(runs["rounds_per_task"]), list(runs["rounds"])) == ([7, 7], [21, 21])
    for preset, score in zip(runs["preset"], runs["score"], strict=True):
        week = bench.make_scenario(preset=preset, rounds=7, **given)
        assert score == bench.run("offline", week, regret=False).runs["score"].item()


@pytest.fixture
def files(tmp_path, tiny):
    paths = [tmp_path / "a.npz", tmp_path / "b.npz"]
    for seed, path in enumerate(paths):
        write_instance(bench.make_scenario(seed, **tiny, tasks=4 + seed), path)
    return paths


def test_instances_reach_a_cluster_and_are_known_by_their_content(files, tmp_path, caplog):
    pytest.importorskip("distributed")
    caplog.set_level(logging.INFO)
    how = {"instance": files, "seeds": 2, "out": tmp_path / "out", "jobs": 1}
    runs = bench.sweep("proposed", cluster="local", **how).runs
    assert "0 reused, 8 to run" in caplog.text  # seeds share OFFLINE and the per-frame optima
    for (name, seed), rows in runs.groupby(["instance", "seed"]):
        alone = bench.run(["proposed", "offline"], read_instance(tmp_path / name), seed=seed).runs
        columns = ["tasks", "score", "ratio", "regret"]
        assert rows[columns].to_numpy().tolist() == alone[columns].to_numpy().tolist()
    files[0].write_bytes(files[1].read_bytes())
    again = bench.sweep("proposed", **how)
    assert "b.npz is left out: it is a copy of a.npz" in caplog.text
    assert (set(again.runs["tasks"]), "4 reused, 0 to run" in caplog.text) == ({5}, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary=evnt_share=0.1"], "Did you mean 'event_share'"),
        (["--vary=event_share=0.1,2"], "event_share = '2'"),
        (["--vary=event_share"], "KEY=VALUE"),
        (["--vary=edges=5", "--vary=edges=6"], "twice"),
        (["--vary=lyno.vv=1"], "Did you mean 'v'"),
        (["--vary=lyno.v=1,-1"], "v=-1"),
        (["--vary=oasdr.v=1"], "no scheduler of this sweep"),
        (["--vary=lyno.v=1", "--scheduler=lyno[v=2]"], "fixes v"),
        (["--vary=edges=5", "--tasks=3"], "--vary tasks="),
        (["--vary=noise=-170", "--preset=fleet"], "no noise"),
        (["--vary=channel=steady", "--preset=fleet"], "no channel"),
        ([f"--vary={key}=1,2,3,4,5,6,7" for key in ("tasks", "slots", "frames")], "343 points"),
        (["--instance=none.npz"], "none.npz"),
        (["--instance=a.npz", "--set=edges=5"], "whole scenario"),
        (["--instance=a.npz", "--vary=edges=5"], "whole scenario"),
        (["--baseline=even"], "--baseline"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(options, message, cli, write):
    done = cli("sweep", "--scheduler=lyno", *options)
    assert (done.status, done.out, list(Path.cwd().iterdir())) == (2, "", [])
    assert message in done.err


def test_an_object_s_options_cannot_be_varied(tmp_path):
    with pytest.raises(InputError, match="not as an object"):
        bench.sweep({"x": make_scheduler("lyno")}, vary={"x.v": [1]}, out=tmp_path)


def test_a_breakpoint_says_to_use_run(write, tiny):
    write("mine.py", "\nclass Mine(Scheduler):\n    def plan_rounds(self, frame): breakpoint()")
    runs = bench.sweep("mine.py:Mine", vary="tasks=2", settings=tiny, seeds=1, jobs=1).runs
    assert "bench run" in runs["error"][0]
    assert '"mine.py", line 3' in runs["error"][0]


def test_notices_show_until_logging_is_set_up():
    script = """
import logging
from bench.logs import showing_notices
for text in ("first", "second"):
    with showing_notices():
        logging.getLogger("bench.runs").info(text)
    logging.getLogger("bench").setLevel(logging.WARNING)
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert said == "first\n"


def test_a_user_s_own_tables_set_the_sizes_and_name_the_models(tmp_path):
    examples = Path(__file__).parents[3] / "examples"
    given = given_settings(examples / "own_world.toml", (), None)
    sizes = {name: given.pop(name) for name in ("edges", "tasks")}
    how = {"traces": examples / "own_world", "seeds": 1, "jobs": 1, "out": tmp_path}
    results = bench.sweep("even", settings=given, **how)
    manifest = results.manifest
    assert (manifest["axes"], manifest["settings"]["edges"]) == ({"tasks": [6]}, sizes["edges"])
    assert len(manifest["workloads"]) == 2
    assert any("models" in text for text in manifest["notices"])
    alone = bench.run("even", bench.make_scenario(traces=how["traces"], **given), regret=False)
    assert alone.runs["score"].item() == results.runs["score"][0]
    assert alone.manifest["workloads"] == manifest["workloads"]


def test_forecast_error_moves_only_those_who_look_ahead(tmp_path):
    small = {
        "preset": "fleet",
        "edges": 8,
        "frames": 30,
        "slots": 1,
        "tasks": 4,
        "price_notice": 24,
    }
    lineup, vary = ["wait-awhile", "even"], {"forecast_error": [0, 0.3]}
    results = bench.sweep(lineup, vary=vary, settings=small, seeds=1, out=tmp_path, jobs=1)
    distinct = results.runs.groupby("scheduler")["score"].nunique()
    assert distinct.to_dict() == {"even": 1, "offline": 1, "wait-awhile": 2}
    assert bench.draw(results, "along-forecast_error").axes
    assert "--vary forecast_error=0,0.3" in results.manifest["command"]
