import numpy as np
import pandas as pd
import pytest

import bench
from bench.experiments import tuning
from bench.experiments.config import RunConfig, Runner
from bench.experiments.tuning_results import Tuning, read_tuned
from bench.runs.backends import Execution
from bench.runs.metrics import measure
from envs import InputError, Settings, build_scenario, read_instance, write_instance
from envs.streams import FIRST_TUNING_SEED
from schedulers import Scheduler, make_scheduler

pytest.importorskip("optuna")

SMALL = Settings(edges=6, frames=72, slots=1, tasks=30, reference_tasks=30, capacity_tasks=50)
MINE = """
from schedulers import Scheduler

class Mine(Scheduler):
    speed: float = 2.0
    every: int = 2
    label: str = "x"

    def plan_rounds(self, frame):
        return self.fit(frame, self.speed * frame.pace * (frame.index % self.every == 0))
"""


def tune(specs, folder, traces=None):
    config = RunConfig(folder, specs, SMALL.model_dump(), traces, 2, execution=Execution(jobs=1))
    return tuning.run_tuning(config, trials=4)


def test_everyone_gets_the_same_trials_on_reserved_seeds(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    result = tune(["lyno[v=3]", f"{tmp_path}/mine.py:Mine"], tmp_path / "store")
    assert result.trials.groupby("scheduler").size().tolist() == [5, 5]
    lyno, mine = result.best.iloc[0], result.trials.iloc[-1]
    assert make_scheduler(lyno.spec).v == 3
    assert "speed=" in mine.spec
    assert "every=" in mine.spec
    assert "label=" not in mine.spec

    ratios = []
    for index, tasks in enumerate((30, 10)):
        seed = FIRST_TUNING_SEED + index
        scenario = build_scenario(SMALL.replace(tasks=tasks), seed=seed)
        own, offline = (
            measure(scenario, make_scheduler(spec), name=spec, seed=seed)[0].metrics
            for spec in (lyno.spec, "offline")
        )
        ratios.append(own["score"] / offline["lower_bound"])
    assert lyno.ratio == pytest.approx(np.mean(ratios))
    assert lyno.ratio == result.trials.query("scheduler == 'lyno[v=3]'").ratio.min()


def test_the_evaluation_weeks_are_refused(tmp_path, shared):
    with pytest.raises(InputError, match="ComEd"):
        tune(["lyno"], tmp_path, shared / "traces")


def test_a_scheduler_with_nothing_to_tune_is_told_how(tmp_path):
    with pytest.raises(InputError, match="search="):
        tune(["offline"], tmp_path)


def zone_starts(traces, **more):
    given = {"edges": 4, "zones": 2, "frames": 168, "slots": 1, "carbon_price": 0} | more
    runner = Runner(RunConfig(traces, given=given, traces=traces, seeds=4))
    [(cases, _)] = tuning._scenarios(runner, ["fleet"], None).values()
    assert [case.seed - FIRST_TUNING_SEED for case in cases] == [0, 1, 2, 3]
    return [case.settings.prices_start for case in cases]


@pytest.mark.filterwarnings("ignore::envs.DataWarning")
def test_tuning_keeps_out_of_the_zones_2023(made_up_prices):
    traces = made_up_prices("2022-12-10", "2023-02-01", "zones/east", "zones/west")
    assert set(zone_starts(traces)) == {"2022-12-11", "2022-12-18", "2022-12-25"}
    for start in ("2023-01-08", "2022-12-26"):  # the second week ends in 2023
        with pytest.raises(InputError, match="kept for evaluation"):
            zone_starts(traces, prices_start=start)


def test_the_best_values_become_the_track_s(tmp_path, tuned_file, cli):
    before = make_scheduler("even").guard
    small = [f"--set={each}" for each in ("edges=8", "frames=24", "slots=1", "tasks=6")]
    options = ["--scheduler=even", "--trials=3", "--seeds=1", "--jobs=1", "--out", tmp_path]
    start = make_scheduler("even[tuned=emergency]").guard
    assert cli("tune", "--track=emergency", "--write", *small, *options).status == 0
    trials = pd.read_csv(tmp_path / "trials.csv")
    assert (list(trials["track"]), trials["spec"][0]) == (
        ["emergency"] * 4,
        "even[tuned=emergency]",
    )
    guards = pd.Series([start, *(make_scheduler(spec).guard for spec in trials["spec"][1:])])
    winners = guards[trials["ratio"] == trials["ratio"].min()]
    assert make_scheduler("even[tuned=emergency]").guard in list(winners)
    assert '[emergency."even"]' in tuned_file.read_text()
    assert make_scheduler("even").guard == before
    assert "fixes v" in cli("tune", "--track=fleet", "--write", "--scheduler=lyno[v=3]").err


def test_tuning_on_an_instance_scores_that_file(tmp_path):
    scenario = build_scenario(SMALL.replace(frames=12, tasks=5), seed=3)
    write_instance(scenario, path := tmp_path / "a.npz")
    config = RunConfig(tmp_path, ["even"], execution=Execution(jobs=1))
    best = tuning.run_tuning(config, trials=1, files=[path]).best.iloc[0]
    alone = bench.run([best["spec"], "offline"], read_instance(path), regret=False)
    assert best["ratio"] == alone.runs["ratio"][0]


def test_the_defaults_are_kept_if_every_trial_is_worse(cli, write):
    write(
        "mine.py",
        """
        from schedulers import option
        class Mine(Scheduler):
            speed: float = option(2.0, search=(0, 0.01))
            def plan_rounds(self, frame):
                return self.fit(frame, self.speed * frame.pace)
        def busiest(schedule):
            return schedule.rounds.max()
        """,
    )
    small = [f"--set={each}" for each in ("edges=8", "frames=12", "slots=1", "tasks=4")]
    command = ["tune", "--scheduler=mine.py:Mine[guard=0]", "--trials=2", "--seeds=1", "--jobs=1"]
    done = cli(*command, *small, "--track=utility", "--metric=mine.py:busiest")
    assert done.status == 0, done.err
    trials, best = (pd.read_csv(f"results/tune/{name}.csv") for name in ("trials", "best"))
    assert (trials["ratio"][1:] > trials["ratio"][0]).all()
    assert (best["spec"].item(), best["ratio"].item()) == (
        "mine.py:Mine[guard=0]",
        trials["ratio"][0],
    )
    assert best["busiest"].item() == trials["busiest"][0] >= 1
    [line] = [line for line in done.out.splitlines() if f"{best['ratio'].item():.4f}" in line]
    assert line.startswith("utility")


def test_a_second_search_keeps_the_results_for_other_tracks(tmp_path):
    def write(track, ratio):
        row = {"scheduler": "a", "track": track, "spec": "a", "ratio": ratio}
        tables = (pd.DataFrame([row | {name: 1}]) for name in ("trial", "default_ratio"))
        Tuning(*tables).write(tmp_path)

    for track, ratio in (("fleet", 1), ("", 2), ("paper", 3), ("fleet", 4), ("", 5)):
        write(track, ratio)
    for name in ("best.csv", "trials.csv"):
        assert list(pd.read_csv(tmp_path / name)["ratio"]) == [5, 4, 3]


def test_a_class_is_tuned_from_python_only_on_the_tracks_that_it_supports(tmp_path):
    class Zoned(Scheduler):
        def unsupported(self, system):
            return None if system.zones > 1 else "It needs zones."

        def plan_rounds(self, frame):
            return self.fit(frame, frame.pace)

    small = {"edges": 8, "frames": 12, "slots": 1, "tasks": 4}
    how = {"settings": small, "trials": 1, "seeds": 1, "out": tmp_path, "jobs": 1}
    best = bench.tune(Zoned, track=["paper", "fleet"], **how).best
    assert best[["scheduler", "track", "trials"]].to_numpy().tolist() == [["Zoned", "fleet", 1]]


@pytest.mark.filterwarnings("ignore::envs.DataWarning")
def test_the_suite_warns_of_options_that_were_tuned_on_its_own_weeks(made_up_prices, tmp_path):
    traces = made_up_prices("2024-01-06", "2024-01-22", ".")
    (traces / "prices/synthetic.csv").rename(traces / "prices/taken_for_real.csv")
    runner = Runner(RunConfig(tmp_path, traces=traces, seeds=1))
    [(_, provenance)] = tuning._scenarios(runner, ["paper"], None).values()
    row = {"scheduler": "even", "track": "paper", "spec": "even", "provenance": provenance}
    numbers = {"ratio": 1, "default_ratio": 1, "trials": 1}
    pd.DataFrame([row | numbers]).to_csv(tmp_path / "best.csv")
    read_tuned(runner, tmp_path, runner.specs(["even"]), ["paper"])
    assert any("tuned on the weeks that it is evaluated on" in text for text in runner.notices)
