import gc
import json

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.experiments.cases import CORNERS, random_instance, with_tasks, with_zones
from bench.runs.metrics import schedule_run, with_regret
from envs import InputError, RunError, Settings, build_scenario, read_instance
from envs.storage.decisions import score_decisions
from envs.storage.instance import from_arrays, to_arrays
from schedulers import make_scheduler
from schedulers.offline import frame_optima, frames
from schedulers.offline.formulation import export_problem, solve_whole
from schedulers.offline.sharing import Curves
from tests.schedulers.metered_instances import MONEY, solve

CASES = ["tiny", "two-days", "tight", "week"]
CASES += ["zones/tiny", "zones/tight", "zones/fleet-week", "zones/emergency-week"]


@pytest.fixture
def case(shared):
    def load(name):
        path = shared / f"cases/{name}.npz"
        return read_instance(path), json.loads(path.with_name("expected.json").read_text())[
            path.stem
        ]

    return load


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, "solver=highs") for name in CASES),
        *((name, "solver=gurobi") for name in CASES[:3]),
        ("tiny", "solver=gurobi,method=whole"),
        ("zones/tiny", "solver=gurobi"),
        ("zones/tiny", "solver=gurobi,method=whole"),
        ("zones/tight", "solver=highs,method=whole"),
        ("tiny", "solver=cbc"),
        ("tight", "solver=cbc"),
        ("two-days", "solver=highs,method=whole"),
    ],
)
def test_the_relaxed_optimum_of_each_case(case, name, options):
    scenario, expected = case(name)
    found = solve(scenario, f"gap=1e-7,{options}")
    assert found["score"] == pytest.approx(expected["relaxed_score"], rel=1e-6)
    assert found["lower_bound"] == pytest.approx(expected["relaxed_score"], rel=1e-6)
    assert found["solver"] in options


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cbc"])
@pytest.mark.parametrize("name", ["tiny", "zones/tiny"])
def test_the_integer_optimum(case, name, solver):
    scenario, expected = case(name)
    found = solve(scenario, f"gap=1e-7,integer=true,solver={solver}")
    assert found["score"] == pytest.approx(expected["integer_score"], rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_loose_gap_still_brackets_the_optimum(case, name):
    scenario, expected = case(name)
    found = solve(scenario, "gap=0.02")
    assert found["lower_bound"] <= expected["relaxed_score"] * (1 + 1e-9)
    assert expected["relaxed_score"] * (1 - 1e-9) <= found["score"] <= found["lower_bound"] / 0.98


@pytest.mark.parametrize("name", CASES)
def test_the_frame_optima_of_each_case(case, name):
    scenario, expected = case(name)
    assert frame_optima(scenario).sum() == pytest.approx(expected["frame_optima_cost"], rel=1e-4)


@pytest.mark.parametrize("name", ["two-days", "tight", "zones/tight"])
def test_the_referee_reproduces_the_cases(case, shared, name):
    scenario, expected = case(name)
    schedule = score_decisions(scenario, shared / f"cases/{name}.decisions.npz")
    found = with_regret(schedule_run(schedule, name, 0), frame_optima(scenario)).metrics
    for key, value in expected["decisions"].items():
        margin = 1e-3 * found["cost"] if key == "regret" else 0
        assert found[key] == pytest.approx(value, rel=1e-6, abs=margin), key


@pytest.mark.filterwarnings("ignore:.*charging and discharging at once")
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(sorted(CORNERS)), st.sampled_from([1e-6, 1, 1e6]))
def test_the_decomposition_agrees_with_the_whole_problem_at_any_scale(seed, corner, scale):
    arrays = CORNERS[corner](random_instance(seed, frames=5, slots=3))
    best = solve(from_arrays(arrays), "method=whole,solver=highs")["lower_bound"]
    scaled = from_arrays(arrays | {name: arrays[name] * scale for name in MONEY if name in arrays})
    for options in ("gap=1e-7,method=decomposition,solver=highs", "method=whole,solver=highs"):
        found = solve(scaled, options)
        if "battery_energy" not in arrays:  # a legal battery plan may cost more than the LP's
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
        assert cost == pytest.approx(solve(from_arrays(alone), "method=whole")["cost"], rel=1e-3)


def test_a_generated_scenario_solves_as_its_whole_problem():
    scenario = build_scenario(
        Settings(edges=8, frames=16, slots=3, tasks=30, reference_tasks=30, capacity_tasks=30)
    )
    whole = solve(from_arrays(to_arrays(scenario)), "method=whole,solver=highs")["score"]
    assert solve(scenario, "gap=1e-7")["score"] == pytest.approx(whole, rel=1e-6)


def test_gurobi_is_used_where_its_licence_admits_the_model():
    gurobipy = pytest.importorskip("gurobipy")
    assert solve(from_arrays(random_instance(0)), "solver=auto")["solver"] == "gurobi"
    probe = gurobipy.Model()
    probe.addVars(2001)
    try:
        probe.optimize()
        pytest.skip("this Gurobi licence has no size limit")
    except gurobipy.GurobiError:
        pass
    large = from_arrays(random_instance(0, frames=40, tasks=300))
    for method in ("decomposition", "whole"):
        assert solve(large, f"method={method}")["solver"] == "highs"
        with pytest.raises(InputError, match=r"licence refuses.*solver=highs"):
            solve(large, f"method={method},solver=gurobi")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("code", [10009, 10022, 10001])
@pytest.mark.parametrize("method", ["decomposition", "whole"])
def test_auto_falls_back_on_any_error_of_gurobi(monkeypatch, code, method):
    gurobipy = pytest.importorskip("gurobipy")

    def fail(*_, **__):
        raise gurobipy.GurobiError(code, "Could not connect")

    monkeypatch.setattr(gurobipy, "Env", fail)
    scenario = from_arrays(random_instance(0, frames=3))
    assert solve(scenario, f"method={method}")["solver"] == "highs"
    with pytest.raises((InputError, RunError), match="solver=highs"):
        solve(scenario, f"method={method},solver=gurobi")
    # PuLP's destructor raised here when PuLP itself opened the environment.
    with pytest.raises((InputError, RunError), match="solver=highs"):
        solve_whole(scenario, None, "gurobi", 0.01, integer=True)
    gc.collect()


def test_the_default_gap_is_finer_with_zones():
    arrays, offline = random_instance(0), make_scheduler("offline")
    assert offline.gap_for(from_arrays(arrays)) == 0.005
    assert offline.gap_for(from_arrays(with_zones(arrays))) == 0.001
    assert make_scheduler("offline[gap=0.02]").gap_for(from_arrays(with_zones(arrays))) == 0.02


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("variant", [dict, with_zones])
def test_an_exported_problem_has_the_integer_optimum_as_its_objective(tmp_path, ending, variant):
    scenario = from_arrays(variant(random_instance(3, frames=4)))
    export_problem(scenario, tmp_path / f"problem.{ending}")
    highs = highspy.Highs()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(tmp_path / f"problem.{ending}"))
    highs.run()
    best = solve(scenario, "integer=true,gap=0,solver=highs")["score"]
    assert highs.getInfo().objective_function_value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("gap", [1e-7, 0.02])
@pytest.mark.parametrize("variant", [dict, with_zones])
def test_sharing_a_cap_between_slots_brackets_the_whole_problem(monkeypatch, variant, gap):
    """Large frames are tried slot by slot. Here every frame counts as large."""
    monkeypatch.setattr(frames, "_LARGE_FRAME", 0)
    tries, split = [], Curves.split
    monkeypatch.setattr(Curves, "split", lambda *given: tries.append(1) or split(*given))
    for seed in range(6):
        arrays = variant(random_instance(seed, frames=5, slots=3))
        scenario = from_arrays(arrays | {"cap": arrays["cap"] / 3})
        best = solve(scenario, "method=whole,solver=highs")["score"]
        found = solve(scenario, f"gap={gap},solver=highs")
        assert found["lower_bound"] - 1e-8 * abs(best) <= best <= found["score"] + 1e-8 * abs(best)
        assert found["gap"] <= gap * 1.01
    assert len(tries) > 10


def test_slots_get_the_shares_at_which_their_multipliers_agree():
    curves = Curves()
    curves.add(np.zeros(2), np.array([[10.0, 1.0], [6.0, 1.0]]))
    curves.add(np.array([[4.0, 0.0], [2.0, 0.0]]), np.array([[2.0, 1.0], [4.0, 1.0]]))
    multiplier, parts = curves.split(np.array([13.0, np.inf]))
    assert multiplier == pytest.approx([1, 0])
    assert parts == pytest.approx(np.array([[8, np.inf], [5, np.inf]]))
