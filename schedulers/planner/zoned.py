"""The planner's method for a world with several zones, or with a limit on rounds.

Each frame it draws futures of tariffs and caps, balances a market in each (market.py), and runs
the rounds that cost less now than that market says they would later (present.py).
"""

from typing import NamedTuple

import numpy as np

from envs.observations import Frame, System
from schedulers.forecast import EventForecast, TariffForecast
from schedulers.guard import DAY, LONGEST_EVENT
from schedulers.planner.channels import SAMPLES, ChannelModel
from schedulers.planner.market import Grid, Jobs, Newcomers, balance
from schedulers.planner.present import best_rounds
from schedulers.planner.sources import find_sources
from schedulers.reserve import Reserve

FUTURES = SAMPLES
_PASSES = 8  # few, as each frame starts from the last one's prices
_PERSISTENCE = 0.7
_SOFTNESS = 0.1  # of a round's usual cost
_DEMAND_MARGIN = 1.03
# A later frame will be decided on a forecast, which varies less than the tariff itself.
_FORESEEN = 1 / 3
_WARINESS = 1.5  # how much likelier an event is taken to be than it is forecast
_USUAL_CHANCE = 0.15  # of an event
_HARMLESS, _HARMFUL = 0.7, 0.5  # shares of a zone's usual energy that events leave on average


class Parts(NamedTuple):
    """The options of `Planner` that this method reads."""

    risk: float
    spread: float
    fill: float
    chunk: float
    forecast: bool
    events: bool
    shadow: bool
    displacement: bool


class ZonedPlanner:
    """The state of one run. Let it `observe` every frame. `plan` also sets the frame's `tariff`."""

    def __init__(
        self, system: System, reserve: Reserve, parts: Parts, random: np.random.Generator
    ) -> None:
        self._system, self._reserve, self._parts = system, reserve, parts
        self._events, self._channels = EventForecast(system), ChannelModel()
        self._capacity = system.slots * system.capacity
        self._demand = _DEMAND_MARGIN * system.expected_demand.sum(axis=1) * system.request_gflop
        self._arrived = np.zeros(system.frames)  # GFLOP of work
        self._windows: list[int] = []
        shape = (system.frames, system.edges + system.zones, FUTURES)
        self._price, self._step = np.zeros(shape), np.zeros(shape)
        # Drawn once, so that a future changes little between frames, and its prices still serve.
        self._shocks, self._luck = _draw(random, system.frames, system.zones)

    def observe(self, frame: Frame) -> None:
        self._events.observe(frame)
        new = frame.arrival == frame.index
        self._arrived[frame.index] = frame.rounds_left[new] @ frame.round_gflop[new].sum(axis=1)
        self._windows += (frame.frames_left[new] + 1).tolist()

    def plan(self, frame: Frame, later_limit: np.ndarray) -> np.ndarray:
        """(tasks,) Fractional rounds, if later frames allow each task `later_limit` rounds."""
        span = slice(frame.index, int(frame.deadline.max(initial=frame.index)) + 1)
        tariffs = self._tariffs(frame, span)
        self.tariff = tariffs[0, :, 0]
        if not len(frame.pace):
            return np.zeros(0)
        grid = self._grid(frame, span, tariffs)
        jobs = self._jobs(frame, grid, later_limit)
        sources = find_sources(self._system, frame, self._demand[span] * self._parts.displacement)
        price, step = self._price[span], self._step[span]
        if not self._parts.shadow:
            price[:] = 0
        newcomers = self._newcomers(frame, grid, price)
        passes = _PASSES if self._parts.shadow else 1
        waiting = balance(grid, jobs, sources, newcomers, price, step, passes)
        return best_rounds(frame, grid, jobs, sources, waiting)

    def _tariffs(self, frame: Frame, span: slice) -> np.ndarray:
        """(horizon, zones, futures) All futures share the present."""
        horizon = span.stop - span.start
        if not self._parts.forecast:
            announced = frame.announced_tariffs.reshape(-1, self._system.zones)
            known = np.vstack([frame.zone_tariffs[-1], announced])
            latest = known[np.minimum(np.arange(horizon) + 1, len(announced))]
            return np.repeat(latest[..., None], FUTURES, axis=2)
        forecast = TariffForecast.at(frame, horizon)
        futures = forecast.futures(_FORESEEN * self._parts.spread * self._shocks[:, span])
        futures[:, 0] = forecast.expected[0]
        return futures.transpose(1, 2, 0).copy()

    def _grid(self, frame: Frame, span: slice, tariffs: np.ndarray) -> Grid:
        system, edges = self._system, self._system.edges
        luck = self._luck[:, span]
        caps = self._events.futures(luck / _WARINESS if self._parts.events else 0 * luck + 1)
        limit = np.empty((len(tariffs), edges + system.zones, FUTURES))
        limit[:, :edges], limit[:, edges:] = self._capacity[:, None], caps.transpose(1, 2, 0)
        if not self._parts.displacement:  # inference then has its reserve, and is not in the market
            room = self._reserve.room(frame)
            limit[:, :edges] = self._reserve.gflop_left[span, :, None]
            limit[:, edges:] = self._reserve.energy_left(span, caps).transpose(1, 2, 0)
            limit[0] = np.append(room.gflop, room.zone_energy)[:, None]
        usual = np.abs(frame.zone_tariffs[-2 * DAY :]).mean() or np.abs(tariffs).mean() or 1.0
        per_gflop = usual * (system.energy_per_gflop.mean() or 1.0)
        unit = np.repeat([per_gflop, usual], [edges, system.zones])
        return Grid(tariffs, limit, unit, system.zone.copy(), system.energy_per_gflop.copy())

    def _jobs(self, frame: Frame, grid: Grid, later_limit: np.ndarray) -> Jobs:
        horizon, energy = len(grid.tariff), frame.round_energy[:, None]
        in_zone = frame.zone_round_energy / np.where(energy > 0, energy, np.inf)
        # Each future meets the sampled channels in turn, in an order that mixes good and bad ones.
        turn = (7 * np.arange(horizon)[:, None] + np.arange(FUTURES)) % SAMPLES
        energies, delays = self._channels.samples(frame)[:, turn].transpose(3, 1, 0, 2)
        energies[0], delays[0] = energy, frame.round_delay[:, None]
        weight = self._system.training_delay_weight
        usual_cost = grid.unit[-1] * frame.round_energy + weight * frame.round_delay

        fullest = (frame.round_gflop / np.where(self._capacity > 0, self._capacity, np.inf)).max(1)
        share = np.where(np.isfinite(later_limit), 1, self._parts.chunk)
        fitting = np.divide(share, fullest, out=np.full(len(share), np.inf), where=fullest > 0)
        # Chunks beyond the frames that are left would all be lost, so they need not be told apart.
        least = frame.rounds_left / (horizon + 1)
        rounds = np.clip(np.minimum(fitting, later_limit), least, frame.rounds_left)
        blocked, ruin = self._dangers(frame, in_zone, horizon)
        return Jobs(
            cost=np.ascontiguousarray(energies * (in_zone @ grid.tariff) + weight * delays),
            needs=np.hstack([frame.round_gflop, frame.zone_round_energy]),
            frames_left=frame.frames_left,
            chunk_rounds=rounds,
            chunks=frame.rounds_left / rounds,
            penalty=frame.shortfall_penalty.copy(),
            softness=_SOFTNESS * np.where(usual_cost > 0, usual_cost, usual_cost.max() or 1.0),
            blocked=blocked,
            ruin=ruin,
            persistence=_PERSISTENCE,
        )

    def _dangers(
        self, frame: Frame, in_zone: np.ndarray, horizon: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Jobs.blocked` and `Jobs.ruin`: the rare long event that so few futures would miss.

        It matters only where events are deep, and only in frames that are not announced yet.
        """
        harm = (_HARMLESS - self._events.depths().mean()) / (_HARMLESS - _HARMFUL)
        risk = min(self._parts.risk * np.clip(harm, 0.1, 1.5), 1) * self._parts.events
        ahead, notice = np.arange(horizon)[:, None], len(frame.announced_caps)
        to_go = frame.frames_left - ahead
        outlasts = np.maximum(1 - (to_go - 1) / LONGEST_EVENT, 0) * (to_go > 0) * (ahead >= notice)
        likelier = self._events.chance(horizon + 3)[3:] @ in_zone.T / _USUAL_CHANCE
        begins = risk / LONGEST_EVENT * (1 + likelier) / 2
        return risk * (ahead[:, 0] > notice), begins * outlasts

    def _newcomers(self, frame: Frame, grid: Grid, price: np.ndarray) -> Newcomers:
        """Work goes on arriving as in the last day, and takes the cheaper half of the frames."""
        system = self._system
        rate = self._arrived[max(frame.index - DAY + 1, 0) : frame.index + 1].mean()
        # Tasks are taken to stop arriving once the longest window seen would pass the horizon.
        arriving = max(system.frames - max(self._windows) - frame.index, 0)
        grown = np.minimum(np.arange(len(price)), np.minimum(arriving, np.mean(self._windows)))
        pace = rate / self._parts.fill * grown / np.mean(self._windows)
        rent, surcharge = np.split(price.mean(axis=2), [system.edges], axis=1)
        tariff = grid.tariff.mean(axis=2) + surcharge
        charge = rent + system.energy_per_gflop * tariff[:, system.zone]
        share = self._capacity / (self._capacity.sum() or 1.0)
        return Newcomers(np.outer(pace, share), np.median(charge, axis=0))


def _draw(random: np.random.Generator, frames: int, zones: int) -> tuple[np.ndarray, np.ndarray]:
    """(futures, frames, zones) Shocks to tariffs in opposite pairs, and luck with events.

    Luck lasts a day, is half shared between zones, and is spread evenly over the futures.
    """
    half = random.standard_normal((FUTURES // 2, frames, zones))
    weather = random.standard_normal((FUTURES, frames // DAY + 1, zones + 1))
    rank = (weather[..., 1:] + weather[..., :1]).argsort(axis=0).argsort(axis=0)
    return np.concatenate([half, -half]), np.repeat((rank + 0.5) / FUTURES, DAY, axis=1)
