"""In each frame, run the rounds that cost less now than they are expected to cost later.

This file has the method for one zone with no limit on rounds and no meters, where the radio
channel matters most. zoned.py has the method for every other scenario.
"""

from typing import ClassVar

import numpy as np

from envs.observations import Frame, Routes, Slot
from schedulers.billing import BillScheduler, is_metered
from schedulers.forecast.single_market import (
    PRICE_STATES,
    forecast_events,
    forecast_lockout,
    forecast_prices,
)
from schedulers.guard import DAY, guard_option
from schedulers.lp import LinearProgram
from schedulers.options import TUNED, Tunable, option
from schedulers.planner.channels import ChannelModel
from schedulers.planner.stopping import Outlook, waiting_costs
from schedulers.planner.zoned import PlannerOptions, ZonedPlanner
from schedulers.reserve import Room, admit

_MOST_CHUNKS = 24
_SHADOW_STEPS = 4
_SHADOW_STEP = 0.08  # of a typical round's cost, for each 100% of overuse


class Planner(Tunable, BillScheduler):
    """Waits for cheaper hours by optimal stopping, on forecasts of prices, events and capacity."""

    tuned_as: ClassVar[str] = "planner"

    guard: float = guard_option(TUNED)
    risk: float = option(
        TUNED,
        "The probability that a task cannot run in a later frame. More risk makes it run earlier.",
        ge=0,
        lt=1,
        search=(0.005, 0.5),
        log=True,
    )
    spread: float = option(
        TUNED,
        "A factor on how much later prices differ from their forecast.",
        ge=0,
        search=(0.2, 2),
    )
    fill: float = option(
        TUNED,
        "How much later capacity open tasks count on. Less leaves more for tasks yet to arrive.",
        gt=0,
        search=(0.3, 1.5),
    )
    chunk: float = option(
        TUNED,
        "The share of an edge that a task with no limit on rounds expects to get in a later frame.",
        gt=0,
        search=(0.1, 1),
        log=True,
    )
    forecast: bool = option(True, "Forecast prices. If false, the latest price is assumed to stay.")
    events: bool = option(True, "Forecast events. If false, only announced events are expected.")
    shadow: bool = option(True, "Put shadow prices on the capacity and caps of later frames.")
    displacement: bool = option(True, "Charge rounds for the inference that they displace.")

    def reset(self) -> None:
        system = self.system
        self._channels = ChannelModel()
        self._shadow = np.zeros((system.frames, PRICE_STATES))
        self._arrived = np.zeros((system.frames, system.edges))  # GFLOP of work, by arrival
        self._windows: list[int] = []
        self._inference_load = system.expected_gflop.sum(axis=(1, 2))
        self._dual_sum, self._routed_load = np.zeros(system.edges), 0.0
        self._price = self._highest_dual = 0.0
        options = PlannerOptions(*(getattr(self, name) for name in PlannerOptions._fields))
        self._zoned = ZonedPlanner(system, self._reserve, options, self.random)
        self._is_zoned = system.zones > 1
        self._plan = None

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        self._zoned.observe(frame)
        if is_metered(self.system, frame):
            later_limit = self._guard.usual_limit(frame)
            plan = self._zoned.plan_bill(frame, later_limit, self._battery_power())
            return self._follow_bill_plan(frame, plan)
        self._is_zoned |= bool(np.isfinite(frame.max_rounds).any())
        if self._is_zoned:
            rounds = self._zoned.plan(frame, self._guard.usual_limit(frame))
            return self._follow(frame, rounds, frame.zone_cap)

        self._price, prices = self._prices(frame, int(frame.frames_left.max(initial=0)))
        # A higher price of capacity comes from dropped requests, which the reserve prevents.
        self._highest_dual = 2 * np.abs(frame.prices).mean() * self.system.energy_per_gflop.mean()
        if not len(frame.pace):
            return np.zeros(0, dtype=int)

        scarcity = self._scarcity(frame)
        outlook = self._outlook(frame, prices, scarcity)
        waiting = self._waiting_costs(frame, outlook, scarcity)
        now = (
            self._price * frame.round_energy
            + self.system.training_delay_weight * frame.round_delay
            + outlook.displacement * self._inference_load[frame.index]
        )
        return self.fit(frame, self._best_rounds(frame, waiting, now, outlook))

    def route_requests(self, slot: Slot) -> Routes:
        if self._plan is not None:
            return self._route_as_planned(slot, self._plan)
        if self._is_zoned:
            return self.route(slot, self._zoned.tariff)
        routes = self.route(slot, self._price)
        self._dual_sum += np.minimum(self._router.rent, self._highest_dual)
        self._routed_load += self._inference_load[slot.frame]
        return routes

    def _prices(self, frame: Frame, horizon: int) -> tuple[float, np.ndarray]:
        """This frame's price, and (horizon, states) for those after it: announced, or forecast."""
        announced = frame.announced_tariffs.ravel()
        known = np.append(frame.prices, announced)
        first, later = known[-1], np.full((horizon, PRICE_STATES), known[-1])
        if self.forecast:
            first, later = forecast_prices(known, horizon, self.spread)
        prices = np.vstack([np.outer(np.append(announced, first), np.ones(PRICE_STATES)), later])
        return float(prices[0, 0]), prices[1 : horizon + 1]

    def _event_chance(self, frame: Frame, horizon: int) -> np.ndarray:
        """(horizon,) The probability of an event in each later frame: announced, or forecast."""
        announced = self._reserve.events(frame)[1:, 0]
        known = np.concatenate([*self._guard.events, announced])
        return np.append(announced, forecast_events(known, horizon) * self.events)[:horizon]

    def _scarcity(self, frame: Frame) -> np.ndarray:
        """(edges,) Weights that turn GFLOP into a share of a frame's room on the tightest edges."""
        room = self._reserve.gflop_left[frame.index : frame.deadline.max() + 1].mean(axis=0)
        per_gflop = np.divide(1, room, out=np.zeros(len(room)), where=room > 0)
        strain = frame.pace @ frame.round_gflop * per_gflop
        if not strain.any():
            return strain
        weight = (strain / strain.max()) ** 2
        return per_gflop * weight / weight.sum()

    def _outlook(self, frame: Frame, prices: np.ndarray, scarcity: np.ndarray) -> Outlook:
        horizon = len(prices)
        samples = self._channels.samples(frame)
        event = self._event_chance(frame, horizon)
        room = self._reserve.gflop_left[frame.index : frame.index + horizon + 1].mean(axis=0)
        fullest = (frame.round_gflop / np.where(room > 0, room, np.inf)).max(axis=1)
        chunks = np.clip(np.ceil(frame.rounds_left * fullest / self.chunk), 1, _MOST_CHUNKS)
        capacity_price = self._dual_sum / (self._routed_load or np.inf)
        return Outlook(
            price=prices,
            blocked=1 - (1 - self.risk) * (1 - event),
            lockout_probability=forecast_lockout(horizon) * self.events,
            inference_load=self._inference_load[frame.index + 1 :][:horizon].copy(),
            energy=samples[..., 0].copy(),
            delay_cost=samples[..., 1] * self.system.training_delay_weight,
            displacement=frame.round_gflop @ capacity_price * self.displacement,
            usage=frame.round_gflop @ scarcity,
            penalty=frame.shortfall_penalty,
            frames_left=frame.frames_left,
            chunks=chunks.astype(int),
            chunk_rounds=frame.rounds_left / chunks,
        )

    def _waiting_costs(self, frame: Frame, outlook: Outlook, scarcity: np.ndarray) -> np.ndarray:
        """(tasks, chunks) Costs of waiting, at shadow prices that make the waiting tasks fit."""
        shadow = self._shadow[frame.index + 1 :][: len(outlook.price)]  # kept for the next frame
        if self.shadow and outlook.usage.any():
            supply = self.fill * self._share_of_open_tasks(frame, outlook, scarcity)
            supply *= 1 - outlook.blocked
            typical = np.abs(frame.prices).mean() * outlook.energy + outlook.delay_cost
            step = _SHADOW_STEP * np.median(typical, axis=1).sum() / outlook.usage.sum()
            for _ in range(_SHADOW_STEPS):
                waiting, used = waiting_costs(outlook, shadow)
                overuse = used / np.maximum(supply, 1e-9)[:, None] - 1
                stepped = np.maximum(shadow + step * np.minimum(overuse, 2), 0)
                if (stepped == shadow).all():
                    return waiting
                shadow[:] = stepped
        return waiting_costs(outlook, shadow)[0]

    def _share_of_open_tasks(
        self, frame: Frame, outlook: Outlook, scarcity: np.ndarray
    ) -> np.ndarray:
        """(horizon,) The open tasks' share of each later frame's work, if arrivals continue."""
        new = frame.arrival == frame.index
        self._arrived[frame.index] = frame.rounds_left[new] @ frame.round_gflop[new]
        self._windows += (frame.frames_left[new] + 1).tolist()
        rate = (
            self._arrived[max(frame.index - DAY + 1, 0) : frame.index + 1].mean(axis=0) @ scarcity
        )
        ahead = np.arange(1, len(outlook.price) + 1)
        # Tasks are assumed to stop arriving once the longest window seen would pass the horizon.
        arriving = max(self.system.frames - max(self._windows) - frame.index, 0)
        expected = rate * np.minimum(np.minimum(ahead, arriving) / np.mean(self._windows), 1)
        on_time = outlook.usage * frame.rounds_left / (frame.frames_left + 1)
        own = (ahead[:, None] <= frame.frames_left) @ on_time
        return np.divide(own, own + expected, out=np.ones(len(own)), where=own > 0)

    def _best_rounds(
        self, frame: Frame, waiting: np.ndarray, now: np.ndarray, outlook: Outlook
    ) -> np.ndarray:
        """The rounds that save most against waiting, in the room that the guard leaves."""
        room = self.room(frame)
        forced = admit(frame, room, self._guard.least_rounds(frame, self.guard))
        room = Room(
            np.maximum(room.zone_energy - forced @ frame.zone_round_energy, 0),
            np.maximum(room.gflop - forced @ frame.round_gflop, 0),
        )
        # The guard's rounds come out of the last chunks, which are the most expensive to postpone.
        task, chunk = np.nonzero(waiting >= now[:, None] - 1e-9 * np.abs(now[:, None]))
        size = outlook.chunk_rounds[task]
        size = np.clip((frame.rounds_left - forced)[task] - chunk * size, 0, size)
        needs = np.column_stack([frame.zone_round_energy[task], frame.round_gflop[task]])
        limits = np.append(room.zone_energy, room.gflop)
        tight = size @ needs > limits
        if tight.any():
            saving = waiting[task, chunk] - now[task]
            unit = np.abs(now).mean() or saving.max() or 1.0
            program = LinearProgram(-saving / unit - 1e-6, size)
            largest = needs[:, tight].max(axis=0)
            weights = (needs[:, tight] / largest).T
            row, column = np.nonzero(weights)
            program.add_terms(row, column, weights[row, column], limits[tight] / largest)
            size = program.solve()[0]
        chosen = np.floor(np.bincount(task, size, len(now)) + 1e-6)
        # `fit` adds the guard's rounds by itself, and counts them as forced.
        return np.where(chosen > 0, forced + chosen, 0)
