import errno
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import bench
from bench.report.figures import FIGURES
from bench.runs.record import Run
from envs import InputError, RunError

FIXTURES = Path(__file__).parents[2] / "fixtures"
TIMES = ["seconds", "route_seconds", "decision_seconds"]
CURVES = pd.DataFrame(
    {"workload": "MNIST CNN", "round": [0, 1], "loss": [2.3, 1.0], "accuracy": [0.1, 0.7]}
)


@pytest.fixture(autouse=True)
def _synthetic_curves(monkeypatch):
    columns = {name: np.array(values) for name, values in CURVES.to_dict("list").items()}
    made_up = Run({"note": "Synthetic."}, columns)
    monkeypatch.setattr("bench.experiments.fedavg_jobs._set_up", lambda *_: lambda: made_up)


def one_point(tiny, out, schedulers="even", **options):
    options = {"tasks": [6], "noise": [-174], "seeds": 2, "jobs": 1, "federate": False} | options
    return bench.sweep(schedulers, settings=tiny, out=out, **options)


def test_a_sweep_with_a_failing_scheduler_reports_the_rest(cli, write, tiny_options):
    pytest.importorskip("torch")
    write("=bad.py", "\nclass Bad(Scheduler):\n    def plan_rounds(self, frame):\n        1 / 0")
    schedulers = ["--scheduler=proposed", "--scheduler", "=bad.py:Bad", "--scheduler=proposed"]
    axes = ["--tasks=3,6", "--noise=-174,-164", "--seeds=1"]
    done = cli("sweep", "--quick", *schedulers, *axes, *tiny_options, "--out=out", "--jobs=1")
    assert done.status == 1
    assert "reduced run" in done.err
    assert "=bad.py:Bad failed 3 of 3 runs. ZeroDivisionError" in done.err
    assert "proposed" in done.out
    assert "ZeroDivisionError" in Path("out/report.html").read_text()
    drawn = {path.stem for path in Path("out/figures").glob("*.png")}
    assert drawn >= {"week", *(figure.name for figure in FIGURES if figure.name[0].isdigit())}

    runs = pd.read_csv("out/runs.csv")
    assert list(runs["scheduler"]) == ["proposed", "'=bad.py:Bad", "offline"] * 3
    assert list(zip(runs["tasks"], runs["noise"], strict=True))[::3] == [
        (3, -174), (6, -174), (6, -164),
    ]  # fmt: skip
    assert os.getcwd() not in Path("out/manifest.json").read_text()  # noqa: PTH109
    stored = bench.load_sweep("out")
    assert sorted(stored.timings) == ["Algorithm 1", "Algorithm 2", "Algorithm 3"]
    pd.testing.assert_frame_equal(stored.training_curves[:2], CURVES)


@pytest.mark.usefixtures("no_figures")
def test_without_torch_it_says_once_what_is_left_out(cli, tiny_options, tmp_path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *_: None if name == "torch" else find_spec(name)
    )
    axes = ["--set=tasks=4", "--set=noise=-170", "--seeds=1"]
    done = cli("sweep", *axes, *tiny_options, "--out", tmp_path, "--jobs=1")
    assert (done.status, done.err.count("Left out"), done.err.count("Figure 4e")) == (0, 1, 1)
    assert set(pd.read_csv(tmp_path / "runs.csv")["provenance"]) == {"All traces are synthetic."}
    stored = bench.load_sweep(tmp_path)
    assert stored.training_curves is None
    assert set(zip(stored.runs["tasks"], stored.runs["noise"], strict=True)) == {(4, -170)}
    names = set(stored.runs["scheduler"])
    assert {"proposed", "lyno[costs=current]", "planner", "offline"} <= names
    assert {"rl[deadlines=safe]", "rl[routing=own,deadlines=safe]"} <= names
    assert {"oasdr[routing=own]", "proposed[printed_steps=true]"} <= names

    # The claims must find each of the paper's six schedulers, and need no substitute.
    judged = pd.read_csv(tmp_path / "claims.csv", index_col="claim")
    baselines = ("greedy", "oasdr", "lyno", "rl")
    keys = [f"cost_vs_{name}" for name in baselines]
    keys += [f"efficiency_{name}" for name in (*baselines, "proposed", "offline")]
    assert judged.loc[keys, "measured"].notna().all()
    assert not judged["note"].str.contains("was not run|No run of|No finished run").any()


@pytest.mark.usefixtures("no_figures")
def test_a_loose_offline_changes_no_other_ratio(tiny, tmp_path):
    loose = "offline[gap=0.9]"
    week = bench.make_scenario(tasks=6, **tiny)
    plain = bench.run(["even", "offline"], week).runs
    assert bench.run(loose, week).runs["lower_bound"][0] < plain["lower_bound"][0]

    swept = one_point(tiny, tmp_path, ["even", loose], seeds=1).runs
    assert swept["scheduler"].tolist() == ["even", loose, "offline"]
    assert swept["lower_bound"].tolist() == pytest.approx([plain["lower_bound"][0]] * 3)
    assert swept["ratio"][0] == pytest.approx(plain["ratio"][0])
    assert bench.run(["even", loose, "offline"], week).runs["ratio"][0] == plain["ratio"][0]


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_an_ended_sweep_leaves_no_worker_and_goes_on(ending, cli, write, tiny, tiny_options):
    write(
        "mine.py",
        """
        class Mine(Scheduler):
            def plan_rounds(self, frame):
                if "STALL" in os.environ:
                    pathlib.Path("stalled").touch()
                    time.sleep(600)
                return self.fit(frame, 2 * frame.pace * self.random.random(len(frame.pace)))
        """,
    )
    command = ["sweep", "--scheduler=even", "--scheduler=mine.py:Mine", "--tasks=6", "--noise=-174"]
    command += [*tiny_options, "--seeds=2", "--jobs=1", "--out=out", "--no-federate"]
    with subprocess.Popen(
        [sys.executable, "-m", "bench", *command],
        env=os.environ | {"STALL": "1"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as sweep:
        while not (
            Path("stalled").exists() and len(list(Path("out/store").glob("[!.]*.npz"))) >= 3
        ):
            assert sweep.poll() is None, sweep.stderr.read()
            time.sleep(0.05)
        family = psutil.Process(sweep.pid).children(recursive=True)
        sweep.send_signal(ending)
        said = sweep.communicate(timeout=60)[1]  # it ends once no process holds the pipe
    assert len(family) >= 2  # at least the fork server and a worker
    assert "Traceback" not in said
    if ending == signal.SIGINT:
        assert (sweep.returncode, "same command again" in said) == (130, True)
        assert not any(process.is_running() for process in family)

    resumed = cli(*command)
    assert (resumed.status, "3 reused, 5 to run" in resumed.err) == (0, True)
    unbroken = bench.run(["even", "mine.py:Mine", "offline"], bench.make_scenario(tasks=6, **tiny))
    columns = ["score", "regret", "ratio"]
    assert bench.load_sweep("out").runs[columns][:3].equals(unbroken.runs[columns])


@pytest.mark.usefixtures("no_figures")
def test_a_full_disk_stops_the_sweep_and_loses_nothing(tiny, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO")
    room = iter(range(4))  # for the scenario's summary, the plan and two runs

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    def workers():
        """The processes below the fork server, which itself stays for later sweeps."""
        servers = psutil.Process().children()
        below = [each for server in servers for each in server.children()]
        return {each for each in below if each.status() != psutil.STATUS_ZOMBIE}

    before = workers()
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        with pytest.raises(RunError, match="No space left"):
            one_point(tiny, tmp_path)
    assert workers() <= before
    assert (one_point(tiny, tmp_path).runs["status"] == "ok").all()
    assert "2 reused, 4 to run" in caplog.text


@pytest.mark.usefixtures("no_figures")
def test_two_sweeps_at_once_in_one_folder(tiny, tmp_path, caplog):
    caplog.set_level("INFO")

    def sweep(tasks):
        return one_point(tiny, tmp_path, tasks=tasks).runs

    with ThreadPoolExecutor() as pool:
        one, other = pool.map(sweep, ([3, 6], [6, 9]))
    assert (set(one["tasks"]), set(other["tasks"])) == ({3, 6}, {6, 9})
    assert one[4:].drop(columns=TIMES).reset_index(drop=True).equals(other[:4].drop(columns=TIMES))
    shown = json.loads((tmp_path / "manifest.json").read_text())["tasks"]
    assert sorted(set(pd.read_csv(tmp_path / "runs.csv")["tasks"])) == shown
    sweep([9, 3, 6])
    assert "18 reused, 0 to run" in caplog.text


def test_a_class_and_an_object_from_an_unguarded_script(write, tiny):
    script = write(
        "script.py",
        f"""
        import bench, bench.report
        bench.report.publish = lambda *_: None
        print("started")
        class Mine(Scheduler):
            speed: float = 1
            def plan_rounds(self, frame):
                assert self.speed > 0
                return self.fit(frame, self.speed * frame.pace)
        runs = bench.sweep(
            [Mine, Mine(speed=0), "offline[gap=0.01]"],
            settings={tiny}, tasks=[6], noise=[-174], seeds=1, jobs=1, federate=False,
        ).runs
        print(*runs["scheduler"], *runs["status"], runs["error"][1])
        """,
    )
    printed = subprocess.check_output([sys.executable, script], text=True)
    assert printed.startswith(
        "started\nMine Mine[speed=0.0] offline[gap=0.01] offline ok failed ok"
    )
    assert printed.endswith('"script.py", line 8, in plan_rounds\n    assert self.speed > 0\n')


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FIXTURES / "sweep-format-1", tmp_path / "stored"))


def test_the_first_release_s_sweep_still_opens(cli, stored):
    expected = pd.read_csv(stored / "runs.csv")
    (stored / "runs.csv").unlink()
    assert cli("report", stored).status == 0
    pd.testing.assert_frame_equal(pd.read_csv(stored / "runs.csv")[expected.columns], expected)
    assert {path.stem for path in stored.glob("figures/*.png")} >= {"4e-training-loss", "8-slo"}


def test_report_names_what_is_wrong_with_a_folder(cli, stored):
    assert "holds no results" in cli("report", stored / "store").err
    victim = stored / "store" / f"{pd.read_csv(stored / 'runs.csv')['run'][0]}.npz"
    victim.write_bytes(victim.read_bytes()[:-30])
    done = cli("report", stored)
    assert (done.status, f"{victim} is damaged" in done.err) == (2, True)
    for text, message in [('{"format": 99}', "later version"), ("[", "damaged"), ("[]", "damaged")]:
        (stored / "manifest.json").write_text(text)
        with pytest.raises(InputError, match=message):
            bench.load_sweep(stored)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--tasks=ten"], "--tasks is 'ten'"),
        (["--noise=5"], "noise"),
        (["--seeds=0"], "--seeds"),
        (["--jobs=0"], "--jobs"),
        (["--set=edgs=3"], "Did you mean 'edges'"),
        (["--traces=nowhere"], "nowhere does not exist"),
        (["--scheduler=lynno"], "Did you mean 'lyno'"),
        (["--scheduler=even", "--out", Path(__file__) / "out"], "Cannot write in"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(options, message, cli, write, tiny_options):
    done = cli("sweep", *tiny_options, *options)
    assert (done.status, done.out, list(Path.cwd().iterdir())) == (2, "", [])
    assert message in done.err


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("from_file", [False, True])
def test_the_paper_s_claims_are_not_tested_with_a_demand_charge(from_file, tiny, tmp_path):
    given, traces = tiny | {"frames": 24, "demand_charge": 12 * (not from_file)}, None
    if from_file:
        (sites := (traces := tmp_path / "traces") / "sites").mkdir(parents=True)
        table = {"latitude": 51.5 + np.arange(5) / 100, "longitude": 0.1}
        table["demand_charge (USD/kW-month)"] = 12
        pd.DataFrame(table).to_csv(sites / "synthetic.csv", index=False)
    results = one_point(given, tmp_path, "proposed", seeds=1, traces=traces)
    assert ("horizons" in results.manifest, results.timings) == (False, {})
    assert results.runs["regret"].isna().all()
    assert pd.read_csv(tmp_path / "claims.csv").empty
