"""The settings of the meter, in any preset."""

import numpy as np
import pytest

from envs import Settings, build_scenario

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


def test_every_charge_follows_the_cost_unit():
    main, cents = build(), build(cost_unit="cents")
    assert cents.system.demand_charge == pytest.approx(100 * main.system.demand_charge)
    assert cents.system.battery_wear == pytest.approx(100 * main.system.battery_wear)
    assert cents.event_price == pytest.approx(100 * main.event_price)
