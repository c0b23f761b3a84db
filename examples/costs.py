"""Two costs of your own. docs/how-to/add-a-cost.md explains them.

python -m bench sweep --preset fleet --quick --cost examples/costs.py:switching
"""

import cvxpy as cp

PRICE_PER_CHANGE = 5e-4  # for each round of difference between a task's consecutive frames
BUDGET_SHARE = 0.9  # of the emissions of the scenario's baseline
EXCESS_PRICE = 4.0  # as a multiple of the scenario's carbon price


def switching(schedule):
    """A charge for every change in a task's speed from one frame to the next."""
    return PRICE_PER_CHANGE * cp.sum(cp.abs(cp.diff(schedule.rounds, axis=0)))


def carbon_budget(schedule):
    """A price on the emissions that exceed a budget for the whole horizon."""
    scenario = schedule.scenario
    intensity = scenario.zone_carbon  # (frames, zones)
    # The baseline serves every request in its own zone, and trains at an even pace.
    budget = BUDGET_SHARE * (intensity * scenario.baseline).sum()
    emissions = cp.sum(cp.multiply(intensity[:, scenario.system.zone], schedule.grid_energy))
    return EXCESS_PRICE * scenario.system.carbon_price * cp.pos(emissions - budget)
