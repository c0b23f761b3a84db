"""The subproblem of Benders' decomposition: one frame's best routing, given its training."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.offline.master import Cut
from schedulers.offline.sharing import Curves
from schedulers.routing import kernel
from schedulers.routing.layout import Layout
from schedulers.routing.plans import Duals, Plan, Transport

# From this many (slot, edge) pairs, a capped frame is worth trying slot by slot first.
_LARGE_FRAME = 1000
_TRIES_AT_SHARES = 2


def frame_layout(scenario: Scenario) -> Layout:
    """The arcs of a whole frame, with delay at the price that the cost terms put on it."""
    system = scenario.system
    if scenario.rates.request_delay != system.inference_delay_weight:
        system = replace(system, inference_delay_weight=scenario.rates.request_delay)
    return Layout(system, whole_frame=True)


class _Slots(NamedTuple):
    """The solutions of a frame's slots, each routed by itself."""

    plan: Plan  # of the whole frame's problem
    energy: np.ndarray  # (slots, zones)
    # The fields of `Duals`, with a row for each slot:
    rent: np.ndarray
    multiplier: np.ndarray
    charge: np.ndarray
    value: np.ndarray

    def first_duals(self) -> Duals:
        """A copy of the first slot's duals, which does not keep the other rows in memory."""
        return Duals(self.rent[0].copy(), self.multiplier[0], self.charge[0].copy(), self.value[0])

    def frame_duals(self, load: np.ndarray) -> Duals:
        """The whole frame's duals, if the slots had no cap and an even share of training's `load`.

        Moving training to its edge's cheapest slot could save at most the difference in rent.
        """
        rent = self.rent
        value = self.value.sum() - (rent.sum(axis=0) / len(rent) - rent.min(axis=0)) @ load
        return Duals(rent.ravel(), self.multiplier[0], self.charge.ravel(), value)


class FrameSolver:
    """Routes a frame to within a relative `tolerance` of its best score."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self.tolerance = tolerance
        self._scenario = scenario
        self._layout = frame_layout(scenario)
        self._is_host = scenario.system.hosts.any(axis=1)
        edges, zones = scenario.system.edges, scenario.system.zones
        self._slot = Layout(scenario.system).slot_problem  # its costs are copied from the frame's
        self._slot_solver = kernel.Solver(self._slot, zones, Duals.cold(edges, zones))
        self._first_slots: dict[int, Duals] = {}
        self._capped: dict[int, Duals] = {}  # of the frames in which a cap bound last time
        self._curves: dict[int, Curves] = {}  # of large frames, while they give good shares

    def solve(self, frame: int, rounds: np.ndarray) -> tuple[Plan, list[Cut]]:
        """Route around the `rounds` of the frame's entries. Returns the plan and its cuts."""
        scenario, system, tasks = self._scenario, self._scenario.system, self._scenario.tasks
        open_tasks = tasks.entries.task[tasks.entries.in_frame(frame)]
        gflop, energy = tasks.round_gflop[open_tasks], tasks.zone_round_energy[frame, open_tasks]
        load = rounds @ gflop * self._is_host
        load = np.minimum(load, system.slots * system.capacity)
        delays = (scenario.traffic.replica_delay(frame, slot) for slot in range(system.slots))
        demand = scenario.traffic.demand(frame)
        problem = self._layout.problem(demand, delays, system.capacity, load)
        price = scenario.rates.grid_energy[frame][problem.zone] * problem.rate
        cap = scenario.zone_cap[frame]
        budget = np.maximum(cap - rounds @ energy, 0)
        plan, met = self._route(frame, problem, price, load, budget)

        def cut(duals: Duals) -> Cut:
            """Training pays for capacity in its edge's cheapest slot, and for capped energy."""
            rent = duals.rent.reshape(-1, len(load)).min(axis=0)
            constant = duals.bound(np.append(cap, np.inf)) - rent @ load
            return Cut(frame, float(constant), gflop @ rent + energy @ duals.multiplier[:-1])

        return plan, [cut(duals) for duals in met]

    def routes(self, plan: Plan) -> list[Routes]:
        """Split a frame's plan into the routes of each slot."""
        system = self._scenario.system
        slot_of = plan.destination // system.edges
        order = slot_of.argsort(kind="stable")
        bounds = slot_of[order].searchsorted(np.arange(system.slots + 1)).tolist()
        every = self._layout.routes(plan.source[order], plan.destination[order], plan.flow[order])
        return [
            Routes(every.source[its], every.host[its], every.model[its], every.requests[its])
            for its in map(slice, bounds, bounds[1:])
        ]

    def _route(
        self,
        frame: int,
        problem: Transport,
        price: np.ndarray,
        load: np.ndarray,
        budget: np.ndarray,
    ) -> tuple[Plan, list[Duals]]:
        """Route slot by slot, which is quicker, and then all at once if that is too inexact."""
        met, limits = [], np.append(budget, np.inf)
        if (duals := self._capped.pop(frame, None)) is None:
            slots = self._slot_by_slot(problem, price, load, self._first_slots.get(frame))
            self._first_slots[frame] = slots.first_duals()
            plan, duals = slots.plan, slots.frame_duals(load)
            met.append(duals)
            if (plan.energy <= budget).all():
                if self._is_close(plan, duals, limits):
                    return plan, met
            elif len(price) >= _LARGE_FRAME:
                self._curves[frame] = Curves()
                self._curves[frame].add(np.zeros(1), slots.energy)
        for _ in range(_TRIES_AT_SHARES if frame in self._curves else 0):
            plan, duals = self._by_shares(problem, price, load, budget, self._curves[frame])
            if self._is_close(plan, duals, limits):
                break
        else:
            self._curves.pop(frame, None)
            plan, duals = kernel.solve(problem, price, limits, duals)
        if duals.multiplier.any():
            self._capped[frame] = duals
        return plan, [*met, duals]

    def _by_shares(
        self,
        problem: Transport,
        price: np.ndarray,
        load: np.ndarray,
        budget: np.ndarray,
        curves: Curves,
    ) -> tuple[Plan, Duals]:
        """A plan in which each slot keeps to a share of `budget`, and duals that bound it."""
        shared = self._slot_by_slot(problem, price, load, None, curves.split(budget)[1])
        curves.add(shared.multiplier[:, :-1], shared.energy)
        multiplier, _ = curves.split(budget)
        charge = price + multiplier[problem.zone] * problem.rate
        priced = self._slot_by_slot(problem, charge, load, shared.first_duals())
        curves.add(multiplier, priced.energy)
        return shared.plan, priced.frame_duals(load)._replace(multiplier=np.append(multiplier, 0.0))

    def _slot_by_slot(
        self,
        problem: Transport,
        price: np.ndarray,
        load: np.ndarray,
        start: Duals | None,
        budgets: np.ndarray | None = None,
    ) -> _Slots:
        """Each slot's best plan with training spread evenly, within (slots, zones) `budgets`.

        The first slot starts from the duals `start`, or else from those of the last slot solved.
        """
        system, slot, solver = self._scenario.system, self._slot, self._slot_solver
        slots, edges, sources = system.slots, system.edges, len(slot.supply)
        costs = problem.cost[: slots * len(slot.cost)].reshape(slots, -1)
        supplies, price = problem.supply[: slots * sources].reshape(slots, -1), price[:edges]
        slot.capacity[:] = np.maximum(system.capacity - load / slots, 0)
        limits = np.full((slots, system.zones + 1), np.inf)
        if budgets is not None:
            limits[:, :-1] = budgets
        if start is not None:
            solver.rent[:], solver.multiplier[:], solver.charge[:], _ = start
        # The solver overwrites its answers, so each slot's are copied to a row of a table.
        answers = (*solver.plan, solver.rent, solver.multiplier, solver.charge)
        tables = [np.empty((slots, len(answer)), answer.dtype) for answer in answers]
        counts, scores, values = [], [], []
        for index in range(slots):
            slot.cost[:], slot.supply[:] = costs[index], supplies[index]
            counts.append(solver.solve(price, limits[index]))
            scores.append(solver.score)
            values.append(solver.dual_value)
            for table, answer in zip(tables, answers, strict=True):
                table[index] = answer
        source, destination, flow, energy, rent, multiplier, charge = tables
        used = np.arange(flow.shape[1]) < np.array(counts)[:, None]
        slot_of = np.arange(slots, dtype=source.dtype).repeat(counts)
        flows = (source[used] + slot_of * sources, destination[used] + slot_of * edges, flow[used])
        plan = Plan(*flows, energy.sum(axis=0), sum(scores))
        return _Slots(plan, energy, rent, multiplier, charge, np.array(values))

    def _is_close(self, plan: Plan, duals: Duals, limits: np.ndarray) -> bool:
        return plan.score - duals.bound(limits) <= self.tolerance * abs(plan.score)
