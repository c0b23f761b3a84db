"""The steps of the paper's schedulers, worked by hand, and their runs on the fleet's presets."""

import numpy as np
import pytest

from bench.experiments.cases import random_instance
from envs import Settings, build_scenario
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler, make_scheduler
from schedulers.costs import routed_energy
from schedulers.gym import SlotAgent

FRAMES = 8
VARIANTS = [
    "proposed[costs=last]",
    "proposed[printed_steps=true]",
    "proposed[clusters=2]",
    *(f"{name}[routing={how}]" for name in ("oasdr", "lyno", "rl") for how in ("kernel", "own")),
    "rl[costs=current]",
]


def one_task(requests=0.0, slots=1, **changes):
    """A pace of 10 rounds, each of energy 1. Host 0 is near, and host 1 uses half its energy."""
    demand = np.zeros((FRAMES, slots, 2, 1))
    demand[:, :, 0] = requests
    plain = {
        "arrival": [0], "deadline": [FRAMES - 1], "rounds": [80], "round_gflop": np.zeros((1, 2)),
        "round_energy": np.ones((FRAMES, 1)), "round_delay": np.zeros((FRAMES, 1)),
        "price": np.ones(FRAMES), "past_price": [1.0], "cap": np.full(FRAMES, np.inf),
        "demand": demand, "expected_demand": demand, "hosts": np.ones((2, 1), bool),
        "energy_per_gflop": [2.0, 1.0], "capacity": [99.0, 99.0], "request_gflop": [1.0],
        "slo": [1.0], "drop_penalty": [100.0], "inference_delay_weight": 1.0,
        "training_delay_weight": 1.0,
        "delay": np.broadcast_to(np.array([0.1, 0.6])[:, None], (FRAMES, slots, 2, 2, 1)),
    }  # fmt: skip
    return from_arrays(random_instance(0, FRAMES, slots, 2, 1, 1) | plain | changes)


def rounds_of(spec, week):
    return simulate(week, make_scheduler(spec), name=spec)[0].rounds[:, 0].tolist()


def test_at_flat_costs_oasdr_runs_at_the_rate_that_ends_on_time():
    assert rounds_of("oasdr[guard=0]", one_task()) == [10] * FRAMES


def test_oasdr_queues_what_the_last_frame_spent_over_its_budget(monkeypatch):
    prices, route = [], Scheduler.route

    def spy(self, slot, price, budget=None):
        prices.append(price.item())
        return route(self, slot, price, budget)

    monkeypatch.setattr(Scheduler, "route", spy)
    rounds_of("oasdr[guard=0,costs=current,v=2,budget=0.5]", one_task(price=np.full(FRAMES, 3.0)))
    # Frame 0 spends 30 of a budget of 5. Usual costs are 10 and then 20, and the last price is 3.
    assert prices[:2] == pytest.approx([0, 25 / 15 / 2 * 3])


def test_lyno_bursts_when_its_backlog_outweighs_the_cost():
    spec = "lyno[guard=0,costs=current,v=2.5,threshold=0,burst=4,budget=9]"
    assert rounds_of(spec, one_task()) == [0, 0, 40, 0, 0, 0, 40, 0]


def test_lyno_waits_longer_as_its_energy_queue_grows():
    # It runs if 2.8 + frames behind > 2 + queue, and with no budget each run adds 1 to the queue.
    spec = "lyno[guard=0,costs=current,v=2,threshold=1.4,burst=1,budget={}]"
    assert rounds_of(spec.format(0), one_task()) == [10, 10, 0, 10, 0, 10, 0, 10]
    assert rounds_of(spec.format(1), one_task()) == [10] * FRAMES


def test_as_printed_proposed_gives_each_slot_an_even_share_of_the_energy():
    week = one_task(50.0, 3, cap=np.full(FRAMES, 30.0), round_energy=np.zeros((FRAMES, 1)))
    schedule, _ = simulate(
        week, make_scheduler("proposed[literal=true]"), name="", keep_routes=True
    )
    energy = [routed_energy(week.system, routes).item() for routes in schedule.routes[:3]]
    assert energy == pytest.approx([10, 10, 10])


def test_rl_sees_a_slow_round_as_a_dear_one():
    delay = np.append(np.ones(FRAMES - 1), 9)[:, None]
    scheduler = make_scheduler("rl[costs=current,rounds=default,guard=0]")
    simulate(one_task(round_delay=delay), scheduler, name="")
    assert scheduler.features.relative_cost == pytest.approx([(1 + 9) / (1 + 2)])


@pytest.mark.parametrize(("shift", "energy"), [(-1, 20), (1, 10)])
def test_rl_shifts_the_price_up_to_favour_the_frugal_host(shift, energy):
    class Shifting(SlotAgent):
        def act(self, observation):
            return np.array([shift, 0])

    schedule, _ = simulate(one_task(10.0), Shifting(), name="")
    assert schedule.inference_energy == pytest.approx(energy)


@pytest.mark.parametrize("preset", ["fleet", "emergency"])
def test_all_run_on_the_presets_and_do_nearly_all_the_work(preset):
    week = build_scenario(Settings(preset=preset, edges=16, tasks=30, slots=1), seed=1_500_000)
    for spec in VARIANTS:
        scheduler = make_scheduler(f"{spec[:-1]},tuned={preset},guard=0.5]")
        schedule, _ = simulate(week, scheduler, name=spec)
        assert schedule.unfinished.sum() < 0.1 * week.tasks.rounds.sum(), spec
        assert schedule.dropped.sum() < 0.05 * schedule.requests.sum(), spec
