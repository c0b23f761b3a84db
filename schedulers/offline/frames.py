"""The subproblem of the decomposition: one frame's best routing around its training."""

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.offline.master import Cut
from schedulers.routing.budget import Duals, KernelSteps, Plan, within_budget
from schedulers.routing.layout import Layout


class FrameSolver:
    """Solves all slots of a frame as one transportation problem, from that frame's last duals."""

    def __init__(self, scenario: Scenario, gap: float) -> None:
        self._scenario, self._gap = scenario, gap
        self._layout = Layout(scenario.system, whole_frame=True)
        self._is_host = scenario.system.hosts.any(axis=1)
        self._latest = (np.zeros(len(self._layout.energy_rate)), 0.0)
        self._starts: dict[int, tuple[np.ndarray, float]] = {}
        self._multipliers = np.zeros(scenario.system.frames)

    def solve(self, frame: int, rounds: np.ndarray) -> tuple[Plan, list[Cut]]:
        """The best routing beside `rounds`, and cuts; the last one is tight at `rounds`."""
        scenario, system, tasks = self._scenario, self._scenario.system, self._scenario.tasks
        running = np.flatnonzero(rounds)
        load = rounds[running] @ tasks.round_gflop[running] * self._is_host
        load = np.minimum(load, system.slots * system.capacity)
        delays = (scenario.traffic.replica_delay(frame, slot) for slot in range(system.slots))
        problem = self._layout.problem(
            scenario.traffic.demand(frame), delays, system.capacity, load
        )

        price = float(scenario.price[frame])
        budget = max(scenario.cap[frame] - rounds @ tasks.round_energy[frame], 0.0)
        start = self._starts.get(frame, self._latest)
        steps = KernelSteps(problem, self._layout.energy_rate, price, *start)
        plan, met = within_budget(
            problem, steps, budget, gap=self._gap, guess=self._multipliers[frame]
        )
        uncapped = min(met, key=lambda duals: duals.multiplier)
        self._latest = self._starts[frame] = (uncapped.rent, price)
        self._multipliers[frame] = met[-1].multiplier
        return plan, [self._cut(frame, duals, load) for duals in met]

    def routes(self, plan: Plan) -> list[Routes]:
        """A frame's plan, slot by slot."""
        system = self._scenario.system
        slot_of = plan.destination // system.edges
        return [
            self._layout.routes(plan.source[its], plan.destination[its], plan.flow[its])
            for its in (slot_of == slot for slot in range(system.slots))
        ]

    def _cut(self, frame: int, duals: Duals, load: np.ndarray) -> Cut:
        """Training pays the rent of its edge's cheapest slot, and the multiplier on its energy."""
        tasks = self._scenario.tasks
        rent = duals.rent.reshape(-1, len(load)).min(axis=0)
        constant = duals.value - rent @ load
        slope = tasks.round_gflop @ rent
        if duals.multiplier > 0:
            constant -= duals.multiplier * self._scenario.cap[frame]
            slope += duals.multiplier * tasks.round_energy[frame]
        return Cut(frame, float(constant), slope)
