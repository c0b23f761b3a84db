"""Algorithm 3: route one slot's requests at least cost (problem 11 of the paper)."""

from typing import Literal

import numpy as np

from envs.observations import Routes, Slot
from schedulers.routing.budget import within_budget
from schedulers.routing.clusters import group_edges
from schedulers.routing.layout import Layout
from schedulers.routing.plans import KernelSteps

RoutingSolver = Literal["kernel", "highs"]


class Router:
    """Solves the slots of one run, each warm-started from the last one's duals."""

    def __init__(self, solver: RoutingSolver = "kernel", clusters: int = 1) -> None:
        self._solver = solver
        self._clusters = clusters
        self._layout: Layout | None = None
        self._start = (np.empty(0), np.empty(0))
        self.multiplier = np.empty(0)  # the last slot's, of each zone's budget and then the total

    @property
    def rent(self) -> np.ndarray:
        """(edges,) What one more GFLOP of capacity would have saved in the last slot."""
        return self._start[0]

    def route(
        self,
        slot: Slot,
        price: float | np.ndarray,
        budget: float | np.ndarray,
        total: float = np.inf,
        toll: float | np.ndarray = 0.0,
    ) -> Routes:
        """Minimise energy at each zone's `price`, plus delay cost and drop penalties.

        Each zone's energy stays within its `budget`, and their sum within `total`. `toll` is a
        further cost per GFLOP at each host.
        """
        system = slot.system
        if self._layout is None:
            groups = group_edges(slot, self._clusters) if self._clusters > 1 else None
            self._layout = Layout(system, groups=groups)
            self._usage = np.vstack([self._layout.usage, system.energy_per_gflop])
            self._start = (np.zeros(system.edges), np.zeros(system.edges))
            self.multiplier = np.zeros(system.zones + 1)
        layout, usage = self._layout, self._usage
        problem = layout.problem(slot.demand, [slot.replica_delay], slot.capacity)
        charge = np.full(system.zones, price) @ layout.usage + toll
        limits = np.full(system.zones + 1, total)
        limits[:-1] = budget
        if self._solver == "highs":
            from schedulers.routing.reference import solve_with_highs

            plan = solve_with_highs(problem, usage, charge, limits)
        else:
            steps = KernelSteps(problem, usage, charge, self._start)
            plan, met = within_budget(problem, usage, steps, limits, self.multiplier)
            self.multiplier = met[-1].multiplier
            self._start = (met[-1].rent, charge + self.multiplier @ usage)
        return layout.routes(plan.source, plan.destination, plan.flow)
