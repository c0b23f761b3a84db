"""What a worker does. Each `set_up_*` makes the scenario, and returns the part that is timed."""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from bench.runs.metrics import measure
from bench.runs.record import Run
from bench.runs.shipping import unpack
from envs.scenario import Scenario
from envs.settings import Settings
from envs.world.generator import build_scenario
from schedulers.offline import frame_optima
from schedulers.registry import make_scheduler

_last_scenario: dict[str, Scenario] = {}


@dataclass(frozen=True)
class Recipe:
    """A scenario yet to be built."""

    key: str
    settings: Settings
    seed: int


def set_up_run(recipe: Recipe, name: str, traces: bytes, parcel: bytes) -> Callable[[], Run]:
    warm_up()
    scenario, scheduler = _scenario(recipe, traces), unpack(parcel)
    return lambda: measure(scenario, scheduler, name=name, seed=recipe.seed)[0]


def set_up_optima(recipe: Recipe, traces: bytes) -> Callable[[], Run]:
    scenario = _scenario(recipe, traces)
    return lambda: Run({}, {"cost": frame_optima(scenario)})


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that neither a run's time nor its time limit has that."""
    with warnings.catch_warnings(action="ignore"):
        scenario = build_scenario(Settings(edges=6, frames=6, slots=2, tasks=4))
        measure(scenario, make_scheduler("proposed"), name="proposed", seed=0)


def _scenario(recipe: Recipe, traces: bytes) -> Scenario:
    if recipe.key not in _last_scenario:
        _last_scenario.clear()  # first, so that two are never held
        built = build_scenario(recipe.settings, pickle.loads(traces), recipe.seed)
        _last_scenario[recipe.key] = built
    return _last_scenario[recipe.key]
