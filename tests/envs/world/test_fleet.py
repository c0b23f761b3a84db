"""The presets fleet and emergency, held to the rules that the manual gives for them."""

import numpy as np
import pytest

from envs import InputError, Settings, build_scenario
from envs.world.generator import rounds_that_fit
from envs.world.propagation import great_circle_km

SEED = 1_000_000
FLEET = Settings(preset="fleet", slots=2)


@pytest.fixture(scope="module")
def fleet():
    return build_scenario(FLEET, seed=SEED)


def at_home(system):
    """(frames, slots, edges) GFLOP, if each zone's requests are split evenly over its own hosts."""
    gflop = system.expected_demand * system.request_gflop
    load = np.zeros(gflop.shape[:3])
    for zone in range(4):
        for model in range(4):
            hosts = (system.zone == zone) & system.hosts[:, model]
            asked = gflop[:, :, system.zone == zone, model].sum(axis=2)
            load[:, :, hosts] += asked[..., None] / hosts.sum()
    return load


def test_the_edges_and_their_demand(fleet):
    system = fleet.system
    assert np.bincount(system.zone).tolist() == [8] * 4
    assert (system.in_zone.T @ system.hosts == 4).all()
    assert ((system.energy_per_gflop >= 2e-9) & (system.energy_per_gflop <= 4e-9)).all()
    assert (system.carbon_price, system.price_notice, system.event_notice) == (0.05, 0, 2)
    gflop = system.expected_gflop.sum(axis=(0, 1))
    assert gflop == pytest.approx(gflop.mean())
    demand = system.expected_demand.sum(axis=3)
    shape = demand * 0.2 / demand.min()  # stations are idle at night
    assert ((shape - 0.2) ** 2).mean(axis=(0, 1)) == pytest.approx(1)


def test_each_zones_demand_follows_its_own_clock(fleet):
    by_hour = fleet.system.expected_zone_gflop.sum(axis=1)[24:120].reshape(4, 24, 4).sum(axis=0)
    wakes = [
        np.flatnonzero(
            np.diff(zone > 1.01 * zone.min(), prepend=True) & (zone > 1.01 * zone.min())
        )[0]
        for zone in by_hour.T
    ]
    assert [wakes[0] - hour for hour in wakes] == [0, 3, 2, 3]


def test_a_requests_delay_is_its_wire_its_journey_and_its_compute(fleet):
    delay = fleet.traffic.dense_delay(0)[0, :, :, 2]  # 500 GFLOP and 500 kB
    compute = delay.diagonal()
    assert ((compute >= 500 / 30_000) & (compute <= 500 / 10_000)).all()
    others = ~np.eye(32, dtype=bool)
    journey = (delay - compute - 0.004)[others] / great_circle_km(fleet.system.positions)[others]
    assert (journey.min(), journey.max()) == pytest.approx((0.85 * 16e-6, 1.15 * 16e-6), rel=0.03)


def test_the_tasks_and_their_rounds(fleet):
    tasks, system = fleet.tasks, fleet.system
    length = tasks.deadline - tasks.arrival + 1
    assert len(tasks) == 120
    assert 12 <= length.min() <= length.max() <= 48
    assert 100 < tasks.arrival.max() < 120
    assert (tasks.max_rounds == 3600 // tasks.round_delay).all()
    assert np.array_equal(
        tasks.max_rounds, rounds_that_fit(FLEET.replace(round_limit=False), None, SEED)
    )
    fill = tasks.rounds / (tasks.window * tasks.max_rounds).sum(axis=0)
    assert (fill.min(), fill.max()) == pytest.approx((0.3, 0.7), abs=0.02)
    assert ((tasks.round_gflop > 0).sum(axis=1) == 4).all()
    assert tasks.round_gflop[0].sum() == pytest.approx(4 * 3 * 40_000 * 8.2)
    # Energy is billed where it is used, and wires use none.
    used = (tasks.round_gflop * system.energy_per_gflop) @ system.in_zone
    assert tasks.zone_round_energy[7] == pytest.approx(used)
    assert 0.62 < ((used > 0).sum(axis=1) == 1).mean() < 0.88


def test_the_scales(fleet):
    tasks, system, tariff = fleet.tasks, fleet.system, np.abs(fleet.tariff).mean()
    inference = system.expected_gflop.sum() * system.energy_per_gflop.mean()
    assert tasks.energy_of(tasks.pace).sum() == pytest.approx(inference)
    assert system.training_delay_weight == 0
    assert tasks.shortfall_penalty == pytest.approx(20 * tariff * tasks.round_energy[0].sum(axis=1))

    delay = np.where(system.hosts, fleet.traffic.dense_delay(0)[0], np.inf).min(axis=1)
    requests = system.expected_demand.sum(axis=(0, 1))
    delay_cost = system.inference_delay_weight * (requests * delay).sum()
    energy_cost = tariff * at_home(system).sum(axis=(0, 1)) @ system.energy_per_gflop
    assert delay_cost / energy_cost == pytest.approx(0.1, rel=0.02)
    assert requests.sum(axis=0) @ system.drop_penalty == pytest.approx(20 * 1.1 * energy_cost)


def test_the_capacity(fleet):
    tasks = fleet.tasks
    at_pace = 1.5 * (tasks.pace @ tasks.round_gflop).max(axis=0)
    flat_out = (tasks.max_rounds[0, :, None] * tasks.round_gflop).max(axis=0)
    inference = 1.3 * at_home(fleet.system).max(axis=(0, 1))
    assert fleet.system.capacity == pytest.approx(inference + np.maximum(at_pace, flat_out) / 2)


@pytest.mark.parametrize(
    ("preset", "events", "cuts"), [("fleet", 17, (0.25, 0.5)), ("emergency", 25, (0.5, 0.8))]
)
def test_the_events(fleet, preset, events, cuts):
    week = build_scenario(Settings(preset=preset, slots=2), seed=SEED)
    system, tasks = week.system, week.tasks
    inference = (at_home(system).sum(axis=1) * system.energy_per_gflop) @ system.in_zone
    cut = 1 - week.cap / (inference + tasks.energy_of(tasks.pace))
    for zone in cut.T:
        capped = zone[np.isfinite(zone)]
        assert (len(capped), capped.min(), capped.max()) == pytest.approx((events, *cuts))
    assert np.array_equal(week.round_cost, fleet.round_cost)
    assert np.array_equal(system.capacity, fleet.system.capacity)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zones": 0}, "a whole count of 1 or more"),
        ({"zones": "a,A"}, "names a zone twice"),
        ({"edges": 3}, r"zones \(4\) is more than edges"),
        ({"clients": 9}, "more than the 8 edges of a zone"),
    ],
)
def test_zones_that_cannot_be(settings, message):
    with pytest.raises(InputError, match=message):
        FLEET.replace(**settings)
