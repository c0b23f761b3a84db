"""OFFLINE with demand charges, event prices, site load and batteries."""

import json
import warnings
from dataclasses import replace

import highspy
import numpy as np
import pytest

from bench.experiments.cases import with_tasks
from envs import InputError, read_instance
from envs.costs import LinearCost, Rates
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.offline import frame_optima
from schedulers.offline.formulation import export_problem
from tests.schedulers.metered_instances import MONEY, metered_arrays, solve

CHANGES = {
    "ordinary": dict,
    "zero demand": lambda arrays: arrays | {"demand": arrays["demand"] * 0},
    "no tasks": lambda arrays: with_tasks(arrays, np.arange(0)),
    "a cap of 0": lambda arrays: arrays | {"cap": np.zeros(arrays["cap"].shape)},
    "prices of 0": lambda arrays: arrays | {"price": arrays["price"] * 0, "carbon_price": 0.0},
    "little capacity": lambda arrays: arrays | {"capacity": arrays["capacity"] / 4},
}


def without_coupling(arrays):
    return arrays | {name: np.zeros(4) for name in ("demand_charge", "battery_energy")}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tiny", "solver=gurobi"),
        ("tiny", "solver=gurobi,method=decomposition"),
        ("tiny", "solver=cbc"),
        ("tight", "solver=highs"),
        ("tight", "solver=highs,method=decomposition"),
    ],
)
def test_the_optimum_of_each_case(shared, name, options):
    expected = json.loads((shared / "cases/meters/expected.json").read_text())[name]
    found = solve(read_instance(shared / f"cases/meters/{name}.npz"), f"gap=1e-7,{options}")
    assert found["score"] == pytest.approx(expected["relaxed_score"], rel=1e-6)
    assert found["lower_bound"] == pytest.approx(expected["relaxed_score"], rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_column_generation_agrees_with_the_whole_problem_at_any_scale(seed):
    arrays = metered_arrays(seed, change=list(CHANGES.values())[seed % len(CHANGES)])
    best = solve(from_arrays(arrays), "method=whole,solver=highs")["score"]
    scale = [1, 1e-6, 1, 1e6, 1][seed % 5]
    scenario = from_arrays(arrays | {name: arrays[name] * scale for name in MONEY})
    exact = solve(scenario, "gap=1e-7,method=decomposition,solver=highs")
    assert exact["score"] / scale == pytest.approx(best, rel=1e-6)
    assert exact["lower_bound"] / scale == pytest.approx(best, rel=1e-6)
    # The bound is read before `measure` limits it to the plan's score.
    loose = make_scheduler("offline[gap=0.05,solver=highs]").solve(scenario)[0]
    assert best - 0.06 * abs(best) <= loose.lower_bound / scale <= best + 1e-8 * abs(best)


@pytest.mark.parametrize("method", ["decomposition", "whole"])
def test_the_plan_is_legal_where_wasting_energy_would_pay(method):
    """The LP charges and discharges at once. Whole-number directions give the true optimum."""
    arrays = with_tasks(metered_arrays(1), np.arange(0))
    arrays |= {"price": -20 * arrays["price"], "battery_energy": np.ones(4)}
    scenario = from_arrays(arrays)
    best = solve(scenario, "integer=true,gap=0,solver=highs")
    assert best["lower_bound"] == pytest.approx(best["score"], rel=1e-6)
    with pytest.warns(UserWarning, match="charging and discharging at once"):
        found = solve(scenario, f"gap=1e-7,method={method},solver=highs")
    assert found["lower_bound"] < best["score"] - 1
    assert found["score"] >= best["score"] - 1e-6 * abs(best["score"])


@pytest.mark.parametrize(("seed", "ending"), [(0, "lp"), (1, "mps")])
def test_whole_rounds_and_the_exported_problem_agree(tmp_path, seed, ending):
    scenario = from_arrays(metered_arrays(seed, frames=3))
    whole = solve(scenario, "integer=true,gap=0,solver=highs")
    assert whole["lower_bound"] == pytest.approx(whole["score"], rel=1e-6)
    assert whole["score"] >= solve(scenario, "solver=highs")["lower_bound"]
    export_problem(scenario, tmp_path / f"problem.{ending}")
    highs = highspy.Highs()
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(tmp_path / f"problem.{ending}"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(whole["score"], rel=1e-6)


@pytest.mark.parametrize("meter", [dict, without_coupling])
def test_a_new_linear_term_needs_no_change_to_offline(meter):
    scenario = from_arrays(meter(metered_arrays(2)))
    by_frame = np.arange(5.0)[:, None]
    rates = Rates(grid_energy=by_frame, rounds=5 - by_frame, request_delay=3.0)
    taxed = replace(scenario, extra_costs=(LinearCost("tax", "Tax", "", lambda _: rates),))
    for method in ("decomposition", "whole"):
        found = solve(taxed, f"gap=1e-7,method={method},solver=highs")
        assert found["tax_cost"] > 1
        assert found["lower_bound"] == pytest.approx(found["score"], rel=1e-6)


def test_frame_optima_bill_event_prices_and_site_load():
    arrays = without_coupling(metered_arrays(3))
    scenario, event_price, site_load = (
        from_arrays(arrays),
        arrays["event_price"],
        arrays["site_load"],
    )
    no_meter = {"event_price": 0 * event_price, "site_load": 0 * site_load}
    plain = from_arrays(arrays | no_meter | {"price": arrays["price"] + event_price})
    site_cost = (plain.tariff[:, plain.system.zone] * site_load).sum(axis=1)
    assert event_price.any()
    assert frame_optima(scenario) == pytest.approx(frame_optima(plain) + site_cost, rel=1e-4)
    with pytest.raises(InputError, match="Regret is undefined"):
        frame_optima(from_arrays(metered_arrays(3)))


def test_a_score_near_0_does_not_stall_the_search():
    """Site load at edges without a demand charge only shifts the score, here to almost 0."""
    arrays = metered_arrays(6)
    arrays["demand_charge"][0] = 0
    best = solve(from_arrays(arrays), "method=whole,solver=highs")["score"]
    arrays["site_load"][:, 0] -= (best - 0.01) / from_arrays(arrays).rates.grid_energy[:, 0].sum()
    with warnings.catch_warnings(action="ignore"):  # the relative gap need not be reached
        found = solve(from_arrays(arrays), "solver=highs")
    assert -0.005 * best < found["lower_bound"] < 0.0101
    assert 0.0099 < found["score"] < 0.005 * best


def test_the_default_gap_with_a_meter_is_half_a_percent():
    assert make_scheduler("offline").gap_for(from_arrays(metered_arrays(0))) == 0.005
