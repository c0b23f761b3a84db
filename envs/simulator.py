"""Plays a scenario to an online scheduler, showing it only the present and the past."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from envs.by_task import in_task_order
from envs.observations import Frame, Routes, Slot, System, frozen, frozen_zeros
from envs.progress import Progress
from envs.referee import Referee
from envs.scenario import Entries, Scenario, mean_tariff, tariff_of
from envs.schedule import Schedule
from envs.slot_accounting import fill_edge_state
from envs.streams import stream


class Policy(Protocol):
    """What the simulator needs of a scheduler."""

    def start(self, system: System, random: np.random.Generator) -> None: ...
    def observe(self, frame: Frame) -> None: ...
    def plan_rounds(self, frame: Frame) -> np.ndarray: ...
    def plan_battery(self, frame: Frame, rounds: np.ndarray) -> np.ndarray: ...
    def route_requests(self, slot: Slot) -> Routes | np.ndarray: ...


class Simulator:
    """One run, step by step.

    For each frame, call `frame`, `train` and optionally `use_batteries`. Then call `slot` and
    `route` for each of its slots.
    """

    def __init__(self, scenario: Scenario, name: str, *, keep_routes: bool = False) -> None:
        self._scenario = scenario
        self._referee = Referee(scenario, name, keep_routes=keep_routes)
        system = scenario.system
        self._prices = np.vstack([scenario.zone_past_price, scenario.zone_price])
        self._carbon = np.zeros(self._prices.shape)
        if scenario.carbon is not None and scenario.past_carbon is not None:
            self._carbon = np.vstack([scenario.past_carbon, scenario.carbon])
        self._tariffs = tariff_of(self._prices, self._carbon, system.carbon_price)
        self._mean_tariff = mean_tariff(system.zone, self._tariffs)
        self._last_delay: np.ndarray | None = None
        # Ids follow arrival, since a position in the scenario would reveal how many are to come.
        self._by_arrival = np.argsort(scenario.tasks.arrival, kind="stable")
        arrival, deadline = scenario.tasks.arrival, scenario.tasks.deadline
        self._windows = Entries.of(
            arrival[self._by_arrival], deadline[self._by_arrival], system.frames
        )
        self._demand = self._cap = np.empty(0)  # of the present frame
        self._slot: Slot | None = None
        self._peak = frozen_zeros(system.edges)
        self._even_capacity = np.empty(system.edges)  # in each slot of this frame, beside training
        self._fixed_energy = np.empty(system.edges)  # this frame's grid energy, without inference
        capacities = (system.slots * system.capacity, self._even_capacity)
        self._edge_terms = (*capacities, self._fixed_energy, system.energy_per_gflop)
        self._edge_state = tuple(np.empty((3, system.edges)))

    @property
    def schedule(self) -> Schedule:
        return self._referee.schedule

    @property
    def done(self) -> bool:
        return self._referee.frame == self._scenario.system.frames

    @property
    def in_frame(self) -> bool:
        """Whether a slot comes next, and not a frame."""
        return self._referee.slot is not None

    def frame(self) -> Frame:
        scenario, tasks, index = self._scenario, self._scenario.tasks, self._referee.frame
        ids, rows = self._open_tasks()
        now = len(scenario.zone_past_price) + index
        prices, carbon = self._announced(index)
        later = slice(index + 1, index + 1 + scenario.system.event_notice)
        energy = tasks.zone_round_energy[index, rows]
        return Frame(
            index=index,
            cap=float(scenario.zone_cap[index].sum()),
            prices=self._mean_tariff[:now],
            task_ids=ids,
            task_kind=tasks.kind[rows],
            arrival=tasks.arrival[rows],
            deadline=tasks.deadline[rows],
            rounds_left=self._referee.rounds_left[rows].astype(int),
            pace=tasks.even_pace[rows],
            shortfall_penalty=tasks.shortfall_penalty[rows],
            round_energy=energy.sum(axis=1),
            round_delay=tasks.round_delay[index, rows],
            round_gflop=tasks.round_gflop[rows],
            max_rounds=tasks.round_limit[index, rows],
            zone_cap=scenario.zone_cap[index],
            zone_round_energy=energy,
            zone_prices=self._prices[:now],
            zone_carbon=self._carbon[:now],
            zone_tariffs=self._tariffs[:now],
            announced_prices=prices,
            announced_carbon=carbon,
            announced_tariffs=tariff_of(prices, carbon, scenario.system.carbon_price),
            announced_caps=scenario.zone_cap[later],
            last_delay=self._last_delay,
            event_price=scenario.event_price[index],
            announced_event_prices=scenario.event_price[later],
            past_event_prices=self._past(scenario.event_price),
            site_load=scenario.site_load[index],
            past_site_load=self._past(scenario.site_load),
            stored_energy=self.schedule.stored_energy[max(index - 1, 0)],
            peak_grid_energy=self._peak,
            last_inference_energy=self._referee.inference_energy(),
            system=scenario.system,
        )

    def train(self, rounds: np.ndarray) -> np.ndarray:
        """Run `rounds`, one number for each open task. Returns them as the referee booked them."""
        ids, rows = self._open_tasks()
        rounds = in_task_order(rounds, ids, self._scenario.tasks.kind[rows])
        everyone = np.zeros(len(self._scenario.tasks))
        everyone[rows] = self._numbers(rounds, rows.shape, "one number per open task")
        self._referee.train(everyone)
        scenario, referee, index = self._scenario, self._referee, self._referee.frame
        system = scenario.system
        self._demand = scenario.traffic.demand(index)
        spare = system.capacity - referee.training_load / system.slots
        np.maximum(spare, 0, out=self._even_capacity)
        self._cap = frozen(scenario.zone_cap[index])
        self._is_capped = min(self._cap.tolist()) < np.inf
        self._fixed_energy[:] = self.schedule.server_energy[index] + scenario.site_load[index]
        return self.schedule.rounds[index, rows].astype(int)

    def use_batteries(self, battery: np.ndarray) -> None:
        """Put `battery`, one amount of energy for each edge, into the batteries."""
        edges = self._scenario.system.edges
        battery = self._numbers(battery, (edges,), "plan_battery gives one number per edge")
        self._referee.use_batteries(battery)
        self._fixed_energy += battery

    def slot(self) -> Slot:
        referee, system = self._referee, self._scenario.system
        if referee.slot is None:
            raise RuntimeError("A frame's rounds are decided before its slots are seen.")
        if self._slot is None:
            fill_edge_state(self._edge_state, referee.load, referee.training_load, self._edge_terms)
            capacity_left, capacity, grid_energy = map(frozen, self._edge_state)
            energy = self._cap
            if self._is_capped:
                energy = frozen(np.maximum(energy - referee.energy_used, 0.0))
            delay = self._scenario.traffic.replica_delay(referee.frame, referee.slot)
            self._slot = Slot.from_frozen(
                system=system,
                frame=referee.frame,
                index=referee.slot,
                demand=frozen(self._demand[referee.slot]),
                replica_delay=delay if isinstance(delay.base, bytes) else frozen(delay),
                energy_left=sum(energy.tolist()),
                zone_energy_left=energy,
                capacity_left=capacity_left,
                capacity=capacity,
                grid_energy=grid_energy,
                peak_grid_energy=self._peak,
            )
        return self._slot

    def route(self, routes: Routes | np.ndarray) -> None:
        """Serve `routes`: sparse, or requests of shape (edges, edges, models)."""
        slot, system = self._slot or self.slot(), self._scenario.system
        if not isinstance(routes, Routes):
            shape = (system.edges, system.edges, system.models)
            routes = Routes.from_dense(self._numbers(routes, shape, "routes by edge, host, model"))
        self._referee.route(routes, slot.demand, slot.replica_delay)
        self._slot, self._last_delay = None, slot.replica_delay
        if not self.in_frame:
            grid_energy = self._fixed_energy + self._referee.inference_energy()
            self._peak = frozen(np.maximum(self._peak, grid_energy))

    def _announced(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The prices and the carbon intensity that are announced in a frame."""
        scenario = self._scenario
        now = len(scenario.zone_past_price) + index
        ahead = slice(now, now + scenario.system.price_notice)
        prices, carbon = self._prices[ahead], self._carbon[ahead]
        if scenario.price_forecast is not None:
            prices = scenario.price_forecast[index, : len(prices)]
        if scenario.carbon_forecast is not None:
            carbon = scenario.carbon_forecast[index, : len(carbon)]
        return prices, carbon

    def _past(self, series: np.ndarray) -> np.ndarray:
        """The earlier frames of a meter's series. Without meters there is nothing to copy."""
        past = series[: self._referee.frame]
        return past if self._scenario.metered else frozen_zeros(*past.shape)

    def _open_tasks(self) -> tuple[np.ndarray, np.ndarray]:
        """The ids of the tasks that are open in this frame, and their rows in the scenario."""
        ids = self._windows.task[self._windows.in_frame(self._referee.frame)]
        rows = self._by_arrival[ids]
        unfinished = self._referee.rounds_left[rows] > 0
        return ids[unfinished], rows[unfinished]

    def _numbers(self, decision: object, shape: tuple[int, ...], limit: str) -> np.ndarray:
        try:
            numbers = np.asarray(decision, dtype=float)
        except (TypeError, ValueError):
            numbers = None
        if decision is None or numbers is None:
            self._referee.reject(limit, f"it returned {type(decision).__name__}, not numbers")
        if numbers.shape != shape:
            self._referee.reject(limit, f"it returned shape {numbers.shape}, not {shape}")
        return numbers


@dataclass(frozen=True, eq=False)
class PlayedFrame:
    """What a scheduler saw and decided in one frame, and how many seconds each decision took."""

    frame: Frame
    rounds: np.ndarray
    slots: list[Slot]
    plan_seconds: float
    route_seconds: list[float]


def play(
    simulator: Simulator, policy: Policy, *, seed: int = 0, keep_slots: bool = False
) -> Iterator[PlayedFrame]:
    """Run `policy` from the start, pausing after each frame."""
    system = simulator.schedule.scenario.system
    policy.start(system, stream(seed, "scheduler"))
    while not simulator.done:
        frame = simulator.frame()
        began = time.perf_counter()
        policy.observe(frame)
        wanted = policy.plan_rounds(frame)
        plan_seconds = time.perf_counter() - began
        rounds = simulator.train(wanted)
        if system.has_batteries:
            began = time.perf_counter()
            battery = policy.plan_battery(frame, rounds.copy())
            plan_seconds += time.perf_counter() - began
            simulator.use_batteries(battery)
        played = PlayedFrame(frame, rounds, [], plan_seconds, [])
        while simulator.in_frame:
            slot = simulator.slot()
            began = time.perf_counter()
            routes = policy.route_requests(slot)
            played.route_seconds.append(time.perf_counter() - began)
            simulator.route(routes)
            if keep_slots:
                played.slots.append(slot)
        yield played


def simulate(
    scenario: Scenario, policy: Policy, *, name: str, seed: int = 0, keep_routes: bool = False
) -> tuple[Schedule, dict[str, np.ndarray]]:
    """Run `policy` to the end. Returns its schedule, and the seconds of each "plan" and "route"."""
    simulator = Simulator(scenario, name, keep_routes=keep_routes)
    frames, planning, routing = play(simulator, policy, seed=seed), [], []
    for _ in Progress(name).over(range(scenario.system.frames), "frame"):
        played = next(frames)
        planning.append(played.plan_seconds)
        routing += played.route_seconds
    return simulator.schedule, {"plan": np.array(planning), "route": np.array(routing)}


def replay(
    scenario: Scenario,
    rounds: np.ndarray,
    routes: Iterable[Routes],
    battery: np.ndarray | None = None,
    *,
    name: str,
    relaxed: bool = False,
    keep_routes: bool = False,
) -> Schedule:
    """Check a finished plan against the hard limits, and return its schedule.

    The plan has (frames, tasks) `rounds`, the `routes` of each slot, and (frames, edges) energy
    into each `battery`. Batteries are idle by default.
    """
    referee = Referee(scenario, name, relaxed=relaxed, keep_routes=keep_routes)
    slots = iter(routes)
    for frame in Progress(name).over(range(scenario.system.frames), "refereeing frame"):
        referee.train(np.asarray(rounds[frame], dtype=float))
        if battery is not None:
            referee.use_batteries(np.asarray(battery[frame], dtype=float))
        for slot, demand in enumerate(scenario.traffic.demand(frame)):
            referee.route(next(slots), demand, scenario.traffic.replica_delay(frame, slot))
    return referee.schedule
