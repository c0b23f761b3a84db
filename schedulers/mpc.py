"""Model predictive control: an LP up to the last deadline, of which the first frame is run."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from envs.observations import Frame, Routes, Slot
from schedulers.base import Scheduler
from schedulers.costs import TaskTable
from schedulers.displacement import reach
from schedulers.forecast import EventForecast, TariffForecast
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.planning import cheapest, expected_delay

_LAST_FRAMES = 5
_DEMAND_MARGIN = 1.05


class _Columns(NamedTuple):
    """Some of the LP's variables. Each serves one need in one frame."""

    frame: np.ndarray  # 0 is the present one
    need: np.ndarray  # the task, or the frame's source of requests
    most: np.ndarray
    cost: np.ndarray  # of a unit, less the penalty that it avoids
    uses: np.ndarray  # (columns, resources) each zone's energy and GFLOP, then each edge's GFLOP


class Mpc(Tunable, Scheduler):
    """A rolling LP over training and zone-level inference, on point forecasts."""

    tuned_as: ClassVar[str] = "mpc"

    guard: float = guard_option(TUNED)
    speed: float = option(
        TUNED, "Share of later max_rounds counted on.", gt=0, le=1, search=(0.6, 1)
    )
    fill: float = option(TUNED, "Share of later room counted on.", gt=0, le=1, search=(0.5, 1))
    haste: float = option(
        TUNED, "Surcharge on a task's last frames, as a share.", ge=0, search=(0.02, 2), log=True
    )

    def reset(self) -> None:
        self._events = EventForecast(self.system)
        self._seen = TaskTable(self.system.zones + 2)  # sums of energies and delay, and their count
        self._demand = self.system.expected_demand.sum(axis=1) * self.system.request_gflop

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        horizon = int(frame.frames_left.max(initial=0)) + 1
        tariffs = TariffForecast.at(frame, horizon).expected
        self._tariff = tariffs[0]
        self._events.observe(frame)
        tasks = len(frame.pace)
        if not tasks:
            return np.zeros(0, dtype=int)
        training = self._training(frame, tariffs)
        inference, demand = self._inference(frame, tariffs)
        columns = _Columns(*map(np.concatenate, zip(training, inference, strict=True)))
        plan = _solve(columns, np.append(frame.rounds_left, demand), self._limits(frame, horizon))
        return self.fit(frame, plan[:tasks])

    def route_requests(self, slot: Slot) -> Routes:
        return self.route(slot, self._tariff)

    def _training(self, frame: Frame, tariffs: np.ndarray) -> _Columns:
        """Rounds by frame and task. A later round takes what the task's have taken on average."""
        now = np.c_[frame.zone_round_energy, frame.round_delay, np.ones(len(frame.pace))]
        self._seen[frame.task_ids] += now
        seen = self._seen[frame.task_ids]
        ahead, task = np.nonzero(np.arange(len(tariffs))[:, None] <= frame.frames_left)
        takes = np.where(ahead[:, None] == 0, now[task], (seen / seen[:, -1:])[task])
        energy, delay_cost = takes[:, :-2], self.system.training_delay_weight * takes[:, -2]

        cost = (tariffs[ahead] * energy).sum(axis=1) + delay_cost
        usual = np.abs(tariffs).mean() * energy.sum(axis=1) + delay_cost
        lateness = np.maximum(1 - (frame.frames_left[task] - ahead) / _LAST_FRAMES, 0)
        penalty = frame.shortfall_penalty[task]
        # Haste moves rounds forward, and never makes one dearer than leaving it undone.
        cost += (
            np.clip((penalty - cost) / 2, 0, self.haste * lateness * usual) + 1e-5 * ahead * usual
        )
        later = self.speed * self._guard.usual_limit(frame)
        most = np.where(ahead == 0, frame.max_rounds[task], later[task])
        gflop = frame.round_gflop[task]
        uses = np.c_[energy, gflop @ self.system.in_zone, gflop]
        return _Columns(
            ahead, task, np.minimum(most, frame.rounds_left[task]), cost - penalty, uses
        )

    def _inference(self, frame: Frame, tariffs: np.ndarray) -> tuple[_Columns, np.ndarray]:
        """GFLOP by frame, source and host zone, and each source's demand in each frame.

        A source is all the requests that can reach the same zones within their SLO.
        """
        system, horizon = self.system, len(tariffs)
        delay = expected_delay(system, frame)
        reached, source = np.unique(
            reach(system, delay).reshape(-1, system.zones), axis=0, return_inverse=True
        )
        member = np.eye(len(reached))[source.ravel()]
        gflop = _DEMAND_MARGIN * self._demand[frame.index :][:horizon]
        demand = gflop.reshape(horizon, -1) @ member
        requests = self.system.expected_demand[frame.index :][:horizon].sum(axis=1)
        at_stake = (_DEMAND_MARGIN * requests * system.drop_penalty).reshape(horizon, -1) @ member

        size = system.capacity * system.hosts.any(axis=1)
        rate = (size * system.energy_per_gflop) @ system.in_zone
        rate = np.divide(rate, size @ system.in_zone, out=0 * rate, where=rate > 0)
        ahead, source, zone = np.nonzero((demand > 0)[..., None] & reached)
        most = demand[ahead, source]
        cost = tariffs[ahead, zone] * rate[zone] - at_stake[ahead, source] / most
        uses = np.c_[np.diag(rate), np.eye(system.zones), np.zeros((system.zones, system.edges))]
        need = len(frame.pace) + ahead * len(reached) + source
        return _Columns(ahead, need, most, cost, uses[zone]), demand

    def _limits(self, frame: Frame, horizon: int) -> np.ndarray:
        """(horizon, resources) An edge gives training what the reserve for inference leaves."""
        system = self.system
        zones = np.tile(system.slots * system.capacity @ system.in_zone, (horizon, 1))
        edges = self.fill * self._reserve.gflop_left[frame.index :][:horizon]
        zones[1:] *= self.fill
        edges[0] = self.room(frame).gflop
        caps = self._events.caps(horizon)
        caps[1:] *= self.fill
        return np.c_[caps, zones, edges]


def _solve(columns: _Columns, needs: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The cheapest value of each column, within `needs` and the (frames, resources) `limits`."""
    index = np.arange(len(columns.most))
    column, resource = np.nonzero(columns.uses)
    row = np.append(columns.need, len(needs) + columns.frame[column] * limits.shape[1] + resource)
    column, uses = (
        np.append(index, column),
        np.append(0 * index + 1, columns.uses[column, resource]),
    )
    limit = np.append(needs, limits)
    rows = sparse.csr_array((uses, (row, column)), (len(limit), len(index)))
    return cheapest(columns.cost, columns.most, rows, limit)
