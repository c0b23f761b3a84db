"""wait-awhile and roro on instances with one task, where the right answer is known."""

import numpy as np
import pytest
from scipy import integrate, optimize

from bench.experiments.cases import random_instance
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers.roro import Roro, competitive_ratio, progress_at
from schedulers.wait_awhile import WaitAwhile

LOW, HIGH, ROUNDS = 1.0, 10.0, 100_000


def rounds_of(scheduler, prices, rounds=ROUNDS, limit=np.inf, notice=1, **changes):
    """(frames,) The rounds of a single task whose rounds use one unit of energy each."""
    frames = len(prices)
    arrays = random_instance(0, frames=frames, slots=1, edges=1, models=1, tasks=1)
    each_frame = np.ones((frames, 1))
    arrays |= {
        "zone": np.zeros(1, dtype=int),
        "price": each_frame * np.reshape(prices, (-1, 1)),
        "past_price": np.array([[LOW], [HIGH]]),
        "carbon": 0 * each_frame,
        "past_carbon": np.zeros((2, 1)),
        "carbon_price": 0.0,
        "cap": np.inf * each_frame,
        "demand": 0 * arrays["demand"],
        "capacity": np.array([10.0 * rounds]),
        "arrival": np.array([0]),
        "deadline": np.array([frames - 1]),
        "rounds": np.array([rounds]),
        "round_energy": each_frame[..., None],
        "round_gflop": np.ones((1, 1)),
        "max_rounds": limit * each_frame,
        "training_delay_weight": 0.0,
        "price_notice": notice,
        "event_notice": 0,
    }
    return simulate(from_arrays(arrays | changes), scheduler, name="test")[0].rounds[:, 0]


def roro(beta):
    """The algorithm as published: exact bounds on the prices, and no deadline guard."""
    return Roro(guard=0, speed=1000, low=0, high=1, recent=1000, switching_cost=beta)


def changes(rounds):
    return np.abs(np.diff(rounds, prepend=0, append=0)).sum()


def optimum(prices, beta):
    """The least cost of the task, by an LP over the rounds and the sizes of their changes."""
    count = len(prices)
    step, size = np.eye(count + 1, count) - np.eye(count + 1, count, -1), np.eye(count + 1)
    return optimize.linprog(
        np.append(prices, np.full(count + 1, beta)),
        A_ub=np.block([[step, -size], [-step, -size]]),
        b_ub=np.zeros(2 * count + 2),
        A_eq=[np.append(np.ones(count), np.zeros(count + 1))],
        b_eq=[ROUNDS],
    ).fun


def falling_then_high(lowest):
    """The hard case for a threshold: prices fall slowly, and then jump to the highest."""
    return np.append(np.linspace(HIGH, lowest, 60), [HIGH] * 3)


def ratio_for_roro(prices, beta):
    """The last frame is compulsory, and the switching that it causes is not counted."""
    rounds = rounds_of(roro(beta), prices)
    assert rounds.sum() == ROUNDS
    return (prices @ rounds + beta * changes(rounds[:-1])) / optimum(prices, beta)


@pytest.mark.parametrize("beta", [0, 0.5, 2])
def test_roro_keeps_its_competitive_ratio_and_nearly_reaches_it(beta):
    alpha, random = competitive_ratio(LOW, HIGH, beta), np.random.default_rng(0)
    hard = [falling_then_high(lowest) for lowest in (LOW, 1.5, HIGH / alpha)]
    hard.append(np.r_[np.full(60, 1.001 * HIGH / alpha), HIGH])
    hard.append(np.c_[falling_then_high(LOW), np.full(63, HIGH)].ravel())
    typical = [random.uniform(LOW, HIGH, 12) for _ in range(5)]
    assert 0.9 * alpha < max(ratio_for_roro(each, beta) for each in hard + typical) < 1.001 * alpha


def test_the_threshold_spans_the_range_of_prices():
    beta = 0.5
    alpha = competitive_ratio(LOW, HIGH, beta)
    assert progress_at(HIGH / alpha + beta, LOW, HIGH, beta) == pytest.approx(0, abs=1e-9)
    assert progress_at(LOW + beta, LOW, HIGH, beta) == pytest.approx(1)


def test_each_step_of_roro_minimises_the_pseudo_cost():
    beta, prices = 0.3, np.array([3.2, 3.0, 2.9, 2.7, 2.9, 1.8, 6.0, 9.0])
    alpha, shares = competitive_ratio(LOW, HIGH, beta), rounds_of(roro(beta), prices) / ROUNDS

    def threshold(w):
        return HIGH - beta + (HIGH / alpha - HIGH + 2 * beta) * np.exp(w / alpha)

    def pseudo_cost(x, price, done, before):
        return price * x + beta * abs(x - before) - integrate.quad(threshold, done, done + x)[0]

    for frame, price in enumerate(prices[:-1]):
        state = (price, shares[:frame].sum(), shares[frame - 1] if frame else 0)
        best = optimize.minimize_scalar(pseudo_cost, bounds=(0, 1 - state[1]), args=state)
        assert shares[frame] == pytest.approx(best.x, abs=1e-4)
    assert np.count_nonzero(shares) > 4


def test_roro_keeps_an_even_pace_if_switching_costs_more_than_it_can_save():
    assert rounds_of(roro(5), [9, 1, 9, 1], rounds=40).tolist() == [10] * 4


def test_roro_copes_with_negative_prices():
    past = np.array([[-10.0], [-1.0]])
    assert rounds_of(roro(0), [-1, -10, -2, -1], rounds=40, past_price=past).tolist() == [
        0,
        40,
        0,
        0,
    ]


def test_wait_awhile_fills_the_cheapest_frames_when_prices_are_known():
    prices, scheduler = [5, 2, 8, 1, 3, 9], WaitAwhile(guard=0, speed=50)
    assert rounds_of(scheduler, prices, 25, limit=10, notice=6).tolist() == [0, 10, 0, 10, 5, 0]
    slower = WaitAwhile(guard=0, speed=2)
    assert rounds_of(slower, prices, 24, notice=6).tolist() == [0, 8, 0, 8, 8, 0]


def test_wait_awhile_avoids_an_announced_event_price():
    meter = {name: np.zeros(1) for name in ("demand_charge", "battery_energy", "battery_power")}
    meter |= {"battery_efficiency": np.ones(1), "battery_wear": np.zeros(1), "event_notice": 2}
    meter |= {"site_load": np.zeros((3, 1)), "event_price": np.array([[0.0], [9.0], [0.0]])}
    scheduler = WaitAwhile(guard=0, speed=50)
    assert rounds_of(scheduler, [2, 1, 3], 10, notice=3, **meter).tolist() == [10, 0, 0]
