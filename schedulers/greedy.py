"""GREEDY, from the description in section 4.1 of the paper."""

from typing import ClassVar

import numpy as np
from numba import njit

from envs.observations import Frame, Routes, Slot
from schedulers.base import Scheduler, Weighs
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable
from schedulers.reserve import zone_budgets


class Greedy(Tunable, Scheduler):
    """Runs every round as early as possible, and sends requests to the most efficient edges."""

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "greedy"

    guard: float = guard_option(TUNED)

    @property
    def weighs(self) -> Weighs:
        return "none"

    def reset(self) -> None:
        system = self.system
        rate = system.energy_per_gflop[system.replica_edge]
        self._efficient_first = np.lexsort((rate, system.replica_model))
        self._model_start = np.searchsorted(system.replica_model, np.arange(system.models + 1))

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, frame.rounds_left)

    def route_requests(self, slot: Slot) -> Routes:
        system = self.system
        legal = slot.replica_delay <= system.slo[system.replica_model]
        source, host, model, gflop = _fill(
            legal[:, self._efficient_first].copy(),
            system.replica_edge[self._efficient_first],
            self._model_start,
            slot.demand * system.request_gflop,
            slot.capacity.copy(),
            system.energy_per_gflop,
            system.zone,
            zone_budgets(slot).copy(),
        )
        return Routes(source, host, model, gflop / system.request_gflop[model])


@njit(cache=True)
def _fill(
    legal: np.ndarray,
    host_of: np.ndarray,
    model_start: np.ndarray,
    demand: np.ndarray,
    room: np.ndarray,
    rate: np.ndarray,
    zone_of: np.ndarray,
    energy: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Serve the requests with the fewest legal hosts first, so that few are dropped needlessly."""
    edges, models = demand.shape
    choices = np.empty(edges * models)
    for source in range(edges * models):
        edge, model = divmod(source, models)
        choices[source] = legal[edge, model_start[model] : model_start[model + 1]].sum()
    # Each route exhausts a source, a host or a zone's energy.
    most = demand.size + edges + len(energy)
    indices, gflop = np.empty((3, most), np.int64), np.empty(most)
    count = 0
    for source in np.argsort(choices, kind="mergesort"):
        edge, model = divmod(source, models)
        for replica in range(model_start[model], model_start[model + 1]):
            host = host_of[replica]
            amount = min(demand[edge, model], room[host]) if legal[edge, replica] else 0.0
            zone = zone_of[host]
            if amount * rate[host] > energy[zone]:
                amount, energy[zone] = energy[zone] / rate[host], 0.0
            else:
                energy[zone] -= amount * rate[host]
            if amount > 0:
                indices[0, count], indices[1, count], indices[2, count] = edge, host, model
                gflop[count] = amount
                count += 1
                demand[edge, model] -= amount
                room[host] -= amount
    return indices[0, :count], indices[1, :count], indices[2, :count], gflop[:count]
