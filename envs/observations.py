"""What an online scheduler sees, and the form of its routing decisions.

Every array is an immutable copy, so nothing here leads to the future or to the referee's books.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np


def frozen(array: np.ndarray) -> np.ndarray:
    """A copy backed by `bytes`: it cannot be made writeable and has no larger base."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())


class FrozenArrays:
    """Makes the arrays of a frozen dataclass immutable too."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray) and not isinstance(value.base, bytes):
                object.__setattr__(self, field.name, frozen(value))


@dataclass(frozen=True, eq=False)
class System(FrozenArrays):
    """What is known from the start. A *replica* is one model on one edge that hosts it."""

    energy_per_gflop: np.ndarray  # (edges,)
    capacity: np.ndarray  # (edges,) GFLOP per slot
    hosts: np.ndarray  # (edges, models) bool
    accuracy: np.ndarray  # (edges, models)
    request_gflop: np.ndarray  # (models,)
    slo: np.ndarray  # (models,) seconds
    drop_penalty: np.ndarray  # (models,) per request
    training_delay_weight: float  # cost per second
    inference_delay_weight: float
    expected_demand: np.ndarray  # (frames, slots, edges, models): a typical week, not this one
    past_price: np.ndarray  # before frame 0, oldest first
    positions: np.ndarray | None = None  # (edges, 2) degrees; an instance file has none

    @property
    def frames(self) -> int:
        return self.expected_demand.shape[0]

    @property
    def slots(self) -> int:
        return self.expected_demand.shape[1]

    @property
    def edges(self) -> int:
        return self.hosts.shape[0]

    @property
    def models(self) -> int:
        return self.hosts.shape[1]

    @cached_property
    def replica_model(self) -> np.ndarray:
        """(replicas,) The model of each replica. Replicas are sorted by model, then by edge."""
        return frozen(np.nonzero(self.hosts.T)[0])

    @cached_property
    def replica_edge(self) -> np.ndarray:
        """(replicas,) The edge of each replica."""
        return frozen(np.nonzero(self.hosts.T)[1])

    @cached_property
    def expected_gflop(self) -> np.ndarray:
        """(frames, slots, models) The expected inference load of the whole network."""
        return frozen(self.expected_demand.sum(axis=2) * self.request_gflop)


@dataclass(frozen=True, eq=False)
class Frame(FrozenArrays):
    """The start of a frame. Task arrays cover the open tasks: arrived, unfinished and not due."""

    index: int
    cap: float  # on this frame's energy; inf outside events
    prices: np.ndarray  # every price up to the last frame's, oldest first
    task_ids: np.ndarray  # count from 0 in order of arrival, and stay with a task
    task_kind: np.ndarray
    arrival: np.ndarray
    deadline: np.ndarray  # the last frame in which the task may train
    rounds_left: np.ndarray
    pace: np.ndarray  # the task's rounds over the length of its window
    shortfall_penalty: np.ndarray  # per round left undone
    round_energy: np.ndarray  # per round, on this frame's channel
    round_delay: np.ndarray
    round_gflop: np.ndarray  # (tasks, edges)

    @property
    def frames_left(self) -> np.ndarray:
        """The frames after this one in which each task may still train."""
        return self.deadline - self.index


@dataclass(frozen=True, eq=False)
class Slot(FrozenArrays):
    """One slot of a frame whose training is already decided."""

    system: System
    frame: int
    index: int
    demand: np.ndarray  # (edges, models) requests
    replica_delay: np.ndarray  # (edges, replicas) seconds from each edge to each replica
    energy_left: float  # of the frame's cap
    capacity_left: np.ndarray  # (edges,) GFLOP, over this slot and the frame's later ones
    capacity: np.ndarray  # (edges,) GFLOP in this slot, if training is spread evenly (eq. 10)

    @cached_property
    def delay(self) -> np.ndarray:
        """(edges, edges, models) Seconds from edge j to edge k; inf where k is not a host."""
        system = self.system
        dense = np.full((system.edges, system.edges, system.models), np.inf)
        dense[:, system.replica_edge, system.replica_model] = self.replica_delay
        return frozen(dense)


@dataclass(frozen=True, eq=False)
class Routes:
    """One slot's routing, sparse: `requests[r]` of `model[r]` go from `source[r]` to `host[r]`."""

    source: np.ndarray
    host: np.ndarray
    model: np.ndarray
    requests: np.ndarray

    @classmethod
    def from_dense(cls, routes: np.ndarray) -> Self:
        """From requests of shape (edges, edges, models)."""
        source, host, model = np.nonzero(routes)
        return cls(source, host, model, routes[source, host, model])

    def to_dense(self, edges: int, models: int) -> np.ndarray:
        dense = np.zeros((edges, edges, models))
        np.add.at(dense, (self.source, self.host, self.model), self.requests)
        return dense
