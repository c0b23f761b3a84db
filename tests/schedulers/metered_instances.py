"""Small random instances in which every edge has a different meter and battery."""

from bench.experiments.cases import random_instance, with_meters
from bench.runs.metrics import measure
from schedulers import make_scheduler

# The arrays whose unit includes money.
MONEY = (
    "price", "past_price", "drop_penalty", "shortfall_penalty", "training_delay_weight",
    "inference_delay_weight", "carbon_price", "demand_charge", "event_price", "battery_wear",
)  # fmt: skip


def solve(scenario, options):
    """The metrics of OFFLINE's plan, as the referee billed it."""
    spec = f"offline[{options}]"
    return measure(scenario, make_scheduler(spec), name=spec, seed=0)[0].metrics


def metered_arrays(seed, frames=5, slots=2, change=dict):
    """The arrays of an instance, after `change` has altered them."""
    return change(with_meters(random_instance(seed, frames=frames, slots=slots), seed))
