"""What an online scheduler sees, and the form of its routing decisions.

Every array is an immutable copy, so nothing here leads to the future or to the referee's records.
Each field is documented as `(shape; unit) Meaning`, from which the manual's tables are made. The
units are those of a generated scenario. An instance file may use any consistent units.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np


def frozen(array: np.ndarray) -> np.ndarray:
    """A copy backed by `bytes`: it cannot be made writeable and has no larger base."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def frozen_zeros(*shape: int) -> np.ndarray:
    """Immutable zeros. A table of them takes no memory, whatever its shape."""
    if len(shape) == 1:
        return np.ndarray(shape, float, bytes(8 * shape[0]))
    return np.ndarray(shape, float, bytes(8), strides=(0,) * len(shape))


_UNSET = frozen(np.empty(0))


def unset() -> np.ndarray:
    """The default of an optional array, which is then worked out from the other fields."""
    return _UNSET


class FrozenArrays:
    """Makes the arrays of a frozen dataclass immutable too."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if isinstance(value, np.ndarray) and not isinstance(value.base, bytes):
                state[name] = frozen(value)

    @classmethod
    def from_frozen(cls, **values: Any) -> Self:
        """A quicker constructor, for a caller that gives every field and only `frozen` arrays."""
        made = object.__new__(cls)
        vars(made).update(values)
        return made

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _default_to_zeros(self, shape: tuple[int, ...], *names: str) -> None:
        state = vars(self)
        for name in names:
            # After `dataclasses.replace`, zeros that were filled in may have the earlier shape.
            given = state[name]
            if given is _UNSET or given is None or (np.shape(given) != shape and not np.any(given)):
                state[name] = frozen_zeros(*shape)


@dataclass(frozen=True, eq=False)
class System(FrozenArrays):
    """What a scheduler knows from the start: the servers, the models and the terms of the bill.

    A *replica* is one model on one edge that hosts it. Each edge is in one grid *zone*, which has
    its own prices and caps. A *tariff* is the price of energy plus the charge for its carbon.

    Attributes:
        energy_per_gflop: (edges; kWh per GFLOP) The energy that each edge needs for computing.
        capacity: (edges; GFLOP per slot) How much each edge can compute.
        hosts: (edges, models; true or false) Whether the edge can serve the model.
        accuracy: (edges, models; share) The accuracy of the model on that edge.
        request_gflop: (models; GFLOP) The computation that one request needs.
        slo: (models; seconds) The longest delay that a request may have.
        drop_penalty: (models; money) The penalty for each request that is not served.
        training_delay_weight: (scalar; money per second) The cost of a round's duration.
        inference_delay_weight: (scalar; money per second) The cost of a request's delay.
        expected_demand: (frames, slots, edges, models; requests) The forecast of demand, which
            is known from the start. By default it is a typical week.
        past_price: (past frames; money per kWh) The tariff before frame 0, averaged over the
            edges, with the oldest first.
        positions: (edges, 2; degrees) Latitude and longitude. It is None for an instance file.
        zone: (edges; index) The zone of each edge.
        zone_names: (zones; text) The name of each zone.
        carbon_price: (scalar; money per kg) The charge for emissions.
        price_notice: (scalar; frames) How many frames' prices are announced, starting with the
            current frame. With 0, a scheduler knows only past prices.
        event_notice: (scalar; frames) For how many frames after the current one the caps and
            event prices are announced.
        demand_charge: (edges; money per kWh) What each edge pays, once for the whole horizon, for
            each kWh of its highest grid energy in any frame.
        battery_energy: (edges; kWh) How much each battery can store. It is 0 without a battery.
        battery_power: (edges; kWh per frame) The most that can go into or out of each battery.
        battery_efficiency: (edges; share) The part of the charged energy that is stored.
        battery_wear: (edges; money per kWh) The cost of taking energy out of each battery.
    """

    energy_per_gflop: np.ndarray
    capacity: np.ndarray
    hosts: np.ndarray
    accuracy: np.ndarray
    request_gflop: np.ndarray
    slo: np.ndarray
    drop_penalty: np.ndarray
    training_delay_weight: float
    inference_delay_weight: float
    expected_demand: np.ndarray
    past_price: np.ndarray
    positions: np.ndarray | None = None
    zone: np.ndarray = field(default_factory=unset)
    zone_names: tuple[str, ...] = ()
    carbon_price: float = 0.0
    price_notice: int = 0
    event_notice: int = 0
    demand_charge: np.ndarray = field(default_factory=unset)
    battery_energy: np.ndarray = field(default_factory=unset)
    battery_power: np.ndarray = field(default_factory=unset)
    battery_efficiency: np.ndarray = field(default_factory=unset)
    battery_wear: np.ndarray = field(default_factory=unset)

    def __post_init__(self) -> None:
        if not len(self.zone):
            self._set(zone=np.zeros(self.edges, dtype=int))
        if not self.zone_names:
            self._set(zone_names=tuple(f"zone {each}" for each in range(self.zone.max() + 1)))
        self._default_to_zeros(
            (self.edges,), "demand_charge", "battery_energy", "battery_power", "battery_wear"
        )
        if self.battery_efficiency is None or np.all(self.battery_efficiency == 1):  # or unset
            self._set(battery_efficiency=np.ones(self.edges))
        super().__post_init__()

    @cached_property
    def frames(self) -> int:
        """(scalar; count) The number of frames in the horizon. A frame is an hour."""
        return self.expected_demand.shape[0]

    @cached_property
    def slots(self) -> int:
        """(scalar; count) The number of slots in each frame."""
        return self.expected_demand.shape[1]

    @cached_property
    def edges(self) -> int:
        """(scalar; count) The number of edge servers."""
        return self.hosts.shape[0]

    @cached_property
    def models(self) -> int:
        """(scalar; count) The number of models that receive requests."""
        return self.hosts.shape[1]

    @cached_property
    def zones(self) -> int:
        """(scalar; count) The number of grid zones."""
        return len(self.zone_names)

    @cached_property
    def has_demand_charge(self) -> bool:
        """(scalar; true or false) Whether any edge pays for its peak."""
        return bool(self.demand_charge.any())

    @cached_property
    def has_batteries(self) -> bool:
        """(scalar; true or false) Whether any edge has a battery that can store energy."""
        return bool(((self.battery_energy > 0) & (self.battery_power > 0)).any())

    @cached_property
    def in_zone(self) -> np.ndarray:
        """(edges, zones; 0 or 1) Zone membership, so that `by_edge @ in_zone` sums by zone."""
        return frozen(np.eye(self.zones)[self.zone])

    @cached_property
    def replica_model(self) -> np.ndarray:
        """(replicas; index) The model of each replica. Replicas are sorted by model, then edge."""
        return frozen(np.nonzero(self.hosts.T)[0])

    @cached_property
    def replica_edge(self) -> np.ndarray:
        """(replicas; index) The edge of each replica."""
        return frozen(np.nonzero(self.hosts.T)[1])

    @cached_property
    def expected_gflop(self) -> np.ndarray:
        """(frames, slots, models; GFLOP) The expected inference load of the whole network."""
        return frozen(self.expected_demand.sum(axis=2) * self.request_gflop)

    @cached_property
    def expected_zone_gflop(self) -> np.ndarray:
        """(frames, slots, zones; GFLOP) The expected inference load, by the zone of its origin."""
        return frozen(self.expected_demand @ self.request_gflop @ self.in_zone)


def edge_shares(system: System, round_gflop: np.ndarray) -> np.ndarray:
    """(tasks, edges) Each edge's share of the energy that a round uses in the edge's zone.

    The shares follow the energy of computing. A round that computes nothing in a zone is shared
    equally there, which can happen only in a scenario without meters.
    """
    weight = round_gflop * system.energy_per_gflop
    weight = np.where((weight @ system.in_zone)[:, system.zone] > 0, weight, 1.0)
    return weight / (weight @ system.in_zone)[:, system.zone]


@dataclass(frozen=True, eq=False)
class Frame(FrozenArrays):
    """What a scheduler knows at the start of a frame, when it decides training and batteries.

    The arrays over tasks cover only the *open* tasks: those that have arrived, are unfinished, and
    are not past their deadline. There may be none.

    Attributes:
        index: (scalar; frames) The number of this frame, counted from 0.
        cap: (scalar; kWh) The sum of the zones' caps. It is infinite unless every zone has one.
        prices: (past frames; money per kWh) The tariff of every earlier frame, averaged over the
            edges, with the oldest first. It starts before frame 0, and can be negative.
        task_ids: (tasks; index) An id that stays with its task. Ids count from 0 in order of
            arrival. Keep your own state by id, because positions change from frame to frame.
        task_kind: (tasks; index) The kind of model that the task trains.
        arrival: (tasks; frames) The first frame in which the task may train.
        deadline: (tasks; frames) The last frame in which the task may train.
        rounds_left: (tasks; rounds) The rounds that the task still needs.
        pace: (tasks; rounds per frame) The task's total rounds divided by the length of its window.
        shortfall_penalty: (tasks; money) The penalty for each round unfinished at the deadline.
        round_energy: (tasks; kWh) The energy of one round in this frame, summed over zones.
        round_delay: (tasks; seconds) The duration of one round in this frame.
        round_gflop: (tasks, edges; GFLOP) The computation of one round at each edge.
        max_rounds: (tasks; rounds) The most rounds that fit in this frame. It may be infinite.
        zone_cap: (zones; kWh) The most energy that each zone's servers and batteries may use in
            this frame. It is infinite outside events.
        zone_round_energy: (tasks, zones; kWh) The energy of one round in each zone.
        zone_prices: (past frames, zones; money per kWh) The price in every earlier frame.
        zone_carbon: (past frames, zones; kg per kWh) The carbon intensity in every earlier frame.
            It is 0 if the scenario has no carbon data.
        zone_tariffs: (past frames, zones; money per kWh) The tariff in every earlier frame.
        announced_prices: (up to price_notice, zones; money per kWh) The prices announced for this
            frame and the following ones. With `forecast_error`, they are forecasts.
        announced_carbon: (up to price_notice, zones; kg per kWh) The same for carbon intensity.
        announced_tariffs: (up to price_notice, zones; money per kWh) The same for tariffs.
        announced_caps: (up to event_notice, zones; kWh) The caps from the next frame on.
        last_delay: (edges, replicas; seconds) The previous slot's `replica_delay`. It is None in
            frame 0.
        event_price: (zones; money per kWh) The extra price of grid energy in this frame. It is 0
            outside events.
        announced_event_prices: (up to event_notice, zones; money per kWh) The event prices from
            the next frame on.
        past_event_prices: (index, zones; money per kWh) The event prices from frame 0 to the
            previous frame.
        site_load: (edges; kWh) Everything else behind each meter in this frame, minus solar. It
            can be negative.
        past_site_load: (index, edges; kWh) The site load from frame 0 to the previous frame.
        stored_energy: (edges; kWh) The energy in each battery now.
        peak_grid_energy: (edges; kWh) Each edge's highest grid energy in any earlier frame, or 0.
            The demand charge up to this level is already paid.
        last_inference_energy: (edges; kWh) The energy that each edge used for inference in the
            previous frame. It is 0 in frame 0.
        system: (scalar; a `System`) What is known from the start.
    """

    index: int
    cap: float
    prices: np.ndarray
    task_ids: np.ndarray
    task_kind: np.ndarray
    arrival: np.ndarray
    deadline: np.ndarray
    rounds_left: np.ndarray
    pace: np.ndarray
    shortfall_penalty: np.ndarray
    round_energy: np.ndarray
    round_delay: np.ndarray
    round_gflop: np.ndarray
    max_rounds: np.ndarray = field(default_factory=unset)
    zone_cap: np.ndarray = field(default_factory=unset)
    zone_round_energy: np.ndarray = field(default_factory=unset)
    zone_prices: np.ndarray = field(default_factory=unset)
    zone_carbon: np.ndarray = field(default_factory=unset)
    zone_tariffs: np.ndarray = field(default_factory=unset)
    announced_prices: np.ndarray = field(default_factory=unset)
    announced_carbon: np.ndarray = field(default_factory=unset)
    announced_tariffs: np.ndarray = field(default_factory=unset)
    announced_caps: np.ndarray = field(default_factory=unset)
    last_delay: np.ndarray | None = None
    event_price: np.ndarray = field(default_factory=unset)
    announced_event_prices: np.ndarray = field(default_factory=unset)
    past_event_prices: np.ndarray = field(default_factory=unset)
    site_load: np.ndarray = field(default_factory=unset)
    past_site_load: np.ndarray = field(default_factory=unset)
    stored_energy: np.ndarray = field(default_factory=unset)
    peak_grid_energy: np.ndarray = field(default_factory=unset)
    last_inference_energy: np.ndarray = field(default_factory=unset)
    system: System | None = None

    def __post_init__(self) -> None:
        if len(self.zone_cap) <= 1:
            self._set(zone_cap=np.array([self.cap]), zone_round_energy=self.round_energy[:, None])
            self._set(zone_tariffs=self.prices[:, None])
        if not len(self.max_rounds):
            self._set(max_rounds=np.full(len(self.pace), np.inf))
        if self.event_price is _UNSET:
            zones, edges = len(self.zone_cap), self.round_gflop.shape[-1]
            self._default_to_zeros((zones,), "event_price")
            self._default_to_zeros((len(self.announced_caps), zones), "announced_event_prices")
            self._default_to_zeros((self.index, zones), "past_event_prices")
            self._default_to_zeros((self.index, edges), "past_site_load")
            by_edge = ("site_load", "stored_energy", "peak_grid_energy", "last_inference_energy")
            self._default_to_zeros((edges,), *by_edge)
        super().__post_init__()

    @property
    def latest_tariff(self) -> np.ndarray:
        """(zones; money per kWh) This frame's tariffs if announced, else the previous frame's."""
        return self.announced_tariffs[0] if len(self.announced_tariffs) else self.zone_tariffs[-1]

    @property
    def frames_left(self) -> np.ndarray:
        """(tasks; frames) How many frames the task has after this one. It is 0 in its last."""
        return self.deadline - self.index

    @cached_property
    def edge_round_energy(self) -> np.ndarray:
        """(tasks, edges; kWh) The energy of one round at each edge's meter."""
        if (system := self.system) is None:
            raise ValueError("This Frame was made without its `system`, so it has no edges' zones.")
        shares = edge_shares(system, self.round_gflop)
        return frozen(self.zone_round_energy[:, system.zone] * shares)


@dataclass(frozen=True, eq=False)
class Slot(FrozenArrays):
    """What a scheduler knows when it routes one slot's requests. Training is already decided.

    Attributes:
        system: (scalar; a `System`) What is known from the start.
        frame: (scalar; frames) The number of the frame, counted from 0.
        index: (scalar; slots) The number of this slot within its frame, counted from 0.
        demand: (edges, models; requests) The requests that arrive at each edge.
        replica_delay: (edges, replicas; seconds) The delay from each edge to each replica. It is
            a compact form of `delay`.
        energy_left: (scalar; kWh) The sum of `zone_energy_left`.
        capacity_left: (edges; GFLOP) What each edge can still compute in this frame.
        capacity: (edges; GFLOP) What each edge can compute for inference in this slot, if its
            training is spread evenly over the frame. This is the paper's equation 10.
        zone_energy_left: (zones; kWh) What is left of each zone's cap, for this slot and the rest
            of the frame. It is infinite outside events.
        grid_energy: (edges; kWh) Each edge's grid energy so far in this frame. It includes the
            whole frame's training, battery and site load, and the inference of earlier slots.
        peak_grid_energy: (edges; kWh) Each edge's highest grid energy in any earlier frame, or 0.
    """

    system: System
    frame: int
    index: int
    demand: np.ndarray
    replica_delay: np.ndarray
    energy_left: float
    capacity_left: np.ndarray
    capacity: np.ndarray
    zone_energy_left: np.ndarray = field(default_factory=unset)
    grid_energy: np.ndarray = field(default_factory=unset)
    peak_grid_energy: np.ndarray = field(default_factory=unset)

    def __post_init__(self) -> None:
        if len(self.zone_energy_left) <= 1:
            self._set(zone_energy_left=np.array([self.energy_left]))
        if self.grid_energy is _UNSET:
            self._default_to_zeros(self.capacity.shape, "grid_energy", "peak_grid_energy")
        super().__post_init__()

    @cached_property
    def delay(self) -> np.ndarray:
        """(edges, edges, models; seconds) The delay of a request from one edge to another.

        It is infinite where the second edge does not host the model.
        """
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
