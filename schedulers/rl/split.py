"""Routing by an actor: it weighs every legal host of a request, and a repair keeps the limits.

An *arc* is one edge's requests for one model, and one host that can serve them within their SLO.
One actor sees each arc by itself, so it fits any number of edges.
"""

import numpy as np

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
        self._system = system
        self._fullness = np.zeros(system.edges)  # in the last slot

    def describe(self, slot: Slot, costs: RoundCosts) -> np.ndarray:
        """(arcs, ARC_FEATURES). Sets `source`, and `excess`: cost over that of the best arc."""
        system, self._slot = self._system, slot
        model = system.replica_model
        legal = (slot.replica_delay <= system.slo[model]) & (slot.demand[:, model] > 0)
        self._edge, replica = np.nonzero(legal)
        self._host, self._model = system.replica_edge[replica], model[replica]
        key = self._edge * system.models + self._model
        is_first = np.diff(key, prepend=-1) > 0
        self._start, self.source = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self._supply = (slot.demand * system.request_gflop).ravel()[key[self._start]]

        energy = (costs.tariff[system.zone] * system.energy_per_gflop)[self._host]
        per_second = system.inference_delay_weight / system.request_gflop
        delay = slot.replica_delay[legal] * per_second[self._model]
        usual = costs.mean_price * system.energy_per_gflop.mean() + self._least(delay)
        parts = [
            ratio(each - self._least(each), usual, 0) for each in (energy + delay, energy, delay)
        ]
        self.excess = parts[0]
        size = np.log10(np.maximum(ratio(slot.capacity, self._supply.sum()), 1e-4)) + 1
        columns = [*np.arcsinh(np.divide(parts, _NOTICEABLE)) - 1.5]
        return bounded(np.column_stack([*columns, size[self._host], self._fullness[self._host]]))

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

    def _least(self, values: np.ndarray) -> np.ndarray:
        """For each arc, the least value among the arcs of its source."""
        return np.minimum.reduceat(values, self._start)[self.source] if len(values) else values
