"""Slots as transportation problems: sources are (slot, edge, model), and amounts are GFLOP."""

from collections.abc import Iterable

import numpy as np
from numba import njit

from envs.observations import Routes, Slot, System
from schedulers.routing.plans import Transport


class Layout:
    """The arcs of one slot, or of a frame's `slots` at once. Destinations are (slot, edge).

    With `groups`, a request may go only to hosts in its edge's group, unless that group has no host
    of the model. A frame has one more source per edge: its training load, which may sit in any of
    the edge's slots (the paper's z) and cannot be dropped.

    With `tiers` above 1, each edge of a single slot is that many destinations, so that its load can
    have a price that rises in steps. Destinations are then (tier, edge).
    """

    def __init__(
        self,
        system: System,
        *,
        whole_frame: bool = False,
        groups: np.ndarray | None = None,
        tiers: int = 1,
    ) -> None:
        self._system, self._edges = system, system.edges
        self.slots = system.slots if whole_frame else 1
        edges, models, slots = system.edges, system.models, self.slots
        groups = np.zeros(edges, dtype=int) if groups is None else groups
        count = groups.max() + 1
        replica_key = np.tile(system.replica_model * count + groups[system.replica_edge], tiers)
        order = np.argsort(replica_key, kind="stable")
        tier, self._replicas = np.divmod(order, max(len(system.replica_edge), 1))
        bounds = np.searchsorted(replica_key[order], np.arange(models * count + 1))
        first_key = np.arange(models) * count
        key = first_key + groups[:, None]
        hosted = bounds[key + 1] > bounds[key]
        self._begin = np.where(hosted, bounds[key], bounds[first_key])
        self._end = np.where(hosted, bounds[key + 1], bounds[first_key + count])

        slot = np.arange(slots)[:, None]
        lengths = np.tile((self._end - self._begin).ravel(), slots)
        self._arcs_per_slot = int((self._end - self._begin).sum())
        row_target = (self._begin.ravel() + slot * len(self._replicas)).ravel()
        targets = (system.replica_edge[self._replicas] + (slot + tier) * edges).ravel()
        drop_cost = np.tile(system.drop_penalty / system.request_gflop, slots * edges)
        if whole_frame:
            lengths = np.append(lengths, np.full(edges, slots))
            row_target = np.append(row_target, len(targets) + slots * np.arange(edges))
            targets = np.append(targets, (np.arange(edges) + slot * edges).T)
            drop_cost = np.append(drop_cost, np.full(edges, np.inf))
        row_start = np.append(0, np.cumsum(lengths))
        self._blank = (np.zeros(row_start[-1]), row_start, row_target, targets)
        self._drop_cost = drop_cost
        zone, rate = system.zone.astype(np.int64), system.energy_per_gflop.astype(float)
        self._places = (np.tile(zone, slots * tiers), np.tile(rate, slots * tiers))
        per_second = system.inference_delay_weight / system.request_gflop
        self._arcs = (self._replicas, self._begin, self._end, per_second, system.slo)
        # `refill` writes into these arrays, which is quicker than making new ones.
        supply, capacity = np.zeros(len(drop_cost)), np.zeros(edges * tiers)
        self.slot_problem = Transport(*self._blank, supply, drop_cost, capacity, *self._places)
        self.price = np.zeros(edges * tiers)
        self._refilled = (self._blank[0], supply, capacity, self.price)
        self._rates = (system.request_gflop, *self._places)

    def problem(
        self,
        demand: np.ndarray,
        delays: Iterable[np.ndarray],
        capacity: np.ndarray,
        training_load: np.ndarray | None = None,
    ) -> Transport:
        """The problem for `demand` and each slot's replica delays. It lasts until the next call."""
        system = self._system
        for slot, delay in enumerate(delays):
            out = self._blank[0][slot * self._arcs_per_slot :]
            _fill_costs(out, delay, self._arcs)
        supply = (demand * system.request_gflop).ravel()
        if training_load is not None:
            supply = np.append(supply, training_load)
        capacity = np.concatenate([capacity] * self.slots, dtype=float)
        return Transport(*self._blank, supply, self._drop_cost, capacity, *self._places)

    def refill(self, slot: Slot, zone_price: np.ndarray) -> None:
        """Write `slot` into `slot_problem`, and each destination's cost per GFLOP into `price`.

        Every tier gets the edge's whole capacity.
        """
        given = (slot.replica_delay, slot.demand, slot.capacity, zone_price)
        _fill_slot(self._refilled, given, self._arcs, self._rates)

    def routes(
        self,
        source: np.ndarray,
        destination: np.ndarray,
        gflop: np.ndarray,
        count: int | None = None,
    ) -> Routes:
        """Flows of one slot as routes: all of them, or the first `count`."""
        size = len(gflop) if count is None else count
        routes = np.empty(size, "i8"), np.empty(size, "i8"), np.empty(size, "i8"), np.empty(size)
        _as_routes(source, destination, gflop, self._system.request_gflop, self._edges, routes)
        return Routes(*routes)


@njit(cache=True, error_model="numpy")
def _as_routes(
    source: np.ndarray,
    destination: np.ndarray,
    gflop: np.ndarray,
    request_gflop: np.ndarray,
    edges: int,
    routes: tuple[np.ndarray, ...],
) -> None:
    """Fill `routes` with each flow's source edge, host, model and number of requests."""
    edge, host, model, requests = routes
    models = np.uint32(len(request_gflop))
    for route in range(len(requests)):
        origin, model[route] = divmod(np.uint32(source[route]), models)
        edge[route] = origin % np.uint32(edges)
        host[route] = np.uint32(destination[route]) % np.uint32(edges)
        requests[route] = gflop[route] / request_gflop[model[route]]


@njit(cache=True)
def _fill_slot(out: tuple, given: tuple, arcs: tuple, rates: tuple) -> None:
    """The compiled part of `Layout.refill`."""
    cost, supply, capacity, price = out
    delay, demand, edge_capacity, zone_price = given
    request_gflop, zone, rate = rates
    _fill_costs(cost, delay, arcs)
    edges, models = demand.shape
    for edge in range(edges):
        for model in range(models):
            supply[edge * models + model] = demand[edge, model] * request_gflop[model]
        for to in range(edge, len(price), edges):
            capacity[to], price[to] = edge_capacity[edge], zone_price[zone[to]] * rate[to]


@njit(cache=True)
def _fill_costs(out: np.ndarray, delay: np.ndarray, arcs: tuple) -> None:
    """Each arc's delay cost per GFLOP, or inf outside the SLO (equation 9)."""
    replicas, begin, end, per_second, slo = arcs
    filled = 0
    for edge in range(begin.shape[0]):
        for model in range(begin.shape[1]):
            chosen = replicas[begin[edge, model] : end[edge, model]]
            row, weight, limit = out[filled:], per_second[model], slo[model]
            for index in range(len(chosen)):
                seconds = delay[edge, np.uint64(chosen[index])]
                row[index] = seconds * weight if seconds <= limit else np.inf
            filled += len(chosen)
