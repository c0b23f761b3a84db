"""Meters and batteries in the referee, the simulator and the files."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_meters, with_zones
from bench.runs.metrics import METRICS, cost_columns, measure, schedule_run
from envs import DataWarning, InputError, LimitError, load_settings, read_instance, write_instance
from envs.costs import BUILT_IN_TERMS, LinearCost, Rates
from envs.simulator import Simulator, simulate
from envs.storage.decisions import score_decisions, write_decisions
from envs.storage.instance import from_arrays
from envs.world.generator import build_scenario
from schedulers import Scheduler, make_scheduler


class Restless(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, 2 * frame.pace)

    def plan_battery(self, frame, rounds):
        return self.fit_battery(frame, rounds, self.random.normal(0.5, 3, self.system.edges))


@pytest.mark.parametrize("seed", range(4))
def test_the_bill_agrees_with_the_rules_applied_one_number_at_a_time(seed):
    a = with_meters(random_instance(seed), seed)
    run, schedule = measure(from_arrays(a), Restless(), name="", seed=0, keep_routes=True)
    frames, slots, edges, models = a["demand"].shape
    grid = schedule.battery + a["site_load"]
    for t, j in np.ndindex(frames, edges):
        for d in range(slots):
            served = schedule.routes[t * slots + d].to_dense(edges, models)[:, j].sum(axis=0)
            grid[t, j] += served @ a["request_gflop"] * a["energy_per_gflop"][j]
        for i, rounds in enumerate(schedule.rounds[t]):
            weight = a["round_gflop"][i] * a["energy_per_gflop"] * (a["zone"] == a["zone"][j])
            if weight[j]:
                grid[t, j] += (
                    rounds * a["round_energy"][t, i, a["zone"][j]] * weight[j] / sum(weight)
                )
    peaks, zone = np.maximum(grid.max(axis=0), 0), a["zone"]
    expected = {
        "energy_cost": (a["price"][:, zone] * grid).sum(),
        "carbon_cost": a["carbon_price"] * (a["carbon"][:, zone] * grid).sum(),
        "event_cost": (a["event_price"][:, zone] * grid).sum(),
        "demand_charge_cost": peaks @ a["demand_charge"],
        "battery_cost": np.maximum(-schedule.battery, 0).sum(axis=0) @ a["battery_wear"],
        "peak_grid_energy": peaks.sum(),
    }
    assert all(expected.values())
    assert schedule.grid_energy == pytest.approx(grid)
    assert {name: run.metrics[name] for name in expected} == pytest.approx(expected)
    parts = sum(run.metrics[name] for name in cost_columns(run.metrics))
    assert parts == pytest.approx(run.metrics["cost"]) == run.series["cost"].sum()
    assert set(run.metrics) <= {each.name for each in METRICS}


def test_the_referee_agrees_with_an_independent_one(shared):
    folder = shared / "cases" / "meters"
    expected = json.loads((folder / "expected.json").read_text())["tight"]["decisions"]
    scenario = read_instance(folder / "tight.npz")
    run = schedule_run(score_decisions(scenario, folder / "tight.decisions.npz"), "", 0)
    assert {name: run.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_the_event_payment_and_the_event_charge_differ_by_a_constant():
    scenario = from_arrays(with_meters(random_instance(0)))
    one, other = (
        measure(scenario, each, name="", seed=0)[0].metrics
        for each in (Restless(), make_scheduler("even"))
    )
    assert one["event_cost"] != pytest.approx(other["event_cost"])
    gain = one["event_payment"] - other["event_payment"]
    assert gain == pytest.approx(other["event_cost"] - one["event_cost"])


def test_a_new_linear_term_is_billed_and_minimised_from_its_rates_alone(monkeypatch):
    arrays = with_zones(random_instance(1))
    levy = LinearCost("levy", "Levy", "", lambda scenario: Rates(grid_energy=np.float64(0.7)))
    higher = measure(
        from_arrays(arrays | {"price": arrays["price"] + 0.7}), _exact(), name="", seed=0
    )
    monkeypatch.setattr("envs.costs.BUILT_IN_TERMS", (*BUILT_IN_TERMS, levy))
    found = measure(from_arrays(arrays), _exact(), name="", seed=0)[0].metrics
    assert found["levy_cost"] == pytest.approx(0.7 * found["energy"])
    assert found["lower_bound"] == pytest.approx(higher[0].metrics["lower_bound"], rel=1e-6)


def _exact():
    return make_scheduler("offline[gap=1e-7,solver=highs]")


def idle_site(**changes):
    """Two edges in one zone with nothing to do, and batteries that store half of what goes in."""
    arrays = random_instance(0, frames=4, slots=1, edges=2, tasks=1)
    arrays = with_meters(with_zones(arrays | {"round_gflop": np.ones((1, 2))}, zones=1))
    return arrays | {
        "demand": 0 * arrays["demand"],
        "cap": np.full((4, 1), np.inf),
        "battery_energy": np.full(2, 3.0),
        "battery_power": np.full(2, 4.0),
        "battery_efficiency": np.full(2, 0.5),
        **changes,
    }


def play(arrays, *batteries, rounds=()):
    simulator = Simulator(from_arrays(arrays), "Mine")
    for index, battery in enumerate(batteries):
        simulator.train(0 * simulator.frame().pace + (index in rounds))
        simulator.use_batteries(battery)
        simulator.route(np.zeros((2, 2, 2)))
    return simulator


@pytest.mark.parametrize(
    ("batteries", "message"),
    [
        ([[0, -0.1]], 'no more than it stores" in frame 0: the excess is 0.1 at edge 1'),
        ([[4, 0], [-2.5, 0]], "no more than it stores.*excess is 0.5 at edge 0"),
        ([[4, 0], [2.4, 0]], "no more than battery_energy.*frame 1.*excess is 0.2 at edge 0"),
        ([[0, 4.5]], "battery power.*excess is 0.5 at edge 1"),
        ([[np.nan, 0]], "battery's values are finite"),
        ([[1, 1, 1]], r"plan_battery gives one number per edge.*shape \(3,\)"),
        ([None], "plan_battery.*NoneType"),
    ],
)
def test_the_referee_rejects_an_impossible_battery(batteries, message):
    with pytest.raises(LimitError, match=message):
        play(idle_site(), *batteries)


def test_a_battery_may_be_filled_and_emptied_exactly():
    simulator = play(idle_site(), [4, 0], [2, 0], [-3, 0])
    assert simulator.schedule.stored_energy[:3, 0].tolist() == [2, 3, 0]


def test_tiny_overdrafts_do_not_add_up():
    arrays = idle_site()
    step = -0.6e-6 * max(3.0, from_arrays(arrays).baseline.sum(axis=1).mean() / 2)
    play(arrays, [step, 0])
    with pytest.raises(LimitError, match="no more than it stores"):
        play(arrays, [step, 0], [step, 0])


def test_a_cap_counts_the_batteries_but_not_the_site_load():
    arrays = idle_site(cap=np.full((4, 1), 5.0), site_load=np.full((4, 2), 99.0))
    play(arrays, [2.5, 2.5])
    with pytest.raises(LimitError, match=r"energy cap.*excess is 1 over 5"):
        play(arrays, [3, 3])


def test_discharging_makes_room_for_training_under_a_cap():
    task = {"arrival": [0], "deadline": [3], "round_energy": np.full((4, 1, 1), 1.5)}
    arrays = idle_site(cap=np.array([[np.inf], [0], [0], [0]]), **task)
    play(arrays, [4, 0], [-1.5, 0], rounds=[1])
    with pytest.raises(LimitError, match=r"energy cap.*excess is 0\.5"):
        play(arrays, [4, 0], [-1, 0], rounds=[1])


def test_a_scheduler_sees_its_battery_its_peak_and_only_announced_event_prices():
    site_load = np.array([[1.0, -9], [2, -9], [3, -9], [4, -9]])
    arrays = idle_site(site_load=site_load, event_price=np.arange(4.0)[:, None])
    frame = play(arrays, [4, 2], [-1, 0]).frame()
    assert frame.stored_energy.tolist() == [1, 1]
    assert frame.peak_grid_energy.tolist() == [5, 0]
    assert frame.site_load.tolist() == [3, -9]
    assert np.array_equal(frame.past_site_load, site_load[:2])
    frame = play(arrays, [0, 0]).frame()
    seen = (frame.past_event_prices, frame.event_price, frame.announced_event_prices)
    assert [each.ravel().tolist() for each in seen] == [[0], [1], [2]]


def test_forecasts_are_shown_and_true_prices_are_billed(tmp_path):
    arrays = with_zones(random_instance(0))
    forecast = np.random.default_rng(0).uniform(5, 6, (10, 2, 3))
    plain = from_arrays(arrays)
    noisy = dataclasses.replace(plain, price_forecast=forecast, carbon_forecast=forecast / 10)
    write_instance(noisy, tmp_path / "noisy.npz")
    noisy = read_instance(tmp_path / "noisy.npz")
    frame = Simulator(noisy, "").frame()
    assert frame.announced_tariffs == pytest.approx(forecast[0] * 1.03)
    schedule, _ = simulate(noisy, make_scheduler("even"), name="")
    bill = (arrays["price"] * schedule.zone_energy).sum()
    assert schedule.totals()["energy_cost"] == pytest.approx(bill)


def test_instances_and_decisions_keep_the_meters(tmp_path):
    scenario = from_arrays(with_meters(random_instance(2)))
    schedule, _ = simulate(scenario, Restless(), name="", keep_routes=True)
    write_instance(scenario, tmp_path / "week.npz")
    write_decisions(schedule, tmp_path / "plan.npz")
    assert np.load(tmp_path / "week.npz")["format"] == 3
    again = read_instance(tmp_path / "week.npz")
    assert score_decisions(again, tmp_path / "plan.npz").totals() == pytest.approx(
        schedule.totals()
    )

    plan = dict(np.load(tmp_path / "plan.npz"))
    np.savez(tmp_path / "bad.npz", **plan | {"battery": plan["battery"].T})
    with pytest.raises(InputError, match=r"battery has shape \(4, 10\).*\(10, 4\)"):
        score_decisions(again, tmp_path / "bad.npz")
    np.savez(tmp_path / "idle.npz", rounds=0 * plan["rounds"], routes=0 * plan["routes"])
    assert not score_decisions(again, tmp_path / "idle.npz").battery.any()


def test_meters_that_do_nothing_are_written_in_format_2(tmp_path):
    nothing = dict.fromkeys(("demand_charge", "event_price", "site_load", "battery_energy"), 0)
    write_instance(from_arrays(with_meters(random_instance(0), **nothing)), tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format"] == 2


def test_meters_in_a_file_of_format_2_are_reported(tmp_path):
    np.savez(tmp_path / "a.npz", format=2, **with_meters(random_instance(0)))
    with pytest.warns(DataWarning, match="not used: demand_charge.*need format 3"):
        assert not read_instance(tmp_path / "a.npz").metered


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery_efficiency": [1, 0, 1, 1]}, r"battery_efficiency\[1\] is 0.*above 0"),
        ({"battery_efficiency": [1, 1, 86, 1]}, r"battery_efficiency\[2\] is 86.*at most 1"),
        ({"demand_charge": [1, 1, 1, -1]}, r"demand_charge\[3\] is -1"),
        ({"battery_power": np.ones(3)}, "battery_power has 3 edges"),
        ({"event_price": np.ones(10)}, r"event_price has shape \(10,\).*frames, zones"),
        ({"site_load": np.full((10, 4), np.nan)}, r"site_load\[0, 0\] is nan"),
        ({"round_gflop": np.zeros((5, 4))}, "round_energy in zone .*computes nothing there"),
        ({"price_forecast": np.ones((10, 3, 3))}, "3 announced frames, but price_notice is 2"),
    ],
)
def test_a_malformed_meter_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        from_arrays(with_meters(random_instance(0)) | changes)


def test_the_stored_files_of_format_3_keep_their_score():
    folder = Path(__file__).parents[1] / "fixtures" / "files-format-3"
    settings, scenario = (
        load_settings(folder / "settings.toml"),
        read_instance(folder / "instance.npz"),
    )
    assert (settings.site_load, settings.forecast_error) == (0.3, 0.2)
    assert scenario.price_forecast.shape == (12, 3, 2)
    totals = score_decisions(scenario, folder / "decisions.npz").totals()
    assert totals["score"] == pytest.approx(0.5043384947726004, rel=1e-9)
    assert totals["battery_cost"] == pytest.approx(0.0006931073358589495, rel=1e-9)


def test_a_scenario_without_meters_can_be_resized_by_replacing_the_fields_of_0_2():
    small, large = (
        build_scenario(load_settings().replace(edges=size, frames=2 * size, slots=1, tasks=3))
        for size in (4, 6)
    )
    new = ("demand_charge", "battery_", "event_price", "site_load")

    def old_fields(value):
        names = [each.name for each in dataclasses.fields(value)]
        return {name: getattr(value, name) for name in names if not name.startswith(new)}

    system = dataclasses.replace(large.system, **old_fields(small.system))
    resized = dataclasses.replace(large, **old_fields(small) | {"system": system})
    assert system.battery_efficiency.shape == (4,)
    found = [simulate(each, make_scheduler("even"), name="even")[0] for each in (resized, small)]
    assert found[0].totals() == found[1].totals()
