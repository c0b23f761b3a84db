"""A scenario: the whole horizon, including the future. Only the referee and OFFLINE see one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from envs.costs import CostTerm, Rates, terms_of
from envs.observations import FrozenArrays, System, edge_shares, frozen_zeros, unset
from envs.settings import Settings


def tariff_of(price: np.ndarray, carbon: np.ndarray | None, carbon_price: float) -> np.ndarray:
    """The tariff: the price of energy plus the charge for its carbon."""
    return price if carbon is None else price + carbon_price * carbon


def mean_tariff(
    zone: np.ndarray, price: np.ndarray, carbon: np.ndarray | None = None, carbon_price: float = 0
) -> np.ndarray:
    """(frames,) The tariff averaged over edges, from their `zone` and (frames, zones) arrays."""
    tariff = tariff_of(price, carbon, carbon_price)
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
        """(entries, ...) Each entry's value in a (frames, tasks, ...) table."""
        return table[self.frame, self.task]

    def sum_by_frame(self, values: np.ndarray) -> np.ndarray:
        """(frames, columns) The sum of (entries, columns) `values` over each frame's entries."""
        frames = len(self.start) - 1
        sums = [np.bincount(self.frame, column, frames) for column in values.T]
        return np.column_stack(sums).astype(float)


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
        """(frames, tasks, zones) The energy of one round in each zone."""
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
        """(tasks,) A task's rounds divided by the number of frames in its window."""
        return self.rounds / (self.deadline - self.arrival + 1)

    @cached_property
    def entries(self) -> Entries:
        return Entries.of(self.arrival, self.deadline, len(self.round_delay))

    @cached_property
    def energy_at_pace(self) -> np.ndarray:
        """(frames, zones) The same as `energy_of(pace)`, without building the table `pace`."""
        pace = self.even_pace[self.entries.task, None]
        return self.entries.sum_by_frame(pace * self.entries.pick(self.zone_round_energy))


class Traffic(Protocol):
    """Requests and their delays, which may be too large to hold for the whole horizon."""

    def demand(self, frame: int) -> np.ndarray:
        """(slots, edges, models) The requests that arrive."""

    def replica_delay(self, frame: int, slot: int) -> np.ndarray:
        """(edges, replicas) Seconds from each edge to each replica."""

    def dense_delay(self, frame: int) -> np.ndarray:
        """(slots, edges, edges, models) Seconds between all edges, whether or not they host."""


@dataclass(frozen=True, eq=False)
class Scenario(FrozenArrays):
    """Everything about one problem instance: servers, tasks, requests, prices and events.

    Get one from `bench.make_scenario`, `build_scenario` or `read_instance`. A generated scenario
    and one from a file are used in the same way.

    Attributes:
        system: What schedulers know from the start.
        tasks: All training tasks, with arrays such as `arrival`, `deadline` and `rounds`.
        traffic: The requests and their delays, frame by frame.
        price: (frames,) The price of energy, or (frames, zones) if there are several zones.
            `zone_price` always has the second shape.
        cap: The cap on energy, shaped like `price`, and infinite outside events. See `zone_cap`.
        settings: The settings that generated the scenario, or None for an instance file.
        currency: The currency of the prices, or None for an instance file.
        starts: Where in each trace the scenario begins.
        carbon: (frames, zones) Emissions per unit of energy, or None without carbon data.
        past_price: (past frames, zones) The prices before frame 0. See `zone_past_price`.
        past_carbon: (past frames, zones) The carbon intensity before frame 0.
        event_price: (frames, zones) The extra price of grid energy during events.
        site_load: (frames, edges) The other load behind each meter, minus solar.
        price_forecast: (frames, price_notice, zones) The prices that are announced in each frame,
            for that frame and the following ones. None means that announcements are exact.
        carbon_forecast: The same for carbon intensity.
        extra_costs: The user's own cost terms.
    """

    system: System
    tasks: Tasks
    traffic: Traffic
    price: np.ndarray
    cap: np.ndarray
    settings: Settings | None = None
    currency: str | None = None
    starts: dict[str, str] = field(default_factory=dict)
    carbon: np.ndarray | None = None
    past_price: np.ndarray | None = None
    past_carbon: np.ndarray | None = None
    event_price: np.ndarray = field(default_factory=unset)
    site_load: np.ndarray = field(default_factory=unset)
    price_forecast: np.ndarray | None = None
    carbon_forecast: np.ndarray | None = None
    extra_costs: tuple[CostTerm, ...] = ()

    def __post_init__(self) -> None:
        system = self.system
        self._set(price=_without_a_lone_zone(self.price, 2), cap=_without_a_lone_zone(self.cap, 2))
        self._default_to_zeros((system.frames, system.zones), "event_price")
        self._default_to_zeros((system.frames, system.edges), "site_load")
        self._set(event_price=_by_zone(self.event_price, 2))
        super().__post_init__()

    @cached_property
    def metered(self) -> bool:
        """Whether there is a demand charge, a battery, an event price or a site load."""
        system = self.system
        return bool(
            system.has_demand_charge
            or system.has_batteries
            or self.event_price.any()
            or self.site_load.any()
        )

    @property
    def frames_are_independent(self) -> bool:
        """Whether a frame's cost depends on its own decisions alone, so that regret is defined."""
        return not (self.rates.peak.any() or self.system.has_batteries or self.extra_costs)

    @cached_property
    def rates(self) -> Rates:
        """The sum of the rates of all linear cost terms."""
        return Rates.total((term.rates(self) for term in terms_of(self)), self)

    @property
    def zone_price(self) -> np.ndarray:
        """(frames, zones) The price of energy."""
        return _by_zone(self.price, 2)

    @property
    def zone_cap(self) -> np.ndarray:
        """(frames, zones) The cap on the energy of servers and batteries."""
        return _by_zone(self.cap, 2)

    @property
    def zone_carbon(self) -> np.ndarray:
        """(frames, zones) The carbon intensity, or zeros if there is no data."""
        return frozen_zeros(*self.zone_price.shape) if self.carbon is None else self.carbon

    @property
    def zone_past_price(self) -> np.ndarray:
        """(past frames, zones) The prices before frame 0."""
        if self.past_price is None or (self.system.zones == 1 and self.carbon is None):
            return self.system.past_price[:, None]
        return self.past_price

    @cached_property
    def tariff(self) -> np.ndarray:
        """(frames, zones) The price plus the charge for carbon."""
        return tariff_of(self.zone_price, self.carbon, self.system.carbon_price)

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
        """(frames, tasks) The cost of one round's energy and delay, without any demand charge."""
        rates = self.rates
        energy_cost = np.einsum("tz,tiz->ti", rates.grid_energy, self.tasks.zone_round_energy)
        return energy_cost + rates.rounds

    def round_cost_at(self, frame: np.ndarray, task: np.ndarray) -> np.ndarray:
        """`round_cost[frame, task]`, without making that table."""
        rates, energy = self.rates, self.tasks.zone_round_energy[frame, task]
        return (rates.grid_energy[frame] * energy).sum(axis=-1) + rates.rounds[frame, task]

    def round_edge_energy(self, frame: int | np.ndarray, task: np.ndarray) -> np.ndarray:
        """(..., edges) The energy of one round at each edge, for indices of frames and tasks."""
        energy = self.tasks.zone_round_energy[frame, task]
        return energy[..., self.system.zone] * self._edge_shares[task]

    @cached_property
    def _edge_shares(self) -> np.ndarray:
        return edge_shares(self.system, self.tasks.round_gflop)
