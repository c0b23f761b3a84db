"""One known series, written with each way of naming its times, through both clock changes."""

import math
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np
import pytest

from envs.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

HOUR = timedelta(hours=1)
# Three days around a change. Lisbon changes at 01:00, Denver at 02:00, Sydney in other months.
STRETCHES = [
    ("America/Denver", "2021-03-13", 71),
    ("America/Denver", "2021-11-06", 73),
    ("Europe/Lisbon", "2021-03-27", 71),
    ("Europe/Lisbon", "2021-10-30", 73),
    ("Australia/Sydney", "2021-04-03", 73),
    ("Australia/Sydney", "2021-10-02", 71),
]


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def wall(time):
    return time.replace(tzinfo=None)


def by_day(times):
    """The date, the number in its day and the index of each time."""
    for day, rows in groupby(enumerate(times), lambda row: row[1].date()):
        yield from ((day, number, index) for number, (index, _) in enumerate(rows, 1))


def ends_before_the_change(times, step):
    return text("when,load", ((wall(time) + step, i) for i, time in enumerate(times)))


def ends_as_clocks_show(times, step):
    ends = (datetime.fromtimestamp(t.timestamp() + step.seconds, t.tzinfo) for t in times)
    return text("when,load", ((wall(end), i) for i, end in enumerate(ends)))


def counted_periods(times, _):
    return text("Trading date,Trading period,load", by_day(times))


def periods_in_another_language(times, _):
    return text("Datum,Abschnitt,load", by_day(times))


def clock_hours_and_parts(times, step):
    parts = (time.minute * 60 // step.seconds + 1 for time in times)
    rows = zip(times, parts, range(len(times)), strict=True)
    return text(
        "Date,Hour Ending,Interval,load,Repeated Hour Flag",
        ((time.date(), time.hour + 1, part, i, "NY"[time.fold]) for time, part, i in rows),
    )


def a_column_for_each(times, step):
    names = ",".join(f"P{number + 1}" for number in range(25 * (HOUR // step)))
    days = groupby(by_day(times), lambda row: row[0])
    return text(f"date,{names}", ((day, *(row[2] for row in rows)) for day, rows in days))


def abbreviations(times, _):
    rows = ((wall(time), time.tzname(), i) for i, time in enumerate(times))
    return text("when,zone,load", reversed(list(rows)))


@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize(("zone", "start", "count"), STRETCHES)
@pytest.mark.parametrize(
    "write",
    [
        ends_before_the_change,
        ends_as_clocks_show,
        counted_periods,
        periods_in_another_language,
        clock_hours_and_parts,
        a_column_for_each,
        abbreviations,
    ],
)
def test_each_way_gives_the_same_hours(read, hours, write, zone, start, count, minutes):
    parts = 60 // minutes
    times = hours(start, count * parts, zone, minutes)
    interval = "end" if write.__name__.startswith("ends") else None
    series = read("grid", write(times, HOUR / parts), timezone=zone, interval=interval)
    assert series.first == times[0].timestamp()
    assert series.values.tolist() == np.arange(len(times)).reshape(-1, parts).mean(1).tolist()
    assert not series.filled.any()


@pytest.mark.parametrize(("zone", "start", "count"), STRETCHES)
def test_unlabelled_ends_are_known_by_their_clock_change(read, hours, zone, start, count):
    with pytest.raises(InputError, match="--interval end") as refusal:
        read("grid", ends_before_the_change(hours(start, count, zone), HOUR), timezone=zone)
    assert "offset" not in str(refusal.value)


@pytest.mark.parametrize(
    ("start", "count", "minutes"), [("2021-06-01", 24, 60), ("2021-06-01T09:00", 36, 5)]
)
def test_a_file_that_is_cut_one_step_late_gets_a_warning(read, hours, start, count, minutes):
    times = hours(start, count, "UTC", minutes)
    content = ends_before_the_change(times, timedelta(minutes=minutes))
    with pytest.warns(DataWarning, match="--interval end"):
        read("grid", content, timezone="UTC")
    ended = read("grid", content, timezone="UTC", interval="end")
    assert (ended.first, len(ended)) == (times[0].timestamp(), count * minutes // 60)
    begun = read("grid", content, timezone="UTC", interval="begin")
    assert begun.time(len(begun) - 1) == times[0] + len(ended) * HOUR


@pytest.mark.parametrize("zone", [None, "+10:00", "Australia/Melbourne"])
def test_aemo_ends_its_intervals_and_keeps_no_summer_time(read, hours, zone):
    times = hours("2022-02-03T00:30", 4, "Australia/Brisbane", 30)
    rows = (("VIC1", f"{t:%d/%m/%Y %H:%M}", 5, 2**i) for i, t in enumerate(times))
    series = read("prices", text("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", rows), timezone=zone)
    assert (series.first, series.unit) == (times[0].timestamp() - 1800, "AUD")
    assert series.values.tolist() == [1.5, 6]


_MISO_HOURS = ",".join(f"HE {hour}" for hour in range(1, 25))
_NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr)"
# Each has 7 and then 8 from the start of 2 July, and the zone that it needs to be told.
EXPORTS = {
    "ERCOT": (
        "DeliveryDate,DeliveryHour,SettlementPoint,Load\n07/02/2021,1,A,7\n07/02/2021,2,A,8",
        "America/Chicago",
    ),
    "IESO": ("Date,Hour,Ontario Demand\n2021-07-02,1,7\n2021-07-02,2,8", None),
    "MISO": (
        "07/02/2021\nAll Hours-Ending are Eastern Standard Time (EST)\n"
        f"Node,{_MISO_HOURS}\nA,7{',8' * 23}",
        None,
    ),
    "NYISO by the hour": (f"{_NYISO}\n07/02/2021 00:00,A,1,7\n07/02/2021 01:00,A,1,8", "-05:00"),
    "NYISO in real time": (
        f"{_NYISO}\n07/02/2021 00:30,A,1,6\n07/02/2021 01:00,A,1,8\n07/02/2021 01:30,A,1,8",
        "-05:00",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_what_is_known_of_a_publisher(read, name):
    content, zone = EXPORTS[name]
    series = read("grid", content, timezone=zone)
    assert (series.spell(0), series.values[:2].tolist()) == ("2021-07-02T00:00-05:00", [7, 8])


def test_a_report_with_tagged_rows(read):
    labels = ["01", "02", "02X", *(f"{hour:02d}" for hour in range(3, 25))]
    rows = [("H", "Date", "Hour Ending", "Load"), ("H", "Date", "HE", "MW")]
    rows += [("D", "2021-11-07", label, i) for i, label in enumerate(labels)]
    series = read("grid", text("C,A report", [*rows, ("T", "25 lines")]), timezone="US/Eastern")
    assert (series.spell(0), series.values.tolist()) == ("2021-11-07T00:00-04:00", [*range(25)])


def test_year_month_day_and_hour_without_a_header(read):
    rows = "".join(f"2021;03;28;{hour};{hour}.25;\n" for hour in range(1, 24))
    series = read("grid", f"A title;\n{rows}*", timezone="Europe/Madrid")
    assert series.spell(0) == "2021-03-28T00:00+01:00"
    assert series.values.tolist() == [hour + 0.25 for hour in range(1, 24)]


def test_a_25th_hour_needs_a_zone_that_has_one(read, hours):
    content = counted_periods(hours("2021-11-07", 25, "America/Denver"), HOUR)
    with pytest.raises(InputError, match="line 26 lies past the 24th hour"):
        read("grid", content, timezone="-07:00")


def test_standard_time_in_a_header_speaks_against_a_zone_with_summer_time(read):
    content = text("Date,Hour Ending (MST),load", (("2021-07-01", h, h) for h in range(1, 25)))
    with pytest.warns(DataWarning, match="in MST throughout"):
        read("grid", content, timezone="America/Denver")
    assert read("grid", content, timezone="-07:00").spell(0) == "2021-07-01T00:00-07:00"


def days_of_24_rows(hours, shape_zone):
    """Four weeks around Rome's change in spring. The daily shape follows `shape_zone`'s clock."""
    times = hours("2021-03-14", 28 * 24, "Etc/GMT-1")
    shaped = hours("2021-03-14", 28 * 24, shape_zone)
    noise = np.random.default_rng(0).normal(size=len(times))
    values = [
        round(100 + 30 * (7 <= time.hour < 20) + 5 * math.sin(time.hour) + wobble, 2)
        for time, wobble in zip(shaped, noise, strict=True)
    ]
    return [[wall(time), value] for time, value in zip(times, values, strict=True)]


SKIPPED = 14 * 24 + 2


@pytest.mark.parametrize(
    "fill", [lambda a, b: a, lambda a, b: b, lambda a, b: round((a + b) / 2, 2), lambda a, b: 0]
)
def test_a_padded_hour_is_left_out(read, hours, fill):
    rows = days_of_24_rows(hours, "Etc/GMT-1")
    rows[SKIPPED][1] = fill(rows[SKIPPED - 1][1], rows[SKIPPED + 1][1])
    with pytest.warns(DataWarning, match="padded to 24 hours"):
        series = read("grid", text("time,load", rows), timezone="Europe/Rome")
    assert series.values.tolist() == [row[1] for row in rows if row is not rows[SKIPPED]]


def test_no_fixed_offset_is_advised_if_the_days_follow_the_clock(read, hours):
    rows = days_of_24_rows(hours, "Etc/GMT-1")
    with pytest.raises(InputError, match=r"line 340.* remove the rows of that hour") as refusal:
        read("grid", text("time,load", rows), timezone="Europe/Rome")
    assert "offset" not in str(refusal.value)
    del rows[SKIPPED]
    series = read("grid", text("time,load", rows), timezone="Europe/Rome")
    assert series.values.tolist() == [value for _, value in rows]


def test_a_fixed_offset_is_advised_without_any_sign_of_summer_time(read, hours):
    rows = days_of_24_rows(hours, "Europe/Rome")
    with pytest.raises(InputError, match=r"--timezone \+01:00"):
        read("grid", text("time,load", rows), timezone="Europe/Rome")
    series = read("grid", text("time,load", rows), timezone="+01:00")
    assert series.values.tolist() == [value for _, value in rows]
