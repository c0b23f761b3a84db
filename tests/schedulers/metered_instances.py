"""Small random instances in which every edge has a different meter and battery."""

import numpy as np

from bench.experiments.cases import random_instance, with_zones
from bench.runs.metrics import measure
from schedulers import make_scheduler


def solve(scenario, options):
    """The metrics of OFFLINE's plan, as the referee billed it."""
    spec = f"offline[{options}]"
    return measure(scenario, make_scheduler(spec), name=spec, seed=0)[0].metrics


def metered_arrays(seed, frames=5, slots=2, change=dict):
    """The arrays of an instance. `change` alters it before the meters are added."""
    arrays = random_instance(seed, frames=frames, slots=slots)
    arrays["round_gflop"] += 0.01  # a round may use energy only where it also computes
    arrays = change(with_zones(arrays, zones=2, seed=seed))
    random, edges = np.random.default_rng(seed), len(arrays["capacity"])
    uniform, by_zone = random.uniform, np.shape(arrays["price"])

    def mostly(low, high):
        return uniform(low, high, edges) * (random.random(edges) < 0.8)

    return arrays | {
        "demand_charge": mostly(1, 8),
        "event_price": uniform(2, 6, by_zone) * (random.random(by_zone) < 0.2),
        "site_load": uniform(-3, 3, (frames, edges)),
        "battery_energy": mostly(1, 8),
        "battery_power": uniform(1, 4, edges),
        "battery_efficiency": np.minimum(uniform(0.6, 1.1, edges), 1),
        "battery_wear": mostly(0.01, 0.2),
    }
