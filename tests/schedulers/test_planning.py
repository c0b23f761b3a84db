"""Which way `threshold`, `mpc` and `planner` move work, on instances that are easy to follow."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from bench.experiments import contract
from bench.experiments.cases import roomy_instance, with_zones
from envs import Settings, build_scenario
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.forecast.meters import expected_event_prices, expected_site_load
from schedulers.offline import Offline
from schedulers.planner.market import (
    BatteryModel,
    OpenTasks,
    Supply,
    battery_response,
    task_response,
)

PLANNERS = ["mpc", "planner"]
# Not the tuned values, which suit another preset.
HALF_THE_HOURS, WITH_A_MARGIN = "threshold[share=0.5,guard=0]", "mpc[fill=0.8]"
HOUR = np.arange(-72, 24)
WAVE = 2 + np.sin((HOUR + 0.5) * np.pi / 12)[:, None] * [1, -1]  # zone 0 is expensive until noon


def day(tariffs=WAVE, tasks=((0, 80), (1, 80)), **changes):
    """Two zones of one edge, and tasks as (zone, rounds) that may run 10 rounds a frame all day."""
    zone, rounds = np.transpose(tasks)
    at_home, demand = np.eye(2)[zone], np.ones((24, 1, 2, 1))
    return {
        "zone": np.arange(2), "price": tariffs[-24:], "past_price": tariffs[:-24],
        "cap": np.full((24, 2), np.inf), "energy_per_gflop": np.ones(2),
        "capacity": np.full(2, 50.0), "hosts": np.ones((2, 1), dtype=bool),
        "accuracy": np.ones((2, 1)), "request_gflop": np.ones(1), "slo": np.ones(1),
        "drop_penalty": np.full(1, 40.0), "demand": demand, "expected_demand": demand,
        "delay": np.full((24, 1, 2, 2, 1), 0.1), "arrival": 0 * zone, "deadline": 0 * zone + 23,
        "rounds": rounds, "task_kind": 0 * zone, "shortfall_penalty": 0 * zone + 40.0,
        "round_energy": np.tile(at_home, (24, 1, 1)), "round_delay": np.ones((24, len(zone))),
        "round_gflop": at_home, "max_rounds": np.full((24, len(zone)), 10.0),
        "training_delay_weight": 0.0, "inference_delay_weight": 0.0,
        "carbon_price": 0.0, "price_notice": 0, "event_notice": 0,
    } | changes  # fmt: skip


def run(spec, arrays):
    return simulate(from_arrays(arrays), make_scheduler(spec), name=spec)[0]


@pytest.mark.parametrize("spec", [HALF_THE_HOURS, *PLANNERS])
def test_work_goes_to_each_zones_cheap_hours_and_requests_to_the_cheap_zone(spec):
    schedule = run(spec, day())
    assert not schedule.unfinished.any()
    assert schedule.rounds[12:, 0].sum() >= 70
    assert schedule.rounds[:12, 1].sum() >= 70
    assert schedule.hosted_energy[2:10, 0].sum() == schedule.hosted_energy[14:22, 1].sum() == 0


def test_a_lower_threshold_runs_in_fewer_hours():
    arrays = day(tasks=[(1, 240)])
    for share, hours in ((0.25, 6), (0.75, 18)):
        rounds = run(f"threshold[share={share},guard=0]", arrays).rounds
        assert np.count_nonzero(rounds) == pytest.approx(hours, abs=2)


@pytest.mark.parametrize("spec", PLANNERS)
def test_it_runs_ahead_of_an_announced_event(spec):
    cap = np.where((HOUR[-24:, None] >= 10) & [True, False], 0, np.inf)
    told, surprised = (run(f"{spec}[guard=0]", day(cap=cap, event_notice=n)) for n in (24, 0))
    assert told.unfinished[0] == 0
    assert surprised.unfinished[0] > 40


@pytest.mark.parametrize("spec", PLANNERS)
def test_announced_prices_overrule_the_past(spec):
    tariffs = np.where(HOUR[:, None] < 0, WAVE, WAVE[:, ::-1] ** 2)
    tariffs[-24:-22] = 9  # so the change does not show at once
    schedule = run(spec, day(tariffs, price_notice=24, event_notice=24))
    assert schedule.rounds[:12, 0].sum() == schedule.rounds[12:, 1].sum() == 80


def test_the_planner_uses_notice_in_one_zone_without_a_limit_too():
    arrays = day(tasks=[(0, 20)])
    arrays["max_rounds"] = np.full((24, 1), np.inf)
    arrays |= {"zone": np.zeros(2), "round_energy": np.ones((24, 1, 1))}
    arrays |= {"past_price": np.full((72, 1), 2.0), "cap": np.full((24, 1), np.inf)}
    arrays |= {"price": np.where(HOUR[-24:, None] == 9, 0.1, 2.0)}
    assert run("planner", arrays | {"price_notice": 24}).rounds[9, 0] == 20
    assert run("planner", arrays).rounds[9, 0] == 0
    arrays |= {"price_notice": 24, "cap": np.where(HOUR[-24:, None] >= 5, 0, np.inf)}
    assert not run("planner[guard=0]", arrays | {"event_notice": 24}).unfinished.any()
    assert run("planner[guard=0]", arrays).unfinished.any()


@pytest.mark.parametrize("spec", [WITH_A_MARGIN, "planner"])
def test_tasks_that_would_crowd_the_cheap_hours_start_early(spec):
    crowded = day(tasks=[(0, 80)] * 3, capacity=np.full(2, 14.0))
    assert not run(spec, crowded).unfinished.any()
    assert run("planner[shadow=false]", crowded).unfinished.sum() > 30


def test_the_planner_pays_for_the_inference_that_a_round_pushes_out():
    # Zone 0 is a little cheaper until noon, but its requests then fill it, and zone 1 is expensive.
    tariffs = np.where(HOUR[:, None] % 24 < 12, [1.0, 5.0], [1.5, 5.0])
    demand = np.where(HOUR[-24:] < 12, 10.0, 1.0)[:, None, None, None] * np.ones((1, 2, 1))
    arrays = day(tariffs, [(0, 60)], demand=demand, expected_demand=demand, price_notice=24)
    arrays |= {"capacity": np.array([20.0, 50.0])}
    assert run("planner", arrays).rounds[1:12].sum() == 0  # no delay is known in frame 0
    assert run("planner[displacement=false]", arrays).rounds[:12].sum() > 40


def test_waiting_costs_and_use_match_a_plain_dynamic_program():
    random = np.random.default_rng(0)
    cost, price = random.uniform(0, 3, (2, 5, 1, 2))
    cost[0], price[0] = 9.0, 0.0
    blocked, lockout, one = random.uniform(0, 0.3, 5), random.uniform(0, 0.1, (5, 1)), np.ones(1)
    tasks = OpenTasks(cost, np.full((1, 1), 0.5), np.array([4]), one, 2 * one, 40 * one, 1e-9 * one,
                blocked, lockout, 0.6)  # fmt: skip

    def after(frame, future, left):
        if frame == 4:
            return 40.0 * left
        each = [total(frame + 1, other, left) for other in range(2)]
        stays = 0.6 * (frame > 0)
        usual = stays * each[future] + (1 - stays) * np.mean(each)
        return lockout[frame, 0] * 40 * left + (1 - lockout[frame, 0]) * usual

    def total(frame, future, left):
        wait = after(frame, future, left)
        now = cost[frame, 0, future] + 0.5 * price[frame, 0, future]
        best = min(wait, now + after(frame, future, left - 1)) if left else wait
        return blocked[frame] * wait + (1 - blocked[frame]) * best

    waiting = task_response(tasks, price, np.zeros(price.shape))
    assert waiting[0] == pytest.approx(np.diff([after(0, 0, left) for left in range(3)]))
    sure, used = tasks._replace(blocked=0 * blocked, chunks=1.5 * one), np.zeros(price.shape)
    task_response(sure, price, used)
    assert used.mean(axis=2).sum() == pytest.approx(0.5 * 1.5)


def test_on_small_fleets_the_planner_leads_and_with_full_notice_is_near_the_optimum():
    scores = dict.fromkeys(("planner", "mpc", "threshold", "told", "bound"), 0.0)
    for seed, preset in enumerate(("fleet", "emergency"), start=1_000_000):
        settings = Settings(preset=preset, edges=16, tasks=40, frames=96, slots=1)
        week = build_scenario(settings, seed=seed)
        told = build_scenario(settings.replace(price_notice=48, event_notice=48), seed=seed)
        scores["bound"] += Offline(solver="highs").solve(week)[0].lower_bound
        for name in ("planner", "mpc", "threshold", "told"):
            scenario, spec = (told, "planner") if name == "told" else (week, name)
            scores[name] += simulate(scenario, make_scheduler(spec), name=name)[0].totals()["score"]
    assert scores["told"] < 1.015 * scores["bound"]
    assert scores["told"] < scores["planner"] < scores["mpc"] < scores["threshold"]


@pytest.mark.parametrize("part", ["forecast", "events", "shadow", "displacement"])
def test_each_part_of_the_planner_matters_and_none_sees_the_future(part):
    arrays, spec = with_zones(roomy_instance()), f"planner[{part}=false]"
    arrays["capacity"] = arrays["capacity"] / 4
    assert (run(spec, arrays).rounds != run("planner", arrays).rounds).any()
    contract.is_online(lambda: make_scheduler(spec), arrays, 20)


FLAT = np.full((96, 2), 2.0)


def metered_day(tariffs=WAVE, battery=0.0, **changes):
    """`day` with a meter at each edge, and a battery that holds two frames at this power."""
    meters = {
        "demand_charge": np.zeros(2), "event_price": np.zeros((24, 2)),
        "site_load": np.zeros((24, 2)), "battery_energy": np.full(2, 2 * battery),
        "battery_power": np.full(2, battery), "battery_efficiency": np.full(2, 0.9),
        "battery_wear": np.full(2, 0.1), "shortfall_penalty": np.full(2, 400.0),
        "drop_penalty": np.full(1, 400.0),
    }  # fmt: skip
    return day(tariffs) | meters | changes


def ratio(spec, arrays):
    optimum = Offline(gap=1e-6, solver="highs").solve(from_arrays(arrays))[0].lower_bound
    return run(spec, arrays).totals()["score"] / optimum


@pytest.mark.parametrize("spec", PLANNERS)
def test_a_high_demand_charge_flattens_the_load_and_a_low_one_does_not(spec):
    high, low = (metered_day(demand_charge=np.full(2, charge)) for charge in (60.0, 0.1))
    assert run(spec, high).grid_energy.max() < 6.5  # an even pace needs 4.3
    assert run(spec, low).grid_energy.max() >= 10
    assert ratio(f"{spec}[guard=0]", high) < 1.15


@pytest.mark.parametrize("spec", PLANNERS)
def test_batteries_charge_before_an_announced_event_and_discharge_in_it(spec):
    event_price = np.zeros((24, 2))
    event_price[10:12, 0] = 20
    arrays = metered_day(FLAT, battery=3.0, event_price=event_price, event_notice=3)
    schedule = run(spec, arrays)
    assert schedule.battery[10:12, 0] == pytest.approx([-3, -3])
    assert schedule.server_energy[10:12, 0].sum() == 0
    assert not run(f"{spec}[battery=idle]", arrays).battery.any()


@pytest.mark.parametrize("spec", [HALF_THE_HOURS, *PLANNERS])
def test_an_event_price_alone_moves_work_and_requests_away(spec):
    event_price = np.zeros((24, 2))
    event_price[17:19, 0] = 20  # the cheapest hours of zone 0
    assert run(spec, metered_day()).server_energy[17:19, 0].sum() >= 10
    schedule = run(spec, metered_day(event_price=event_price, event_notice=2))
    assert schedule.server_energy[17:19, 0].sum() == 0


@pytest.mark.parametrize("spec", PLANNERS)
def test_training_makes_room_below_the_peak_for_a_surge_of_site_load(spec):
    site_load = np.zeros((24, 2))
    site_load[10] = 3
    arrays = metered_day(FLAT, demand_charge=np.full(2, 60.0), site_load=site_load)
    rounds = run(f"{spec}[guard=0]", arrays).rounds.sum(axis=1)
    assert rounds[10] < 0.7 * rounds[:10].mean()


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "paper", "demand_charge": 12, "reference_tasks": 20},
        {"preset": "utility", "zones": 1, "battery_hours": 0},
        {"preset": "utility", "site_load": -1.5, "demand_charge": 60},
        {
            "preset": "utility",
            "event_share": 0.1,
            "event_cut_min": 1,
            "event_cut_max": 1,
        },
    ],
)
def test_on_unusual_metered_scenarios_both_beat_an_even_pace(settings):
    settings = Settings(edges=8, frames=48, slots=2, tasks=16, **settings)
    scenario = build_scenario(settings, seed=2_000_000)
    even, *others = (
        simulate(scenario, make_scheduler(f"{name}[tuned=utility]"), name=name)[0].totals()["score"]
        for name in ("even", *PLANNERS)
    )
    assert max(others) < even


def test_the_value_of_stored_energy_matches_a_linear_program():
    frames, segments, efficiency, wear = 7, 8, 0.75, 0.2
    cost = np.random.default_rng(0).uniform(0, 4, frames)
    one, price = np.ones(1), np.zeros((frames, 3, 1))
    supply = Supply(cost[:, None, None].copy(), price + np.inf, np.ones(3), np.zeros(1, int), one)
    battery = BatteryModel(
        0 * one, 8 * one, 4 * one, efficiency * one, wear * one, np.full((1, segments), 0.5),
        0.0, 1e-9, 0.7,
    )  # fmt: skip

    def least_cost(prices, stored):
        change = np.kron([efficiency, -1], np.tri(len(prices)))
        objective = np.append(prices, wear - prices) - 0.5 * change[-1]
        limits = np.repeat([8 - stored, stored], len(prices))
        return linprog(objective, np.vstack([change, -change]), limits, bounds=(0, 4)).fun

    used = np.zeros(price.shape)
    values = battery_response(supply, battery, price, used)
    totals = [least_cost(cost[1:], stored) - 0.5 * stored for stored in range(segments + 1)]
    assert values[0] == pytest.approx(-np.diff(totals))
    flow = used[:, 2, 0]
    left = np.minimum(flow, efficiency * flow).sum()
    paid = cost @ flow + wear * np.maximum(-flow, 0).sum() - 0.5 * left
    assert paid == pytest.approx(least_cost(cost, 0))


def test_event_prices_are_expected_to_continue_and_to_recur():
    past, now = np.zeros((30, 1)), np.zeros(1)
    past[20] = 4
    frame = SimpleNamespace(
        index=30, past_event_prices=past, event_price=now, announced_event_prices=np.ones((1, 1))
    )
    expected = expected_event_prices(frame, 24)[:, 0]
    assert expected[:3] == pytest.approx([0, 1, 0.6])
    assert expected[14] == 1
    assert expected[15:].max() < 0.01


def test_site_load_is_expected_to_repeat_the_last_day():
    load = np.sin(np.arange(60) * np.pi / 12)[:, None]
    frame = SimpleNamespace(past_site_load=load[:30], site_load=load[30])
    assert expected_site_load(frame, 30) == pytest.approx(load[30:])
