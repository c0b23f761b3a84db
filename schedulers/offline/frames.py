"""The subproblem of the decomposition: one frame's best routing around its training."""

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.offline.master import Cut
from schedulers.routing import kernel
from schedulers.routing.layout import Layout
from schedulers.routing.plans import Duals, Plan, Transport


class FrameSolver:
    """Routes a frame to within `tolerance` of its best score, relatively."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self.tolerance = tolerance
        self._scenario = scenario
        self._layout = Layout(scenario.system, whole_frame=True)
        self._is_host = scenario.system.hosts.any(axis=1)
        self._latest = Duals.cold(scenario.system.edges, scenario.system.zones)
        self._first_slots: dict[int, Duals] = {}
        self._capped: dict[int, Duals] = {}  # of the frames in which a cap bound last time

    def solve(self, frame: int, rounds: np.ndarray) -> tuple[Plan, list[Cut]]:
        """The routing beside the `rounds` of the frame's entries, and cuts: the last is tight."""
        scenario, system, tasks = self._scenario, self._scenario.system, self._scenario.tasks
        open_tasks = tasks.entries.task[tasks.entries.in_frame(frame)]
        gflop, energy = tasks.round_gflop[open_tasks], tasks.zone_round_energy[frame, open_tasks]
        load = rounds @ gflop * self._is_host
        load = np.minimum(load, system.slots * system.capacity)
        delays = (scenario.traffic.replica_delay(frame, slot) for slot in range(system.slots))
        demand = scenario.traffic.demand(frame)
        problem = self._layout.problem(demand, delays, system.capacity, load)
        price = scenario.tariff[frame][problem.zone] * problem.rate
        cap = scenario.zone_cap[frame]
        budget = np.maximum(cap - rounds @ energy, 0)
        plan, met = self._route(frame, problem, price, load, budget)

        def cut(duals: Duals) -> Cut:
            """Training pays the rent of its edge's cheapest slot, and multipliers on its energy."""
            rent = duals.rent.reshape(-1, len(load)).min(axis=0)
            constant = duals.bound(np.append(cap, np.inf)) - rent @ load
            return Cut(frame, float(constant), gflop @ rent + energy @ duals.multiplier[:-1])

        return plan, [cut(duals) for duals in met]

    def routes(self, plan: Plan) -> list[Routes]:
        """A frame's plan, slot by slot."""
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
        """Slot by slot, which is sooner, and then all at once if that is too coarse or too dear."""
        met = []
        if (duals := self._capped.pop(frame, None)) is None:
            plan, duals = self._slot_by_slot(frame, problem, price, load)
            met.append(duals)
            is_close = plan.score - duals.value <= self.tolerance * abs(plan.score)
            if is_close and (plan.energy <= budget).all():
                return plan, met
        plan, duals = kernel.solve(problem, price, np.append(budget, np.inf), duals)
        if duals.multiplier.any():
            self._capped[frame] = duals
        return plan, [*met, duals]

    def _slot_by_slot(
        self, frame: int, problem: Transport, price: np.ndarray, load: np.ndarray
    ) -> tuple[Plan, Duals]:
        """The best plan with no cap and with training spread evenly, and the whole frame's duals.

        Moving training to its edge's cheapest slot could save at most the difference in rent.
        """
        system = self._scenario.system
        capacity = np.maximum(system.capacity - load / system.slots, 0)
        unlimited = np.full(system.zones + 1, np.inf)
        self._latest = self._first_slots.get(frame, self._latest)
        plans, met = [], []
        for slot in range(system.slots):
            part = self._layout.one_slot(problem, slot, capacity)
            plan, self._latest = kernel.solve(part, price[: system.edges], unlimited, self._latest)
            plans.append(plan)
            met.append(self._latest)
        self._first_slots[frame] = met[0]
        rent = np.array([duals.rent for duals in met])
        value = sum(duals.value for duals in met) - (rent.mean(axis=0) - rent.min(axis=0)) @ load
        return self._layout.join(plans), Duals(rent.ravel(), met[0].multiplier, price, value)
