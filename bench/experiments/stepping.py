"""Running a scheduler one frame at a time, to look at what it does."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.runs.in_worker import why_unsupported
from envs.errors import InputError
from envs.observations import Frame, Routes, Slot
from envs.scenario import Scenario
from envs.simulator import Simulator, play
from envs.storage.instance import read_instance
from schedulers.base import Scheduler, recorded_values
from schedulers.offline import Offline
from schedulers.registry import make_scheduler


@dataclass(frozen=True, eq=False)
class Step:
    """One frame of a run: what the scheduler saw, what it decided, and what that cost.

    Attributes:
        frame: What the scheduler saw at the start of the frame.
        rounds: (tasks,) The rounds that it ran, in the order of `frame.task_ids`.
        battery: (edges,) The energy that it put into each battery.
        slots: What it saw in each of the frame's slots.
        routes: Its routes in each slot.
        grid_energy: (edges,) The energy that each edge took from the grid.
        costs: Each cost term in this frame, under its name in `runs.csv`. A rise of a peak is
            paid when it happens, and a cost of your own is paid in the last frame.
        penalty: The penalties for this frame's dropped requests, and for the unfinished rounds of
            tasks whose deadline is this frame.
        recorded: What the scheduler gave to `self.record` in this frame.
    """

    frame: Frame
    rounds: np.ndarray
    battery: np.ndarray
    slots: list[Slot]
    routes: list[Routes]
    grid_energy: np.ndarray
    costs: dict[str, float]
    penalty: float
    recorded: dict[str, np.ndarray]

    @property
    def cost(self) -> float:
        """The sum of `costs`."""
        return sum(self.costs.values())

    @property
    def score(self) -> float:
        """Cost plus penalty. The steps' scores add up to the run's score."""
        return self.cost + self.penalty


def steps(
    scheduler: Scheduler | type[Scheduler] | str,
    scenario: Scenario | str | Path,
    *,
    seed: int | None = None,
) -> Iterator[Step]:
    """Run a scheduler, and pause after each frame.

    Unlike `run`, which works on a copy, this runs the very object that you give it. So you can
    look at its attributes between steps.

    Args:
        scheduler: An online scheduler. A class or a name such as "planner" works too.
        scenario: A scenario, or the path of an instance file.
        seed: The seed of the scheduler's own random numbers, as for `run`: by default the
            scenario's seed, or else 0.

    Returns:
        An iterator with one `Step` for each frame.

    Raises:
        InputError: The scheduler is OFFLINE, or does not support the scenario.
        LimitError: A decision broke a hard limit. It is raised when that step is reached.

    >>> import bench
    >>> week = bench.make_scenario(edges=5, frames=6, slots=1, tasks=4)
    >>> [step.frame.index for step in bench.steps("even", week)]
    [0, 1, 2, 3, 4, 5]
    """
    given = make_scheduler(scheduler) if isinstance(scheduler, str) else scheduler
    given = given() if isinstance(given, type) else given
    if isinstance(given, Offline):
        raise InputError("OFFLINE plans the whole horizon at once, so it has no steps. Use `run`.")
    if not isinstance(given, Scheduler):
        raise InputError(f"{given!r} is not a scheduler. Give an object of a Scheduler subclass.")
    scenario = scenario if isinstance(scenario, Scenario) else read_instance(scenario)
    given.prepare(False)
    if reason := why_unsupported(given, scenario):
        raise InputError(f"{type(given).__name__} does not support this scenario: {reason}.")
    return _steps(given, scenario, getattr(scenario, "seed", 0) if seed is None else seed)


def _steps(scheduler: Scheduler, scenario: Scenario, seed: int) -> Iterator[Step]:
    simulator = Simulator(scenario, type(scheduler).__name__, keep_routes=True)
    schedule = simulator.schedule
    for played in play(simulator, scheduler, seed=seed, keep_slots=True):
        index, recorded = played.frame.index, recorded_values(scheduler)
        routes, schedule.routes = schedule.routes or [], []
        yield Step(
            played.frame,
            played.rounds,
            schedule.battery[index].copy(),
            played.slots,
            routes,
            schedule.grid_energy[index].copy(),
            schedule.costs_in(index),
            float(schedule.penalty[index]),
            {name: values[index] for name, values in recorded.items() if index in values},
        )
