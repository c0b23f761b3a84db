"""A transportation problem with one more row, on energy.

The row's multiplier only shifts each destination's price, so the optimum is a mix of two plain
solutions: one over the budget and one under it, at the multiplier where both are optimal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from envs.errors import RunError
from schedulers.routing import kernel
from schedulers.routing.kernel import Transport

_MOST_STEPS = 200


@dataclass(frozen=True)
class Plan:
    """Served flows; what is not here is dropped."""

    source: np.ndarray
    destination: np.ndarray
    flow: np.ndarray
    energy: float
    score: float  # delay, energy at the true price, and drop penalties


@dataclass(frozen=True)
class Duals:
    """For any budget B, no plan scores below `value - multiplier * B`."""

    rent: np.ndarray  # of each destination's capacity
    multiplier: float  # of the energy row
    value: float


Step = Callable[[float], tuple[Plan, Duals]]


class KernelSteps:
    """Solves one problem at one multiplier after another, each from the last one's answer."""

    def __init__(
        self,
        problem: Transport,
        rate: np.ndarray,
        price: float,
        rent: np.ndarray,
        rent_price: float,
    ) -> None:
        self._problem, self._rate, self._price = problem, rate, price
        self._arcs = kernel.no_arcs(len(problem.supply))
        self._rent, self._rent_price = rent, rent_price

    def __call__(self, multiplier: float) -> tuple[Plan, Duals]:
        price, rate, rent = self._price + multiplier, self._rate, self._rent
        if price != self._rent_price:
            # A full destination keeps its standing against those with room, whose price moved.
            full = rent > 0
            marginal = rate.mean() if full.all() else rate[~full].mean()
            rent = full * (rent + (price - self._rent_price) * (marginal - rate))
        self._arcs, self._rent, value = kernel.solve(self._problem, price * rate, rent, self._arcs)
        self._rent_price = price
        source, destination, flow, cost = kernel.extract(self._problem, self._arcs)
        energy = float(flow @ rate[destination])
        plan = Plan(source, destination, flow, energy, cost + self._price * energy)
        return plan, Duals(self._rent, multiplier, value)


def within_budget(
    problem: Transport, step: Step, budget: float, *, gap: float = 1e-11, guess: float = 0.0
) -> tuple[Plan, list[Duals]]:
    """The best plan that keeps `budget`, to a relative `gap`, and all duals met, the best last.

    `step` solves the problem without the row, at a multiplier. `guess` is one worth trying early.
    """
    over, duals = step(0.0)
    met = [duals]
    if over.energy <= budget:
        return over, met
    droppable = np.isfinite(problem.drop_cost)
    idle_score = float(problem.supply[droppable] @ problem.drop_cost[droppable])
    under = Plan(over.source[:0], over.destination[:0], over.flow[:0], 0.0, idle_score)
    scale = abs(over.score)

    def bound(duals: Duals) -> float:
        return duals.value - duals.multiplier * budget

    for _ in range(_MOST_STEPS):
        crossing = max((under.score - over.score) / (over.energy - under.energy), 0.0)
        plan, duals = step(guess if 0 < guess < crossing else crossing)
        met.append(duals)
        # Nothing below the two known plans at their crossing means that both are optimal there.
        settled = duals.multiplier == crossing and not under.energy < plan.energy < over.energy
        # Too low a guess is raised in steps: the first crossing is far off, where all is dropped.
        guess = 8 * guess if plan.energy > budget and not under.energy else 0.0
        if plan.energy > budget:
            settled &= plan.score >= over.score
            over = plan
        else:
            settled &= plan.score >= under.score
            under = plan
        share = (budget - under.energy) / (over.energy - under.energy)
        score = share * over.score + (1 - share) * under.score
        met.sort(key=bound)
        if settled or score - bound(met[-1]) <= gap * max(scale, abs(score)):
            return _mix(over, under, share, budget, score), met
    raise RunError("The search for the energy cap's multiplier did not converge.")


def _mix(over: Plan, under: Plan, share: float, energy: float, score: float) -> Plan:
    source = np.append(over.source, under.source).astype(np.int64)
    destination = np.append(over.destination, under.destination)
    flow = np.append(share * over.flow, (1 - share) * under.flow)
    _, first, arc = np.unique(source << 32 | destination, return_index=True, return_inverse=True)
    flow = np.bincount(arc, flow)
    used = first[flow > 0]
    return Plan(source[used].astype(np.int32), destination[used], flow[flow > 0], energy, score)
