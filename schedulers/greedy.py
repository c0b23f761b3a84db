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
        efficient_first = np.lexsort((rate, system.replica_model))
        model_start = np.searchsorted(system.replica_model, np.arange(system.models + 1))
        rates = (system.request_gflop, system.energy_per_gflop, system.zone)
        self._hosts = (efficient_first, model_start, system.replica_edge, *rates)
        self._slo = system.slo[system.replica_model]
        self._is_model = np.eye(system.models)[system.replica_model]

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, frame.rounds_left)

    def route_requests(self, slot: Slot) -> Routes:
        system = self.system
        legal = slot.replica_delay <= self._slo
        # Requests with the fewest legal hosts go first, so that few are dropped needlessly.
        order = (legal @ self._is_model).ravel().argsort(kind="stable")
        # Each route exhausts a source, a host or a zone's energy.
        most = len(order) + system.edges + system.zones
        indices, requests = np.empty((3, most), np.int64), np.empty(most)
        left = (slot.demand * system.request_gflop, slot.capacity.copy(), zone_budgets(slot).copy())
        count = _fill(order, legal, left, self._hosts, indices, requests)
        return Routes(indices[0, :count], indices[1, :count], indices[2, :count], requests[:count])


@njit(cache=True, error_model="numpy")
def _fill(
    order: np.ndarray,
    legal: np.ndarray,
    left: tuple[np.ndarray, np.ndarray, np.ndarray],
    hosts: tuple,
    indices: np.ndarray,
    requests: np.ndarray,
) -> int:
    """Serve each (edge, model) in `order` from what is `left`. Returns the number of routes."""
    demand, room, energy = left
    efficient_first, model_start, host_of, request_gflop, rate, zone_of = hosts
    count = 0
    for source in order:
        edge, model = divmod(source, demand.shape[1])
        for position in range(model_start[model], model_start[model + 1]):
            replica = efficient_first[position]
            host = host_of[replica]
            amount = min(demand[edge, model], room[host]) if legal[edge, replica] else 0.0
            zone = zone_of[host]
            if amount * rate[host] > energy[zone]:
                amount, energy[zone] = energy[zone] / rate[host], 0.0
            else:
                energy[zone] -= amount * rate[host]
            if amount > 0:
                indices[0, count], indices[1, count], indices[2, count] = edge, host, model
                requests[count] = amount / request_gflop[model]
                count += 1
                demand[edge, model] -= amount
                room[host] -= amount
            if demand[edge, model] == 0:
                break
    return count
