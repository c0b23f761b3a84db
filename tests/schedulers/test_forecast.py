"""The public forecasts, against plain references."""

import itertools

import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_zones
from envs import InputError, RunError
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler
from schedulers.forecast import EventForecast, TariffForecast, tariffs

HOURS = np.arange(400)
SHAPE = 50 + 15 * np.sin(HOURS * np.pi / 12)[:, None] * [1, -1]


def test_the_forecast_is_a_weighted_mean_of_textbook_gaussian_processes():
    past = SHAPE[:100, 0] + np.random.default_rng(0).uniform(-4, 4, 100)
    unit = np.median(past) / 2
    level = np.arcsinh(past / unit)
    centred, lag = level - level.mean(), np.abs(HOURS[:110, None] - HOURS[:110])
    means, fits = [], []
    for mix in itertools.product(tariffs._NOISE, tariffs._DAILY):
        covariance = tariffs.covariance(lag, *mix)
        solved = np.linalg.solve(covariance[:100, :100], centred)
        means.append(covariance[100:, :100] @ solved)
        volume = np.linalg.slogdet(covariance[:100, :100])[1]
        fits.append(-(volume + 100 * np.log(centred @ solved)) / 2)
    weights = np.exp(tariffs._EVIDENCE * (fits - np.max(fits)))
    expected = unit * np.sinh(level.mean() + np.average(means, axis=0, weights=weights))
    assert TariffForecast(past[:, None], 10).expected[:, 0] == pytest.approx(expected)


def test_each_zone_has_its_own_daily_shape_however_far_ahead():
    assert TariffForecast(SHAPE[:250], 150).expected == pytest.approx(SHAPE[250:], abs=5)


def test_a_surprise_fades_and_a_spike_counts_for_little():
    noisy = SHAPE[:200] + np.random.default_rng(0).normal(0, 2, (200, 2))
    last = (HOURS[:200] == 199)[:, None]
    plain, nudged, spiked = (TariffForecast(noisy + by * last, 13).expected for by in (0, 10, 5000))
    assert ((nudged - plain)[0] > np.maximum((nudged - plain)[12], 1)).all()
    assert spiked[3:].max() < 500


def test_announced_tariffs_are_kept_and_inform_the_rest():
    forecast = TariffForecast(SHAPE[:200], 6, announced=SHAPE[200:203] + 10)
    futures = forecast.futures(np.random.default_rng(0).standard_normal((4, 6, 2)))
    assert (forecast.expected[:3] == SHAPE[200:203] + 10).all()
    assert (futures[:, :3] == forecast.expected[:3]).all()
    assert (forecast.expected[3] > SHAPE[203] + 4).all()


def test_futures_spread_as_the_forecast_errs():
    random = np.random.default_rng(0)
    drift = np.zeros((224, 60))
    for hour in range(1, 224):
        drift[hour] = 0.9 * drift[hour - 1] + random.normal(0, 0.04, 60)
    series = 50 * np.exp(drift)
    forecast = TariffForecast(series[:200], 24)
    futures = forecast.futures(random.standard_normal((50, 24, 60)))
    assert futures.std(axis=0).mean() == pytest.approx(
        (series[200:] - forecast.expected).std(), 0.3
    )
    assert futures[:, 23].std(axis=0).mean() > 1.5 * futures[:, 0].std(axis=0).mean()
    assert forecast.futures(np.zeros((1, 24, 60)))[0] == pytest.approx(forecast.expected)


@pytest.mark.parametrize("tariff", [-3.0, 0.0, 2e-9])
def test_one_past_tariff_is_its_own_forecast(tariff):
    assert TariffForecast([[tariff]], 3).expected == pytest.approx(np.full((3, 1), tariff), 1e-9, 0)


@pytest.mark.parametrize(
    ("past", "horizon", "words"),
    [
        ([1.0, 2.0], 1, "shape"),
        (SHAPE[:0], 1, "one past"),
        ([[np.nan]], 1, "finite"),
        (SHAPE, -1, "-1"),
    ],
)
def test_a_forecast_names_what_is_wrong_with_its_input(past, horizon, words):
    with pytest.raises(InputError, match=words):
        TariffForecast(past, horizon)


def events_at(index, cap, price=1.0, notice=0):
    """The forecast in frame `index` of 96, in two zones."""

    class Watcher(Scheduler):
        def reset(self):
            self.events = EventForecast(self.system)

        def plan_rounds(self, frame):
            if frame.index <= index:
                self.events.observe(frame)
            return 0 * frame.rounds_left

    arrays = with_zones(random_instance(0, frames=96, slots=1, tasks=0), zones=2)
    arrays |= {"cap": cap, "price": price * np.ones((96, 2)), "carbon_price": 0.0}
    arrays |= {"past_price": arrays["price"][:24], "past_carbon": np.ones((24, 2))}
    arrays |= {"price_notice": 0, "event_notice": notice}
    simulate(from_arrays(arrays), watcher := Watcher(), name="")
    return watcher.events


def caps_in(frames, cap=0.5):
    return np.where(np.isin(HOURS[:96], frames)[:, None] & [True, False], cap, np.inf)


def test_events_are_expected_in_the_zone_and_at_the_hours_that_had_them():
    caps = caps_in([8, 9, 10, 32, 33, 34])
    events = events_at(48, caps)
    assert (events.caps(48) == caps[:48]).all()
    chance = events.chance(24)
    assert chance[9, 0] > 3 * max(chance[9, 1], chance[20, 0])


def test_events_are_expected_at_dear_hours_but_less_as_none_come():
    early, late = (events_at(index, caps_in([]), SHAPE[:96]).chance(24) for index in (0, 72))
    assert early[6, 0] > 10 * early[18, 0]
    assert early[18, 1] > 10 * early[6, 1]
    assert late[6, 0] < early[6, 0] / 2


def test_an_announced_event_is_certain_and_likely_to_go_on():
    events = events_at(10, caps_in([12]), notice=2)
    chance = events.chance(9)
    assert chance[:3].tolist() == [[0, 0], [0, 0], [1, 0]]
    assert chance[3, 0] > 3 * max(chance[3, 1], chance[8, 0])
    assert events.caps(7)[:, 0].tolist() == [np.inf] * 2 + [0.5] * 4 + [np.inf]
    assert np.isinf(events_at(9, caps_in([12]), notice=2).caps(7)).all()


def test_futures_have_events_as_often_as_forecast_and_as_deep_as_seen():
    events = events_at(30, caps_in([8, 9, 10], cap=0.0))
    samples = np.linspace(0, 1, 1000)[:, None, None] * np.ones((24, 2))
    caps = events.futures(samples)
    assert (events.futures(luck=samples) == caps).all()
    assert np.isfinite(caps).mean(axis=0) == pytest.approx(events.chance(24), abs=0.002)
    assert set(caps.ravel()) == {0, np.inf}


def test_an_event_forecast_must_see_every_frame():
    class Forgetful(Scheduler):
        def plan_rounds(self, frame):
            EventForecast(self.system).observe(frame)
            return 0 * frame.rounds_left

    scenario = from_arrays(random_instance(0))
    with pytest.raises(RunError, match="expected frame 0, and got frame 1"):
        simulate(scenario, Forgetful(), name="")
    with pytest.raises(RunError, match="observe"):
        EventForecast(scenario.system).chance(3)
