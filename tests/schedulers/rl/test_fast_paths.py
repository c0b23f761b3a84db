"""RL's compiled and rearranged arithmetic, against plain NumPy."""

import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_zones
from envs.simulator import Simulator
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.rl.features import BOUND, DAY, PriceOutlook
from schedulers.rl.network import Network
from schedulers.rl.split import Splitter


def plain_features(slot, costs, fullness):
    system, rows = slot.system, []
    energy = costs.tariff[system.zone] * system.energy_per_gflop
    legal = (slot.delay <= system.slo) & (slot.demand[:, None] > 0)
    gflop = (slot.demand * system.request_gflop)[legal.any(axis=1)].sum()
    for edge, model in zip(*np.nonzero(legal.any(axis=1)), strict=True):
        hosts = np.flatnonzero(legal[edge, :, model])
        delay = slot.delay[edge, hosts, model] * system.inference_delay_weight
        delay /= system.request_gflop[model]
        parts = np.column_stack([energy[hosts] + delay, energy[hosts], delay])
        usual = costs.mean_price * system.energy_per_gflop.mean() + delay.min()
        excess = np.arcsinh((parts - parts.min(axis=0)) / usual / 0.1) - 1.5
        size = np.log10(np.maximum(slot.capacity[hosts] / gflop, 1e-4)) + 1
        rows.append(np.column_stack([excess, size, fullness[hosts]]))
    return np.clip(np.vstack(rows), -BOUND, BOUND)


@pytest.mark.parametrize("seed", range(3))
def test_the_features_of_arcs(seed):
    scenario = from_arrays(with_zones(random_instance(seed, edges=7), seed=seed))
    system, random = scenario.system, np.random.default_rng(seed)
    simulator, scheduler = Simulator(scenario, "rl"), make_scheduler("lyno")
    scheduler.start(system, random)
    splitter, fullness = Splitter(system), np.zeros(system.edges)
    while not simulator.done:
        scheduler.observe(frame := simulator.frame())
        simulator.train(np.zeros(len(frame.pace)))
        while simulator.in_frame:
            slot = simulator.slot()
            features = splitter.describe(slot, scheduler.round_costs)
            expected = plain_features(slot, scheduler.round_costs, fullness)
            np.testing.assert_allclose(features, expected, atol=1e-5)
            routes = splitter.route(random.uniform(-1, 1, len(features)))
            simulator.route(routes)
            load = routes.to_dense(system.edges, system.models).sum(axis=0) @ system.request_gflop
            fullness = load / slot.capacity


@pytest.mark.parametrize("examples", [(), (0,), (1,), (40,)])
def test_a_network(examples):
    random = np.random.default_rng(0)
    a, b, c = (random.normal(size=shape) for shape in [(6, 8), (9, 4), (5, 2)])
    features = random.normal(size=(*examples, 5))
    hidden = np.maximum(np.maximum(features @ a[:-1] + a[-1], 0) @ b[:-1] + b[-1], 0)
    found = Network((a, b, c), np.zeros((0, 2)))(features)
    np.testing.assert_allclose(found, hidden @ c[:-1] + c[-1], atol=1e-12)


@pytest.mark.parametrize("days", [1, 4, 7])
def test_the_usual_day_is_the_median_of_the_last_days(days):
    prices = np.random.default_rng(days).normal(1, 1, (days, DAY))
    expected = np.median(prices, axis=0) / np.abs(prices).mean()
    np.testing.assert_allclose(PriceOutlook(prices.ravel()).day, expected, atol=1e-12)
