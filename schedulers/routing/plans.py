"""Transportation problems whose destinations use energy under caps, and their solutions."""

from typing import NamedTuple

import numpy as np


class Transport(NamedTuple):
    """Source s has arcs `row_start[s]:row_start[s + 1]`, to `targets[row_target[s]:]` in turn.

    A source whose drop cost is infinite only takes up room: it is left out of the plan, pays no
    price and uses no energy. Its destinations are its own, have room for it, and are alike in
    price, zone and rate.
    """

    cost: np.ndarray  # (arcs,) per unit; inf where the arc is illegal
    row_start: np.ndarray  # (sources + 1,)
    row_target: np.ndarray  # (sources,)
    targets: np.ndarray  # lists of destinations, which many sources share
    supply: np.ndarray  # (sources,)
    drop_cost: np.ndarray  # (sources,) per unit
    capacity: np.ndarray  # (destinations,)
    zone: np.ndarray  # (destinations,)
    rate: np.ndarray  # (destinations,) energy per unit


class Plan(NamedTuple):
    """The flows of a solution. Any supply that has no flow is dropped."""

    source: np.ndarray
    destination: np.ndarray
    flow: np.ndarray
    energy: np.ndarray  # (zones,)
    score: float  # delay, energy at its price, and drop penalties


class Duals(NamedTuple):
    """The dual values that prove a plan optimal. They also warm-start a similar problem."""

    rent: np.ndarray  # (destinations,) of capacity
    multiplier: np.ndarray  # (zones + 1,) of each zone's budget, and then of the total
    charge: np.ndarray  # (destinations,) the price, plus the multipliers on a unit's energy
    value: float

    @classmethod
    def cold(cls, destinations: int, zones: int) -> "Duals":
        """Zero duals, for a cold start."""
        return cls(np.zeros(destinations), np.zeros(zones + 1), np.zeros(destinations), -np.inf)

    def bound(self, budget: np.ndarray) -> float:
        """No plan within the (zones + 1,) `budget` scores less than this."""
        priced = self.multiplier > 0  # a row without a limit has no price
        return float(self.value - self.multiplier[priced] @ budget[priced])
