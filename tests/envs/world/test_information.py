"""What a generated scenario reveals before it is announced, tested from the trace files onward."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_traces
from envs.presets import PRESETS
from envs.simulator import simulate
from schedulers import Scheduler

HISTORY, FRAMES = 48, 12
TIMES = pd.date_range("2025-01-03", periods=HISTORY + FRAMES, freq="h", tz="+01:00")
SMALL = {"edges": 4, "tasks": 3, "reference_tasks": 3, "capacity_tasks": 3, "slots": 1}


class Observer(Scheduler):
    """Trains at an even pace, and keeps a copy of every number that it is shown."""

    def reset(self):
        self.seen = [(0, numbers_in(self.system))]

    def plan_rounds(self, frame):
        self.seen.append((frame.index, numbers_in(frame)))
        return self.fit(frame, frame.pace)


def numbers_in(observation):
    fields = {f.name: getattr(observation, f.name) for f in dataclasses.fields(observation)}
    fields.pop("system", None)
    return {name: np.asarray(value).tolist() for name, value in fields.items()}


def write_markets(folder, settings, changed_from=FRAMES, missing=None, history=HISTORY):
    """Prices and carbon for each zone, three times as high from frame `changed_from` on."""
    places = [""] if settings.zones == 1 else [f"zones/z{n}" for n in range(settings.zones)]
    frame = np.arange(-HISTORY, FRAMES)
    kept = (frame >= -history) & (frame != missing)
    for number, place in enumerate(places):
        for kind, header in (("prices", "price (USD/MWh)"), ("carbon", "carbon (g/kWh)")):
            values = (50 + 10 * number + frame % 7) * np.where(frame >= changed_from, 3, 1)
            (folder / place / kind).mkdir(parents=True)
            table = pd.DataFrame({"time": TIMES, header: values})[kept]
            table.to_csv(folder / place / kind / "synthetic.csv", index=False)
    return folder


def small(preset, **changes):
    zones = 1 if Settings(preset=preset).zones == 1 else 2
    fixed = {"frames": FRAMES, "zones": zones, "carbon_price": 50, "prices_start": "2025-01-05"}
    return Settings(preset=preset, **SMALL | fixed | changes)


def first_difference(folder, settings, changed_from, missing=None):
    """The first frame in which a scheduler can tell the changed traces from the original ones."""
    seen = []
    for name, start in (("original", FRAMES), ("changed", changed_from)):
        traces = load_traces(write_markets(folder / name, settings, start, missing), settings)
        observer = Observer()
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            simulate(build_scenario(settings, traces), observer, name="observer")
        seen.append(observer.seen)
    return next(one[0] for one, other in zip(*seen, strict=True) if one != other)


@pytest.mark.parametrize("preset", PRESETS)
def test_calibrating_on_the_past_reveals_no_later_tariff(tmp_path, preset):
    assert first_difference(tmp_path, small(preset, calibrate_tariffs="past"), changed_from=6) == 7


def test_calibrating_on_the_horizon_reveals_its_mean_tariff(tmp_path):
    assert first_difference(tmp_path, small("fleet"), changed_from=6) == 0


@pytest.mark.parametrize("error", [0, 0.3])
def test_a_tariff_is_first_seen_when_it_is_announced(tmp_path, error):
    settings = small("utility", price_notice=3, forecast_error=error)
    assert first_difference(tmp_path, settings, changed_from=6) == 4


@pytest.mark.parametrize("preset", ["paper", "fleet"])
@pytest.mark.parametrize("missing", [-1, 5])
def test_a_filled_gap_does_not_reveal_the_hour_after_it(tmp_path, preset, missing):
    settings = small(preset, calibrate_tariffs="past")
    assert first_difference(tmp_path, settings, missing + 1, missing) == missing + 2


def test_penalties_follow_the_mean_tariff_of_the_past(tmp_path):
    settings = small("fleet")
    traces = load_traces(write_markets(tmp_path, settings, changed_from=0), settings)
    horizon = build_scenario(settings, traces)
    past = build_scenario(settings.replace(calibrate_tariffs="past"), traces)
    ratio = (past.past_price + 0.05 * past.past_carbon).mean() / horizon.tariff.mean()
    assert ratio == pytest.approx(1 / 3, rel=0.02)
    assert past.system.drop_penalty == pytest.approx(ratio * horizon.system.drop_penalty)
    assert past.tasks.shortfall_penalty == pytest.approx(ratio * horizon.tasks.shortfall_penalty)
    assert np.array_equal(past.system.capacity, horizon.system.capacity)


def test_a_short_or_empty_past_is_reported(tmp_path):
    settings = small("paper", calibrate_tariffs="past", carbon_price=0)
    folder = write_markets(tmp_path, settings, history=3)
    with pytest.warns(DataWarning, match="only 3 h of prices before frame 0"):
        build_scenario(settings, load_traces(folder, settings))
    table = pd.DataFrame({"time": TIMES, "price (USD/MWh)": 9 * (TIMES.day >= 5)})
    table.to_csv(folder / "prices" / "synthetic.csv", index=False)
    with pytest.raises(
        InputError, match=r"Every price before frame 0 is 0.*calibrate_tariffs=horizon"
    ):
        build_scenario(settings, load_traces(folder, settings))


def requests_table(weeks, spike=0):
    """Each week adds 10 requests an hour. The spike is in hour 6 of the last week."""
    times = pd.date_range("2025-01-05", periods=168 * weeks, freq="h", tz="+01:00")
    hour = np.arange(len(times))
    counts = 100 + 10 * (hour // 168) + hour % 168 + spike * (hour == len(times) - 162)
    return pd.DataFrame({"time": times, **dict.fromkeys("abcd", counts)}).to_csv(index=False)


@pytest.mark.parametrize("preset", ["paper", "utility"])
@pytest.mark.parametrize("counts", ["rescaled", "expected"])
def test_a_spike_in_requests_is_not_seen_in_advance(from_tables, preset, counts):
    settings = small(preset, request_counts=counts, requests_start="2025-01-19", prices_start=None)
    settings = settings.replace(zones=1 if preset == "paper" else 2, event_share=0.5)
    calm, spiked = (from_tables(settings, requests=requests_table(3, s)) for s in (0, 9000))
    assert numbers_in(calm.system) == numbers_in(spiked.system)
    assert np.array_equal(calm.cap, spiked.cap)
    assert np.array_equal(calm.traffic.demand(5), spiked.traffic.demand(5))
    assert spiked.traffic.demand(6).sum() > 3 * calm.traffic.demand(6).sum()


def test_a_gap_in_requests_does_not_reveal_the_hour_after_it(from_tables):
    settings = small("paper", request_counts="expected", requests_start="2025-01-19")
    scenarios = []
    for spike in (0, 9000):
        rows = requests_table(3, spike).splitlines()
        del rows[-163]  # the hour before the spike
        with pytest.warns(DataWarning, match="gap of 1 h from 2025-01-19T05:00"):
            scenarios.append(
                from_tables(settings.replace(prices_start=None), requests="\n".join(rows))
            )
    calm, spiked = scenarios
    assert np.array_equal(calm.traffic.demand(5), spiked.traffic.demand(5))
    assert spiked.traffic.demand(6).sum() > 3 * calm.traffic.demand(6).sum()


def test_the_expected_demand_is_the_mean_of_the_last_four_weeks(from_tables):
    settings = small("paper", request_counts="expected", requests_start="2025-02-09")
    settings = settings.replace(prices_start=None, frames=200, requests_repeat=True)
    expected = from_tables(settings, requests=requests_table(6)).system.expected_demand
    assert expected[:, 0, 0].sum(axis=1) == pytest.approx(125 + np.arange(200) % 168)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"requests_start": "2025-01-05"}, "no earlier week.*--set requests_start=2025-01-12"),
        ({"request_counts": "exact"}, "request_counts=exact"),
    ],
)
def test_the_user_is_told_when_schedulers_know_the_demand(from_tables, changes, message):
    with pytest.warns(DataWarning, match=f"Schedulers know the demand in advance.*{message}"):
        from_tables(small("paper", prices_start=None, **changes), requests=requests_table(2))


def test_the_advised_start_keeps_unscaled_requests_with_the_prices(from_tables):
    times = pd.date_range("2025-01-04", periods=400, freq="h", tz="+01:00")
    prices = pd.DataFrame({"time": times, "USD/MWh": 40}).to_csv(index=False)
    settings = small("paper", request_counts="expected", carbon_price=0)
    with pytest.warns(DataWarning, match="--set prices_start=2025-01-12"):
        from_tables(settings, prices=prices, requests=requests_table(2))
    with warnings.catch_warnings(action="error", category=DataWarning):
        assert from_tables(settings.replace(prices_start="2025-01-12")).starts == dict.fromkeys(
            ["prices", "requests"], "2025-01-12"
        )
