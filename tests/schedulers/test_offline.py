import json

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.experiments.cases import CORNERS, random_instance, with_tasks
from bench.runs.metrics import ledger_run, measure, with_regret
from envs import InputError, Settings, build_scenario, read_instance
from envs.storage.decisions import score_decisions
from envs.storage.instance import from_arrays, to_arrays
from schedulers import make_scheduler
from schedulers.offline import frame_optima
from schedulers.offline.formulation import export_problem

CASES = ["tiny", "two-days", "tight", "week"]
COSTS = (
    "price", "past_price", "drop_penalty", "shortfall_penalty", "training_delay_weight",
    "inference_delay_weight",
)  # fmt: skip


def figures(scenario, options):
    spec = f"offline[{options}]"
    return measure(scenario, make_scheduler(spec), name=spec, seed=0)[0].figures


@pytest.fixture
def case(shared):
    expected = json.loads((shared / "cases/expected.json").read_text())
    return lambda name: (read_instance(shared / f"cases/{name}.npz"), expected[name])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, "solver=highs") for name in CASES),
        *((name, "solver=gurobi") for name in CASES[:3]),
        ("tiny", "solver=gurobi,method=whole"),
        ("tiny", "solver=cbc"),
        ("tight", "solver=cbc"),
        ("two-days", "solver=highs,method=whole"),
    ],
)
def test_the_relaxed_optimum_of_each_case(case, name, options):
    scenario, expected = case(name)
    found = figures(scenario, f"gap=1e-7,{options}")
    assert found["score"] == pytest.approx(expected["relaxed_score"], rel=1e-6)
    assert found["lower_bound"] == pytest.approx(expected["relaxed_score"], rel=1e-6)
    assert found["solver"] in options


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cbc"])
def test_the_integer_optimum(case, solver):
    scenario, expected = case("tiny")
    found = figures(scenario, f"gap=1e-7,integer=true,solver={solver}")
    assert found["score"] == pytest.approx(expected["integer_score"], rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_loose_gap_still_brackets_the_optimum(case, name):
    scenario, expected = case(name)
    found = figures(scenario, "gap=0.02")
    assert found["lower_bound"] <= expected["relaxed_score"] * (1 + 1e-9)
    assert expected["relaxed_score"] * (1 - 1e-9) <= found["score"] <= found["lower_bound"] / 0.98


@pytest.mark.parametrize("name", CASES)
def test_the_frame_optima_of_each_case(case, name):
    scenario, expected = case(name)
    assert frame_optima(scenario).sum() == pytest.approx(expected["frame_optima_cost"], rel=1e-4)


@pytest.mark.parametrize("name", ["two-days", "tight"])
def test_the_referee_reproduces_the_cases(case, shared, name):
    scenario, expected = case(name)
    ledger = score_decisions(scenario, shared / f"cases/{name}.decisions.npz")
    found = with_regret(ledger_run(scenario, ledger, name, 0), frame_optima(scenario)).figures
    for key, value in expected["decisions"].items():
        margin = 1e-3 * found["cost"] if key == "regret" else 0
        assert found[key] == pytest.approx(value, rel=1e-6, abs=margin), key


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(sorted(CORNERS)), st.sampled_from([1e-6, 1, 1e6]))
def test_the_decomposition_agrees_with_the_whole_problem_at_any_scale(seed, corner, scale):
    arrays = CORNERS[corner](random_instance(seed, frames=5, slots=3))
    best = figures(from_arrays(arrays), "method=whole,solver=highs")["score"]
    scaled = from_arrays(arrays | {name: arrays[name] * scale for name in COSTS})
    for options in ("gap=1e-7,solver=highs", "method=whole,solver=highs"):
        found = figures(scaled, options)
        assert found["score"] / scale == pytest.approx(best, rel=1e-6, abs=1e-6)
        assert found["lower_bound"] / scale == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_frame_optimum_is_the_whole_problem_of_that_frame_alone(seed):
    arrays = random_instance(seed, frames=4)
    arrays["rounds"] = (arrays["deadline"] - arrays["arrival"] + 1) * np.arange(2, 7)  # whole paces
    scenario = from_arrays(arrays)
    by_frame = ("price", "cap", "demand", "expected_demand", "delay", "round_energy", "round_delay")
    for frame, cost in enumerate(frame_optima(scenario)):
        alone = arrays | {name: arrays[name][frame : frame + 1] for name in by_frame}
        zeros = np.zeros(5)
        alone |= {"arrival": zeros, "deadline": zeros, "rounds": scenario.tasks.pace[frame]}
        alone = with_tasks(alone, np.flatnonzero(alone["rounds"]))
        assert cost == pytest.approx(figures(from_arrays(alone), "method=whole")["cost"], rel=1e-3)


def test_a_generated_scenario_solves_as_its_whole_problem():
    scenario = build_scenario(
        Settings(edges=8, frames=16, slots=3, tasks=30, reference_tasks=30, capacity_tasks=30)
    )
    whole = figures(from_arrays(to_arrays(scenario)), "method=whole,solver=highs")["score"]
    assert figures(scenario, "gap=1e-7")["score"] == pytest.approx(whole, rel=1e-6)


def test_gurobi_is_used_where_its_licence_admits_the_model():
    gurobipy = pytest.importorskip("gurobipy")
    assert figures(from_arrays(random_instance(0)), "solver=auto")["solver"] == "gurobi"
    probe = gurobipy.Model()
    probe.addVars(2001)
    try:
        probe.optimize()
        pytest.skip("this Gurobi licence has no size limit")
    except gurobipy.GurobiError:
        pass
    large = from_arrays(random_instance(0, frames=40, tasks=300))
    for method in ("decomposition", "whole"):
        assert figures(large, f"method={method}")["solver"] == "highs"
        with pytest.raises(InputError, match=r"licence refuses.*solver=highs"):
            figures(large, f"method={method},solver=gurobi")


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_an_exported_problem_has_the_integer_optimum_as_its_objective(tmp_path, ending):
    scenario = from_arrays(random_instance(3, frames=4))
    export_problem(scenario, tmp_path / f"problem.{ending}")
    highs = highspy.Highs()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(tmp_path / f"problem.{ending}"))
    highs.run()
    best = figures(scenario, "integer=true,gap=0,solver=highs")["score"]
    assert highs.getInfo().objective_function_value == pytest.approx(best, rel=1e-6)
