"""Routing by an actor: it gives each legal host a weight, and the split is then made legal.

An *arc* is one edge's requests for one model, and one host that can serve them within their SLO.
One actor sees each arc by itself, so it fits any number of edges.
"""

import numpy as np
from numba import njit

from envs.observations import Routes, Slot, System
from schedulers.costs import RoundCosts
from schedulers.rl.features import bounded, ratio
from schedulers.rl.repair import split_within_limits

ARC_FEATURES = 5

_SHARPNESS = 12.0  # an arc's weight is exp(this x its action)
_NOTICEABLE = 0.1  # of a request's usual cost: features are linear below it, logarithmic above


class Splitter:
    """Call `describe` and then `route`, once a slot. Arcs are in order of their source."""

    def __init__(self, system: System) -> None:
        self._system, self._mean_rate = system, system.energy_per_gflop.mean()
        self._fullness = np.zeros(system.edges)  # in the last slot

    def describe(self, slot: Slot, costs: RoundCosts) -> np.ndarray:
        """(arcs, ARC_FEATURES). It also sets `source`, and `excess`: cost above the best arc's."""
        system, self._slot = self._system, slot
        arcs, self._supply, parts = _list_arcs(
            slot.demand,
            slot.replica_delay,
            (system.replica_edge, system.replica_model, system.slo, system.request_gflop),
            costs.tariff[system.zone] * system.energy_per_gflop,
            system.inference_delay_weight / system.request_gflop,
            costs.mean_price * self._mean_rate,
        )
        self._edge, self._host, self._model, self.source = arcs
        self.excess = parts[0]
        size = np.log10(np.maximum(ratio(slot.capacity, self._supply.sum()), 1e-4)) + 1
        features = np.empty((ARC_FEATURES, len(self.source)))
        features[:3] = np.arcsinh(parts / _NOTICEABLE) - 1.5
        features[3], features[4] = size[self._host], self._fullness[self._host]
        return bounded(features).T

    def route(self, actions: np.ndarray) -> Routes:
        """Split each source by its arcs' actions, from -1 to 1. Sets `share`, of each arc."""
        system, slot = self._system, self._slot
        weight = np.exp(_SHARPNESS * np.clip(actions, -1, 1))
        flow = split_within_limits(slot, self._supply, self.source, self._host, weight)
        self._fullness = ratio(np.bincount(self._host, flow, system.edges), slot.capacity)
        self.share = flow / self._supply[self.source]
        sent = flow > 0
        requests = flow[sent] / system.request_gflop[self._model[sent]]
        return Routes(self._edge[sent], self._host[sent], self._model[sent], requests)


@njit(cache=True)
def _list_arcs(
    demand: np.ndarray,
    replica_delay: np.ndarray,
    system: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    energy_cost: np.ndarray,
    per_second: np.ndarray,
    usual_energy_cost: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each arc's edge, host, model and source; each source's GFLOP; and each arc's three costs.

    The costs are the total, energy and delay, per GFLOP. Each is measured from the lowest among the
    source's arcs, and divided by the source's usual cost.
    """
    replica_edge, replica_model, slo, request_gflop = system
    arcs, costs = np.empty((4, replica_delay.size), np.int64), np.empty((3, replica_delay.size))
    supply, least = np.empty(demand.size), np.full((3, demand.size), np.inf)
    count, source, last = 0, -1, (-1, -1)
    for edge in range(replica_delay.shape[0]):
        for replica in range(replica_delay.shape[1]):
            model, host = replica_model[replica], replica_edge[replica]
            if not (replica_delay[edge, replica] <= slo[model] and demand[edge, model] > 0):
                continue
            if (edge, model) != last:
                source, last = source + 1, (edge, model)
                supply[source] = demand[edge, model] * request_gflop[model]
            delay = replica_delay[edge, replica] * per_second[model]
            for row, index in enumerate((edge, host, model, source)):
                arcs[row, count] = index
            for row, cost in enumerate((energy_cost[host] + delay, energy_cost[host], delay)):
                costs[row, count], least[row, source] = cost, min(least[row, source], cost)
            count += 1
    for arc in range(count):
        usual = usual_energy_cost + least[2, arcs[3, arc]]
        for row in range(3):
            excess = costs[row, arc] - least[row, arcs[3, arc]]
            costs[row, arc] = excess / usual if usual > 0 else 0.0
    return arcs[:, :count].copy(), supply[: source + 1], costs[:, :count].copy()
