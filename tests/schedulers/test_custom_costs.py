"""Users' own costs: the referee's bill, OFFLINE's optimum and bound, and the refusals."""

import json
import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_tasks
from envs import InputError, read_instance
from envs.costs import CostTerm
from envs.costs.custom import CustomCost
from envs.storage.instance import from_arrays
from schedulers.offline.formulation import export_problem
from tests.schedulers.metered_instances import metered_arrays, solve

cp = pytest.importorskip("cvxpy")
examples = pytest.importorskip("examples.costs")


def with_costs(scenario, *functions):
    terms = tuple(CustomCost(each.__name__, each) for each in functions)
    return replace(scenario, extra_costs=terms)


def coincident_peak(schedule):
    return 4 * cp.sum_largest(cp.sum(schedule.grid_energy, axis=1), 2) + 7


def ramping(schedule):
    weights = np.linspace(0.1, 2, schedule.scenario.system.edges)
    return cp.sum(cp.abs(cp.diff(schedule.grid_energy, axis=0)) @ weights)


def lateness(schedule):
    """It is not 0 outside a task's window, where the rounds are fixed."""
    done = cp.cumsum(schedule.rounds, axis=0)
    return 0.3 * cp.sum(cp.pos(5 - done)) + 0.1 * cp.sum(cp.abs(schedule.rounds - 2))


def throughput(schedule):
    return 0.2 * cp.norm1(schedule.battery) + 0.1 * schedule.rounds.sum()


@pytest.mark.parametrize("method", ["auto", "decomposition"])
def test_the_optimum_with_a_switching_cost(shared, method):
    expected = json.loads((shared / "cases/meters/expected.json").read_text())["tight"]
    scenario = with_costs(read_instance(shared / "cases/meters/tight.npz"), examples.switching)
    found = solve(scenario, f"gap=1e-7,method={method},solver=highs")
    best = expected["with_switching_cost"]["relaxed_score"]
    assert (found["score"], found["lower_bound"]) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.parametrize(
    "functions",
    [[coincident_peak], [ramping], [lateness], [throughput, ramping], [examples.carbon_budget]],
    ids=lambda functions: functions[0].__name__,
)
@pytest.mark.parametrize("metered", [True, False])
def test_both_methods_reach_the_optimum_that_the_referee_bills(functions, metered):
    arrays = metered_arrays(4) | {"battery_efficiency": np.ones(4)}
    if not metered:
        arrays |= {name: np.zeros(4) for name in ("demand_charge", "battery_energy")}
    scenario = with_costs(from_arrays(arrays), *functions)
    whole = solve(scenario, "method=whole,solver=highs")
    found = solve(scenario, "gap=1e-7,method=decomposition,solver=highs")
    assert found[f"{functions[0].__name__}_cost"] > 0.1
    for value in (whole["lower_bound"], found["score"], found["lower_bound"]):
        assert value == pytest.approx(whole["score"], rel=1e-6)


def test_a_custom_peak_charge_equals_the_built_in_one():
    arrays = metered_arrays(5)

    def peaks(schedule):
        return arrays["demand_charge"] @ cp.pos(cp.max(schedule.grid_energy, axis=0))

    custom = with_costs(from_arrays(arrays | {"demand_charge": np.zeros(4)}), peaks)
    best = solve(from_arrays(arrays), "method=whole,solver=highs")["score"]
    for options in ("method=decomposition,solver=highs", "solver=gurobi", "solver=cbc"):
        assert solve(custom, f"gap=1e-7,{options}")["score"] == pytest.approx(best, rel=1e-6)


def test_the_exported_problem_includes_the_costs(tmp_path):
    scenario = with_costs(from_arrays(metered_arrays(0, frames=2)), lateness, coincident_peak)
    export_problem(scenario, tmp_path / "problem.lp")
    highs = highspy.Highs()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(tmp_path / "problem.lp"))
    highs.run()
    best = solve(scenario, "integer=true,gap=0,solver=highs")["score"]
    assert highs.getInfo().objective_function_value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("function", [examples.switching, lateness, ramping])
def test_a_scenario_without_tasks(function):
    arrays = with_tasks(random_instance(0), np.arange(0))
    found = solve(with_costs(from_arrays(arrays), function), "solver=highs")
    assert found["gap"] <= 0.005


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda s: -cp.sum(cp.abs(s.rounds - 1)), "is not convex"),
        (lambda s: cp.sum(cp.multiply(s.grid_energy, s.battery)), "is not convex"),
        (lambda s: cp.sum_squares(s.rounds), "is convex but not piecewise linear"),
        (lambda s: cp.norm(s.grid_energy[:, 0], 2), "is convex but not piecewise linear"),
        (lambda s: cp.sum(cp.huber(s.battery)), "is convex but not piecewise linear"),
        (lambda s: cp.abs(s.rounds), r"returned shape \(10, 5\)"),
        (lambda s: None, "returned None"),
        (lambda s: cp.sum(s.rounds) + cp.Variable(), "may not create variables"),
        (lambda s: np.abs(s.rounds).sum(), "failed when it was called with CVXPY variables"),
        (lambda s: s.server_energy.sum(), "cannot use schedule.server_energy"),
        # NumPy flattens row by row, and CVXPY column by column.
        pytest.param(
            lambda s: s.grid_energy.flatten()[1],
            "different values for arrays and for CVXPY",
            marks=pytest.mark.filterwarnings("ignore::FutureWarning"),
        ),
    ],
)
def test_a_cost_that_offline_cannot_bound_is_refused(function, message):
    term, scenario = CustomCost("mine", function), from_arrays(random_instance(0))
    with pytest.raises(InputError, match=f"'mine'.*{message}"):
        term.validate(scenario)
    with pytest.raises(InputError, match=message):
        solve(replace(scenario, extra_costs=(term,)), "solver=highs")


def test_offline_refuses_a_term_of_an_unknown_kind():
    class Secret(CostTerm):
        name = "secret"

    scenario = replace(from_arrays(random_instance(0)), extra_costs=(Secret(),))
    with pytest.raises(InputError, match="cannot bound the cost 'secret'"):
        solve(scenario, "solver=highs")


@pytest.mark.parametrize(("name", "message"), [("carbon", "already named"), ("<lambda>", "def")])
def test_a_cost_needs_a_name_of_its_own(name, message):
    with pytest.raises(InputError, match=message):
        CustomCost(name, examples.switching)


def test_cvxpy_is_not_imported_until_it_is_needed():
    program = "import sys, schedulers.offline; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
