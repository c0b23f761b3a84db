"""The table events/, against values worked out by hand and a minute-by-minute computation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_settings, load_traces
from envs.traces.settings import options_from_flags
from envs.traces.show import trace_rows

pytestmark = pytest.mark.filterwarnings("error::envs.errors.DataWarning")

# New York's clocks skip from 02:00 to 03:00 in frame 2. Paris is at 06:00 in frame 0.
TWO = Settings(preset="utility", zones="us,eu", edges=4, tasks=4, frames=24, slots=1).replace(
    prices_start="2022-03-13", carbon_price=0, event_share=0.5
)
DAY = "2022-03-13T"


def prices(clock):
    times = pd.date_range("2022-03-11", periods=100, freq="h", tz=clock)
    return "time,USD/MWh\n" + "".join(f"{time.isoformat()},40\n" for time in times)


@pytest.fixture
def build(from_tables):
    def build(events, settings=TWO, **tables):
        tables["zones/us/prices"] = prices("America/New_York")
        tables["zones/eu/prices"] = prices("Europe/Paris")
        return from_tables(settings, events=events, **tables)

    return build


def capped(scenario, zone):
    cap = scenario.zone_cap[:, zone]
    return {int(frame): cap[frame] for frame in np.flatnonzero(np.isfinite(cap))}


def test_every_hour_of_an_event_is_capped_and_other_zones_have_none(build):
    scenario = build(f"start,end,zone,cap (W)\n{DAY}10:00Z,{DAY}13:00Z,US,400\n")
    assert (capped(scenario, 0), capped(scenario, 1)) == ({5: 0.4, 6: 0.4, 7: 0.4}, {})
    assert not scenario.event_price.any()


def test_a_time_without_an_offset_is_on_each_zones_own_clock(build):
    scenario = build(f"start,duration (h),cap (kWh)\n{DAY}10:00,2,0\n")
    assert (capped(scenario, 0), capped(scenario, 1)) == ({9: 0, 10: 0}, {4: 0, 5: 0})


def test_a_reduction_is_from_the_baseline_and_a_price_alone_sets_no_cap(build):
    scenario = build(
        "start,end,zone,reduction (%),price (cents/kWh)\n"
        f"{DAY}10:00Z,{DAY}11:30Z,us,40,\n{DAY}10:00Z,{DAY}11:15Z,eu,,200\n",
        TWO.replace(cost_unit="cents"),
    )
    baseline = scenario.baseline[:, 0]
    assert capped(scenario, 0) == pytest.approx({5: 0.6 * baseline[5], 6: 0.8 * baseline[6]})
    assert capped(scenario, 1) == {}
    assert scenario.event_price[4:8].tolist() == [[0, 0], [0, 200], [0, 50], [0, 0]]


def test_overlapping_events_agree_with_a_computation_by_the_minute(build):
    random = np.random.default_rng(0)
    first = random.integers(0, 1300, 14)
    last = first + random.integers(1, 140, 14)
    caps, charges = random.integers(1, 9, (2, 14)) / 100
    origin = pd.Timestamp(DAY + "05:00Z")
    rows = "".join(
        f"{origin + pd.Timedelta(minutes=start)},{end - start},{cap},{price}\n"
        for start, end, cap, price in zip(first, last, caps, charges, strict=True)
    )
    scenario = build("start,duration (min),cap (kW),price (USD/kWh)\n" + rows)
    minute = np.arange(24 * 60)[:, None]
    during = (first <= minute) & (minute < last)
    limit = np.where(during, caps, np.inf).min(axis=1).reshape(24, 60)
    assert during.sum(axis=1).max() > 1
    assert scenario.event_price[:, 1] == pytest.approx(
        (during * charges).max(axis=1).reshape(24, 60).mean(axis=1)
    )
    expected = {}
    for frame, minutes in enumerate(limit):
        if inside := [each for each in minutes if each < np.inf]:
            outside = max(scenario.baseline[frame, 1], *inside)
            expected[frame] = (sum(inside) + (60 - len(inside)) * outside) / 60
    assert capped(scenario, 1) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["baseline", "training"])
def test_an_event_without_a_size_takes_the_presets_cut_and_price(from_tables, rule):
    settings = TWO.replace(zones=1, event_share=1, event_rule=rule, prices_start=None)
    with pytest.warns(DataWarning, match="1 of the events give no cap.*25 to 50%.*of 1 per kWh"):
        scenario = from_tables(settings, events=f"start,end\n{DAY}00:00,2022-03-14T00:00\n")
    assert scenario.cap == pytest.approx(build_scenario(settings).cap)
    assert (scenario.event_price == 1).all()


def test_an_empty_table_means_no_events_and_caps_still_apply(build):
    assert np.isinf(build("start,end,cap (kW)\n").cap).all()
    caps = f"time,kWh\n{DAY}10:00Z,1\n{DAY}11:00Z,9\n"
    with pytest.warns(DataWarning, match="lists 2 of the 24"):
        scenario = build(
            f"start,end,cap (kW)\n{DAY}10:00Z,{DAY}13:00Z,5\n", **{"zones/us/caps": caps}
        )
    assert capped(scenario, 0) == {5: 1, 6: 5, 7: 5}


def test_events_may_be_given_in_frames(build):
    scenario = build("start,end,cap (kW)\n3,5,2\n", TWO.replace(events_time_unit="hours"))
    assert capped(scenario, 1) == {3: 2, 4: 2}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"zone,cap (kW)\n{DAY}10:00Z,{DAY}11:00Z,eur,1", "line 2: Unknown zone 'eur'.*'eu'"),
        (f"cap (kW)\n{DAY}10:00Z,{DAY}11:00Z,1\n{DAY}10:00Z,{DAY}09:00Z,1", "line 3"),
        (f"cap\n{DAY}10:00Z,{DAY}11:00Z,1", "line 2: 'cap' is 1, in no unit"),
        (f"cap (kW)\n{DAY}10:00Z,{DAY}11:00Z,-1", "line 2: .* 0 or more"),
        (f"reduction\n{DAY}10:00Z,{DAY}11:00Z,30", r"line 2: .*'reduction \(%\)'"),
        (f"reduction (MW)\n{DAY}10:00Z,{DAY}11:00Z,30", "must be a percentage"),
        (f"price\n{DAY}10:00Z,{DAY}11:00Z,2", "no known unit for 'price'"),
        (f"price (EUR/kWh)\n{DAY}10:00Z,{DAY}11:00Z,2", "line 2: .* in EUR, but .* in USD"),
    ],
)
def test_an_impossible_event_is_refused(build, table, message):
    with pytest.raises(InputError, match=message):
        build(f"start,end,{table}\n")


@pytest.mark.parametrize(
    ("row", "zones", "message"),
    [
        ("2022-03-20T10:00Z,1,us,1,", "us,eu", "outside the 24 hours.*prices_start=2022-03-20"),
        (f"{DAY}10:00Z,1,eu,1,", "us", "zones are not part of this scenario.*line 2, in eu"),
        (f"{DAY}10:00Z,1,us,1,7", "us,eu", "the column 'penalty'"),
    ],
)
def test_what_is_not_used_is_reported(build, row, zones, message):
    with pytest.warns(DataWarning, match=message):
        build(f"start,duration (h),zone,cap (kW),penalty\n{row}\n", TWO.replace(zones=zones))


def test_the_flex_alerts_fall_on_californias_evenings():
    examples = Path(__file__).parents[3] / "examples"
    settings = load_settings(examples / "flex_alerts.toml").replace(edges=4, tasks=4, slots=1)
    with pytest.warns(DataWarning, match="5 of the 11 events|6 of the events give no cap"):
        scenario = build_scenario(settings, load_traces(examples / "flex_alerts", settings))
    hours = [(16, 21), (16, 22), (16, 21), (16, 21), (15, 22), (16, 21)]
    frames = [24 * day + hour for day, span in enumerate(hours) for hour in range(*span)]
    assert list(capped(scenario, 0)) == frames
    assert scenario.event_price.sum(axis=0).tolist() == [33, 0, 0, 0]
    rows = trace_rows(examples / "flex_alerts/events", options_from_flags("events"), None)
    assert rows[1][:3] == ["2022-08-17T23:00:00+00:00", "2022-08-18T04:00:00+00:00", "california"]
