"""One whole horizon, future included. Only the referee and OFFLINE may hold one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from envs.observations import FrozenArrays, System
from envs.settings import Settings


def mean_tariff(
    zone: np.ndarray, price: np.ndarray, carbon: np.ndarray | None, carbon_price: float
) -> np.ndarray:
    """(frames,) The mean over edges, from their `zone` and (frames, zones) prices and carbon."""
    tariff = price if carbon is None else price + carbon_price * carbon
    return tariff @ (np.bincount(zone, minlength=tariff.shape[1]) / len(zone))


def _by_zone(array: np.ndarray, axes: int) -> np.ndarray:
    return array if array.ndim == axes else array[..., None]


def _without_a_lone_zone(array: np.ndarray, axes: int) -> np.ndarray:
    return array[..., 0] if array.ndim == axes and array.shape[-1] == 1 else array


@dataclass(frozen=True, eq=False)
class Entries:
    """Each frame of each task's window, by frame and then task.

    Few of a long horizon's tasks are open at once, so a list of these is far smaller than a table.

    >>> entries = Entries.of(arrival=np.array([1, 0]), deadline=np.array([2, 1]), frames=3)
    >>> entries.task[entries.in_frame(1)]
    array([0, 1])
    """

    frame: np.ndarray  # (entries,)
    task: np.ndarray  # (entries,)
    start: np.ndarray  # (frames + 1,) each frame's first entry

    @classmethod
    def of(cls, arrival: np.ndarray, deadline: np.ndarray, frames: int) -> Self:
        length = deadline - arrival + 1
        task = np.repeat(np.arange(len(length)), length)
        frame = np.arange(len(task)) + (arrival - (np.cumsum(length) - length))[task]
        order = np.argsort(frame, kind="stable")
        return cls(frame[order], task[order], np.searchsorted(frame[order], np.arange(frames + 1)))

    def in_frame(self, frame: int) -> slice:
        return slice(self.start[frame], self.start[frame + 1])

    def pick(self, table: np.ndarray) -> np.ndarray:
        """(entries, ...) from a (frames, tasks, ...) table."""
        return table[self.frame, self.task]

    def sum_by_frame(self, values: np.ndarray) -> np.ndarray:
        """(frames, columns) from (entries, columns)."""
        frames = len(self.start) - 1
        return np.column_stack([np.bincount(self.frame, each, frames) for each in values.T]).astype(
            float
        )


@dataclass(frozen=True, eq=False)
class Tasks(FrozenArrays):
    """All training tasks."""

    arrival: np.ndarray  # (tasks,)
    deadline: np.ndarray
    rounds: np.ndarray
    kind: np.ndarray
    shortfall_penalty: np.ndarray
    round_energy: np.ndarray  # (frames, tasks), and by zone if there are several
    round_delay: np.ndarray  # (frames, tasks)
    round_gflop: np.ndarray  # (tasks, edges)
    max_rounds: np.ndarray | None = None  # (frames, tasks); inf or None for no limit

    def __post_init__(self) -> None:
        self._set(round_energy=_without_a_lone_zone(self.round_energy, 3))
        super().__post_init__()

    @property
    def zone_round_energy(self) -> np.ndarray:
        """(frames, tasks, zones)"""
        return _by_zone(self.round_energy, 3)

    @cached_property
    def round_limit(self) -> np.ndarray:
        """(frames, tasks) `max_rounds`, with inf for no limit."""
        limit = np.inf if self.max_rounds is None else np.asarray(self.max_rounds, dtype=float)
        return np.broadcast_to(limit, self.round_delay.shape)

    def energy_of(self, rounds: np.ndarray) -> np.ndarray:
        """(frames, zones) The energy of (frames, tasks) `rounds`."""
        return np.einsum("ti,tiz->tz", rounds, self.zone_round_energy)

    def __len__(self) -> int:
        return len(self.arrival)

    @cached_property
    def window(self) -> np.ndarray:
        """(frames, tasks) Whether the task may train in the frame."""
        frame = np.arange(len(self.round_energy))[:, None]
        return (self.arrival <= frame) & (frame <= self.deadline)

    @cached_property
    def pace(self) -> np.ndarray:
        """(frames, tasks) A task's rounds spread evenly over its window."""
        return self.window * self.even_pace

    @cached_property
    def even_pace(self) -> np.ndarray:
        """(tasks,) The same, for any one frame of the window."""
        return self.rounds / (self.deadline - self.arrival + 1)

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.arrival, self.deadline, len(self.round_delay))

    @cached_property
    def energy_at_pace(self) -> np.ndarray:
        """(frames, zones) `energy_of(pace)`, without that table."""
        pace = self.even_pace[self.entries.task, None]
        return self.entries.sum_by_frame(pace * self.entries.pick(self.zone_round_energy))


class Traffic(Protocol):
    """Requests and their delays, which may be too large to hold for the whole horizon."""

    def demand(self, frame: int) -> np.ndarray:
        """(slots, edges, models) The requests that arrive."""

    def replica_delay(self, frame: int, slot: int) -> np.ndarray:
        """(edges, replicas) Seconds from each edge to each replica."""

    def dense_delay(self, frame: int) -> np.ndarray:
        """(slots, edges, edges, models) The same to every edge, host or not."""


@dataclass(frozen=True, eq=False)
class Scenario(FrozenArrays):
    """A generated week or an instance file: nothing downstream tells them apart.

    Get one from `bench.make_scenario`, `build_scenario` or `read_instance`. With several zones,
    `price` and `cap` have a column for each; `zone_price` and `zone_cap` always have.
    """

    system: System
    tasks: Tasks
    traffic: Traffic
    price: np.ndarray  # (frames,) per unit of energy
    cap: np.ndarray  # (frames,) inf outside events
    settings: Settings | None = None  # the rest is absent from an instance file
    currency: str | None = None
    starts: dict[str, str] = field(default_factory=dict)
    carbon: np.ndarray | None = None  # (frames, zones) emissions per unit of energy
    past_price: np.ndarray | None = None  # (past, zones); by default the system's
    past_carbon: np.ndarray | None = None  # (past, zones), if there is `carbon`

    def __post_init__(self) -> None:
        self._set(price=_without_a_lone_zone(self.price, 2), cap=_without_a_lone_zone(self.cap, 2))
        super().__post_init__()

    @property
    def zone_price(self) -> np.ndarray:
        """(frames, zones)"""
        return _by_zone(self.price, 2)

    @property
    def zone_cap(self) -> np.ndarray:
        """(frames, zones)"""
        return _by_zone(self.cap, 2)

    @property
    def zone_past_price(self) -> np.ndarray:
        """(past, zones)"""
        if self.past_price is None or (self.system.zones == 1 and self.carbon is None):
            return self.system.past_price[:, None]
        return self.past_price

    @cached_property
    def tariff(self) -> np.ndarray:
        """(frames, zones) The price plus the charge for carbon."""
        if self.carbon is None:
            return self.zone_price
        return self.zone_price + self.system.carbon_price * self.carbon

    @cached_property
    def baseline(self) -> np.ndarray:
        """(frames, zones) The energy of a zone's expected requests at home, and training at pace.

        Requests count at the mean energy per GFLOP of the zone's edges.
        """
        system = self.system
        rate = system.energy_per_gflop @ system.in_zone / np.maximum(system.in_zone.sum(axis=0), 1)
        return system.expected_zone_gflop.sum(axis=1) * rate + self.tasks.energy_at_pace

    @cached_property
    def round_cost(self) -> np.ndarray:
        """(frames, tasks) The cost of one round."""
        delay_cost = self.system.training_delay_weight * self.tasks.round_delay
        return np.einsum("tz,tiz->ti", self.tariff, self.tasks.zone_round_energy) + delay_cost

    def round_cost_at(self, frame: np.ndarray, task: np.ndarray) -> np.ndarray:
        """`round_cost[frame, task]`, without that table."""
        tasks = self.tasks
        energy_cost = (self.tariff[frame] * tasks.zone_round_energy[frame, task]).sum(axis=-1)
        return energy_cost + self.system.training_delay_weight * tasks.round_delay[frame, task]
