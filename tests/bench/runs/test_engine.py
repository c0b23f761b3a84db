import pickle
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numba.core import event

import bench
from bench.logs import say_once
from bench.runs import engine, kernels
from bench.runs.backends import Execution, Job
from bench.runs.experiment import Case, Experiment, over_seeds
from bench.runs.spec import SchedulerSpec, name_all
from envs import DataWarning, InputError, Settings, build_scenario
from envs.traces import Traces

ONE = Execution(jobs=1)
TIMES = ["seconds", "route_seconds", "decision_seconds"]


def evaluate(points, names, store, execution=ONE, seeds=(0,), traces=None, **how):
    cases = over_seeds([Case(each, traces or Traces()) for each in points], seeds)
    return engine.evaluate(Experiment(cases, name_all(names), **how), store, execution)


@pytest.fixture
def point(tiny):
    return Settings(**tiny, tasks=6)


@pytest.mark.parametrize("cluster", [None, "local"])
def test_workers_give_the_numbers_of_plain_runs(cluster, point, tmp_path):
    if cluster:
        pytest.importorskip("distributed")
    names, execution = ["proposed", "greedy", "proposed[costs=last]"], Execution(2, cluster)
    wanted = [(seed, name) for seed in (1, 0) for name in names]
    done = evaluate([point], names, tmp_path, execution, seeds=(1, 0), regret=True)
    assert len(list(tmp_path.glob("*.npz"))) == 4 + 2 + 2  # distinct runs, bounds and optima
    assert done.runs["run"].is_unique
    for (seed, name), (_, row) in zip(wanted, done.runs.iterrows(), strict=True):
        plain = bench.run([name, "offline"], bench.make_scenario(seed, **point.model_dump()))
        expected = plain.runs.iloc[0].drop([*TIMES, "run", "gap", "solver"])
        pd.testing.assert_series_equal(row[expected.index], expected, check_names=False, rtol=0)
        assert np.array_equal(done.series[row["run"]]["regret"], plain.series[name]["regret"])
    assert (done.runs["ratio"] >= 1).all()


def test_only_what_is_new_edited_or_damaged_is_run(point, tmp_path, write):
    text = """
        class Mine(Scheduler):
            def plan_rounds(self, frame):
                return self.fit(frame, {} * frame.pace)
    """
    write("mine.py", text.format(1))
    store = tmp_path / "store"

    def attempt(*points):
        return evaluate(points, ["even", "mine.py:Mine"], store, bound=False)

    first = attempt(point)
    assert first.runs[["regret", "lower_bound", "ratio"]].isna().all(axis=None)
    more = attempt(point.replace(slo_scale=2), point)
    assert (first.reused, more.reused) == (0, 2)
    pd.testing.assert_frame_equal(more.runs[2:].reset_index(drop=True), first.runs)

    write("mine.py", text.format(3))
    (store / f"{more.runs['run'][0]}.npz").write_bytes(b"PK")
    with pytest.warns(DataWarning, match="damaged"):
        edited = attempt(point.replace(slo_scale=2), point)
    assert edited.reused == 1
    assert list(edited.runs["cost"] == more.runs["cost"]) == [True, False, True, False]
    assert len(list(store.glob("*.npz"))) == 6


def test_each_kind_of_fault_fails_its_own_runs(point, tmp_path, write):
    write(
        "bad.py",
        """
        class Raises(Scheduler):
            def plan_rounds(self, frame):
                return np.concatenate([])
        class Hangs(Scheduler):
            def plan_rounds(self, frame):
                time.sleep(600)
        class NotANumber(Scheduler):
            def plan_rounds(self, frame):
                return frame.pace * np.nan
        class TooMany(Scheduler):
            def plan_rounds(self, frame):
                return frame.rounds_left + 1
        class Dies(Scheduler):
            def plan_rounds(self, frame):
                os.kill(os.getpid(), 9)
        class Unready(Scheduler):
            def prepare(self, quick):
                raise KeyError("weights")
        """,
    )
    errors = {
        "Raises": 'File "bad.py", line 4, in plan_rounds\n    return np.concatenate([])',
        "Hangs": "Timed out after 2 s",
        "NotANumber": "frame",
        "TooMany": "frame",
        "Dies": "signal 9",
        "Unready": 'File "bad.py", line 19',
    }
    names = [*(f"bad.py:{name}" for name in errors), "even"]
    done = evaluate([point], names, tmp_path / "store", Execution(jobs=2, timeout=2))
    assert list(done.runs["status"]) == ["failed"] * 6 + ["ok"]
    for expected, error in zip(errors.values(), done.runs["error"], strict=False):
        assert expected in error
        assert error.count("File") <= 1  # no frame of ours, and none of numpy's
    assert done.runs["score"][:6].isna().all()
    assert done.runs["lower_bound"].notna().all()
    assert (len(done.failures), list(done.series)) == (6, [done.runs["run"][6]])


def test_a_user_s_modules_reach_a_worker_without_their_files(point, tmp_path, write, monkeypatch):
    files = [
        write("lib/early.py", "\nimport functools\n@functools.cache\ndef one(): return 1"),
        write("lib/late.py", "\nRUNS = []"),
        write(
            "lib/mine.py",
            """
            import threading
            from early import one
            LOCK = threading.Lock()
            class Mine(Scheduler):
                def reset(self):
                    import late
                    with LOCK:
                        late.RUNS.append(one())
                    assert late.RUNS == [1], "state was left by another run"
                def plan_rounds(self, frame):
                    return self.fit(frame, frame.pace)
            """,
        ),
    ]
    run_jobs = engine.run_jobs

    def without_files(*arguments):
        for file in files:
            file.unlink(missing_ok=True)
        return run_jobs(*arguments)

    monkeypatch.setattr(engine, "run_jobs", without_files)
    assert not evaluate([point], "lib/mine.py:Mine", tmp_path, seeds=(0, 1), bound=False).failures


def test_an_installed_scheduler_is_found_by_its_entry_point(point, tmp_path, write):
    plugin = "\nclass Mine(Scheduler):\n    def plan_rounds(self, frame):\n        return {}[1]"
    folder = write("site-packages/plugin.py", plugin).parent
    (info := folder / "plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[edgeflex.schedulers]\nmine = plugin:Mine\n")
    sys.path.append(str(folder))
    packed = SchedulerSpec.of("mine").prepare(quick=True)
    assert pickle.loads(packed.payload)[0] == {}  # it is installed, so it need not be sent
    done = evaluate([point], "mine", tmp_path, bound=False)
    assert 'plugin.py", line 4' in done.failures["mine"]
    write("site-packages/plugin.py", plugin.replace("[1]", "[2]"))
    assert SchedulerSpec.of("mine").prepare(quick=True).key != packed.key


@pytest.mark.parametrize(
    ("scheduler", "changes", "message"),
    [
        ("gredy", {}, "Did you mean 'greedy'"),
        ("lyno[nonsense=1]", {}, "nonsense"),
        (3, {}, "3 is not a scheduler"),
        ("even", {"edges": 6}, "6 edges need as many sites"),
        ("even", {"edges": 10_000, "frames": 20_000}, "GB of memory"),
    ],
)
def test_bad_input_comes_before_any_work(scheduler, changes, message, point, write):
    slow = write("slow.py", "\nclass Slow(Scheduler):\n    def prepare(self, quick): os.mkdir('x')")
    points, names = [point, point.replace(**changes)], ["slow.py:Slow", scheduler]
    with pytest.raises(InputError, match=message):
        evaluate(points, names, slow.parent / "store", traces=Traces(sites=np.eye(5, 2)))
    assert list(slow.parent.iterdir()) == [slow]


def test_too_many_workers_are_refused_with_the_estimate(point, tmp_path, monkeypatch):
    monkeypatch.setattr("envs.limits.machine_bytes", lambda: 1e9)
    with pytest.raises(InputError, match=r"3 workers.*GB.*--jobs"):
        evaluate([point], "even", tmp_path, Execution(jobs=3))


def test_a_stored_scenario_is_not_built_again_but_warns_again(point, tmp_path, monkeypatch):
    built = []

    def build(*arguments):
        built.append(arguments)
        warnings.warn("A gap was filled.", DataWarning, stacklevel=1)
        return build_scenario(*arguments)

    monkeypatch.setattr("bench.runs.summaries.build_scenario", build)
    for _ in range(2):
        with pytest.warns(DataWarning, match="gap was filled"):
            evaluate([point, point.replace(tasks=3)], [], tmp_path, seeds=(0, 1), bound=False)
        assert len(built) == 2


@pytest.mark.parametrize("preset", ["paper", "emergency"])
def test_a_worker_has_its_scheduler_s_kernels_before_its_first_run(preset):
    def set_up():
        def kernels_that_the_run_added():
            before = pickle.loads(kernels.list_loaded())[1]
            bench.run(
                "planner", bench.make_scenario(preset=preset, edges=8, frames=6), regret=False
            )
            return len(before), set(pickle.loads(kernels.list_loaded())[1]) - set(before)

        return kernels_that_the_run_added

    preload = engine._preload([(preset, SchedulerSpec.of("planner"))], quick=False)
    [(_, outcome)] = engine.run_jobs([Job("run", set_up, preload=preload)], 1)
    before, added = outcome.value
    assert (before > 0, added) == (True, set())


def test_compiling_is_announced_once_and_only_for_our_kernels(caplog):
    say_once.cache_clear()
    caplog.set_level("INFO")
    with kernels.announce_compiling():
        for module, notices in (("mine", 0), ("schedulers.new", 1), ("envs.new", 1)):
            function = eval("lambda: 1", {"__name__": module})
            dispatcher = SimpleNamespace(py_func=function)
            with event.trigger_event("numba:compile", {"dispatcher": dispatcher}):
                assert caplog.text.count("Compiling") == notices


def test_a_worker_s_notice_reaches_the_user_once(caplog):
    caplog.set_level("INFO")
    jobs = [Job(key, lambda: lambda: say_once("From a worker."), preload=int) for key in "ab"]
    assert len(list(engine.run_jobs(jobs, 2))) == 2
    assert caplog.messages == ["From a worker."]


def test_a_variant_of_offline_changes_no_ratio(point, tmp_path):
    names = ["even", "offline[gap=0.9]"]
    plain = evaluate([point], "even", tmp_path).runs
    loose = evaluate([point], names, tmp_path, bound=False).runs
    standard = evaluate([point], names, tmp_path).runs
    assert loose["lower_bound"][1] < plain["lower_bound"][0]
    assert standard["lower_bound"].tolist() == [plain["lower_bound"][0]] * 2
    assert standard["ratio"][0] == plain["ratio"][0]


def test_regret_is_left_undefined_where_frames_depend_on_each_other(point, tmp_path):
    metered = point.replace(demand_charge=10)
    done = evaluate([point, metered], "even", tmp_path, regret=True, bound=False)
    assert done.runs["regret"].notna().tolist() == [True, False]
    assert len(list(tmp_path.glob("*.npz"))) == 3  # no optima were computed for the second
    assert bench.run("even", build_scenario(metered)).runs["regret"].isna().all()
