import json
import pickle
import subprocess
import sys
from datetime import date, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from envs.errors import DataWarning, InputError
from envs.traces import TraceSettings, load_traces
from envs.traces.alignment.edge_series import to_slots

pytestmark = pytest.mark.filterwarnings("error")


def week_hour(time):
    return time.isoweekday() % 7 * 24 + time.hour


@pytest.fixture
def put_clock(put, hours):
    """Write a trace whose value is the local hour of the week, which shows how it is aligned."""

    def put_clock(kind, start, count=600, zone="Europe/Paris", without=()):
        header = {"prices": "time,EUR/MWh", "caps": "time,kWh"}.get(kind, "time,value")
        rows = [(time, week_hour(time)) for time in hours(start, count, zone)]
        put(f"{kind}/a.csv", header, [row for i, row in enumerate(rows) if i not in without])

    return put_clock


@pytest.mark.parametrize(
    "start",
    [None, "2024-03-06T07:00", "2024-03-09T23:00", "2024-10-30", "2024-11-03T01:00-06:00"],
)
def test_every_trace_shows_the_prices_hour_and_weekday(put_clock, inputs, start):
    put_clock("prices", "2024-03-01", 6400, "America/Chicago")
    for kind in ("grid", "requests", "arrivals", "caps"):
        put_clock(kind, "2022-06-01", zone="Asia/Kolkata")
    got = inputs(edges=1, frames=200, arrival_frames=150, prices_start=start)
    assert set(np.diff(got.price) % 168) != {1} or start == "2024-11-03T01:00-06:00"
    for values in (got.grid_load, got.caps, got.stations[0].sum(axis=1), got.arrivals):
        np.testing.assert_array_equal(values, got.price[: len(values)])
    again = inputs(edges=1, frames=200, **{f"{k}_start": v for k, v in got.starts.items()})
    np.testing.assert_array_equal(again.price, got.price)
    assert again.starts == got.starts


@pytest.mark.parametrize(("start", "third"), [("2022-03-27", 3), ("2022-10-30", 2)])
def test_a_clock_change_in_the_grid_alone(put_clock, inputs, start, third):
    put_clock("grid", "2022-03-01", 6400)
    assert inputs(grid_start=start).grid_load.tolist() == [0, 1, third, *range(3, 168)]


@pytest.mark.parametrize(
    ("first", "start", "history"),
    [
        ("2024-01-06T00:00", "2024-01-07", 24),
        ("2024-01-06T01:00", "2024-01-14", 168),
        ("2024-01-03T00:00", "2024-01-07", 96),
    ],
)
def test_the_default_start_has_a_day_of_history(put_clock, inputs, first, start, history):
    put_clock("prices", first)
    got = inputs(prices_interval="begin")
    assert got.starts == {"prices": start}
    assert got.past_price.tolist() == list(range(168 - history, 168))


def test_a_chosen_start_needs_one_hour_before_it(put_clock, inputs):
    put_clock("prices", "2024-01-06T23:00", 169)
    with pytest.raises(InputError, match=r"too short.*prices_start"):
        inputs()
    assert inputs(prices_start="2024-01-07").past_price.tolist() == [167]
    for start in ("2024-01-06T23:00", "2024-01-07T01:00", "2023-01-01", "2025-01-05"):
        with pytest.raises(InputError, match="too short: it runs from 2024-01-06T23:00"):
            inputs(prices_start=start)
    with pytest.raises(InputError, match="whole local hour"):
        inputs(prices_start="2024-01-07T00:30")


def test_a_short_gap_is_filled_with_a_warning(put_clock, inputs):
    put_clock("prices", "2024-01-06", without=(30, 31))
    with pytest.warns(DataWarning, match="gap of 2 h from 2024-01-07T06:00"):
        assert inputs().price.tolist() == list(range(168))


def test_a_long_gap_matters_only_in_the_horizon(put_clock, inputs, tmp_path):
    put_clock("prices", "2024-01-06", without=(30, 31, 32))
    with pytest.raises(InputError, match=r"01-07T06:00.* to 2024-01-07T09:00.*start=2024-01-14"):
        inputs()
    assert inputs(prices_start="2024-01-14").past_price.tolist() == list(range(9, 168))
    usable, skipped = load_traces(tmp_path / "traces", TraceSettings()).price_weeks()
    assert (usable, list(skipped)) == (["2024-01-14", "2024-01-21"], ["2024-01-07"])


def test_a_start_on_another_weekday_moves_on_with_a_warning(put_clock, inputs):
    put_clock("prices", "2024-01-06")
    put_clock("grid", "2022-06-01")
    with pytest.warns(DataWarning, match="next that matches, 2022-06-12"):
        assert inputs(grid_start="2022-06-08").grid_load[0] == 0


def test_synthetic_traces_follow_the_start_of_a_real_one(put_clock, inputs):
    put_clock("grid", "2022-06-01")
    sunday, wednesday = inputs(), inputs(frames=24, grid_start="2022-06-08T06:00")
    assert wednesday.grid_load[0] == 78
    np.testing.assert_array_equal(wednesday.price, sunday.price[78:102])
    np.testing.assert_array_equal(wednesday.stations, sunday.stations[:, 78:102])
    with pytest.warns(DataWarning, match="prices_start sets only the weekday"):
        inputs(prices_start="2023-06-18")


def test_a_list_of_events_caps_the_same_instants(put, put_clock, inputs):
    put_clock("prices", "2024-01-06")
    rows = [
        ("2024-01-08T18:00+01:00", 0),
        ("2024-01-08T20:00+01:00", 2),
        ("2024-01-15T01:00+01:00", 3),
    ]
    put("caps/a.csv", "time,cap_mwh", rows)
    for start, capped in (("2024-01-07", {42: 0, 44: 2000}), ("2024-01-14", {25: 3000})):
        with pytest.warns(DataWarning, match="The others have no cap"):
            caps = inputs(prices_start=start).caps
        assert {int(t): caps[t] for t in np.flatnonzero(np.isfinite(caps))} == capped


def test_short_arrivals_are_an_error_unless_they_may_repeat(put, inputs):
    put("arrivals/a.csv", "hour,jobs", [(0, 5), (1, 0), (2, 7)])
    with pytest.raises(InputError, match=r"too short.*arrivals_repeat=true"):
        inputs()
    assert inputs(arrival_frames=5, arrivals_repeat=True).arrivals.tolist() == [5, 0, 7, 5, 0]
    put("arrivals/a.csv", "hour,jobs", [(0, 0), (1, 0)])
    with pytest.raises(InputError, match="no job"):
        inputs(arrival_frames=2)


def test_a_repeated_week_stays_aligned(put_clock, inputs):
    put_clock("requests", "2024-01-08", 180)
    got = inputs(edges=1, frames=400, slots=1, requests_repeat=True)
    assert got.stations.ravel().tolist() == [hour % 168 for hour in range(400)]


def test_a_plain_table_of_requests_gives_each_edge_its_column(put, put_clock, inputs):
    put_clock("prices", "2024-01-06")
    rows = [(f"{q // 4:02d}:{q % 4 * 15:02d}", q, 0, 1, q + 1) for q in range(96)]
    put("requests/a.csv", "time,a,b,c,Total", rows)
    got = inputs(slots=2, prices_start="2024-01-09T01:00")
    assert got.stations_are_edges
    assert got.stations[:, 24].tolist() == [[9, 13], [0, 0]]
    with pytest.raises(InputError, match="4 edges need as many columns"):
        inputs(edges=4)


@pytest.mark.parametrize("slots", [1, 3, 4, 5, 7, 12, 60])
def test_slots_share_out_each_quarter_hour(slots):
    counts = np.random.default_rng(0).random((2, 3, 4))
    finest = np.repeat(counts / slots, slots, axis=2)
    np.testing.assert_allclose(to_slots(counts, slots), finest.reshape(2, 3, slots, 4).sum(axis=3))


def test_too_few_sites(put, inputs):
    put("sites/a.csv", "lat,lon", [(1, 2), (3, 4), (5, 6)])
    assert inputs().sites.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match=r"sites/a\.csv, which has 3"):
        inputs(edges=4)


def test_the_fingerprint_is_of_the_data_and_not_of_the_files(put, hours, tmp_path):
    def load():
        return load_traces(tmp_path / "traces", TraceSettings())

    rows = [(time, i) for i, time in enumerate(hours("2024-01-06", 50))]
    put("prices/a.csv", "time,EUR/MWh", rows)
    whole = load()
    put("prices/a.csv", "time,EUR/MWh", rows[20:])
    put("prices/b.csv", "TIME,Price in €/MWh", rows[25::-1])
    put("prices/README.txt", "Ours", [])
    assert load().fingerprint == whole.fingerprint == pickle.loads(pickle.dumps(whole)).fingerprint
    assert list(json.loads(json.dumps(load().sources))["prices"]["files"]) == [
        "prices/a.csv",
        "prices/b.csv",
    ]
    assert whole.describe() == "Traces: real prices; synthetic sites, grid, requests, arrivals."
    put("prices/a.csv", "time,EUR/MWh", [*rows[20:-1], (rows[-1][0], 0)])
    assert load().fingerprint != whole.fingerprint
    put("prices/b.csv", "time,USD/MWh", rows[:20])
    with pytest.raises(InputError, match="differ in currency"):
        load()


def test_the_fingerprint_knows_whose_requests_a_column_holds(put, inputs, tmp_path):
    put("sites/a.csv", "name,lat,lon", [("north", 1, 2), ("south", 3, 4)])
    found = []
    for header in ("hour,north,south", "hour,North,SOUTH", "hour,south,north"):
        put("requests/a.csv", header, [(hour, 10, 90) for hour in range(4)])
        traces = load_traces(tmp_path / "traces", TraceSettings())
        found.append((inputs(frames=4).stations[0, 0].sum(), traces.fingerprint))
    assert [count for count, _ in found] == pytest.approx([10, 10, 90])
    assert found[0][1] == found[1][1] != found[2][1]


def test_folders_that_are_not_traces(put, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_traces(tmp_path / "traces", TraceSettings())
    put("price/a.csv", "", [])
    with pytest.raises(InputError, match="has none of"):
        load_traces(tmp_path / "traces", TraceSettings())
    (tmp_path / "traces/images").mkdir()
    with pytest.warns(DataWarning, match="price is not read"):
        assert not load_traces(tmp_path / "traces", TraceSettings()).sources["prices"]["real"]


def test_utc_is_the_local_clock_only_with_a_warning(put_clock, inputs):
    put_clock("prices", "2024-01-05", zone="UTC")
    with pytest.warns(DataWarning, match="prices_timezone"):
        assert inputs().price[0] == 0
    assert inputs(prices_timezone="america/chicago").price[0] == 6


def test_settings_have_one_spelling_of_a_start():
    starts = ("2023-06-18", "2023-06-18 00:00", date(2023, 6, 18), datetime(2023, 6, 18))
    assert {TraceSettings(prices_start=start).prices_start for start in starts} == {"2023-06-18"}
    with pytest.raises(ValidationError, match="not a date"):
        TraceSettings(grid_start="06/07/2023")
    with pytest.raises(ValidationError, match="Did you mean 'Europe/Paris'"):
        TraceSettings(grid_timezone="Paris")


def test_importing_loads_no_heavy_package():
    code = "import sys, envs.traces; assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
