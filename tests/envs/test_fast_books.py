"""The referee's compiled sums and the lists of entries, against plain formulas on dense tables."""

import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_zones
from envs import LimitError, Routes
from envs.referee import Referee
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler


def broken_limit(arrays, y):
    """The first limit that (edges, edges, models) requests break in the very first slot."""
    load = y.sum(axis=0) @ arrays["request_gflop"]
    energy = np.bincount(arrays["zone"], load * arrays["energy_per_gflop"])
    breaches = {
        "not negative": y < 0,
        "hosts the model|within the SLO": (y != 0)
        & ((arrays["hosts"] == 0) | (arrays["delay"][0, 0] > arrays["slo"])),
        "than arrived": y.sum(axis=1) > arrays["demand"][0, 0],
        "capacity per slot": load > arrays["capacity"],
        "energy cap": energy > arrays["cap"][0],
    }
    return next((limit for limit, breach in breaches.items() if breach.any()), None)


def test_the_referee_rejects_just_what_the_dense_limits_do():
    met = set()
    for seed in range(200):
        random = np.random.default_rng(seed)
        arrays = with_zones(random_instance(seed % 10, frames=2))
        legal = (arrays["hosts"] > 0) & (arrays["delay"][0, 0] <= arrays["slo"])
        y = random.random(legal.shape) * legal * arrays["demand"][0, 0, :, None] / 2.5
        y[tuple(random.integers(y.shape))] += random.choice([0, 0, 0, -50, 0.5, 50])
        load = np.abs(y).sum(axis=0) @ arrays["request_gflop"]
        energy = np.bincount(arrays["zone"], load * arrays["energy_per_gflop"])
        arrays["capacity"] = load * random.uniform(0.95, 1.5, len(load))
        arrays["cap"] = np.tile(energy * random.uniform(0.9, 1.4, len(energy)), (2, 1))
        scenario = from_arrays(arrays)
        referee, traffic = Referee(scenario, "Mine"), scenario.traffic
        referee.train(np.zeros(len(scenario.tasks)))
        slot = (Routes.from_dense(y), traffic.demand(0)[0], traffic.replica_delay(0, 0))
        met.add(limit := broken_limit(arrays, y))
        if limit:
            with pytest.raises(LimitError, match=limit):
                referee.route(*slot)
            continue
        referee.route(*slot)
        used = y * arrays["request_gflop"] * arrays["energy_per_gflop"][:, None]
        zone, in_zone = arrays["zone"], scenario.system.in_zone
        imported = (used.sum(axis=2) * (zone[:, None] != zone)).sum(axis=0) @ in_zone
        assert referee.schedule.hosted_energy[0] == pytest.approx(in_zone.T @ used.sum(axis=0))
        assert referee.schedule.imported_energy[0] == pytest.approx(imported)
        assert referee.schedule.dropped[0] == pytest.approx(slot[1].sum(0) - y.sum(axis=(0, 1)))
    assert len(met) == 6


def test_a_breach_names_the_task_and_not_its_place_among_those_that_run():
    scenario = from_arrays(random_instance(0))
    with pytest.raises(LimitError, match=r"whole numbers.* at task 3"):
        Referee(scenario, "Mine").train(0.5 * (np.arange(len(scenario.tasks)) == 3))


@pytest.mark.parametrize("seed", range(5))
def test_sums_over_entries_are_the_sums_over_whole_tables(seed):
    scenario = from_arrays(with_zones(random_instance(seed, frames=9, tasks=12)))
    tasks, entries = scenario.tasks, scenario.tasks.entries
    schedule, _ = simulate(scenario, make_scheduler("lyno"), name="")
    assert np.array_equal((entries.frame, entries.task), np.nonzero(tasks.window))
    assert tasks.energy_at_pace == pytest.approx(tasks.energy_of(tasks.pace))
    assert schedule.task_cost == pytest.approx(schedule.training_cost.sum(axis=0))
    assert schedule.cost == pytest.approx(
        schedule.training_cost.sum(1) + schedule.inference_cost.sum(1)
    )
    behind = np.maximum(np.cumsum(tasks.pace - schedule.rounds, axis=0), 0)
    assert schedule.fit == pytest.approx(np.linalg.norm(behind, axis=1), abs=1e-9)
    assert schedule.fit.any()
