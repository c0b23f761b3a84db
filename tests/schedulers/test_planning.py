"""Which way `threshold`, `mpc` and `planner` move work, on instances that are easy to follow."""

import numpy as np
import pytest

from bench.experiments import contract
from bench.experiments.cases import roomy_instance, with_zones
from envs import Settings, build_scenario
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.offline import Offline
from schedulers.planner.market import Jobs, answer_of_tasks

PLANNERS = ["mpc", "planner"]
# Not the tuned values, which suit another world.
HALF_THE_HOURS, WITH_A_MARGIN = "threshold[share=0.5,guard=0]", "mpc[fill=0.8]"
HOUR = np.arange(-72, 24)
WAVE = 2 + np.sin((HOUR + 0.5) * np.pi / 12)[:, None] * [1, -1]  # zone 0 is dear until noon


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
    # Zone 0 is a little cheaper until noon, but its requests then fill it, and zone 1 is dear.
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
    blocked, ruin, one = random.uniform(0, 0.3, 5), random.uniform(0, 0.1, (5, 1)), np.ones(1)
    jobs = Jobs(cost, np.full((1, 1), 0.5), np.array([4]), one, 2 * one, 40 * one, 1e-9 * one,
                blocked, ruin, 0.6)  # fmt: skip

    def after(frame, future, left):
        if frame == 4:
            return 40.0 * left
        each = [total(frame + 1, other, left) for other in range(2)]
        stays = 0.6 * (frame > 0)
        usual = stays * each[future] + (1 - stays) * np.mean(each)
        return ruin[frame, 0] * 40 * left + (1 - ruin[frame, 0]) * usual

    def total(frame, future, left):
        wait = after(frame, future, left)
        now = cost[frame, 0, future] + 0.5 * price[frame, 0, future]
        best = min(wait, now + after(frame, future, left - 1)) if left else wait
        return blocked[frame] * wait + (1 - blocked[frame]) * best

    waiting = answer_of_tasks(jobs, price, np.zeros(price.shape))
    assert waiting[0] == pytest.approx(np.diff([after(0, 0, left) for left in range(3)]))
    sure, used = jobs._replace(blocked=0 * blocked, chunks=1.5 * one), np.zeros(price.shape)
    answer_of_tasks(sure, price, used)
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
