"""Plays a scenario to an online scheduler, showing it only the present and the past."""

import time
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from envs.by_task import in_task_order
from envs.observations import Frame, Routes, Slot, System
from envs.progress import Progress
from envs.referee import Referee
from envs.scenario import Entries, Scenario, mean_tariff
from envs.schedule import Schedule
from envs.streams import stream


class Policy(Protocol):
    """What the simulator needs of a scheduler."""

    def start(self, system: System, random: np.random.Generator) -> None: ...
    def observe(self, frame: Frame) -> None: ...
    def plan_rounds(self, frame: Frame) -> np.ndarray: ...
    def route_requests(self, slot: Slot) -> Routes | np.ndarray: ...


class Simulator:
    """One run, step by step: `frame`, `train`, then `slot` and `route` for each slot."""

    def __init__(self, scenario: Scenario, name: str, *, keep_routes: bool = False) -> None:
        self._scenario = scenario
        self._referee = Referee(scenario, name, keep_routes=keep_routes)
        system = scenario.system
        self._prices = np.vstack([scenario.zone_past_price, scenario.zone_price])
        self._carbon = np.zeros(self._prices.shape)
        if scenario.carbon is not None and scenario.past_carbon is not None:
            self._carbon = np.vstack([scenario.past_carbon, scenario.carbon])
        self._tariffs = self._prices + system.carbon_price * self._carbon
        self._mean_tariff = mean_tariff(system.zone, self._tariffs, None, 0)
        self._last_delay: np.ndarray | None = None
        # Ids go by arrival, since a position in the scenario would tell how many are to come.
        self._by_arrival = np.argsort(scenario.tasks.arrival, kind="stable")
        arrival, deadline = scenario.tasks.arrival, scenario.tasks.deadline
        self._windows = Entries.of(
            arrival[self._by_arrival], deadline[self._by_arrival], system.frames
        )
        self._frame_capacity = system.slots * system.capacity
        self._demand = self._even_capacity = self._cap = np.empty(0)  # of the present frame
        self._slot: Slot | None = None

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
        ids = self._open_ids()
        rows = self._by_arrival[ids]
        now = len(scenario.zone_past_price) + index
        announced = slice(now, now + scenario.system.price_notice)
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
            announced_prices=self._prices[announced],
            announced_carbon=self._carbon[announced],
            announced_tariffs=self._tariffs[announced],
            announced_caps=scenario.zone_cap[index + 1 :][: scenario.system.event_notice],
            last_delay=self._last_delay,
        )

    def train(self, rounds: np.ndarray) -> None:
        """Run `rounds`, one number for each open task."""
        ids = self._open_ids()
        rows = self._by_arrival[ids]
        rounds = in_task_order(rounds, ids, self._scenario.tasks.kind[rows])
        everyone = np.zeros(len(self._scenario.tasks))
        everyone[rows] = self._numbers(rounds, rows.shape, "one number per open task")
        self._referee.train(everyone)
        system, referee = self._scenario.system, self._referee
        self._demand = self._scenario.traffic.demand(referee.frame)
        self._even_capacity = np.maximum(system.capacity - referee.training_load / system.slots, 0)
        self._cap = self._scenario.zone_cap[referee.frame]

    def slot(self) -> Slot:
        referee, system = self._referee, self._scenario.system
        if referee.slot is None:
            raise RuntimeError("A frame's rounds are decided before its slots are seen.")
        if self._slot is None:
            left = np.maximum(self._frame_capacity - referee.load, 0.0)
            energy = np.maximum(self._cap - referee.energy_used, 0.0)
            self._slot = Slot(
                system=system,
                frame=referee.frame,
                index=referee.slot,
                demand=self._demand[referee.slot],
                replica_delay=self._scenario.traffic.replica_delay(referee.frame, referee.slot),
                energy_left=sum(energy.tolist()),
                zone_energy_left=energy,
                capacity_left=left,
                capacity=np.minimum(self._even_capacity, left),
            )
        return self._slot

    def route(self, routes: Routes | np.ndarray) -> None:
        """Serve `routes`: sparse, or requests of shape (edges, edges, models)."""
        slot, system = self.slot(), self._scenario.system
        if not isinstance(routes, Routes):
            shape = (system.edges, system.edges, system.models)
            routes = Routes.from_dense(self._numbers(routes, shape, "routes by edge, host, model"))
        self._referee.route(routes, slot.demand, slot.replica_delay)
        self._slot, self._last_delay = None, slot.replica_delay

    def _open_ids(self) -> np.ndarray:
        ids = self._windows.task[self._windows.in_frame(self._referee.frame)]
        return ids[self._referee.rounds_left[self._by_arrival[ids]] > 0]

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


def simulate(
    scenario: Scenario, policy: Policy, *, name: str, seed: int = 0, keep_routes: bool = False
) -> tuple[Schedule, dict[str, np.ndarray]]:
    """Run `policy` to the end. Returns the books, and its seconds per "plan" and "route" call."""
    simulator = Simulator(scenario, name, keep_routes=keep_routes)
    planning, routing = [], []
    policy.start(scenario.system, stream(seed, "scheduler"))
    for _ in Progress(name).over(range(scenario.system.frames), "frame"):
        frame = simulator.frame()
        began = time.perf_counter()
        policy.observe(frame)
        rounds = policy.plan_rounds(frame)
        planning.append(time.perf_counter() - began)
        simulator.train(rounds)
        while simulator.in_frame:
            slot = simulator.slot()
            began = time.perf_counter()
            routes = policy.route_requests(slot)
            routing.append(time.perf_counter() - began)
            simulator.route(routes)
    return simulator.schedule, {"plan": np.array(planning), "route": np.array(routing)}


def replay(
    scenario: Scenario,
    rounds: np.ndarray,
    routes: Iterable[Routes],
    *,
    name: str,
    relaxed: bool = False,
    keep_routes: bool = False,
) -> Schedule:
    """Referee a finished plan: `rounds` of shape (frames, tasks), and routes slot after slot."""
    referee = Referee(scenario, name, relaxed=relaxed, keep_routes=keep_routes)
    slots = iter(routes)
    for frame in Progress(name).over(range(scenario.system.frames), "refereeing frame"):
        referee.train(np.asarray(rounds[frame], dtype=float))
        for slot, demand in enumerate(scenario.traffic.demand(frame)):
            referee.route(next(slots), demand, scenario.traffic.replica_delay(frame, slot))
    return referee.schedule
