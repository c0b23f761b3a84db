"""Routing by an actor: it gives each legal host a weight, and the split is then made legal.

An *arc* is one edge's requests for one model, and one host that can serve them within their SLO.
One actor sees each arc by itself, so it fits any number of edges.
"""

import math

import numpy as np
from numba import njit

from envs.observations import Routes, Slot, System
from schedulers.costs import RoundCosts
from schedulers.rl.features import BOUND
from schedulers.rl.repair import split_within_limits

ARC_FEATURES = 5

_SHARPNESS = 12.0  # an arc's weight is exp(this x its action)
_NOTICEABLE = 0.1  # of a request's usual cost: features are linear below it, logarithmic above


class Splitter:
    """Call `describe` and then `route`, once a slot. Arcs are in order of their source."""

    def __init__(self, system: System) -> None:
        self._system, self._mean_rate = system, system.energy_per_gflop.mean()
        self._per_second = system.inference_delay_weight / system.request_gflop
        self._fullness = np.zeros(system.edges)  # in the last slot
        most = system.edges * len(system.replica_edge)
        self._arcs, self._costs = np.empty((4, most), np.int64), np.empty((3, most))

    def describe(self, slot: Slot, costs: RoundCosts) -> np.ndarray:
        """(arcs, ARC_FEATURES). It also sets `source`, and `excess`: cost above the best arc's.

        The next call overwrites those two.
        """
        system, self._slot = self._system, slot
        supply = np.empty(slot.demand.size)
        arcs, sources = _list_arcs(
            (slot.demand, slot.replica_delay),
            (system.replica_edge, system.replica_model, system.slo, system.request_gflop),
            costs.tariff[system.zone] * system.energy_per_gflop,
            self._per_second,
            costs.mean_price * self._mean_rate,
            (self._arcs, self._costs, supply),
        )
        self._supply, self.excess = supply[:sources], self._costs[0, :arcs]
        self._host, self.source = self._arcs[1, :arcs], self._arcs[3, :arcs]
        features = np.empty((ARC_FEATURES, arcs), np.float32)
        hosts = (slot.capacity, self._fullness)
        _fill_features(features, self._costs, self._host, hosts, self._supply.sum())
        return features.T

    def route(self, actions: np.ndarray) -> Routes:
        """Split each source by its arcs' actions, from -1 to 1."""
        slot, request_gflop = self._slot, self._system.request_gflop
        weight = np.exp(_SHARPNESS * np.minimum(np.maximum(actions, -1), 1))
        self._flow = split_within_limits(slot, self._supply, self.source, self._host, weight)
        arcs = len(weight)
        routes = np.empty(arcs, "i8"), np.empty(arcs, "i8"), np.empty(arcs, "i8"), np.empty(arcs)
        hosts = (slot.capacity, self._fullness)
        count = _fill_routes(routes, self._flow, self._arcs, request_gflop, hosts)
        return Routes(*[each[:count] for each in routes])

    @property
    def share(self) -> np.ndarray:
        """(arcs,) The share of its source's requests that `route` sent along each arc."""
        return self._flow / self._supply[self.source]


@njit(cache=True, error_model="numpy")
def _list_arcs(
    slot: tuple[np.ndarray, np.ndarray],
    system: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    energy_cost: np.ndarray,
    per_second: np.ndarray,
    usual_energy_cost: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, int]:
    """Fill `out` with each arc's edge, host, model and source, its costs, and each source's GFLOP.

    The costs are the total, energy and delay, per GFLOP. Each is measured from the lowest among the
    source's arcs, and divided by the source's usual cost. Returns the numbers of arcs and sources.
    """
    demand, replica_delay = slot
    replica_edge, replica_model, slo, request_gflop = system
    arcs, costs, supply = out
    count = sources = 0
    for edge in range(demand.shape[0]):
        replica = 0
        for model in range(demand.shape[1]):  # replicas are in order of their model
            first = count
            least_total = least_energy = least_delay = np.inf
            while replica < len(replica_model) and replica_model[replica] == model:
                host, seconds = replica_edge[replica], replica_delay[edge, replica]
                replica += 1
                if seconds <= slo[model] and demand[edge, model] > 0:
                    energy, delay = energy_cost[host], seconds * per_second[model]
                    arcs[0, count], arcs[1, count] = edge, host
                    arcs[2, count], arcs[3, count] = model, sources
                    costs[0, count], costs[1, count] = energy + delay, energy
                    costs[2, count] = delay
                    least_total = min(least_total, energy + delay)
                    least_energy, least_delay = min(least_energy, energy), min(least_delay, delay)
                    count += 1
            usual = usual_energy_cost + least_delay
            for row, least in enumerate((least_total, least_energy, least_delay)):
                for arc in range(first, count):
                    costs[row, arc] = (costs[row, arc] - least) / usual if usual > 0 else 0.0
            if count > first:
                supply[sources] = demand[edge, model] * request_gflop[model]
                sources += 1
    return count, sources


@njit(cache=True, error_model="numpy")
def _fill_features(
    features: np.ndarray, costs: np.ndarray, host: np.ndarray, hosts: tuple, gflop: float
) -> None:
    """Each arc's three costs, and its host's size and fullness, all within `BOUND`."""
    capacity, fullness = hosts
    size = np.empty(len(capacity))
    for edge in range(len(capacity)):
        size[edge] = math.log10(max(capacity[edge] / gflop if gflop > 0 else 1.0, 1e-4)) + 1
    for row in range(3):
        for arc in range(len(host)):
            cost = costs[row, arc] / _NOTICEABLE
            arcsinh = math.log(cost + math.sqrt(cost * cost + 1))  # twice as fast as math.asinh
            features[row, arc] = min(arcsinh - 1.5, BOUND)
    for arc in range(len(host)):
        features[3, arc] = min(size[host[arc]], BOUND)
        features[4, arc] = min(fullness[host[arc]], BOUND)


@njit(cache=True, error_model="numpy")
def _fill_routes(
    routes: tuple, flow: np.ndarray, arcs: np.ndarray, request_gflop: np.ndarray, hosts: tuple
) -> int:
    """Fill `routes` with the arcs that have a flow, and return their number. Updates `fullness`."""
    source, host, model, requests = routes
    capacity, fullness = hosts
    fullness[:], count = 0.0, 0
    for arc in range(len(flow)):
        fullness[arcs[1, arc]] += flow[arc]
        if flow[arc] > 0:
            source[count], host[count], model[count] = arcs[0, arc], arcs[1, arc], arcs[2, arc]
            requests[count] = flow[arc] / request_gflop[arcs[2, arc]]
            count += 1
    for edge in range(len(capacity)):
        fullness[edge] = fullness[edge] / capacity[edge] if capacity[edge] > 0 else 1.0
    return count
