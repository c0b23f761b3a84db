"""Algorithm 3: route one slot's requests at least cost (problem 11 of the paper)."""

from typing import Literal

import numpy as np

from envs.observations import Routes, Slot
from schedulers.routing.budget import KernelSteps, within_budget
from schedulers.routing.clusters import group_edges
from schedulers.routing.layout import Layout

RoutingSolver = Literal["kernel", "highs"]


class Router:
    """Solves the slots of one run, each warm-started from the last one's duals."""

    def __init__(self, solver: RoutingSolver = "kernel", clusters: int = 1) -> None:
        self._solver = solver
        self._clusters = clusters
        self._layout: Layout | None = None
        self._rent = np.empty(0)
        self._price = self._multiplier = 0.0

    @property
    def rent(self) -> np.ndarray:
        """(edges,) What one more GFLOP of capacity would have saved in the last slot."""
        return self._rent

    def route(self, slot: Slot, price: float, budget: float) -> Routes:
        """Minimise `price` x energy + delay cost + drop penalties, within `budget` energy."""
        if self._layout is None:
            groups = group_edges(slot, self._clusters) if self._clusters > 1 else None
            self._layout = Layout(slot.system, groups=groups)
            self._rent = np.zeros(slot.system.edges)
        layout = self._layout
        problem = layout.problem(slot.demand, [slot.replica_delay], slot.capacity)
        if self._solver == "highs":
            from schedulers.routing.reference import solve_with_highs

            plan = solve_with_highs(problem, layout.energy_rate, price, budget)
        else:
            steps = KernelSteps(problem, layout.energy_rate, price, self._rent, self._price)
            plan, met = within_budget(problem, steps, budget, guess=self._multiplier)
            self._rent, self._multiplier = met[-1].rent, met[-1].multiplier
            self._price = price + self._multiplier
        return layout.routes(plan.source, plan.destination, plan.flow)
