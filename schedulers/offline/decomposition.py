"""The relaxed optimum by Benders' decomposition, for scenarios whose frames are independent.

Once the rounds are fixed, the frames' routing problems are independent. Each one's duals give a
cut: a linear lower bound on its score as a function of the rounds. The master picks rounds under
the cuts so far, so each pass yields both a legal plan and a lower bound.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from envs.progress import Progress
from envs.scenario import Scenario
from schedulers.lp import LinearProgram
from schedulers.offline.frames import FrameSolver
from schedulers.offline.master import Master, training_load
from schedulers.offline.solution import Solution, site_cost, warn_of_open_gap
from schedulers.reserve import Reserve
from schedulers.routing.plans import Plan

_MOST_PASSES = 500
_FINEST = 1e-12
# A plan within the gap may still drop requests needlessly, so it gets a few passes toward this one.
_GAP_WITH_DROPS, _PASSES_WITH_DROPS = 1e-3, 6


@dataclass
class _StoppingRule:
    """Decides how close to the lower bound a plan must be."""

    scenario: Scenario
    gap: float
    usual_cost: float
    of_cost: bool

    def allowed(self, score: float) -> float:
        return max(self.gap * self._size(score), _FINEST * max(self.usual_cost, abs(score)))

    def gap_at(self, score: float, bound: float) -> float:
        return max(score - bound, 0) / (self._size(score) or 1.0)

    def _size(self, score: float) -> float:
        return (self.usual_cost or abs(score)) if self.of_cost else abs(score)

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
    name: str,
    of_cost: bool = False,
) -> Solution:
    """The best plan with at most `most` rounds in each entry, to within `gap` of its score.

    With `of_cost` the gap is a share of the cost alone, which penalties may dwarf. Progress is
    logged under `name`.
    """
    system, tasks, entries = scenario.system, scenario.tasks, scenario.tasks.entries
    round_cost, progress = scenario.round_cost_at(entries.frame, entries.task), Progress(name)
    rate, fixed_cost = scenario.rates.grid_energy, site_cost(scenario)
    solver = FrameSolver(scenario, max(gap / 4, 10 * _FINEST))
    rounds = _opening_rounds(scenario, most)
    solved = [
        solver.solve(frame, rounds[entries.in_frame(frame)])
        for frame in progress.part(range(system.frames), "pass 1, frame")
    ]
    plans = [plan for plan, _ in solved]
    cuts = [cut for _, frame_cuts in solved for cut in frame_cuts]
    floor = np.array([max(cut.constant for cut in frame_cuts) for _, frame_cuts in solved])
    sizes = np.abs(rate * [plan.energy for plan in plans]).sum(axis=1)
    sizes += np.bincount(
        entries.frame, np.abs(tasks.even_pace[entries.task] * round_cost), system.frames
    )
    scale = float(sizes.mean() or np.abs(floor).mean() or tasks.shortfall_penalty.sum() or 1.0)
    master = Master(scenario, most, floor, scale, program)

    best, best_score, bound = (rounds, plans), np.inf, -np.inf
    rule = _StoppingRule(scenario, gap, float(sizes.sum()), of_cost)
    for passes in range(_MOST_PASSES):
        routing = np.array([plan.score for plan in plans])
        unfinished = np.maximum(tasks.rounds - np.bincount(entries.task, rounds, len(tasks)), 0)
        score = rounds @ round_cost + routing.sum()
        score += unfinished @ tasks.shortfall_penalty + fixed_cost
        if score < best_score:
            best, best_score = (rounds, plans), score
        aim = rule.aim(best_score, best[1], passes)
        if best_score - bound <= aim:
            break
        progress.say(f"pass {passes + 1}, choosing rounds")
        master.add_cuts(cuts)
        previous, (rounds, estimates) = rounds, master.solve()
        bound = max(bound, master.lower_bound() + fixed_cost)
        if best_score - bound <= aim:
            break
        changed = np.unique(entries.frame[~np.isclose(rounds, previous, rtol=1e-13, atol=0)])
        if not len(changed) or not cuts:
            # The master's answer has not changed, so the rest of the gap is inexact routing.
            if solver.tolerance <= _FINEST:
                break
            solver.tolerance /= 10
            changed = np.arange(system.frames)
        plans, cuts = plans.copy(), []
        state = f"gap {rule.gap_at(best_score, bound):.3%} for {gap:.3%}, pass {passes + 2}, frame"
        for frame in progress.part(changed.tolist(), state):
            own = rounds[entries.in_frame(frame)]
            plans[frame], new = solver.solve(frame, own)
            cuts += [cut for cut in new if cut.constant + cut.slope @ own > estimates[frame]]
    progress.end(f"gap {rule.gap_at(best_score, bound):.3%}")
    if best_score - bound > max(rule.allowed(best_score), 1e-9 * abs(best_score)):
        warn_of_open_gap(best_score, bound, gap)
    routes = itertools.chain.from_iterable(map(solver.routes, best[1]))
    table = np.zeros((system.frames, len(tasks)))
    table[entries.frame, entries.task] = best[0]
    return Solution(table, routes, min(bound, best_score))


def _opening_rounds(scenario: Scenario, most: np.ndarray) -> np.ndarray:
    """An even pace, reduced to leave room for inference. It gives useful first cuts."""
    system, tasks, entries = scenario.system, scenario.tasks, scenario.tasks.entries
    rounds = np.minimum(tasks.even_pace[entries.task], most)
    room = np.maximum(scenario.zone_cap - 0.9 * Reserve(system).zone_inference_energy, 0)
    energy = entries.sum_by_frame(rounds[:, None] * entries.pick(tasks.zone_round_energy))
    used = np.column_stack([energy, training_load(tasks, rounds)])
    limit = np.column_stack([room, np.tile(system.slots * system.capacity, (system.frames, 1))])
    share = np.divide(limit, used, out=np.ones(used.shape), where=used > limit)
    return rounds * share.min(axis=1)[entries.frame]
