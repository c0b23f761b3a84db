"""What a worker does. Each `set_up_*` builds the scenario, and returns the work that is timed."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bench.runs import kernels
from bench.runs.metrics import measure
from bench.runs.record import UNSUPPORTED, Run
from bench.runs.serialization import unpack
from envs.costs.custom import CustomCost
from envs.scenario import Scenario
from envs.settings import Settings
from envs.storage.instance import read_instance
from envs.world.generator import build_scenario
from schedulers import Scheduler

# A scenario keeps the demand and delays that it has generated, so its runs share them.
_last_scenario: dict[str, Scenario] = {}


@dataclass(frozen=True)
class ScenarioSpec:
    """A scenario to build from pickled traces or, without settings, to read from a file's bytes."""

    key: str
    settings: Settings | None
    seed: int


@dataclass(frozen=True)
class RunSpec:
    """One run. The payloads that go with it are the scheduler's, the costs' and the metrics'."""

    scenario: ScenarioSpec
    label: str
    costs: tuple[str, ...] = ()
    metrics: tuple[str, ...] = ()
    keep_rounds: bool = False


def set_up_run(spec: RunSpec, data: bytes, payload: bytes, *others: bytes) -> Callable[[], Run]:
    scenario = _scenario(spec.scenario, data)
    files: dict[str, str | None] = {}
    with ExitStack() as setting_up:
        scheduler = setting_up.enter_context(unpack(payload, files))
        functions = [
            setting_up.enter_context(unpack(each, files, is_function=True)) for each in others
        ]
        if spec.costs:
            scenario = replace(scenario, extra_costs=tuple(map(CustomCost, spec.costs, functions)))
        metrics = dict(zip(spec.metrics, functions[len(spec.costs) :], strict=True))
        users_code = setting_up.pop_all()

    def work() -> Run:
        with users_code:
            if reason := why_unsupported(scheduler, scenario):
                run = Run({UNSUPPORTED: reason}, {})
            else:
                run, schedule = measure(
                    scenario, scheduler, name=spec.label, seed=spec.scenario.seed,
                    extra_metrics=metrics,
                )  # fmt: skip
                if spec.keep_rounds:
                    run.series["rounds"] = schedule.rounds
        return replace(run, files=files)

    return work


def why_unsupported(scheduler: object, scenario: Scenario) -> str | None:
    """The scheduler's own reason for not running on `scenario`, if it has one."""
    # Before this hook existed, a scheduler could use its name for an attribute.
    hook = scheduler.unsupported if isinstance(scheduler, Scheduler) else None
    return str(reason) if callable(hook) and (reason := hook(scenario.system)) else None


def set_up_optima(spec: ScenarioSpec, data: bytes, payload: bytes) -> Callable[[], Run]:
    scenario = _scenario(spec, data)
    with unpack(payload, {}) as frame_optima:
        return lambda: Run({}, {"cost": frame_optima(scenario)})


def list_kernels(presets: list[str], *payloads: bytes) -> Callable[[], bytes]:
    """Run each scheduler on a tiny scenario of its preset, to find and compile its kernels."""
    with kernels.announce_compiling(), warnings.catch_warnings(action="ignore"):
        for preset, payload in zip(presets, payloads, strict=True):
            # Its options may suit only the real scenario, whose run will report any error.
            with suppress(Exception), unpack(payload, {}) as scheduler:
                settings = Settings(preset=preset, edges=8, frames=12, slots=2, tasks=4)
                measure(build_scenario(settings), scheduler, name="trial", seed=0)
    return kernels.list_loaded


def _scenario(spec: ScenarioSpec, data: bytes) -> Scenario:
    if spec.key not in _last_scenario:
        _last_scenario.clear()  # first, so that two are never held
        _last_scenario[spec.key] = _build(spec, data)
    return _last_scenario[spec.key]


def _build(spec: ScenarioSpec, data: bytes) -> Scenario:
    if spec.settings is not None:
        return build_scenario(spec.settings, pickle.loads(data), spec.seed)
    # Its warnings were given, under its own name, when the file was first read.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (path := Path(folder, "instance.npz")).write_bytes(data)
        return read_instance(path)
