"""The costs of a round as the paper's schedulers see them, and helpers that they share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from envs.observations import Frame, Routes, System
from schedulers.base import Scheduler, Weighs
from schedulers.options import option

# The option `routing` of a scheduler that can also route by a rule of its own.
OwnRouting = Literal["kernel", "highs", "own"]


class TaskTable:
    """Numbers kept for each task, by task id. A new task starts with zeros."""

    def __init__(self, *shape: int) -> None:
        self._values = np.zeros((64, *shape))

    def __getitem__(self, ids: np.ndarray) -> np.ndarray:
        try:
            return self._values[ids]
        except IndexError:
            return self._grown(ids)[ids]

    def __setitem__(self, ids: np.ndarray, values: np.ndarray) -> None:
        try:
            self._values[ids] = values
        except IndexError:
            self._grown(ids)[ids] = values

    def _grown(self, ids: np.ndarray) -> np.ndarray:
        while ids.max(initial=0) >= len(self._values):
            self._values = np.concatenate([self._values, np.zeros_like(self._values)])
        return self._values


@dataclass(frozen=True)
class RoundCosts:
    """The cost of one round of each open task. `known` is false before any has been seen."""

    energy: np.ndarray
    delay_cost: np.ndarray
    mean_energy: np.ndarray  # over the frames seen so far
    mean_delay_cost: np.ndarray
    known: np.ndarray
    zone_share: np.ndarray  # (tasks, zones) of a round's energy
    tariff: np.ndarray  # (zones,) the latest known, plus this frame's event price
    mean_tariff: np.ndarray  # (zones,) the mean absolute tariff so far
    mean_price: float  # the same, for the mean tariff over edges

    @property
    def price(self) -> np.ndarray:
        """The latest tariff of the zones that each task's rounds use."""
        return self.zone_share @ self.tariff

    def relative(self, energy_weight: float = 1.0, surcharge: float = 0.0) -> np.ndarray:
        """Each task's cost divided by its mean cost at the mean price, or 1 if not known."""
        cost = (energy_weight * self.price + surcharge) * self.energy + self.delay_cost
        usual_price = self.zone_share @ self.mean_tariff
        usual = energy_weight * usual_price * self.mean_energy + self.mean_delay_cost
        return np.divide(cost, usual, out=np.ones(len(cost)), where=self.known & (usual > 0))


class RoundCostScheduler(Scheduler):
    """A scheduler with the option `costs`. `self.round_costs` holds the costs that it may use."""

    costs: Literal["last", "current"] = option(
        "last", "Whose radio conditions set a round's cost: the last frame's or the current one's."
    )

    @property
    def weighs(self) -> Weighs:
        return self.costs

    def start(self, system: System, random: np.random.Generator) -> None:
        self._latest = TaskTable(3)  # energy, delay cost, and a 1 that counts the frame
        self._sums = TaskTable(3)
        self._latest_share = TaskTable(system.zones)
        super().start(system, random)

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        ids = frame.task_ids
        delay_cost = self.system.training_delay_weight * frame.round_delay
        now = np.ones((len(ids), 3))
        now[:, 0], now[:, 1] = frame.round_energy, delay_cost
        seen = now if self.costs == "current" else self._latest[ids]
        self._latest[ids] = now
        self._sums[ids] = sums = self._sums[ids] + seen
        energy, delay, count = sums.T
        self.round_costs = RoundCosts(
            energy=seen[:, 0],
            delay_cost=seen[:, 1],
            mean_energy=energy / np.maximum(count, 1),
            mean_delay_cost=delay / np.maximum(count, 1),
            known=count > 0,
            zone_share=self._zone_share(frame),
            tariff=frame.latest_tariff + frame.event_price,
            mean_tariff=np.abs(frame.zone_tariffs).sum(axis=0) / len(frame.zone_tariffs),
            mean_price=float(np.abs(frame.prices).sum() / len(frame.prices)),
        )

    def _zone_share(self, frame: Frame) -> np.ndarray:
        if self.system.zones == 1:
            return np.ones(frame.zone_round_energy.shape)
        energy, total = frame.zone_round_energy, frame.round_energy[:, None]
        now = np.divide(
            energy, total, out=np.full(energy.shape, 1 / len(energy.T)), where=total > 0
        )
        last = self._latest_share[frame.task_ids]
        self._latest_share[frame.task_ids] = now
        return now if self.costs == "current" else np.where(last.any(1, keepdims=True), last, now)

    def usual_energy(self, frame: Frame) -> float:
        """The frame's expected inference energy, plus training at pace on a usual channel."""
        training = frame.pace @ self.round_costs.mean_energy
        return float(self._reserve.inference_energy[frame.index] + training)


def by_task_id(frame: Frame, values: np.ndarray) -> np.ndarray:
    """The `values` of the open tasks, each at its task id, with NaN for the other tasks."""
    table = np.full(frame.task_ids.max(initial=0) + 1, np.nan)
    table[frame.task_ids] = values
    return table


def routed_load(system: System, routes: Routes) -> np.ndarray:
    """(edges,) The GFLOP that `routes` put on each host."""
    gflop = routes.requests * system.request_gflop[routes.model]
    return np.bincount(routes.host, gflop, system.edges)


def routed_energy(system: System, routes: Routes) -> np.ndarray:
    """(zones,) The energy that `routes` use."""
    return (routed_load(system, routes) * system.energy_per_gflop) @ system.in_zone


def highest_charge(system: System) -> float:
    """The highest charge per GFLOP at which serving any request still beats dropping it.

    A queue may steer requests, but must not shed them. Half of the penalty is left for other costs.
    """
    penalties = (system.drop_penalty / system.request_gflop)[system.drop_penalty > 0]
    return float(penalties.min(initial=np.inf) / 2)


def largest_factor(system: System, charge: np.ndarray, limit: float) -> float:
    """The largest factor on each edge's `charge` at which no host charges more than `limit`."""
    highest = max(charge[system.replica_edge].tolist(), default=0)
    return limit / highest if highest > 0 else np.inf


def median(values: np.ndarray) -> np.ndarray:
    """`np.median` along the first axis, but several times faster on a short array."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def rounds_behind(frame: Frame) -> np.ndarray:
    """The rounds that would put each task exactly on its pace by the end of this frame."""
    return frame.rounds_left - frame.pace * frame.frames_left
