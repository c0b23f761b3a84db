"""Zones: read from their folders and aligned by instant, or synthetic."""

from datetime import UTC, datetime

import numpy as np
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_traces
from envs.traces.alignment.series import hours_of_history
from envs.traces.hourly import Hourly
from envs.traces.synthetic import multi_zone

pytestmark = pytest.mark.filterwarnings("error::envs.errors.DataWarning")

SUNDAY = datetime(2022, 3, 13, 5, tzinfo=UTC)  # 00:00 in New York, two hours before summer time
TWO = Settings(preset="fleet", zones="us,eu", edges=4, tasks=6, frames=24, slots=1)


@pytest.fixture
def zone(put, hours):
    """Write a zone. Each value is a base plus the hours since `SUNDAY`."""

    def zone(name, clock, start="2022-03-11", unit="USD/MWh", count=120, naive=False):
        times = hours(start, count, clock)
        for kind, header, base in (
            ("prices", f"price ({unit})", 1000),
            ("grid", "load (MW)", 2000),
            ("carbon", "carbon (g/kWh)", 300),
        ):
            rows = [
                (
                    t.replace(tzinfo=None if naive else t.tzinfo).isoformat(),
                    max(0, base + (t - SUNDAY).total_seconds() // 3600),
                )
                for t in times
            ]
            put(f"zones/{name}/{kind}/a.csv", f"time,{header}", rows)

    zone("us", "America/New_York")
    zone("eu", "Europe/Paris")
    return zone


@pytest.fixture
def build(tmp_path):
    return lambda settings=TWO: build_scenario(settings, load_traces(tmp_path / "traces", settings))


def test_a_frame_is_one_instant_in_every_zone_through_a_change_of_clock(zone, build):
    week, frame = build(), np.tile(np.arange(24)[:, None], 2)
    assert week.system.zone_names == ("us", "eu")
    assert week.starts == {"prices": "2022-03-13"}
    assert week.price == pytest.approx((1000 + frame) / 1000)
    assert week.carbon == pytest.approx((300 + frame) / 1000)
    assert week.past_price[-1] == pytest.approx([0.999, 0.999])
    assert np.argwhere(np.isfinite(week.cap)).tolist() == [[22, 0], [22, 1], [23, 0], [23, 1]]


def test_a_typical_day_of_requests_is_on_each_zones_clock(zone, put, build):
    put("requests/a.csv", "time,a,b,c,d", [(f"{h:02d}:00", *[h] * 4) for h in range(24)])
    demand = build(TWO.replace(request_counts="expected")).system.expected_demand.sum(axis=(1, 3))
    assert demand[:4, 0] == pytest.approx([0, 1, 3, 4])
    assert demand[:4, 3] == pytest.approx([6, 7, 8, 9])


def test_a_count_takes_the_folders_in_order_and_a_zone_may_have_its_own_caps(zone, put, build):
    put(
        "zones/us/caps/a.csv",
        "time,cap (kWh)",
        [("2022-03-13T06:00Z", 7), ("2022-03-13T07:00Z", 8)],
    )
    with pytest.warns(DataWarning, match="no caps/ in eu|lists 2 of the 24"):
        week = build(TWO.replace(zones=2, prices_start="2022-03-13T06:00"))
    assert week.system.zone_names == ("eu", "us")
    assert week.cap[:4, 1].tolist() == [np.inf, 7, 8, np.inf]
    assert np.isfinite(week.cap).sum(axis=0).tolist() == [2, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unit": "EUR/MWh"}, "mix currencies: us in USD, eu in EUR"),
        ({"start": "2022-06-01"}, "do not overlap: zones/us/prices/a.csv runs .* zones/eu/"),
        ({"count": 50}, "do not overlap for long enough.*zones/eu/prices/a.csv runs"),
        ({"naive": True}, "In zone eu: .*prices_timezone.*\n.*holds for every zone"),
    ],
)
def test_zones_that_do_not_agree_are_named(zone, build, change, message):
    zone("eu", "Europe/Paris", **change)
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zones": "us,eur"}, "Unknown zone 'eur'. Did you mean 'eu'"),
        ({"zones": 3}, "ask for 3 zones, but .* has 2"),
        ({"prices_start": "2022-03-15T12:00"}, "zones/us/prices/a.csv is too short"),
    ],
)
def test_settings_that_the_zones_cannot_meet(zone, build, settings, message):
    with pytest.raises(InputError, match=message):
        build(TWO.replace(**settings))


def test_one_time_zone_for_several_zones_is_pointed_out(zone, build):
    with pytest.warns(DataWarning, match="prices of us, eu all on the clock of Europe/Paris"):
        build(TWO.replace(prices_timezone="Europe/Paris"))


def test_real_zones_never_give_way_to_synthetic_data_in_silence(zone, build, tmp_path):
    with pytest.warns(DataWarning, match="Not used: zones/.*therefore synthetic"):
        one = load_traces(tmp_path / "traces", Settings())
    with pytest.raises(InputError, match="traces were read for one zone"):
        build_scenario(TWO, one)
    (tmp_path / "traces/zones/eu/carbon").rename(tmp_path / "carbon")
    with pytest.warns(DataWarning, match="no carbon/ in eu"):
        assert not load_traces(tmp_path / "traces", TWO).sources["carbon"]["real"]


def test_one_zone_reads_carbon_at_the_top_at_the_prices_instants(put, hours, build):
    local = hours("2022-03-11", 120, "America/New_York")
    put("prices/a.csv", "time,price (USD/MWh)", [(t.isoformat(), 40) for t in local])
    put(
        "carbon/a.csv",
        "Datetime (UTC),Zone Id,Carbon Intensity gCO2eq/kWh (direct),"
        "Carbon Intensity gCO2eq/kWh (LCA)",
        [(f"{t.astimezone(UTC):%F %T}", "US", 1, 100 + row) for row, t in enumerate(local)],
    )
    week = build(Settings(edges=4, tasks=6, frames=24, slots=1, carbon_price=200))
    assert week.tariff[:, 0] == pytest.approx(0.04 + 0.2 * (148 + np.arange(24)) / 1000)


def statistics(price, load, carbon):
    """Of (hours, zones) series. Prices count by their logarithm, which spikes do not swamp."""
    logarithm = np.log(np.maximum(price, 0) + 10)
    zones = range(price.shape[1])
    return {
        "median price": np.median(price, axis=0),
        "mean carbon": carbon.mean(axis=0),
        "spread of prices": logarithm.std(axis=0),
        "spikes": np.quantile(price, 0.99, axis=0) / np.median(price, axis=0),
        "with load": [np.corrcoef(logarithm[:, z], load[:, z])[0, 1] for z in zones],
        "with yesterday": [np.corrcoef(logarithm[24:, z], logarithm[:-24, z])[0, 1] for z in zones],
        "between zones": np.corrcoef(logarithm.T)[np.triu_indices(4, 1)],
    }


@pytest.mark.filterwarnings("ignore::envs.errors.DataWarning")  # of short gaps
def test_synthetic_zones_have_the_statistics_of_the_real_ones(shared, tmp_path):
    (tmp_path / "zones").symlink_to(shared / "traces/zones")  # the other kinds are slow to read
    settings = Settings(preset="fleet", prices_start="2022-01-02")
    real = load_traces(tmp_path, settings).inputs(
        settings, edges=4, frames=51 * 168, slots=1, arrival_frames=1, seed=0
    )
    hours = np.arange(51 * 168)

    def drawn(kind, seed):
        return np.column_stack(
            [
                multi_zone.series(kind, z, hours, hours + multi_zone.hours_ahead(z), seed)
                for z in range(4)
            ]
        )

    years = [
        statistics(*(drawn(kind, seed) for kind in ("prices", "grid", "carbon")))
        for seed in range(8)
    ]
    for name, value in statistics(real.price, real.grid_load, real.carbon).items():
        ours = np.mean([year[name] for year in years], axis=0)
        margin = 0.45 if name == "spikes" else 0.25  # ours are milder, as the docs say
        assert ours == pytest.approx(value, rel=margin, abs=0.2), name


def test_the_history_reaches_back_to_the_last_gap_and_at_most_a_week():
    values = np.ones(400)
    values[100:105] = np.nan
    series = Hourly("prices", 0, np.zeros(400, int), values, np.zeros(400, bool))
    expected = {-5: 1, 0: 1, 1: 1, 2: 2, 100: 100, 101: 101, 102: 1, 106: 1, 107: 2}
    expected |= {272: 167, 273: 168, 274: 168, 400: 168, 401: 1}
    assert {start: hours_of_history(series, start) for start in expected} == expected
