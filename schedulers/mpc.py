"""Model predictive control: solve an LP over the coming frames, and carry out the first frame."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from envs.observations import Frame, Routes, Slot
from schedulers.billing import (
    BillPlan,
    BillScheduler,
    FutureValues,
    PlanPeriods,
    TrainingColumns,
    holding_value,
    is_metered,
    minimise_bill,
)
from schedulers.costs import TaskTable
from schedulers.displacement import distinct_rows, reach
from schedulers.forecast import EventForecast, TariffForecast
from schedulers.forecast.meters import expected_event_prices, expected_site_load
from schedulers.guard import DAY, guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.planning import expected_delay, group_requests, minimise

_LAST_FRAMES = 5  # of a task's window, in which `haste` applies
_DEMAND_MARGIN = 1.05
# The first frames of the periods in a metered plan. Distant frames are merged to keep the LP small.
_PERIOD_STARTS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 24, 30, 36, 42])
_PEAK_EXPONENT = 1.2  # above 1, since tasks that have yet to arrive will use a higher peak too


class _Columns(NamedTuple):
    """Variables of the LP without meters. Each serves one task or group of requests in a frame."""

    frame: np.ndarray  # 0 is the present one
    need: np.ndarray  # the row of the task, or of the frame's group of requests
    upper: np.ndarray
    cost: np.ndarray  # of a unit, minus the penalty that it avoids
    uses: np.ndarray  # (columns, resources) each zone's energy and GFLOP, then each edge's GFLOP


class Mpc(Tunable, BillScheduler):
    """Model predictive control: a rolling linear program on point forecasts."""

    tuned_as: ClassVar[str] = "mpc"

    guard: float = guard_option(TUNED)
    speed: float = option(
        TUNED,
        "The share of a task's usual limit on rounds that the plan may use in later frames.",
        gt=0,
        le=1,
        search=(0.6, 1),
    )
    fill: float = option(
        TUNED,
        "The share of capacity and of forecast caps that the plan may use in later frames.",
        gt=0,
        le=1,
        search=(0.5, 1),
    )
    haste: float = option(
        TUNED,
        "A surcharge on rounds planned in a task's last five frames, as a share of their cost.",
        ge=0,
        search=(0.02, 2),
        log=True,
    )

    def reset(self) -> None:
        self._events = EventForecast(self.system)
        self._seen = TaskTable(self.system.zones + 2)  # sums of energies and delay, and their count
        self._demand = self.system.expected_demand.sum(axis=1) * self.system.request_gflop
        self._plan = None

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        self._events.observe(frame)
        tasks, horizon = len(frame.pace), int(frame.frames_left.max(initial=0)) + 1
        if is_metered(self.system, frame):
            horizon = min(max(horizon, DAY), self.system.frames - frame.index)
            return self._follow_bill_plan(frame, self._plan_bill(frame, horizon))

        tariffs = TariffForecast.at(frame, horizon).expected
        self._tariff = tariffs[0]
        if not tasks:
            return np.zeros(0, dtype=int)
        training = self._training(frame, tariffs)
        inference, demand = self._inference(frame, tariffs)
        columns = _Columns(*map(np.concatenate, zip(training, inference, strict=True)))
        plan = _solve(columns, np.append(frame.rounds_left, demand), self._limits(frame, horizon))
        return self.fit(frame, plan[:tasks])

    def route_requests(self, slot: Slot) -> Routes:
        if self._plan is not None:
            return self._route_as_planned(slot, self._plan)
        return self.route(slot, self._tariff)

    def _training(self, frame: Frame, tariffs: np.ndarray) -> _Columns:
        """Rounds by frame and task. A later round has the task's mean energy and delay so far."""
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
        # Haste moves rounds forward, but never makes a round cost more than its penalty.
        cost += (
            np.clip((penalty - cost) / 2, 0, self.haste * lateness * usual) + 1e-5 * ahead * usual
        )
        later = self.speed * self._guard.usual_limit(frame)
        upper = np.where(ahead == 0, frame.max_rounds[task], later[task])
        gflop = frame.round_gflop[task]
        uses = np.c_[energy, gflop @ self.system.in_zone, gflop]
        return _Columns(
            ahead, task, np.minimum(upper, frame.rounds_left[task]), cost - penalty, uses
        )

    def _inference(self, frame: Frame, tariffs: np.ndarray) -> tuple[_Columns, np.ndarray]:
        """GFLOP by frame, group of requests and host zone, and each group's demand in each frame.

        A group is all the requests that can reach the same zones within their SLO.
        """
        system, horizon = self.system, len(tariffs)
        delay = expected_delay(system, frame)
        reached, group = distinct_rows(reach(system, delay).reshape(-1, system.zones))
        member = np.eye(len(reached))[group]
        gflop = _DEMAND_MARGIN * self._demand[frame.index :][:horizon]
        demand = gflop.reshape(horizon, -1) @ member
        requests = self.system.expected_demand[frame.index :][:horizon].sum(axis=1)
        at_stake = (_DEMAND_MARGIN * requests * system.drop_penalty).reshape(horizon, -1) @ member

        size = system.capacity * system.hosts.any(axis=1)
        rate = (size * system.energy_per_gflop) @ system.in_zone
        rate = np.divide(rate, size @ system.in_zone, out=0 * rate, where=rate > 0)
        ahead, group, zone = np.nonzero((demand > 0)[..., None] & reached)
        upper = demand[ahead, group]
        cost = tariffs[ahead, zone] * rate[zone] - at_stake[ahead, group] / upper
        uses = np.c_[np.diag(rate), np.eye(system.zones), np.zeros((system.zones, system.edges))]
        need = len(frame.pace) + ahead * len(reached) + group
        return _Columns(ahead, need, upper, cost, uses[zone]), demand

    def _limits(self, frame: Frame, horizon: int) -> np.ndarray:
        """(horizon, resources) On each edge, training gets what the inference reserve leaves."""
        system = self.system
        zones = np.tile(system.slots * system.capacity @ system.in_zone, (horizon, 1))
        edges = self.fill * self._reserve.gflop_left[frame.index :][:horizon]
        zones[1:] *= self.fill
        edges[0] = self.room(frame).gflop
        caps = self._events.caps(horizon)
        caps[1:] *= self.fill
        return np.c_[caps, zones, edges]

    def _plan_bill(self, frame: Frame, horizon: int) -> BillPlan:
        """Plan `horizon` frames edge by edge, with batteries, peaks and event prices."""
        system = self.system
        prices = TariffForecast.at(frame, horizon).expected + expected_event_prices(frame, horizon)
        starts = _PERIOD_STARTS[horizon > _PERIOD_STARTS]
        frames = np.diff(starts, append=horizon)
        fill = np.where(starts == 0, 1, self.fill)[:, None]

        def mean(by_frame: np.ndarray) -> np.ndarray:
            return np.add.reduceat(by_frame, starts) / frames[:, None]

        periods = PlanPeriods(
            frames=frames,
            price=mean(prices),
            cap=fill * mean(self._events.caps(horizon)),
            capacity=fill * system.slots * system.capacity,
            site_load=mean(expected_site_load(frame, horizon)),
        )
        demand = _DEMAND_MARGIN * self._demand[frame.index :][:horizon]
        requests = group_requests(system, frame, np.add.reduceat(demand, starts), by_origin=False)
        # A higher peak also serves the frames after the horizon, so those bear part of its cost.
        share = horizon / (system.frames - frame.index)
        usual_price = np.maximum(np.median(prices, axis=0), 0)[system.zone]
        end = FutureValues(
            stored=usual_price[:, None] * (share < 1),
            holding_value=holding_value(frame),
            free_peak=frame.peak_grid_energy,
            peak_price=system.demand_charge * share**_PEAK_EXPONENT,
        )
        training = self._training_by_period(frame, prices, starts)
        return minimise_bill(system, frame, periods, training, requests, end, self._battery_power())

    def _training_by_period(
        self, frame: Frame, prices: np.ndarray, starts: np.ndarray
    ) -> TrainingColumns:
        """The columns of `_training`, merged over the frames of each period."""
        system, tasks = self.system, len(frame.pace)
        by_frame = self._training(frame, prices)
        period = np.searchsorted(starts, by_frame.frame, side="right") - 1
        keys, index, count = np.unique(
            period * tasks + by_frame.need, return_inverse=True, return_counts=True
        )
        period, task = np.divmod(keys, max(tasks, 1))
        zone_energy = np.zeros((len(keys), system.zones))
        np.add.at(zone_energy, index, by_frame.uses[:, : system.zones])
        # Within a zone, a round's energy is divided among the edges in the same way in every frame.
        in_zone = frame.zone_round_energy[:, system.zone]
        share = frame.edge_round_energy / np.where(in_zone > 0, in_zone, np.inf)
        return TrainingColumns(
            period=period,
            task=task,
            upper=np.minimum(np.bincount(index, by_frame.upper), frame.rounds_left[task]),
            cost=np.bincount(index, by_frame.cost) / count,
            edge_energy=share[task] * zone_energy[:, system.zone] / count[:, None],
        )


def _solve(columns: _Columns, needs: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The optimal value of each column, within `needs` and the (frames, resources) `limits`."""
    index = np.arange(len(columns.upper))
    column, resource = np.nonzero(columns.uses)
    row = np.append(columns.need, len(needs) + columns.frame[column] * limits.shape[1] + resource)
    column, uses = (
        np.append(index, column),
        np.append(0 * index + 1, columns.uses[column, resource]),
    )
    limit = np.append(needs, limits)
    rows = sparse.csr_array((uses, (row, column)), (len(limit), len(index)))
    return minimise(columns.cost, columns.upper, rows, limit)
