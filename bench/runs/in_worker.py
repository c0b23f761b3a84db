"""What a worker does. Each `set_up_*` makes the scenario, and returns the part that is timed."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bench.runs.metrics import measure
from bench.runs.record import Run
from bench.runs.shipping import unpack
from envs.scenario import Scenario
from envs.settings import Settings
from envs.storage.instance import read_instance
from envs.world.generator import build_scenario
from schedulers.offline import frame_optima
from schedulers.registry import make_scheduler

_last_scenario: dict[str, Scenario] = {}


@dataclass(frozen=True)
class Recipe:
    """A scenario to build from pickled traces or else to read from a file's bytes."""

    key: str
    settings: Settings | None
    seed: int


def set_up_run(recipe: Recipe, name: str, data: bytes, parcel: bytes) -> Callable[[], Run]:
    warm_up()
    scenario, scheduler = _scenario(recipe, data), unpack(parcel)
    return lambda: measure(scenario, scheduler, name=name, seed=recipe.seed)[0]


def set_up_with_schedule(
    recipe: Recipe, name: str, data: bytes, parcel: bytes
) -> Callable[[], Run]:
    warm_up()
    scenario, scheduler = _scenario(recipe, data), unpack(parcel)

    def with_schedule() -> Run:
        run, ledger = measure(scenario, scheduler, name=name, seed=recipe.seed)
        return Run(run.figures, run.series | {"rounds": ledger.rounds})

    return with_schedule


def set_up_optima(recipe: Recipe, data: bytes) -> Callable[[], Run]:
    scenario = _scenario(recipe, data)
    return lambda: Run({}, {"cost": frame_optima(scenario)})


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that neither a run's time nor its time limit has that."""
    with warnings.catch_warnings(action="ignore"):
        scenario = build_scenario(Settings(edges=6, frames=6, slots=2, tasks=4))
        measure(scenario, make_scheduler("proposed"), name="proposed", seed=0)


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
