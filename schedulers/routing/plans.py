"""Solutions of a transportation problem whose destinations also draw on rows of energy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from schedulers.routing import kernel
from schedulers.routing.kernel import Transport


@dataclass(frozen=True)
class Plan:
    """Served flows; what is not here is dropped."""

    source: np.ndarray
    destination: np.ndarray
    flow: np.ndarray
    energy: np.ndarray  # (rows,)
    score: float  # delay, energy at the true price, and drop penalties


@dataclass(frozen=True)
class Duals:
    """With the (rows,) `multiplier`, no plan within a budget scores below `bound(budget)`."""

    rent: np.ndarray  # of each destination's capacity
    multiplier: np.ndarray
    value: float

    def bound(self, budget: np.ndarray) -> float:
        priced = self.multiplier > 0  # a row without a limit has no price
        return float(self.value - self.multiplier[priced] @ budget[priced])


# Solves the problem without its rows of energy, at a multiplier for each.
Step = Callable[[np.ndarray], tuple[Plan, Duals]]
# Rents, and the charges for energy at which they were found.
Start = tuple[np.ndarray, np.ndarray]


class KernelSteps:
    """A `Step` for one problem, which solves it each time from the last answer.

    A unit at each destination costs `price`, and takes `usage` of each row: (rows, destinations).
    """

    def __init__(
        self, problem: Transport, usage: np.ndarray, price: np.ndarray, start: Start
    ) -> None:
        self._problem, self._usage, self._price = problem, usage, price
        self._arcs = kernel.no_arcs(len(problem.supply))
        self.start = start

    def __call__(self, multiplier: np.ndarray) -> tuple[Plan, Duals]:
        charge = self._price + multiplier @ self._usage
        rent = kernel.shifted_rent(*self.start, charge)
        self._arcs, rent, value = kernel.solve(self._problem, charge, rent, self._arcs)
        self.start = (rent, charge)
        source, destination, flow, cost = kernel.extract(self._problem, self._arcs)
        load = np.bincount(destination, flow, len(charge))
        plan = Plan(source, destination, flow, self._usage @ load, cost + self._price @ load)
        return plan, Duals(rent, multiplier, value)


def mix(plans: Sequence[Plan], shares: Sequence[float] | np.ndarray) -> Plan:
    """The plan that follows each of `plans` for its share of every source."""
    parts = [(plan, share) for plan, share in zip(plans, shares, strict=True) if share > 0]
    source = np.concatenate([plan.source for plan, _ in parts]).astype(np.int64)
    destination = np.concatenate([plan.destination for plan, _ in parts])
    flow = np.concatenate([share * plan.flow for plan, share in parts])
    _, first, arc = np.unique(source << 32 | destination, return_index=True, return_inverse=True)
    return Plan(
        source[first].astype(np.int32),
        destination[first],
        np.bincount(arc, flow),
        np.sum([share * plan.energy for plan, share in parts], axis=0),
        sum(share * plan.score for plan, share in parts),
    )
