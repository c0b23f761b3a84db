"""What an online scheduler sees, and the form of its routing decisions.

Every array is an immutable copy, so nothing here leads to the future or to the referee's books.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np


def frozen(array: np.ndarray) -> np.ndarray:
    """A copy backed by `bytes`: it cannot be made writeable and has no larger base."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def _unset() -> np.ndarray:
    """The default of an array that follows from the other fields when there is one zone."""
    return np.empty(0)


class FrozenArrays:
    """Makes the arrays of a frozen dataclass immutable too."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if isinstance(value, np.ndarray) and not isinstance(value.base, bytes):
                state[name] = frozen(value)

    def _set(self, **values: Any) -> None:
        vars(self).update(values)


@dataclass(frozen=True, eq=False)
class System(FrozenArrays):
    """What is known from the start. A *replica* is one model on one edge that hosts it.

    Each edge is in one grid *zone*, which has its own prices and caps. A *tariff* is a price plus
    the charge for carbon. docs/how-to/write-a-scheduler.md describes every field.
    """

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
    past_price: np.ndarray  # the mean tariff over edges before frame 0, oldest first
    positions: np.ndarray | None = None  # (edges, 2) degrees; an instance file has none
    zone: np.ndarray = field(default_factory=_unset)  # (edges,) from 0
    zone_names: tuple[str, ...] = ()
    carbon_price: float = 0.0  # per unit of emissions
    price_notice: int = 0  # how many frames' tariffs are known, from the present one on
    event_notice: int = 0  # how many frames' caps are known, after the present one

    def __post_init__(self) -> None:
        if not len(self.zone):
            self._set(zone=np.zeros(self.edges, dtype=int))
        if not self.zone_names:
            self._set(zone_names=tuple(f"zone {each}" for each in range(self.zone.max() + 1)))
        super().__post_init__()

    @property
    def zones(self) -> int:
        return len(self.zone_names)

    @cached_property
    def in_zone(self) -> np.ndarray:
        """(edges, zones) 1 where the edge is in the zone: `by_edge @ in_zone` sums by zone."""
        return frozen(np.eye(self.zones)[self.zone])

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

    @cached_property
    def expected_zone_gflop(self) -> np.ndarray:
        """(frames, slots, zones) The expected inference load, by the zone that it comes from."""
        return frozen(self.expected_demand @ self.request_gflop @ self.in_zone)


@dataclass(frozen=True, eq=False)
class Frame(FrozenArrays):
    """The start of a frame. Task arrays cover the open tasks: arrived, unfinished and not due.

    `cap` and `round_energy` are sums over zones, and `prices` is the mean tariff over edges. The
    `zone_` fields give each zone's own. docs/how-to/write-a-scheduler.md describes every field.
    """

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
    max_rounds: np.ndarray = field(default_factory=_unset)  # in this frame; may be inf
    zone_cap: np.ndarray = field(default_factory=_unset)  # (zones,)
    zone_round_energy: np.ndarray = field(default_factory=_unset)  # (tasks, zones)
    zone_prices: np.ndarray = field(default_factory=_unset)  # (past, zones)
    zone_carbon: np.ndarray = field(default_factory=_unset)  # (past, zones) 0 with no data
    zone_tariffs: np.ndarray = field(default_factory=_unset)  # (past, zones)
    announced_prices: np.ndarray = field(default_factory=_unset)  # from this frame on
    announced_carbon: np.ndarray = field(default_factory=_unset)
    announced_tariffs: np.ndarray = field(default_factory=_unset)
    announced_caps: np.ndarray = field(default_factory=_unset)  # from the next frame on
    last_delay: np.ndarray | None = None  # the last slot's `replica_delay`; None in frame 0

    def __post_init__(self) -> None:
        if len(self.zone_cap) <= 1:
            self._set(zone_cap=np.array([self.cap]), zone_round_energy=self.round_energy[:, None])
            self._set(zone_tariffs=self.prices[:, None])
        if not len(self.max_rounds):
            self._set(max_rounds=np.full(len(self.pace), np.inf))
        super().__post_init__()

    @property
    def latest_tariff(self) -> np.ndarray:
        """(zones,) This frame's tariffs if they are announced, else the last frame's."""
        return self.announced_tariffs[0] if len(self.announced_tariffs) else self.zone_tariffs[-1]

    @property
    def frames_left(self) -> np.ndarray:
        """The frames after this one in which each task may still train."""
        return self.deadline - self.index


@dataclass(frozen=True, eq=False)
class Slot(FrozenArrays):
    """One slot of a frame whose training is already decided.

    docs/how-to/write-a-scheduler.md describes every field.
    """

    system: System
    frame: int
    index: int
    demand: np.ndarray  # (edges, models) requests
    replica_delay: np.ndarray  # (edges, replicas) seconds from each edge to each replica
    energy_left: float  # of the frame's caps, summed over zones
    capacity_left: np.ndarray  # (edges,) GFLOP, over this slot and the frame's later ones
    capacity: np.ndarray  # (edges,) GFLOP in this slot, if training is spread evenly (eq. 10)
    zone_energy_left: np.ndarray = field(default_factory=_unset)  # (zones,)

    def __post_init__(self) -> None:
        if len(self.zone_energy_left) <= 1:
            self._set(zone_energy_left=np.array([self.energy_left]))
        super().__post_init__()

    @cached_property
    def delay(self) -> np.ndarray:
        """(edges, edges, models) Seconds from edge j to edge k; inf where k is not a host."""
        system = self.system
        dense = np.full((system.edges, system.edges, system.models), np.inf)
        dense[:, system.replica_edge, system.replica_model] = self.replica_delay
        return frozen(dense)


@dataclass(frozen=True, eq=False)
class Routes:
    """One slot's routing, sparse: `requests[r]` of `model[r]` go from `source[r]` to `host[r]`.

    Args:
        source: (routes,) The edge at which the requests arrived.
        host: (routes,) The edge that serves them.
        model: (routes,) Their model. These three are integer arrays.
        requests: (routes,) How many; fractions are allowed. The referee checks all four.

    >>> one = np.array([1])
    >>> Routes(source=0 * one, host=one, model=0 * one, requests=5 * one).to_dense(2, 1)[..., 0]
    array([[0., 5.],
           [0., 0.]])
    """

    source: np.ndarray
    host: np.ndarray
    model: np.ndarray
    requests: np.ndarray

    @classmethod
    def from_dense(cls, routes: np.ndarray) -> Self:
        """The sparse form of an array.

        Args:
            routes: (edges, edges, models) requests, by source, host and model.

        Returns:
            A route for each entry that is not 0.
        """
        source, host, model = np.nonzero(routes)
        return cls(source, host, model, routes[source, host, model])

    def to_dense(self, edges: int, models: int) -> np.ndarray:
        """The routes as an array.

        Args:
            edges: `system.edges`.
            models: `system.models`.

        Returns:
            (edges, edges, models) requests, by source, host and model. Equal routes add up.
        """
        dense = np.zeros((edges, edges, models))
        np.add.at(dense, (self.source, self.host, self.model), self.requests)
        return dense
