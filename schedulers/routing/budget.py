"""A transportation problem with more rows, on energy: one for each capped zone.

A row's multiplier only shifts destinations' prices, so the optimum is a mix of plain solutions that
are all optimal at the right multipliers. One binding row takes a search along a line, and two
solutions. Several take Kelley's cutting planes, within a box that follows the best multipliers.
"""

from dataclasses import replace

import numpy as np

from envs.errors import RunError
from schedulers.lp import LinearProgram
from schedulers.routing.kernel import Transport
from schedulers.routing.plans import Duals, Plan, Step, mix

_MOST_STEPS = 200  # for each row
_FINEST_PLANES = 2e-9  # the tolerance of the LP over the planes
_WIDER, _NARROWER = 3.0, 0.7


def within_budget(
    problem: Transport,
    usage: np.ndarray,
    step: Step,
    budget: np.ndarray,
    guess: np.ndarray,
    gap: float = 1e-11,
) -> tuple[Plan, list[Duals]]:
    """The best plan that keeps `budget`, to a relative `gap`, and all duals met, the best last.

    `usage` is (rows, destinations), and `guess` has multipliers worth trying early.
    """
    free, duals = step(np.zeros(len(budget)))
    broken = free.energy > budget
    if not broken.any():
        return free, [duals]
    search = _Search(problem, step, budget, gap, free, duals)
    if broken.sum() == 1:
        plan = search.along(int(broken.argmax()), guess)
        if (plan.energy <= budget)[~broken].all():
            return plan, search.met
        guess = np.where(broken, search.met[-1].multiplier, guess)
    plan = search.by_planes(guess)
    # Take back what the LP's tolerance let past a limit.
    kept = np.divide(budget, plan.energy, out=np.ones(len(budget)), where=plan.energy > budget)
    share = np.where(usage > 0, kept[:, None], 1).min(axis=0)
    return replace(plan, flow=plan.flow * share[plan.destination]), search.met


class _Search:
    """The plans and duals met on the way to the right multipliers."""

    def __init__(
        self,
        problem: Transport,
        step: Step,
        budget: np.ndarray,
        gap: float,
        free: Plan,
        duals: Duals,
    ) -> None:
        self._step, self._budget, self._gap, self._free = step, budget, gap, free
        droppable = np.isfinite(problem.drop_cost)
        score = float(problem.supply[droppable] @ problem.drop_cost[droppable])
        self._idle = Plan(
            free.source[:0], free.destination[:0], free.flow[:0], 0 * free.energy, score
        )
        self._plans = [self._idle, free]
        self.met = [duals]  # the best last
        self._bound = duals.value

    def along(self, row: int, guesses: np.ndarray) -> Plan:
        """The best plan that keeps this one row: a mix of one over its budget and one under it."""
        over, under, budget, guess = self._free, self._idle, self._budget[row], guesses[row]
        only = np.eye(len(guesses))[row]
        for _ in range(_MOST_STEPS):
            high, low = over.energy[row], under.energy[row]
            crossing = max((under.score - over.score) / (high - low), 0.0)
            multiplier = guess if 0 < guess < crossing else crossing
            plan = self._try(multiplier * only)
            # Nothing below the two known plans at their crossing means that both are optimal there.
            settled = multiplier == crossing and not low < plan.energy[row] < high
            # Too low a guess rises in steps: the first crossing is far off, where all is dropped.
            guess = 8 * guess if plan.energy[row] > budget and not low else 0.0
            if plan.energy[row] > budget:
                settled &= plan.score >= over.score
                over = plan
            else:
                settled &= plan.score >= under.score
                under = plan
            share = (budget - under.energy[row]) / (over.energy[row] - under.energy[row])
            if settled or self._is_close(share * over.score + (1 - share) * under.score, self._gap):
                return mix([over, under], [share, 1 - share])
        raise RunError("The search for the energy cap's multiplier did not converge.")

    def by_planes(self, guess: np.ndarray) -> Plan:
        """The best plan that keeps every row. Each plan met is a plane over the dual function."""
        rows = np.flatnonzero(np.isfinite(self._budget))
        budget, gap = self._budget[rows], max(self._gap, _FINEST_PLANES)
        # In these units a multiplier of 1 is about what energy costs already.
        energy_unit = self._free.energy.max()
        score_unit = abs(self._free.score) or self._idle.score or 1.0
        unit, multiplier = score_unit / energy_unit, np.zeros(len(guess))
        multiplier[rows] = guess[rows]
        if multiplier.any():
            self._try(multiplier.copy())
        centre = self.met[-1].multiplier[rows] / unit
        width = np.where(centre > 0, centre / 8, 0.25)
        program = LinearProgram(np.append(np.zeros(len(rows)), -1), np.zeros(len(rows) + 1))
        excess = np.empty((0, len(rows)))
        for _ in range(_MOST_STEPS * len(rows)):
            for plan in self._plans[len(excess) :]:
                excess = np.vstack([excess, (plan.energy[rows] - budget) / energy_unit])
                program.add_row(np.append(-excess[-1], 1), plan.score / score_unit)
            low, high = np.maximum(centre - width, 0), centre + width
            program.set_bounds(np.append(low, -np.inf), np.append(high, np.inf))
            point, shares = program.solve()
            shares /= shares.sum()
            score = shares @ [plan.score for plan in self._plans]
            if (shares @ excess <= _FINEST_PLANES).all() and self._is_close(score, gap):
                return mix(self._plans, shares)
            # With nothing more to gain in this box, only a wider one can make the plan fit.
            advanced = self._is_close(point[-1] * score_unit, gap / 2)
            if not advanced:
                multiplier[rows] = np.maximum(point[:-1], 0) * unit
                before = self._bound
                self._try(multiplier.copy())
                advanced = self._bound > before
            at_edge = (point[:-1] >= high) | ((point[:-1] <= low) & (low > 0))
            width = width * (np.where(at_edge, _WIDER, 1) if advanced else _NARROWER)
            width = np.maximum(width, 1e-4)
            centre = self.met[-1].multiplier[rows] / unit
        raise RunError("The search for the energy caps' multipliers did not converge.")

    def _try(self, multiplier: np.ndarray) -> Plan:
        plan, duals = self._step(multiplier)
        self._plans.append(plan)
        bound = duals.bound(self._budget)
        self.met.insert(len(self.met) - (bound < self._bound), duals)
        self._bound = max(bound, self._bound)
        return plan

    def _is_close(self, score: float, gap: float) -> bool:
        return score - self._bound <= gap * max(abs(self._free.score), abs(score))
