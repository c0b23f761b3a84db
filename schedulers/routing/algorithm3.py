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
        self._layouts: dict[int, Layout] = {}  # by the number of price tiers at each edge
        self._groups: np.ndarray | None = None
        self._duals = Duals.cold(0, 0)
        self._tiers = 1

    @property
    def multiplier(self) -> np.ndarray:
        """(zones + 1,) The last slot's dual values of each zone's budget and of the total."""
        return self._duals.multiplier

    @property
    def rent(self) -> np.ndarray:
        """(edges,) What one more GFLOP of capacity would have saved in the last slot."""
        return self._duals.rent.reshape(self._tiers, -1)[-1]

    def route(
        self,
        slot: Slot,
        price: float | np.ndarray,
        budget: float | np.ndarray,
        total: float = np.inf,
        toll: np.ndarray | None = None,
        limit: np.ndarray | None = None,
        surcharge: np.ndarray | None = None,
    ) -> Routes:
        """Minimise energy at each zone's `price`, plus delay cost and drop penalties.

        Each zone's energy stays within its `budget`, and their sum within `total`. `toll` is a
        further cost per GFLOP at each host. Energy beyond an edge's `limit` costs its `surcharge`
        more, or is forbidden if there is no surcharge.
        """
        system, rate, capacity = slot.system, slot.system.energy_per_gflop, slot.capacity
        if not self._layouts:
            self._limits = np.empty(system.zones + 1)
        limits = self._limits
        limits[:-1], limits[-1] = budget, total
        charge = (price[system.zone] if np.ndim(price) else price) * rate  # type: ignore[index]
        if toll is not None:
            charge += toll
        if limit is not None:
            most = np.divide(limit, rate, out=np.full(system.edges, np.inf), where=rate > 0)
            capacity = np.minimum(capacity, most)
            if surcharge is not None:
                capacity = np.append(capacity, slot.capacity - capacity)
                charge = np.append(charge, charge + surcharge * rate)
        elif surcharge is not None:
            charge += surcharge * rate
        layout = self._layout(slot, len(capacity) // len(rate))
        problem = layout.slot_problem(slot, capacity)
        if self._solver == "highs":
            from schedulers.routing.reference import solve_with_highs

            plan = solve_with_highs(problem, charge, limits)
        else:
            plan, self._duals = kernel.solve(problem, charge, limits, self._duals)
        return layout.routes(plan.source, plan.destination, plan.flow)

    def _layout(self, slot: Slot, tiers: int) -> Layout:
        system = slot.system
        if not self._layouts and self._clusters > 1:
            self._groups = group_edges(slot, self._clusters)
        if tiers not in self._layouts:
            self._layouts[tiers] = Layout(system, groups=self._groups, tiers=tiers)
        if len(self._duals.rent) != tiers * len(slot.capacity):
            self._duals, self._tiers = Duals.cold(tiers * system.edges, system.zones), tiers
        return self._layouts[tiers]
