"""The relaxed optimum at full size, by Benders' decomposition.

Once the rounds are fixed, the frames' routing problems are independent. Each one's duals give a
cut: a linear lower bound on its score as a function of the rounds. The master picks rounds under
the cuts so far, so each pass yields both a legal plan and a lower bound.
"""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.lp import LinearProgram
from schedulers.offline.frames import FrameSolver
from schedulers.offline.master import Master
from schedulers.reserve import Reserve
from schedulers.routing.plans import Plan

_MOST_PASSES = 500
_FINEST = 1e-12
# A plan within the gap may still drop requests needlessly, so it gets a few passes toward this one.
_GAP_WITH_DROPS, _PASSES_WITH_DROPS = 1e-3, 6


@dataclass(frozen=True)
class Solution:
    rounds: np.ndarray  # (frames, tasks)
    routes: Iterable[Routes]  # slot after slot, to be read once
    lower_bound: float


@dataclass
class _StoppingRule:
    """How near the bound a plan must be."""

    scenario: Scenario
    gap: float
    usual_cost: float
    of_cost: bool

    def allowed(self, score: float) -> float:
        size = (self.usual_cost or abs(score)) if self.of_cost else abs(score)
        return max(self.gap * size, _FINEST * max(self.usual_cost, abs(score)))

    def aim(self, score: float, plans: list[Plan], passes: int) -> float:
        """`allowed`, or less in the first few passes if the plan drops requests."""
        patient = self.gap > _GAP_WITH_DROPS and passes < _PASSES_WITH_DROPS
        if patient and sum(plan.flow.sum() for plan in plans) < self._demanded * (1 - 1e-9):
            return self.allowed(score) * _GAP_WITH_DROPS / self.gap
        return self.allowed(score)

    @cached_property
    def _demanded(self) -> float:
        system, traffic = self.scenario.system, self.scenario.traffic
        return sum((traffic.demand(t) @ system.request_gflop).sum() for t in range(system.frames))


def decompose(
    scenario: Scenario,
    most: np.ndarray,
    gap: float,
    program: type[LinearProgram] = LinearProgram,
    *,
    of_cost: bool = False,
) -> Solution:
    """The best plan with at most `most` rounds per frame and task, to within `gap` of its score.

    With `of_cost` the gap is a share of the cost alone, which penalties may dwarf.
    """
    system, tasks = scenario.system, scenario.tasks
    solver = FrameSolver(scenario, max(gap / 4, 10 * _FINEST))
    rounds = _opening_rounds(scenario, most)
    solved = [solver.solve(frame, rounds[frame]) for frame in range(system.frames)]
    plans = [plan for plan, _ in solved]
    cuts = [cut for _, frame_cuts in solved for cut in frame_cuts]
    floor = np.array([max(cut.constant for cut in frame_cuts) for _, frame_cuts in solved])
    sizes = np.abs(scenario.tariff * [plan.energy for plan in plans]).sum(axis=1)
    sizes += np.abs(tasks.pace * scenario.round_cost).sum(axis=1)
    scale = float(sizes.mean() or np.abs(floor).mean() or tasks.shortfall_penalty.sum() or 1.0)
    master = Master(scenario, most, floor, scale, program)

    best, best_score, bound = (rounds, plans), np.inf, -np.inf
    rule = _StoppingRule(scenario, gap, float(sizes.sum()), of_cost)
    for passes in range(_MOST_PASSES):
        routing = np.array([plan.score for plan in plans])
        undone = np.maximum(tasks.rounds - rounds.sum(axis=0), 0)
        score = (rounds * scenario.round_cost).sum() + routing.sum()
        score += undone @ tasks.shortfall_penalty
        if score < best_score:
            best, best_score = (rounds, plans), score
        aim = rule.aim(best_score, best[1], passes)
        if best_score - bound <= aim:
            break
        master.add_cuts(cuts)
        previous, (rounds, estimates) = rounds, master.solve()
        bound = max(bound, master.lower_bound())
        if best_score - bound <= aim:
            break
        changed = np.flatnonzero(~np.isclose(rounds, previous, rtol=1e-13, atol=0).all(axis=1))
        if not len(changed) or not cuts:
            # The master has nothing new to say, so what is left is the frames' own inexactness.
            if solver.tolerance <= _FINEST:
                break
            solver.tolerance /= 10
            changed = np.arange(system.frames)
        plans, cuts = plans.copy(), []
        for frame in changed.tolist():
            plans[frame], frame_cuts = solver.solve(frame, rounds[frame])
            cuts += [
                cut
                for cut in frame_cuts
                if cut.constant + cut.slope @ rounds[frame] > estimates[frame]
            ]
    if best_score - bound > max(rule.allowed(best_score), 1e-9 * abs(best_score)):
        warnings.warn(
            f"The optimum is certain only to {best_score - bound:.3g} of a score of "
            f"{best_score:.6g}, short of the gap of {gap:g}. The lower bound still holds.",
            stacklevel=2,
        )
    routes = itertools.chain.from_iterable(map(solver.routes, best[1]))
    return Solution(best[0], routes, min(bound, best_score))


def _opening_rounds(scenario: Scenario, most: np.ndarray) -> np.ndarray:
    """Pace, cut to what is legal and to the cap less inference: a place for useful first cuts."""
    system, tasks = scenario.system, scenario.tasks
    rounds = np.minimum(tasks.pace, most)
    room = np.maximum(scenario.zone_cap - 0.9 * Reserve(system).zone_inference_energy, 0)
    used = np.column_stack([tasks.energy_of(rounds), rounds @ tasks.round_gflop])
    limit = np.column_stack([room, np.tile(system.slots * system.capacity, (system.frames, 1))])
    share = np.divide(limit, used, out=np.ones(used.shape), where=used > limit)
    return rounds * share.min(axis=1, keepdims=True)
