"""Planning against an electricity bill: one linear program, and a scheduler that carries it out.

`mpc` solves the program for a day or two. `planner` solves it for the present frame alone, with
values of waiting and of stored energy that stand for the future.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from envs.observations import Frame, Routes, Slot, System
from schedulers.base import Scheduler
from schedulers.guard import DAY
from schedulers.meter import legal_battery, peak_headroom
from schedulers.planning import RequestGroups, minimise
from schedulers.reserve import Room, admit

_HOLDING_VALUE = 0.02  # per frame, as a share of the usual tariff
_FEW_ROUNDS = 4


class PlanPeriods(NamedTuple):
    """Consecutive blocks of frames, with their means per frame. The first is the present frame."""

    frames: np.ndarray  # (periods,) the length of each
    price: np.ndarray  # (periods, zones) the tariff plus the event price
    cap: np.ndarray  # (periods, zones)
    capacity: np.ndarray  # (periods, edges) GFLOP
    site_load: np.ndarray  # (periods, edges)


class TrainingColumns(NamedTuple):
    """The program's training variables. Each is a number of rounds of one task in one period."""

    period: np.ndarray
    task: np.ndarray
    upper: np.ndarray
    cost: np.ndarray  # of a round, including its energy, minus the cost of not running it
    edge_energy: np.ndarray  # (columns, edges) of a round


class FutureValues(NamedTuple):
    """What stored energy and peaks are worth for the future that the periods do not show."""

    stored: np.ndarray  # (edges, segments) of a unit left at the end, by equal segment, descending
    holding_value: float  # of keeping a unit stored for a frame before the end
    free_peak: np.ndarray  # (edges,) the grid energy up to which a peak costs nothing more
    peak_price: np.ndarray  # (edges,) per unit above that


class BillPlan(NamedTuple):
    """The decisions for the present frame, and the prices at which to route its requests."""

    rounds: np.ndarray  # (tasks,) fractional
    battery: np.ndarray  # (edges,)
    price: np.ndarray  # (zones,)
    peak: np.ndarray  # (edges,) the grid energy that routing should stay within


def is_metered(system: System, frame: Frame) -> bool:
    """Whether there is a demand charge, a battery, or an event price that is known by `frame`."""
    prices = (frame.past_event_prices, frame.event_price, frame.announced_event_prices)
    return system.has_demand_charge or system.has_batteries or any(each.any() for each in prices)


def holding_value(frame: Frame) -> float:
    """What keeping a unit of energy stored for a frame is worth, as insurance.

    Point forecasts miss most events, price spikes and new tasks. Without this value, a plan would
    see no reason to have a charged battery when one of them comes.
    """
    return _HOLDING_VALUE * float(np.abs(frame.zone_tariffs[-2 * DAY :]).mean())


class _ProgramBuilder:
    """Collects blocks of variables and of `<=` rows, and returns their indices in their shapes."""

    def __init__(self) -> None:
        self._cost: list[np.ndarray] = []
        self._upper: list[np.ndarray] = []
        self._limit: list[np.ndarray] = []
        self._terms: list[list[np.ndarray]] = []

    def variables(self, cost: np.ndarray | float, upper: np.ndarray) -> np.ndarray:
        self._cost.append(np.broadcast_to(cost, upper.shape).ravel())
        return self._append(self._upper, upper)

    def rows(self, limit: np.ndarray) -> np.ndarray:
        return self._append(self._limit, limit)

    def add(self, row: np.ndarray, variable: np.ndarray, weight: np.ndarray | float) -> None:
        self._terms.append([each.ravel() for each in np.broadcast_arrays(row, variable, weight)])

    def solve(self) -> np.ndarray:
        cost, upper, limit = map(np.concatenate, (self._cost, self._upper, self._limit))
        row, variable, weight = map(np.concatenate, zip(*self._terms, strict=True))
        used = (weight != 0) & (upper[variable] > 0)
        rows = sparse.csr_array(
            (weight[used], (row[used], variable[used])), (len(limit), len(cost))
        )
        return minimise(cost, upper, rows, limit)

    @staticmethod
    def _append(blocks: list[np.ndarray], block: np.ndarray) -> np.ndarray:
        first = sum(map(len, blocks))
        blocks.append(block.ravel())
        return first + np.arange(block.size).reshape(block.shape)


def minimise_bill(
    system: System,
    frame: Frame,
    periods: PlanPeriods,
    training: TrainingColumns,
    requests: RequestGroups,
    end: FutureValues,
    battery_power: np.ndarray,
) -> BillPlan:
    """Choose rounds, hosts, battery use and peaks together. See docs/background/planning.md.

    Variables are totals over a period, and so is `requests.demand`. `battery_power` is (edges,)
    energy per frame, and is 0 for a battery that must stay idle.
    """
    program, frames = _ProgramBuilder(), periods.frames[:, None]
    price = periods.price[:, system.zone]
    capacity = program.rows(frames * periods.capacity)
    cap = program.rows(frames * periods.cap)[:, system.zone]
    headroom = np.where(end.peak_price > 0, end.free_peak - periods.site_load, np.inf)
    meter = program.rows(frames * headroom)

    rounds = program.variables(training.cost, training.upper)
    program.add(program.rows(frame.rounds_left)[training.task], rounds, 1)
    program.add(capacity[training.period], rounds[:, None], frame.round_gflop[training.task])
    for rows in (cap, meter):
        program.add(rows[training.period], rounds[:, None], training.edge_energy)

    host, rate = requests.host, system.energy_per_gflop[requests.host]
    serving = price[:, host] * rate + requests.delay_cost - requests.drop_cost[requests.group]
    served = program.variables(serving, requests.demand[:, requests.group])
    program.add(program.rows(requests.demand)[:, requests.group], served, 1)
    program.add(capacity[:, host], served, 1)
    for rows in (cap, meter):
        program.add(rows[:, host], served, rate)

    efficiency, size = system.battery_efficiency, system.battery_energy
    most_in, most_out = frames * battery_power, frames * battery_power
    most_in[0] = np.clip((size - frame.stored_energy) / efficiency, 0, battery_power)
    charged = program.variables(price, most_in)
    discharged = program.variables(system.battery_wear - price, most_out)
    for rows in (cap, meter):
        program.add(rows, charged, 1)
        program.add(rows, discharged, -1)
    # A battery holds at most what it held before, plus what went in, minus what came out.
    balance = program.rows(np.vstack([frame.stored_energy, 0 * price[1:]]))
    stored = program.variables(
        -end.holding_value * frames[:-1], np.tile(size, (len(frames) - 1, 1))
    )
    segment = size[:, None] / end.stored.shape[1] + 0 * end.stored
    program.add(balance, charged, -efficiency)
    program.add(balance, discharged, 1)
    program.add(balance[:-1], stored, 1)
    program.add(balance[1:], stored, -1)
    program.add(balance[-1, :, None], program.variables(-end.stored, segment), 1)

    # These bounds on the peaks can never bind. They only set the variables' scale.
    by_period = np.zeros(price.shape)
    np.add.at(by_period, training.period, training.upper[:, None] * training.edge_energy)
    inference = requests.demand.sum(axis=1, keepdims=True) * system.energy_per_gflop
    highest = ((by_period + inference + most_in) / frames - headroom).max(axis=0)
    rise = program.variables(end.peak_price, np.maximum(highest, 0))
    program.add(meter, rise, -frames)

    x, now = program.solve(), training.period == 0
    return BillPlan(
        rounds=np.bincount(training.task[now], x[rounds[now]], len(frame.pace)),
        battery=x[charged[0]] - x[discharged[0]],
        price=periods.price[0],
        peak=end.free_peak + x[rise],
    )


class BillScheduler(Scheduler):
    """The base of `mpc` and `planner`. It turns a `BillPlan` into legal decisions."""

    _plan: BillPlan | None = None  # for the present frame, if it is metered

    def plan_battery(self, frame: Frame, rounds: np.ndarray) -> np.ndarray:
        if self._plan is None:
            return super().plan_battery(frame, rounds)
        # Unlike `fit_battery`, this keeps no reserve: the plan has allowed for inference already.
        room = Room(frame.zone_cap, self.system.slots * self.system.capacity)
        return legal_battery(self.system, frame, rounds, room, self._plan.battery)

    def _route_as_planned(self, slot: Slot, plan: BillPlan) -> Routes:
        """The planned peaks already allow for later frames, so exceeding one is charged in full."""
        limit = peak_headroom(slot, np.maximum(plan.peak, slot.peak_grid_energy))
        return self.route(slot, plan.price, limit=limit, surcharge=self.system.demand_charge)

    def _battery_power(self) -> np.ndarray:
        return self.system.battery_power * (self.battery != "idle")

    def _follow_bill_plan(self, frame: Frame, plan: BillPlan) -> np.ndarray:
        """Return whole rounds for `plan`, and keep it for the frame's batteries and routes."""
        self._plan = plan
        Scheduler.record(self, planned_peak=plan.peak)
        # Rounding up would raise a full edge's peak a little in every frame. But always rounding
        # down would hold back a task that has only a few large rounds.
        rounds = np.floor(plan.rounds + np.where(plan.rounds < _FEW_ROUNDS, 0.5, 0.01))
        discharge = np.maximum(-plan.battery @ self.system.in_zone, 0)
        return self._follow(frame, rounds, frame.zone_cap + discharge)

    def _follow(self, frame: Frame, plan: np.ndarray, cap: np.ndarray) -> np.ndarray:
        """Like `fit`, for a `plan` that has allowed for inference and so may use all of `cap`."""
        hard = Room(cap, self.system.slots * self.system.capacity)
        planned = admit(frame, hard, np.clip(np.rint(plan), 0, frame.rounds_left))
        least = self._guard.least_rounds(frame, self.guard)
        if (least <= planned).all():
            return planned
        room = self.room(frame)
        room = Room(
            np.maximum(room.zone_energy, planned @ frame.zone_round_energy),
            np.maximum(room.gflop, planned @ frame.round_gflop),
        )
        rounds = admit(frame, room, planned, least)
        self.forced_rounds += float(np.maximum(rounds - planned, 0).sum())
        return rounds
