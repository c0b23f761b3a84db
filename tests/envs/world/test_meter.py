"""Demand charges, batteries and site load, from the settings and from the user's tables."""

from pathlib import Path

import numpy as np
import pytest

from envs import DataWarning, InputError, Settings, build_scenario, load_settings, load_traces
from envs.traces.settings import options_from_flags
from envs.traces.show import trace_rows

pytestmark = pytest.mark.filterwarnings("error::envs.errors.DataWarning")

SMALL = {"edges": 8, "tasks": 6, "frames": 73, "slots": 1}


def build(preset="utility", **changes):
    return build_scenario(Settings(preset=preset, **SMALL | changes))


def test_utility_has_the_stated_bill_and_batteries():
    scenario = build()
    system = scenario.system
    assert system.demand_charge == pytest.approx(12 * 73 / 730)
    assert np.isfinite(scenario.cap).sum(axis=0).tolist() == [1] * 4
    assert np.array_equal(scenario.event_price, np.isfinite(scenario.cap))
    assert system.battery_power.sum() == pytest.approx(scenario.baseline.sum() / 73, rel=0.05)
    assert np.ptp(system.battery_power / (system.capacity * system.energy_per_gflop)) < 1e-12
    assert system.battery_energy == pytest.approx(2 * system.battery_power)
    assert (system.battery_efficiency[0], system.battery_wear[0]) == (0.86, 0.05)
    assert not scenario.site_load.any()


@pytest.mark.parametrize("preset", ["paper", "fleet"])
@pytest.mark.parametrize("part", ["demand_charge", "event_price", "site_load", "battery_hours"])
def test_each_part_of_the_meter_is_added_alone(preset, part):
    small = {"frames": 12, "reference_tasks": 6, "capacity_tasks": 6}
    plain, scenario = build(preset, **small), build(preset, **small, **{part: 2})
    present = {
        "demand_charge": scenario.system.has_demand_charge,
        "event_price": scenario.event_price.any(),
        "site_load": scenario.site_load.any(),
        "battery_hours": scenario.system.has_batteries,
    }
    assert [name for name in present if present[name]] == [part]
    assert (plain.metered, plain.settings.metered) == (False, False)
    assert (scenario.metered, scenario.settings.metered) == (True, True)
    assert np.array_equal(scenario.cap, plain.cap)
    assert np.array_equal(scenario.system.drop_penalty, plain.system.drop_penalty)


def test_site_load_is_a_multiple_of_the_usual_load():
    scenario = build(site_load=-0.5, battery_power=2)
    assert scenario.site_load == pytest.approx(np.tile(-scenario.system.battery_power / 4, (73, 1)))


def test_a_battery_setting_without_batteries_is_reported():
    with pytest.warns(DataWarning, match="battery_power has no effect.*battery_hours=2"):
        build("fleet", frames=12, battery_power=2)


def test_every_charge_follows_the_cost_unit():
    main, cents = build(), build(cost_unit="cents")
    assert cents.system.demand_charge == pytest.approx(100 * main.system.demand_charge)
    assert cents.system.battery_wear == pytest.approx(100 * main.system.battery_wear)
    assert cents.event_price == pytest.approx(100 * main.event_price)


THREE = Settings(preset="utility", zones=1, edges=3, tasks=3, frames=73, slots=1, carbon_price=0)
SITES = """name,lat,lon,battery (Wh),battery power (kW),battery efficiency (%),\
battery wear (cents/kWh),demand charge (USD/kW-year)
a,45,5,4000,1,90,3,240
b,45,5,0,,,,0
c,45,5,,,,,
"""


def test_sites_override_the_settings_cell_by_cell(from_tables):
    system = from_tables(THREE, sites=SITES).system
    usual = build_scenario(THREE).system.battery_power[2]
    assert system.battery_energy[:2].tolist() == [4, 0]
    assert system.battery_power == pytest.approx([1, 0, usual], rel=0.2)
    assert system.battery_energy[2] == 2 * system.battery_power[2]
    assert system.battery_efficiency.tolist() == [0.9, 1, 0.86]
    assert system.battery_wear == pytest.approx([0.03, 0, 0.05])
    assert system.demand_charge == pytest.approx([2, 0, 1.2])


@pytest.mark.parametrize(
    ("header", "cell", "field", "expected"),
    [
        ("Battery capacity [MWh]", "0.01", "battery_energy", 10),
        ("battery_kwh", "10", "battery_power", 5),
        ("battery", "500 Wh", "battery_energy", 0.5),
        ("battery_power_w", "500", "battery_energy", 1),
        ("demand charge ($/kW/month)", "15", "demand_charge", 1.5),
        ("demand_charge_usd_per_mw_month", "15000", "demand_charge", 1.5),
        ("Demand charge (cents per kW per day)", "48", "demand_charge", 0.48 * 73 / 24),
    ],
)
def test_the_meter_in_other_units(from_tables, header, cell, field, expected):
    settings = THREE.replace(edges=1, battery_hours=0, demand_charge=0)
    system = from_tables(settings, sites=f"lat,lon,{header}\n45,5,{cell}\n").system
    assert getattr(system, field) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("battery (Wh)", "battery", "line 2: 'battery' is 4000, in no unit"),
        ("4000", "4 kW", "line 2: .* in no unit"),
        ("4000", "-1", "line 2: .* 0 or more"),
        ("efficiency (%)", "efficiency", "line 2: a battery's efficiency cannot be above 100%"),
        (",90,", ",0,", "line 2: .* above 0"),
        ("USD/kW-year", "USD/kW", "no known unit for 'demand charge.*USD/kW-month"),
        ("USD/kW-year", "EUR/kW-year", "line 2 has costs in EUR, but the energy prices are in USD"),
    ],
)
def test_an_impossible_battery_or_charge_is_refused(from_tables, old, new, message):
    with pytest.raises(InputError, match=message):
        from_tables(THREE, sites=SITES.replace(old, new))


def hourly(header, value, days=(1, 2, 3, 4, 5), without=None):
    times = [(day, hour) for day in days for hour in range(24) if (day, hour) != without]
    return f"time,{header}\n" + "".join(
        f"2025-06-0{day}T{hour:02d}:00+02:00,{value(24 * (day - 1) + hour)}\n"
        for day, hour in times
    )


@pytest.mark.parametrize("real_prices", [True, False])
def test_solar_is_subtracted_from_site_load_by_edge_and_date(from_tables, real_prices):
    tables = {
        "sites": SITES,
        "site_load": "time,c (W),a (W)\n" + "".join(f"{h:02d}:00,{h},500\n" for h in range(24)),
        "solar": hourly("a (kW)", lambda hour: hour),
    }
    if real_prices:
        tables["prices"] = hourly("USD/MWh", lambda hour: 40)
    load = from_tables(THREE.replace(prices_start="2025-06-02T03:00"), **tables).site_load
    frame = np.arange(73)
    assert load == pytest.approx(
        np.column_stack([0.5 - (27 + frame), 0 * frame, (3 + frame) % 24 / 1000])
    )


def test_a_gap_in_site_load_does_not_reveal_the_next_hour(from_tables):
    table = hourly("a (kW)", lambda hour: hour, without=(1, 5))
    with pytest.warns(DataWarning, match="gap of 1 h"):
        load = from_tables(THREE, sites=SITES, site_load=table).site_load
    assert load[4:7, 0].tolist() == [4, 4, 6]


def test_a_column_for_no_edge_is_refused_or_reported(from_tables):
    with pytest.raises(InputError, match=r"must name its edge. Unknown edge 'roof"):
        from_tables(THREE, sites=SITES, solar=hourly("roof (kW)", lambda hour: 1))
    with pytest.warns(DataWarning, match="Not used") as caught:
        from_tables(THREE.replace(edges=2), solar=hourly("c (kW)", lambda hour: 1))
    assert any("columns of own.csv, such as 'c'" in str(each.message) for each in caught)


def test_the_solar_example_exports_at_noon_on_the_sunny_day_only():
    examples = Path(__file__).parents[3] / "examples"
    settings = load_settings(examples / "solar.toml")
    traces = load_traces(examples / "solar", settings)
    scenario = build_scenario(settings, traces)
    assert scenario.site_load[12] == pytest.approx([0.25 - 1.18, 0.3 - 0.59, 0.15, 0.05])
    assert scenario.site_load[36, 1] > 0
    assert not any(source["real"] for source in traces.sources.values())
    rows = trace_rows(examples / "solar/sites", options_from_flags("sites"), None)
    assert (rows[0][-1], *rows[1][2:]) == ("demand charge (USD/kW-month)", "2", "0.5", "0.9", "18")
