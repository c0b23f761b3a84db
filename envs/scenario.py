"""One whole horizon, future included. Only the referee and OFFLINE may hold one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from envs.observations import FrozenArrays, System
from envs.settings import Settings


@dataclass(frozen=True, eq=False)
class Tasks(FrozenArrays):
    """All training tasks."""

    arrival: np.ndarray  # (tasks,)
    deadline: np.ndarray
    rounds: np.ndarray
    kind: np.ndarray
    shortfall_penalty: np.ndarray
    round_energy: np.ndarray  # (frames, tasks)
    round_delay: np.ndarray  # (frames, tasks)
    round_gflop: np.ndarray  # (tasks, edges)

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
        return self.window * (self.rounds / (self.deadline - self.arrival + 1))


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
    """A generated week or an instance file: nothing downstream tells them apart."""

    system: System
    tasks: Tasks
    traffic: Traffic
    price: np.ndarray  # (frames,) per unit of energy
    cap: np.ndarray  # (frames,) inf outside events
    settings: Settings | None = None  # the rest is absent from an instance file
    currency: str | None = None
    starts: dict[str, str] = field(default_factory=dict)

    @cached_property
    def round_cost(self) -> np.ndarray:
        """(frames, tasks) The cost of one round."""
        delay_cost = self.system.training_delay_weight * self.tasks.round_delay
        return self.price[:, None] * self.tasks.round_energy + delay_cost
