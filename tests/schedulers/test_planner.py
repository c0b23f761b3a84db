import itertools

import numpy as np
import pandas as pd
import pytest

from bench.experiments.cases import roomy_instance
from bench.runs.metrics import measure
from envs import Settings, build_scenario
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.forecast.single_market import forecast_events, forecast_prices
from schedulers.planner.stopping import Outlook, waiting_costs


def test_waiting_costs_match_a_plain_dynamic_program():
    random = np.random.default_rng(0)
    price, shadow = random.uniform(-1, 3, (2, 5, 2))
    energy, delay_cost = random.uniform(0, 2, (2, 1, 3))
    (blocked, lockout), one = random.uniform(0, 0.3, (2, 5)), np.ones(1)
    outlook = Outlook(
        price, blocked, lockout, np.ones(5), energy, delay_cost, 0.1 * one, 0.5 * one, 40 * one,
        np.array([5]), np.array([3]), one,
    )  # fmt: skip

    def total(frame, left):
        if frame == 5 or left == 0:
            return 40.0 * left
        wait, run = total(frame + 1, left), total(frame + 1, left - 1)
        costs = [
            price[frame, state] * energy[0, sample]
            + delay_cost[0, sample]
            + 0.1
            + 0.5 * shadow[frame, state]
            for state, sample in itertools.product(range(2), range(3))
        ]
        chosen = np.mean([min(wait, run + cost) for cost in costs])
        usual = blocked[frame] * wait + (1 - blocked[frame]) * chosen
        return lockout[4 - frame] * 40 * left + (1 - lockout[4 - frame]) * usual

    waiting, _ = waiting_costs(outlook, shadow)
    assert waiting[0] == pytest.approx(np.diff([total(0, left) for left in range(4)]))


def test_the_price_forecast_finds_a_daily_shape():
    prices = 5 + 2 * np.sin(np.arange(200) * 2 * np.pi / 24)
    now, later = forecast_prices(prices[:170], 24, spread=1.0)
    assert now == pytest.approx(prices[170], abs=0.2)
    assert later.mean(axis=1) == pytest.approx(prices[171:195], abs=0.4)


def test_the_price_forecast_follows_a_change_of_level():
    prices = np.repeat([5.0, 9.0], [144, 48]) + np.random.default_rng(0).normal(0, 0.5, 192)
    assert forecast_prices(prices, 24, spread=1.0)[1].mean() > 6.5


def test_one_past_price_is_its_own_forecast():
    now, later = forecast_prices(np.array([-3.0]), 2, spread=1.0)
    assert now == -3
    assert (later == -3).all()


def test_events_are_expected_at_the_hours_that_had_them():
    chance = forecast_events([8 <= hour % 24 < 12 for hour in range(72)], 24)
    assert chance[9] > 0.8
    assert chance[20] == 0


@pytest.mark.parametrize("channel", ["varying", "steady"])
def test_the_planner_beats_the_others_and_leaves_no_more_unfinished_than_even(channel):
    settings = Settings(edges=20, slots=1, tasks=100, reference_tasks=100, capacity_tasks=170)
    weeks = [build_scenario(settings.replace(channel=channel), seed=seed) for seed in range(4)]
    runs = pd.DataFrame(
        measure(week, make_scheduler(spec), name=spec, seed=0)[0].metrics
        for spec in ("planner", "even", "proposed[costs=current]", "lyno[costs=current]")
        for week in weeks
    ).groupby("scheduler")
    assert runs["score"].sum().idxmin() == "planner"
    unfinished = runs["unfinished_rounds"].sum()
    assert unfinished["planner"] <= unfinished["even"]


def test_an_unforeseen_event_before_a_deadline_leaves_nothing_unfinished():
    arrays = roomy_instance()
    # Prices fall all the time, so waiting pays. Then the last seven frames are shut.
    arrays |= {"past_price": np.linspace(9, 5, 48), "price": np.linspace(5, 1, 48)}
    arrays |= {name: np.ones((48, 16)) for name in ("round_energy", "round_delay")}
    arrays |= {"arrival": np.zeros(16), "deadline": np.full(16, 47)}
    arrays |= {
        "cap": np.where(np.arange(48) < 41, np.inf, 0),
        "shortfall_penalty": np.full(16, 500),
    }

    def unfinished(spec):
        run = measure(from_arrays(arrays), make_scheduler(spec), name=spec, seed=0)[0]
        return run.metrics["unfinished_rounds"]

    assert unfinished("planner") == 0 < unfinished("planner[events=false]")
