"""The readers against the known figures of the real files."""

import numpy as np
import pandas as pd
import pytest

from envs.traces import TraceSettings, load_traces
from envs.traces.folder import read_files
from envs.traces.reading import read_kind
from envs.traces.settings import options_from_flags

pytestmark = pytest.mark.filterwarnings("error::envs.errors.DataWarning")


@pytest.fixture(scope="module")
def traces(shared):
    return load_traces(shared / "traces", TraceSettings())


def week(traces, **settings):
    return traces.inputs(
        TraceSettings(**settings), edges=50, frames=168, slots=12, arrival_frames=100, seed=0
    )


def test_the_default_week(traces):
    got = week(traces)
    assert got.starts == {"prices": "2026-04-26", "grid": "2022-01-02"}
    assert (got.price.mean(), (got.price < 0).sum()) == pytest.approx((38.19, 8), abs=0.005)
    assert got.arrivals[:4].tolist() == [635, 745, 742, 816]
    assert len(traces.arrivals) == 111
    assert got.stations.shape == (267, 168, 12)
    assert got.stations.sum() == pytest.approx(5 * 4_726_434 + 3_433_415 + 2_353_826, abs=0.01)


def test_sites(traces, shared):
    assert len(traces.sites) == 1464
    assert traces.sites.mean(axis=0) == pytest.approx([-37.86, 145.05], abs=0.005)
    assert traces.sites.std(axis=0) == pytest.approx([0.15, 0.17], abs=0.005)
    path = shared / "formats/site-optus-melbCBD.csv"
    eua = read_files([path], options_from_flags("sites"))["sites"]
    assert len(eua) == 125


def test_comed_has_eight_empty_hours(traces):
    prices = traces.prices
    assert (prices.missing.sum(), prices.filled.sum()) == (7, 1)
    known = prices.values[~prices.missing & ~prices.filled]
    assert (known.mean(), known.std()) == pytest.approx((32.4, 42.3), abs=0.05)
    usable, skipped = traces.price_weeks()
    assert (len(usable), list(skipped)) == (6, ["2026-06-07"])


def test_elia_agrees_with_pandas_all_year(traces, shared):
    rows = pd.read_csv(shared / "traces/grid/elia-load-2022.csv")
    hourly = (
        rows["Total Load"].set_axis(pd.to_datetime(rows["Datetime"], utc=True)).resample("h").mean()
    )
    np.testing.assert_allclose(traces.grid.values, hourly)
    load = week(traces, grid_start="2022-06-19").grid_load
    assert (load.mean(), load.min(), load.max()) == pytest.approx((9043, 6891, 11333), abs=0.5)


def test_entsoe(shared):
    prices = read_kind([shared / "formats/entsoe_FR_2020.csv"], options_from_flags("prices"))
    assert (len(prices), prices.filled.sum()) == (8784, 0)
    assert (prices.values.mean(), prices.values.min()) == pytest.approx((32.20, -75.82), abs=0.005)


def test_tfl_workbook(shared):
    days = read_kind([shared / "formats/ByQhrEntryExit_2017.xlsx"], options_from_flags("requests"))
    assert len(days) == 3 * 268
    assert (days[0].name, days[0].day_type, days[0].first_quarter) == ("Acton Town", "MTF", 20)
    assert days[0].counts.sum() == 9531
