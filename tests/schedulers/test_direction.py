"""Each of the paper's schedulers that uses costs shifts work to the cheap side."""

import numpy as np
import pytest

from bench.experiments.cases import random_instance
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler, make_scheduler

FRAMES, TASKS = 96, 12
# Options are fixed, so that tuning again cannot blunt a test.
SPECS = {
    "proposed": "guard=0.01,alpha=20,mu=0.02",
    "oasdr": "guard=0.01,v=3,budget=0.2,response=3",
    "lyno": "guard=0.01,v=30,threshold=0.8,burst=4,budget=9",
    "rl": "guard=0.01",
}
WAVE = np.where(np.arange(-48, FRAMES) % 24 < 12, 1.8, 0.2)  # two past days, then the horizon
CHEAP = WAVE[48:] < 1

each_scheduler = pytest.mark.parametrize("name", SPECS)


def instance(**changes):
    """Two edges, ample room, and tasks that arrive around the clock with two days to run."""
    arrays = random_instance(0, FRAMES, 1, 2, 1, TASKS)
    arrival = np.arange(TASKS) * 4
    plain = {
        "price": np.ones(FRAMES), "past_price": np.ones(48), "cap": np.full(FRAMES, np.inf),
        "capacity": [1e4, 1e4], "hosts": np.ones((2, 1), bool), "energy_per_gflop": [1.0, 1.0],
        "delay": np.full(arrays["delay"].shape, 0.01), "arrival": arrival,
        "deadline": arrival + 47, "rounds": np.full(TASKS, 480),
        "round_energy": np.ones((FRAMES, TASKS)), "round_delay": np.zeros((FRAMES, TASKS)),
        "round_gflop": np.ones((TASKS, 2)),
    }  # fmt: skip
    return from_arrays(arrays | plain | changes)


def zoned(price, **changes):
    """Each edge is a zone, and tasks take turns between them."""
    return instance(
        zone=[0, 1], price=price[48:], past_price=price[:48], format=2,
        carbon=np.zeros((FRAMES, 2)), past_carbon=np.zeros((48, 2)), carbon_price=0.0,
        round_energy=np.tile(np.eye(2), (FRAMES, TASKS // 2, 1)),
        **{"cap": np.full((FRAMES, 2), np.inf), "max_rounds": np.full((FRAMES, TASKS), np.inf),
           "price_notice": 0, "event_notice": 0} | changes,
    )  # fmt: skip


def play(week, name, more=""):
    return simulate(week, make_scheduler(f"{name}[{SPECS[name]},{more}]"), name=name)[0]


def share(rounds, frames):
    return rounds[frames].sum() / rounds.sum()


@each_scheduler
@pytest.mark.parametrize("costs", ["last", "current"])
def test_rounds_go_to_the_hours_of_low_prices(name, costs):
    schedule = play(instance(price=WAVE[48:], past_price=WAVE[:48]), name, f"costs={costs}")
    assert share(schedule.rounds, CHEAP) > 0.65
    assert not schedule.unfinished.any()


@each_scheduler
def test_rounds_go_to_the_frames_with_a_good_channel(name):
    channel = np.tile(WAVE[48:, None], TASKS)
    schedule = play(instance(round_energy=channel, round_delay=5 * channel), name, "costs=current")
    assert share(schedule.rounds, CHEAP) > 0.65


@each_scheduler
def test_each_task_follows_the_tariff_of_its_own_zone(name):
    # The mean over the two zones is flat.
    rounds = play(zoned(np.column_stack([WAVE, 2 - WAVE])), name).rounds
    assert share(rounds[:, ::2], CHEAP) > 0.65
    assert share(rounds[:, 1::2], ~CHEAP) > 0.65


@pytest.mark.parametrize("name", ["proposed", "oasdr", "lyno"])
def test_an_announced_tariff_counts(name):
    price = np.ones((48 + FRAMES, 2))
    price[48 + 20] = -5
    told, untold = (play(zoned(price, price_notice=notice), name).rounds for notice in (1, 0))
    assert told[20].sum() > untold[20].sum()


@pytest.mark.parametrize(
    ("name", "routing"),
    [("proposed", "kernel"), *((n, r) for n in ("oasdr", "lyno", "rl") for r in ("kernel", "own"))],
)
def test_requests_go_to_the_cheap_zone(name, routing):
    schedule = play(zoned(np.column_stack([WAVE, 2 - WAVE])), name, f"routing={routing}")
    energy = schedule.hosted_energy.sum(axis=2)
    assert share(energy[:, 0], CHEAP) > 0.8
    assert share(energy[:, 1], ~CHEAP) > 0.8


def test_algorithm_1_itself_keeps_each_zones_cap_and_the_limit_on_rounds(monkeypatch):
    asked, fit = [], Scheduler.fit

    def spy(self, frame, wanted):
        room = self.room(frame).zone_energy
        asked.append((wanted @ frame.zone_round_energy - room, wanted.max(initial=0)))
        return fit(self, frame, wanted)

    monkeypatch.setattr(Scheduler, "fit", spy)
    cap = np.tile([20.0, np.inf], (FRAMES, 1))
    price = np.column_stack([WAVE, WAVE])
    play(zoned(price, cap=cap, max_rounds=np.full((FRAMES, TASKS), 15)), "proposed")
    excess, most = map(np.array, zip(*asked, strict=True))
    # Rounding may trade a round between tasks of different zones.
    assert -1 <= excess[:, 0].max() <= 2
    assert most.max() == 15


@pytest.mark.parametrize("name", ["oasdr", "lyno"])
def test_a_tighter_budget_moves_requests_to_the_frugal_host(name):
    delay = np.broadcast_to(np.array([0.01, 0.15])[:, None], (FRAMES, 1, 2, 2, 1))
    week = instance(energy_per_gflop=[2.0, 1.0], delay=delay)
    loose, tight = (
        simulate(week, make_scheduler(f"{name}[v=3,budget={budget}]"), name=name)[0]
        for budget in (9, 0.2)
    )
    assert tight.inference_energy.sum() < 0.7 * loose.inference_energy.sum()
