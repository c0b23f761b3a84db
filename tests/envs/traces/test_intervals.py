"""Rows that cover an interval."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from envs.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 5, 13, 16, tzinfo=UTC)


def at(minutes):
    return datetime.fromtimestamp(START.timestamp() + 60 * int(minutes), UTC).isoformat()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start,end", "2024-05-13T16:00Z,2024-05-13T21:00+02:00"),
        ("valid_to,valid_from", "2024-05-13 18:59:59,2024-05-13 16:00"),
        ("dateDebut,dateFin", "13/05/2024 16:00,13/05/2024 18:59"),
        ("Date,From,To", "2024-05-13,16:00,19:00"),
        ("Start Date,Start Time,End Date,End Time", "5/13/2024,4:00 PM,5/13/2024,7:00 PM"),
        ("date,start_hour,end_hour", "2024-05-13,16,19"),
        ("date,window", "2024-05-13,4 pm - 7 pm"),
        ("period", "2024-05-13 16:00-19:00"),
        ("period", "2024-05-13T16:00Z/PT3H"),
        ("start,end", "1715616000000,1715626800000"),
        ("start,hours", "2024-05-13 16:00,3"),
        ("start,durationInMinutes", "2024-05-13 16:00,180"),
        ("start,duration", "2024-05-13 16:00,2h 60min"),
        ("start,duration", "2024-05-13 16:00,3:00"),
    ],
)
def test_each_way_to_give_an_interval(read, header, cells):
    series = read("caps", f"{header},cap (kW)\n{cells},4", timezone="UTC")
    assert (series.first, series.values.tolist()) == (START.timestamp(), [4, 4, 4])


@pytest.mark.parametrize("header", ["start,end", "time,to"])
def test_a_start_at_midnight_is_not_taken_for_a_bare_date(read, header):
    series = read("caps", f"{header},cap (kW)\n2024-05-13T00:00Z,2024-05-13T02:00Z,4")
    assert (series.spell(0), series.values.tolist()) == ("2024-05-13T00:00+00:00", [4, 4])


@pytest.mark.parametrize("seed", range(5))
def test_hours_are_the_mean_or_the_sum_of_their_minutes(read, seed):
    random = np.random.default_rng(seed)
    cuts = np.array([0, *np.sort(random.choice(np.arange(1, 600), 9, replace=False)), 600])
    values, lengths = random.integers(1, 500, 10), np.diff(cuts)
    rows = [f"{at(a)},{at(b)},{v}" for a, b, v in zip(cuts, cuts[1:], values, strict=False)]
    body = "\n".join(random.permutation(rows))
    by_minute = np.repeat(values, lengths).reshape(10, 60)
    prices = read("prices", f"from,to,EUR/MWh\n{body}")
    np.testing.assert_allclose(prices.values, by_minute.mean(axis=1))
    counts = read("arrivals", f"start,end,jobs\n{body}", column="jobs")
    spread = np.repeat(values / lengths, lengths).reshape(10, 60)
    np.testing.assert_allclose(counts.values, spread.sum(axis=1))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 3), ("2024-10-27", 5)])
def test_an_interval_across_a_clock_change(read, day, hours):
    content = f"start,end,EUR/MWh\n{day} 01:00,{day} 05:00,7"
    assert read("prices", content, timezone="Europe/Paris").values.tolist() == [7] * hours


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Datum von,Datum bis", "{0:%d.%m.%Y %H:%M},{1:%d.%m.%Y %H:%M}"),
        ("start,end", "{0:%Y-%m-%d %H:%M},{2:%Y-%m-%d %H:%M}"),
        ("Date,From,To", "{0:%Y-%m-%d,%H:%M},{1:%H:%M}"),
        ("MTU", "{0:%Y-%m-%d %H:%M (%Z)} - {1:%Y-%m-%d %H:%M (%Z)}"),
    ],
)
def test_quarter_hours_with_ends_through_a_clock_change(read, hours, day, header, row):
    pairs = pairwise(hours(day, 25, minutes=15))
    rows = (row.format(a, b, a + timedelta(minutes=15)) + f",{i}" for i, (a, b) in enumerate(pairs))
    series = read("grid", "\n".join([f"{header},load", *rows]), timezone="Europe/Paris")
    assert series.values.tolist() == [1.5 + 4 * hour for hour in range(6)]


@pytest.mark.parametrize("first_end", ["2024-05-14", "2024-05-15"])
def test_adjacent_rows_show_whether_an_end_date_is_included(read, first_end):
    last_end = "2024-05-15" if first_end == "2024-05-14" else "2024-05-16"
    content = f"from,to,EUR/MWh\n2024-05-13,{first_end},1\n2024-05-15,{last_end},2"
    assert read("prices", content, timezone="UTC").values.tolist() == [1] * 48 + [2] * 24


@pytest.mark.parametrize(
    ("content", "warning", "caps"),
    [
        (f"start,end,cap kW\n{at(0)},{at(120)},3\n{at(60)},{at(180)},2", "overlap", [3, 2, 2]),
        (f"start,end,cap kWh\n{at(0)},{at(120)},8", "spread over its row", [4, 4]),
        (f"start,end,cap kW\n{at(30)},{at(120)},4", "only a part of 1", [4, 4]),
        (f"alku,loppu,cap kW\n{at(0)},{at(120)},4", "'loppu' was read as the end", [4, 4]),
        ("date,from,to,cap kW\n2024-05-13,23:00,01:00,4", "next day.*line 2", [4, 4]),
        (f"start,end,Volume kW\n{at(0)},{at(60)},4", "not as a reduction", [4]),
    ],
)
def test_an_interpretation_of_caps_is_reported(read, content, warning, caps):
    with pytest.warns(DataWarning, match=warning):
        assert read("caps", content, timezone="UTC").values.tolist() == caps


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("caps", f"start,end,kW\n{at(0)},{at(60)},1\n{at(180)},{at(120)},1", "line 3: the end"),
        ("caps", f"start,end,kW\n{at(0)},{at(60)},1\n{at(120)},,1", "line 3 has no end"),
        ("caps", f"start,duration,kW\n{at(0)},2,1", "no unit for 'duration'.*--time-unit"),
        ("caps", f"start,duration,kW\n{at(0)},long,1", "line 2: 'long' is not an end"),
        ("caps", f"start,end,event_id\n{at(0)},{at(60)},7", "size of the cap is missing"),
        ("caps", f"start,end,Load shed (MW)\n{at(0)},{at(60)},7", "reductions and not caps"),
        ("prices", f"from,to,$/MWh\n{at(0)},{at(120)},1\n{at(60)},{at(180)},2", "line 2 and.*3"),
    ],
)
def test_an_impossible_interval_is_refused(read, kind, content, message):
    with pytest.raises(InputError, match=message):
        read(kind, content)


def test_an_unused_column_of_times_is_reported_and_can_be_named(read):
    content = f"alku,loppu,EUR/MWh\n{at(0)},{at(120)},7"
    with pytest.warns(DataWarning, match="not from 'loppu'.*--end-column"):
        assert read("prices", content).values.tolist() == [7]
    assert read("prices", content, end_column="loppu").values.tolist() == [7, 7]
    assert read("prices", content.replace("loppu", "end"), end_column="none").values.tolist() == [7]


def test_site_load_has_a_column_and_a_unit_for_each_edge(read):
    series = read("site_load", f"time,north (K W),south (W)\n{at(0)},1,-500\n{at(30)},3,-100")
    assert (series.columns, series.unit) == (("north", "south"), "kWh")
    np.testing.assert_allclose(series.values, [[2, -0.3]])
