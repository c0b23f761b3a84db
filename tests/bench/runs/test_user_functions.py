"""A user's costs and metrics, schedulers that decline a scenario, and decisions as tables."""

import numpy as np
import pytest

import bench
from bench.experiments.config import RunConfig, Runner
from bench.experiments.one_scenario import run_one, score_file
from envs import InputError, Settings
from envs.storage.decisions import write_decisions
from schedulers import Scheduler

SMALL = {"edges": 5, "frames": 12, "slots": 1, "tasks": 6}
FUNCTIONS = """
def toll(schedule):
    return float(pathlib.Path("rate.txt").read_text()) * schedule.rounds.sum()
def busiest(schedule):
    return schedule.rounds.sum(axis=1).max()
def squared(schedule):
    return (schedule.rounds ** 2).sum()
def concave(schedule):
    import cvxpy as cp
    return -cp.sum(cp.abs(schedule.battery - 1)) - cp.max(schedule.rounds)
def vector(schedule):
    return schedule.rounds
def raises(schedule):
    return schedule.no_such_thing
energy = score = rank = my_cost = slo_scale = busiest
"""


@pytest.fixture
def functions(write):
    path = write("f.py", FUNCTIONS)
    (rate := path.with_name("rate.txt")).write_text("1e-7")
    return rate


def evaluate(schedulers="even", cluster=None, settings=(SMALL,), **functions):
    config = RunConfig.of("out", None, None, None, None, False, 1, cluster, **functions)
    runner = Runner(config)
    cases = [runner.case(Settings(**each), slo_scale=n) for n, each in enumerate(settings)]
    return runner.evaluate(cases, schedulers, regret=True), runner


def test_a_cost_and_a_metric_give_the_same_values_on_every_path(functions, tmp_path):
    pytest.importorskip("cvxpy")
    pytest.importorskip("distributed")
    mine, week = {"costs": "f.py:toll", "metrics": ["f.py:busiest"]}, bench.make_scenario(**SMALL)
    plain = bench.run(["even", "offline"], week)
    rounds, before = plain.schedules["even"].rounds, plain.runs.iloc[0]
    expected = {"toll_cost": 1e-7 * rounds.sum(), "busiest": rounds.sum(axis=1).max()}
    expected["score"] = before["score"] + expected["toll_cost"]

    here = bench.run("even", week, **mine)
    write_decisions(run_one("even", week, keep_routes=True)[1], tmp_path / "plan.npz")
    scored = score_file(week, tmp_path / "plan.npz", **mine).metrics
    stored, runner = evaluate(cluster="local", **mine)
    for row in (here.runs.iloc[0], scored, stored.runs.iloc[0]):
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9)
        assert row["regret"] is None or np.isnan(row["regret"])
    assert stored.runs["lower_bound"][0] > before["lower_bound"] + 0.9 * expected["toll_cost"]
    for manifest in (here.manifest, runner.closing()):
        assert (manifest["costs"], manifest["metrics"]) == (["toll"], ["busiest"])

    assert evaluate(**mine)[0].reused == 2
    functions.write_text("3e-7")
    tripled = evaluate(**mine)[0]
    assert tripled.reused == 0
    assert tripled.runs["toll_cost"][0] == pytest.approx(3 * expected["toll_cost"])


def test_a_metric_without_a_file_is_keyed_by_its_code_and_values(write):
    def times(factor):
        def scaled(schedule):
            return factor * schedule.rounds.sum()

        return scaled

    once, again, twice = (evaluate(metrics=times(factor))[0] for factor in (1, 1, 2))
    assert twice.runs["scaled"][0] == 2 * once.runs["scaled"][0] > 0
    assert again.reused == 3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"costs": "f.py:squared"}, "piecewise linear"),
        ({"costs": "f.py:concave"}, "not convex"),
        ({"costs": "f.py:energy"}, "built-in cost"),
        ({"costs": ["f.py:toll", "./f.py:toll"]}, "another cost"),
        ({"costs": "f.py:tol"}, "Did you mean 'toll'"),
        ({"costs": "f.py"}, "FILE.py:FUNCTION"),
        ({"costs": "g.py:toll"}, "no cost file g.py"),
        ({"metrics": "f.py:score"}, "a column"),
        ({"metrics": "f.py:rank"}, "a column"),
        ({"metrics": "f.py:my_cost"}, "end in _cost"),
        ({"metrics": "f.py:slo_scale"}, "an axis"),
        ({"metrics": "f.py:vector"}, "one number"),
        ({"metrics": "f.py:raises"}, r"(?s)no_such_thing.*f\.py.*line 14"),
        ({"metrics": lambda schedule: 1}, "Define it with `def`"),
    ],
)
def test_a_bad_function_is_refused_before_any_run(given, message, functions):
    if "costs" in given:
        pytest.importorskip("cvxpy")
    with pytest.raises(InputError, match=message):
        evaluate(**given)
    assert not functions.with_name("out").exists()


def test_a_scenario_that_a_scheduler_declines_is_skipped_with_its_reason(write, caplog):
    class FiveEdges(Scheduler):
        def unsupported(self, system):
            return None if system.edges == 5 else "It was trained on five edges."

        def plan_rounds(self, frame):
            return self.fit(frame, frame.pace)

    for _ in range(2):  # the second time, from the store
        done, runner = evaluate([FiveEdges, "even"], settings=(SMALL, SMALL | {"edges": 6}))
        assert done.runs["scheduler"].tolist() == ["FiveEdges", "even", "even"]
        assert not done.failures
        where, reason = "1 of 2 scenarios (slo_scale=1)", "It was trained on five edges."
        assert runner.closing()["skipped"] == [
            {"scheduler": "FiveEdges", "where": where, "reason": reason}
        ]
    assert caplog.text.count(reason) == 2
    six = bench.make_scenario(**SMALL | {"edges": 6})
    assert bench.run([FiveEdges, "even"], six, regret=False).runs["scheduler"].tolist() == ["even"]
    with pytest.raises(InputError, match="five edges"):
        bench.run(FiveEdges, six)


def test_the_tidy_tables_add_up_to_the_run_s_metrics():
    week = bench.make_scenario(preset="utility", edges=8, frames=24, slots=1, tasks=5, site_load=1)
    results = bench.run(["even", "greedy"], week)
    runs, rounds = results.runs.set_index("scheduler"), results.rounds_by_task()
    energy = results.energy_by_edge()
    done = rounds.groupby("scheduler")["rounds"].sum()
    assert done.to_dict() == (runs["rounds"] - runs["unfinished_rounds"]).to_dict()
    assert (rounds["frame"] <= week.tasks.deadline[rounds["task"]]).all()
    parts = energy[["server_energy", "battery", "site_load"]]
    assert (parts != 0).any().all()
    assert parts.sum(axis=1).to_numpy() == pytest.approx(energy["grid_energy"])
    prices = week.zone_price[energy["frame"], energy["zone"]]
    bills = (energy["grid_energy"] * prices).groupby(energy["scheduler"]).sum()
    assert bills.to_dict() == pytest.approx(runs["energy_cost"].to_dict())
