"""The subproblem of Benders' decomposition: one frame's best routing, given its training."""

from dataclasses import replace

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


class FrameSolver:
    """Routes a frame to within a relative `tolerance` of its best score."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self.tolerance = tolerance
        self._scenario = scenario
        self._layout = frame_layout(scenario)
        self._is_host = scenario.system.hosts.any(axis=1)
        self._latest = Duals.cold(scenario.system.edges, scenario.system.zones)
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
        return [
            self._layout.routes(plan.source[its], plan.destination[its], plan.flow[its])
            for its in (slot_of == slot for slot in range(system.slots))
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
            plans, each = self._slot_by_slot(problem, price, load, self._first_slots.get(frame))
            self._first_slots[frame] = each[0]
            plan, duals = self._layout.join(plans), _join_duals(each, load)
            met.append(duals)
            if (plan.energy <= budget).all():
                if self._is_close(plan, duals, limits):
                    return plan, met
            elif len(price) >= _LARGE_FRAME:
                self._curves[frame] = Curves()
                self._curves[frame].add(np.zeros(1), _energies(plans))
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
        plans, each = self._slot_by_slot(problem, price, load, None, curves.split(budget)[1])
        curves.add(np.array([duals.multiplier[:-1] for duals in each]), _energies(plans))
        multiplier, _ = curves.split(budget)
        charge = price + multiplier[problem.zone] * problem.rate
        priced, each = self._slot_by_slot(problem, charge, load, each[0])
        curves.add(multiplier, _energies(priced))
        duals = _join_duals(each, load)._replace(multiplier=np.append(multiplier, 0.0))
        return self._layout.join(plans), duals

    def _slot_by_slot(
        self,
        problem: Transport,
        price: np.ndarray,
        load: np.ndarray,
        start: Duals | None,
        budgets: np.ndarray | None = None,
    ) -> tuple[list[Plan], list[Duals]]:
        """Each slot's best plan with training spread evenly, within (slots, zones) `budgets`."""
        system = self._scenario.system
        capacity = np.maximum(system.capacity - load / system.slots, 0)
        limits = np.full((system.slots, system.zones + 1), np.inf)
        if budgets is not None:
            limits[:, :-1] = budgets
        plans, each = [], []
        self._latest = start or self._latest
        for slot in range(system.slots):
            part = self._layout.one_slot(problem, slot, capacity)
            plan, self._latest = kernel.solve(
                part, price[: system.edges], limits[slot], self._latest
            )
            plans.append(plan)
            each.append(self._latest)
        return plans, each

    def _is_close(self, plan: Plan, duals: Duals, limits: np.ndarray) -> bool:
        return plan.score - duals.bound(limits) <= self.tolerance * abs(plan.score)


def _energies(plans: list[Plan]) -> np.ndarray:
    return np.array([plan.energy for plan in plans])


def _join_duals(slots: list[Duals], load: np.ndarray) -> Duals:
    """The whole frame's duals, from those of slots routed with no cap and even training.

    Moving training to its edge's cheapest slot could save at most the difference in rent.
    """
    rent, multiplier, charge, value = map(np.array, zip(*slots, strict=True))
    could_save = (rent.mean(axis=0) - rent.min(axis=0)) @ load
    return Duals(rent.ravel(), multiplier[0], charge.ravel(), value.sum() - could_save)
