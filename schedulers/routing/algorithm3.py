"""Algorithm 3: route one slot's requests at least cost (problem 11 of the paper)."""

from typing import Literal

import numpy as np

from envs.observations import Routes, Slot
from schedulers.routing import kernel
from schedulers.routing.clusters import group_edges
from schedulers.routing.layout import Layout
from schedulers.routing.plans import Duals

RoutingSolver = Literal["kernel", "highs"]


class Router:
    """Solves the slots of one run, each warm-started from the last one's duals."""

    def __init__(self, solver: RoutingSolver = "kernel", clusters: int = 1) -> None:
        self._solver = solver
        self._clusters = clusters
        self._layout: Layout | None = None
        self._duals = Duals.cold(0, 0)

    @property
    def multiplier(self) -> np.ndarray:
        """(zones + 1,) The last slot's, of each zone's budget and then of the total."""
        return self._duals.multiplier

    @property
    def rent(self) -> np.ndarray:
        """(edges,) What one more GFLOP of capacity would have saved in the last slot."""
        return self._duals.rent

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
            self._duals = Duals.cold(system.edges, system.zones)
        problem = self._layout.problem(slot.demand, [slot.replica_delay], slot.capacity)
        prices, limits = np.empty(system.zones), np.empty(system.zones + 1)
        prices[:], limits[:-1], limits[-1] = price, budget, total
        charge = prices[problem.zone] * problem.rate + toll
        if self._solver == "highs":
            from schedulers.routing.reference import solve_with_highs

            plan = solve_with_highs(problem, charge, limits)
        else:
            plan, self._duals = kernel.solve(problem, charge, limits, self._duals)
        return self._layout.routes(plan.source, plan.destination, plan.flow)
