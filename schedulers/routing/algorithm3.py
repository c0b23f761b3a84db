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
        self._tiers = 0  # in the last slot

    @property
    def multiplier(self) -> np.ndarray:
        """(zones + 1,) The last slot's dual values of each zone's budget and of the total."""
        return self._kernel.multiplier.copy() if self._tiers else np.zeros(1)

    @property
    def rent(self) -> np.ndarray:
        """(edges,) What one more GFLOP of capacity would have saved in the last slot."""
        return self._kernel.rent.reshape(self._tiers, -1)[-1].copy() if self._tiers else np.zeros(0)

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
        tiers = 1 if limit is None or surcharge is None else 2
        if tiers != self._tiers:
            self._start(slot, tiers)
        layout, budgets = self._layouts[tiers], self._budgets
        self._zone_price[:], budgets[:-1], budgets[-1] = price, budget, total
        layout.refill(slot, self._zone_price)
        if toll is not None or limit is not None or surcharge is not None:
            _add_edge_terms(layout, slot, toll, limit, surcharge)
        if self._solver == "highs":
            from schedulers.routing.reference import solve_with_highs

            plan = solve_with_highs(layout.slot_problem, layout.price, budgets)
            return layout.routes(plan.source, plan.destination, plan.flow)
        count = self._kernel.solve(layout.price, budgets)
        source, destination, flow, _ = self._kernel.plan
        return layout.routes(source, destination, flow, count)

    def _start(self, slot: Slot, tiers: int) -> None:
        """Start cold, with this many destinations at each edge."""
        system = slot.system
        if not self._layouts and self._clusters > 1:
            self._groups = group_edges(slot, self._clusters)
        if tiers not in self._layouts:
            self._layouts[tiers] = Layout(system, groups=self._groups, tiers=tiers)
        cold = Duals.cold(tiers * system.edges, system.zones)
        self._kernel = kernel.Solver(self._layouts[tiers].slot_problem, system.zones, cold)
        self._zone_price, self._budgets = np.empty(system.zones), np.empty(system.zones + 1)
        self._tiers = tiers


def _add_edge_terms(
    layout: Layout,
    slot: Slot,
    toll: np.ndarray | None,
    limit: np.ndarray | None,
    surcharge: np.ndarray | None,
) -> None:
    """Change the layout's prices and capacities. A second tier holds the load beyond the limit."""
    rate, edges = slot.system.energy_per_gflop, len(slot.capacity)
    price, capacity = layout.price.reshape(-1, edges), layout.slot_problem.capacity
    if toll is not None:
        price += toll
    if surcharge is not None:
        price[-1] += surcharge * rate
    if limit is not None:
        most = np.divide(limit, rate, out=np.full(edges, np.inf), where=rate > 0)
        capacity[:edges] = np.minimum(slot.capacity, most)
        if surcharge is not None:
            capacity[edges:] -= capacity[:edges]
