"""The subproblem of the decomposition: one frame's best routing around its training."""

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.offline.master import Cut
from schedulers.routing.budget import within_budget
from schedulers.routing.kernel import Transport
from schedulers.routing.layout import Layout
from schedulers.routing.plans import Duals, KernelSteps, Plan, Start


class FrameSolver:
    """Routes a frame to within `tolerance` of its best score, relatively."""

    def __init__(self, scenario: Scenario, tolerance: float) -> None:
        self.tolerance = tolerance
        self._scenario = scenario
        self._layout = Layout(scenario.system, whole_frame=True)
        self._is_host = scenario.system.hosts.any(axis=1)
        self._slot_usage = self._layout.usage[:, : scenario.system.edges].copy()
        self._latest = (np.zeros(scenario.system.edges), np.zeros(scenario.system.edges))
        self._starts: dict[int, Start] = {}
        self._multipliers = np.full(scenario.tariff.shape, np.abs(scenario.tariff).mean())

    def solve(self, frame: int, rounds: np.ndarray) -> tuple[Plan, list[Cut]]:
        """The routing beside `rounds`, and cuts; the last one is nearly tight at `rounds`."""
        scenario, system, tasks = self._scenario, self._scenario.system, self._scenario.tasks
        running = np.flatnonzero(rounds)
        load = rounds[running] @ tasks.round_gflop[running] * self._is_host
        load = np.minimum(load, system.slots * system.capacity)
        delays = (scenario.traffic.replica_delay(frame, slot) for slot in range(system.slots))
        demand = scenario.traffic.demand(frame)
        problem = self._layout.problem(demand, delays, system.capacity, load)

        def step(multiplier: np.ndarray) -> tuple[Plan, Duals]:
            return self._step(frame, problem, load, multiplier)

        self._latest = self._starts.get(frame, self._latest)
        budget = np.maximum(scenario.zone_cap[frame] - rounds @ tasks.zone_round_energy[frame], 0)
        guess, usage = self._multipliers[frame], self._layout.usage
        plan, met = within_budget(problem, usage, step, budget, guess, 2 * self.tolerance)
        self._latest = self._starts[frame]
        self._multipliers[frame] = met[-1].multiplier if met[-1].multiplier.any() else guess
        return plan, [self._cut(frame, duals, load) for duals in met]

    def routes(self, plan: Plan) -> list[Routes]:
        """A frame's plan, slot by slot."""
        system = self._scenario.system
        slot_of = plan.destination // system.edges
        return [
            self._layout.routes(plan.source[its], plan.destination[its], plan.flow[its])
            for its in (slot_of == slot for slot in range(system.slots))
        ]

    def _step(
        self, frame: int, problem: Transport, load: np.ndarray, multiplier: np.ndarray
    ) -> tuple[Plan, Duals]:
        """Solve slot by slot with training spread evenly, then all at once if that is too coarse.

        Moving training to its edge's cheapest slot could save at most the difference in rent.
        """
        system = self._scenario.system
        capacity = np.maximum(system.capacity - load / system.slots, 0)
        price = self._scenario.tariff[frame] @ self._slot_usage
        plans, rents, value = [], [], 0.0
        for slot in range(system.slots):
            part = self._layout.one_slot(problem, slot, capacity)
            steps = KernelSteps(part, self._slot_usage, price, self._latest)
            plan, duals = steps(multiplier)
            self._latest = steps.start
            if slot == 0 and not multiplier.any():
                self._starts[frame] = self._latest
            plans.append(plan)
            rents.append(duals.rent)
            value += duals.value
        plan, rent = self._layout.join(plans), np.array(rents)
        could_save = (rent.mean(axis=0) - rent.min(axis=0)) @ load
        if could_save <= self.tolerance * abs(plan.score):
            return plan, Duals(rent.ravel(), multiplier, value - could_save)
        start = (rent.ravel(), np.tile(self._latest[1], system.slots))
        steps = KernelSteps(problem, self._layout.usage, np.tile(price, system.slots), start)
        return steps(multiplier)

    def _cut(self, frame: int, duals: Duals, load: np.ndarray) -> Cut:
        """Training pays the rent of its edge's cheapest slot, and the multiplier on its energy."""
        tasks = self._scenario.tasks
        rent = duals.rent.reshape(-1, len(load)).min(axis=0)
        constant = duals.bound(self._scenario.zone_cap[frame]) - rent @ load
        slope = tasks.round_gflop @ rent + tasks.zone_round_energy[frame] @ duals.multiplier
        return Cut(frame, float(constant), slope)
