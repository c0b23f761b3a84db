import itertools

import numpy as np
import pytest

from bench.measure import measure
from envs import Settings, build_scenario
from schedulers import make_scheduler
from schedulers.planner.forecast import forecast_events, forecast_prices
from schedulers.planner.stopping import Outlook, waiting_costs


def test_waiting_costs_match_a_plain_dynamic_program():
    random = np.random.default_rng(0)
    price, shadow = random.uniform(-1, 3, (2, 5, 2))
    energy, delay_cost = random.uniform(0, 2, (2, 1, 3))
    blocked, one = random.uniform(0, 0.5, 5), np.ones(1)
    outlook = Outlook(
        price, blocked, np.ones(5), energy, delay_cost, 0.1 * one, 0.5 * one, 40 * one,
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
        return blocked[frame] * wait + (1 - blocked[frame]) * chosen

    waiting, _ = waiting_costs(outlook, shadow)
    assert waiting[0] == pytest.approx(np.diff([total(0, left) for left in range(4)]))


def test_the_price_forecast_finds_a_daily_shape():
    prices = 5 + 2 * np.sin(np.arange(200) * 2 * np.pi / 24)
    now, later = forecast_prices(prices[:170], 24, spread=1.0)
    assert now == pytest.approx(prices[170], abs=0.2)
    assert later.mean(axis=1) == pytest.approx(prices[171:195], abs=0.4)


def test_one_past_price_is_its_own_forecast():
    now, later = forecast_prices(np.array([-3.0]), 2, spread=1.0)
    assert now == -3
    assert (later == -3).all()


def test_events_are_expected_at_the_hours_that_had_them():
    chance = forecast_events([8 <= hour % 24 < 12 for hour in range(72)], 24)
    assert chance[9] > 0.8
    assert chance[20] == 0


@pytest.mark.parametrize("channel", ["varying", "steady"])
def test_the_planner_beats_the_others_and_leaves_no_more_undone_than_even(channel):
    settings = Settings(edges=20, slots=1, tasks=100, reference_tasks=100, capacity_tasks=170)
    scenario = build_scenario(settings.replace(channel=channel))
    runs = {
        spec: measure(scenario, make_scheduler(spec), name=spec, seed=0)[0].figures
        for spec in ("planner", "even", "proposed[costs=current]", "lyno[costs=current]")
    }
    assert min(runs, key=lambda spec: runs[spec]["score"]) == "planner"
    assert runs["planner"]["unfinished_rounds"] <= runs["even"]["unfinished_rounds"]
