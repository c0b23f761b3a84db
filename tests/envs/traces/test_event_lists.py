"""Lists of events as utilities and people write them, and the units and names around them."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from envs.errors import DataWarning, InputError
from envs.traces import TraceSettings, load_traces
from envs.traces.folder import read_files
from envs.traces.settings import options_from_flags

pytestmark = pytest.mark.filterwarnings("error")

START = datetime(2024, 5, 13, 16, tzinfo=UTC).timestamp()


@pytest.fixture
def table(tmp_path):
    """Read text as a table of events or sites, and return those fields of `Traces`."""

    def table(kind, content, **flags):
        (path := tmp_path / "data").write_text(content, encoding="utf-8")
        return read_files([path], options_from_flags(kind, **flags))

    return table


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date,start,end", "2024-05-13,1600,1900"),
        ("date,from,to", "2024-05-13,16,19"),
        ("date,start,end", "2024-05-13,16.00,19.00"),
        ("date,von,bis", "13.05.2024,16:00 Uhr,19 Uhr"),
        ("date,start,end", "2024-05-13,16:00 UTC,19:00 UTC"),
        (
            "Date de début,Heure de début,Date de fin,Heure de fin",
            "13/05/2024,16h00,13/05/2024,19h",
        ),
        ("date,HE start,HE end", "2024-05-13,17,19"),
        ("date,hours", "2024-05-13,16-19"),
        ("date,hours", "2024-05-13,16:00-19:00"),
        ("date,time", "2024-05-13,4 - 7 p.m."),
        ("date,time", "2024-05-13,4:00 - 7:00 PM"),
        ("start date,end date,hours", "2024-05-13,2024-05-13,4 pm - 7 pm"),
        ("date,hour ending", "2024-05-13,17-19"),
        ("date,hour,duration (h)", "2024-05-13,16,3"),
        ("date,hour ending,duration (h)", "2024-05-13,17,3"),
        ("inicio,duración (horas)", "2024-05-13 16:00,3"),
        ("start,duration", "2024-05-13 16:00,2h60"),
    ],
)
def test_each_notation_gives_the_same_three_hours(read, table, header, cells):
    content = f"{header},cap (kW)\n{cells},4"
    series = read("caps", content, timezone="UTC")
    assert (series.first, series.values.tolist()) == (START, [4, 4, 4])
    (event,) = table("events", content, timezone="UTC")["events"]
    assert (event.start, event.end, event.cap) == (START, START + 3 * 3600, 4)


@pytest.mark.parametrize(
    ("window", "first", "hours"),
    [("11 - 2 pm", 11, 3), ("noon to 3 pm", 12, 3), ("9 pm - midnight", 21, 3), ("7-9 am", 7, 2)],
)
def test_a_range_on_the_twelve_hour_clock(read, window, first, hours):
    series = read("caps", f"date,window,cap (kW)\n2024-05-13,{window},4", timezone="UTC")
    assert (series.time(0).hour, len(series)) == (first, hours)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("päivä,alkaa,päättyy", "13.05.2024,16:00,19:00"),
        ("開始日,開始時刻,終了日,終了時刻", "2024-05-13,16:00,2024-05-13,19:00"),
        ("alku,kesto (h)", "2024-05-13 16:00,3"),
        ("start,span", "2024-05-13 16:00,PT3H"),
    ],
)
def test_an_end_under_an_unknown_name_is_found_by_its_cells(read, header, cells):
    with pytest.warns(DataWarning, match="read as the end of each row"):
        series = read("caps", f"{header},cap (kW)\n{cells},4", timezone="UTC")
    assert (series.first, series.values.tolist()) == (START, [4, 4, 4])


@pytest.mark.parametrize("column", ["c", "d"])
def test_naming_an_ends_date_or_time_takes_both(read, column):
    content = "a,b,c,d,cap (kW)\n2024-05-13,16:00,2024-05-14,19:00,4"
    with pytest.warns(DataWarning, match="more than a day without a break"):
        assert len(read("caps", content, timezone="UTC", end_column=column)) == 27


def test_caps_whose_hours_are_not_understood_are_never_silent(read):
    with pytest.raises(InputError, match="no times of day that can be read"):
        read("caps", "date,when,cap (kW)\n2024-05-13,evening,4", timezone="UTC")
    with pytest.raises(InputError, match="no times of day at which they start"):
        read("caps", "date,when,duration (h),cap (kW)\n2024-05-13,evening,3,4", timezone="UTC")
    content = "start,kesto,cap (kW)\n2024-05-13T16:00Z,3 tuntia,4"
    with pytest.warns(DataWarning, match="each cap lasts one hour. If one of 'kesto'"):
        read("caps", content)
    assert len(read("caps", content, end_column="none")) == 1


@pytest.mark.parametrize("name", ["Max reduction (kW)", "cap (%)"])
def test_what_is_not_a_cap_is_sent_to_events(read, name):
    with pytest.raises(InputError, match="events/"):
        read("caps", f"start,end,{name}\n2024-05-13T16:00Z,2024-05-13T19:00Z,4")


@pytest.mark.parametrize(
    "content",
    [
        "Start (ET),End (ET)\n2024-05-13 12:00,2024-05-13 15:00",
        "start,end\n2024-05-13 12:00 ET,2024-05-13 15:00 ET",
        "date,time\n2024-05-13,noon - 3 pm ET",
    ],
)
def test_events_in_a_stated_time_zone_are_not_put_on_another_clock(table, content):
    with pytest.raises(InputError, match=r"times in ET.*--timezone"):
        table("events", content)
    assert table("events", content, timezone="America/New_York")["events"][0].start == START


def test_a_start_without_am_or_pm_beside_an_end_with_it_is_refused(table):
    with pytest.raises(InputError, match=r"line 2: '4:00' has no AM or PM"):
        table("events", "date,start,end\n2024-05-13,4:00,7:00 PM", timezone="UTC")
    content = "date,start,end\n2024-05-13,4:00 PM,7:00 PM"
    assert table("events", content, timezone="UTC")["events"][0].start == START


def test_a_column_of_time_zones(table):
    content = "start,end,timezone\n2024-05-13 11:00,2024-05-13 15:00,America/Chicago"
    assert table("events", content)["events"][0].start == START
    with pytest.raises(InputError, match="Write each time with its UTC offset"):
        table("events", f"{content}\n2024-05-14 11:00,2024-05-14 15:00,Europe/Paris")


def test_cancelled_events_are_pointed_out(table):
    content = (
        "start,hours,status,cap (kW)\n2024-05-13 16:00,3,Done,1\n2024-05-14 16:00,3,Cancelled,2"
    )
    with pytest.warns(DataWarning) as caught:
        table("events", content)
    assert "'Cancelled', but used like the other events" in str(caught[0].message)
    assert [event.cap for event in table("events", content, where=["status=Done"])["events"]] == [1]


def test_nested_fields_are_recognised_by_their_own_names(read, table):
    when = {"start": "2024-05-13T16:00Z", "duration": "PT3H"}
    record = {"period": when, "target": {"loadZone": "texas"}, "payload": {"cap_kw": 5}}
    (event,) = table("events", json.dumps([record]))["events"]
    assert (event.zone, event.cap) == ("texas", 5)
    limit = {"period": when, "limit": {"value": 500, "unit": "W"}}
    assert read("caps", json.dumps([limit])).values.tolist() == [0.5] * 3


def test_an_empty_dataframe_of_events_means_no_events():
    for empty in (pd.DataFrame(columns=["start", "end"]), pd.DataFrame()):
        assert load_traces({"events": empty}, TraceSettings()).events == ()


def test_rows_numbered_within_a_period_get_no_misleading_advice(read):
    days = [
        {"start": f"2024-05-1{day}T00:00Z", "end": f"2024-05-1{day + 1}T00:00Z"} for day in (3, 4)
    ]
    points = [day | {"position": i, "price": 10 * i} for day in days for i in (1, 2, 3)]
    with pytest.raises(InputError, match="No option can give each row its time"):
        read("prices", json.dumps(points), unit="EUR/MWh", column="price")


@pytest.mark.parametrize(
    ("unit", "per_mwh"),
    [
        ("GBp/kWh", 100),
        ("centimes d'euro/kWh", 100),
        ("snt/kWh EUR", 100),
        ("USD mills/kWh", 10),
        ("thousand VND/MWh", 10_000),
    ],
)
def test_parts_and_multiples_of_a_currency(read, unit, per_mwh):
    series = read("prices", f"time,price ({unit})\n2024-05-13T16:00Z,10")
    assert series.values.tolist() == pytest.approx([per_mwh])


def test_sites_as_geojson_with_batteries(table):
    properties = {"name": "depot", "battery_kwh": 8, "battery_kw": 2, "round_trip_efficiency": 0.9}
    point = {"type": "Point", "coordinates": [11.5, 48.1]}
    features = [{"type": "Feature", "properties": properties, "geometry": point}]
    found = table("sites", json.dumps({"type": "FeatureCollection", "features": features}))
    (edge,) = found["edges"]
    assert found["sites"].tolist() == [[48.1, 11.5]]
    assert (edge.name, edge.battery_energy, edge.battery_power) == ("depot", 8, 2)
    assert edge.battery_efficiency == 0.9


def test_solar_with_a_meters_sign_is_pointed_out(read):
    with pytest.warns(DataWarning, match="'b .kW.' is negative on average"):
        read("solar", "time,a (kW),b (kW)\n2024-05-13T11:00Z,-0.01,-2\n2024-05-13T12:00Z,1,-2")


def test_an_empty_cell_does_not_change_the_order_of_the_edges(read):
    rows = [(11, "north", ""), (11, "south", 2), (12, "north", 1), (12, "south", 2)]
    body = "\n".join(f"2024-05-13T{hour}:00Z,{site},{value}" for hour, site, value in rows)
    with pytest.warns(DataWarning, match="no value for 1 of its times and edges"):
        series = read("solar", f"time,site,power (kW)\n{body}")
    assert (series.columns, series.values[1].tolist()) == (("north", "south"), [1, 2])


def test_a_unit_that_was_retyped_with_a_space(table):
    content = "Start,Hours,Cap (K W)\n2024-05-13 16:00,3,4"
    assert table("events", content)["events"][0].cap == 4
