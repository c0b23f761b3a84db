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
        """The routing beside `rounds`, and cuts; the last one is nearly tight at `rounds`."""
        scenario, system, tasks = self._scenario, self._scenario.system, self._scenario.tasks
        running = np.flatnonzero(rounds)
        load = rounds[running] @ tasks.round_gflop[running] * self._is_host
        load = np.minimum(load, system.slots * system.capacity)
        delays = (scenario.traffic.replica_delay(frame, slot) for slot in range(system.slots))
        demand = scenario.traffic.demand(frame)
        problem = self._layout.problem(demand, delays, system.capacity, load)
        price = scenario.tariff[frame][problem.zone] * problem.rate
        budget = np.maximum(scenario.zone_cap[frame] - rounds @ tasks.zone_round_energy[frame], 0)
        limits, met = np.append(budget, np.inf), []
        duals = self._capped.pop(frame, None)
        if duals is None:
            plan, duals = self._slot_by_slot(frame, problem, price, load)
            met.append(duals)
            if (plan.energy <= budget).all() and self._is_close(plan, duals):
                return plan, [self._cut(frame, duals, load)]
        plan, duals = kernel.solve(problem, price, limits, duals)
        if duals.multiplier.any():
            self._capped[frame] = duals
        return plan, [self._cut(frame, each, load) for each in [*met, duals]]

    def routes(self, plan: Plan) -> list[Routes]:
        """A frame's plan, slot by slot."""
        system = self._scenario.system
        slot_of = plan.destination // system.edges
        return [
            self._layout.routes(plan.source[its], plan.destination[its], plan.flow[its])
            for its in (slot_of == slot for slot in range(system.slots))
        ]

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

    def _is_close(self, plan: Plan, duals: Duals) -> bool:
        return plan.score - duals.value <= self.tolerance * abs(plan.score)

    def _cut(self, frame: int, duals: Duals, load: np.ndarray) -> Cut:
        """Training pays the rent of its edge's cheapest slot, and the multiplier on its energy."""
        tasks = self._scenario.tasks
        rent = duals.rent.reshape(-1, len(load)).min(axis=0)
        constant = duals.bound(np.append(self._scenario.zone_cap[frame], np.inf)) - rent @ load
        slope = tasks.round_gflop @ rent + tasks.zone_round_energy[frame] @ duals.multiplier[:-1]
        return Cut(frame, float(constant), slope)
