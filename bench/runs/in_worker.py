"""What a worker does. Each `set_up_*` makes the scenario, and returns the part that is timed."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bench.runs.metrics import measure
from bench.runs.record import Run
from bench.runs.serialization import unpack
from envs.scenario import Scenario
from envs.settings import Settings
from envs.storage.instance import read_instance
from envs.world.generator import build_scenario
from schedulers.offline import Offline, frame_optima
from schedulers.options import option_values
from schedulers.registry import make_scheduler

_last_scenario: dict[str, Scenario] = {}
_rehearsed: set[tuple[object, ...]] = set()


@dataclass(frozen=True)
class Recipe:
    """A scenario to build from pickled traces or else to read from a file's bytes."""

    key: str
    settings: Settings | None
    seed: int


def set_up_run(recipe: Recipe, name: str, data: bytes, payload: bytes) -> Callable[[], Run]:
    scenario = _scenario(recipe, data)
    scheduler = _warmed_up(payload, zoned=scenario.system.zones > 1)
    return lambda: measure(scenario, scheduler, name=name, seed=recipe.seed)[0]


def set_up_with_schedule(
    recipe: Recipe, name: str, data: bytes, payload: bytes
) -> Callable[[], Run]:
    scenario = _scenario(recipe, data)
    scheduler = _warmed_up(payload, zoned=scenario.system.zones > 1)

    def with_schedule() -> Run:
        run, schedule = measure(scenario, scheduler, name=name, seed=recipe.seed)
        return Run(run.metrics, run.series | {"rounds": schedule.rounds})

    return with_schedule


def set_up_optima(recipe: Recipe, data: bytes) -> Callable[[], Run]:
    scenario = _scenario(recipe, data)
    return lambda: Run({}, {"cost": frame_optima(scenario)})


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that neither a run's time nor its time limit has that."""
    _rehearse(make_scheduler("proposed"), "paper")


def _warmed_up(payload: bytes, zoned: bool) -> Any:
    """The scheduler, once a copy of a built-in one has loaded the kernels of its own."""
    warm_up()
    kind = type(scheduler := unpack(payload))
    # OFFLINE has none, and with some options it takes long on any scenario.
    if kind.__module__.startswith("schedulers.") and not isinstance(scheduler, Offline):
        modes = (each for each in option_values(scheduler).values() if type(each) is str)
        if (variant := (kind, zoned, *modes)) not in _rehearsed:
            _rehearsed.add(variant)
            with suppress(Exception):  # options may suit only the real scenario, whose run will say
                _rehearse(unpack(payload), "emergency" if zoned else "paper")
    return scheduler


def _rehearse(scheduler: Any, preset: str) -> None:
    with warnings.catch_warnings(action="ignore"):
        scenario = build_scenario(Settings(preset=preset, edges=8, frames=12, slots=2, tasks=4))
        measure(scenario, scheduler, name="rehearsal", seed=0)


def _scenario(recipe: Recipe, data: bytes) -> Scenario:
    if recipe.key not in _last_scenario:
        _last_scenario.clear()  # first, so that two are never held
        _last_scenario[recipe.key] = _build(recipe, data)
    return _last_scenario[recipe.key]


def _build(recipe: Recipe, data: bytes) -> Scenario:
    if recipe.settings is not None:
        return build_scenario(recipe.settings, pickle.loads(data), recipe.seed)
    # Its warnings were given, under its own name, when the file was first read.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "instance.npz")).write_bytes(data)
        return read_instance(path)
