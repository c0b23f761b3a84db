"""An experiment: labelled scenarios crossed with schedulers. Its result is one tidy table."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from bench.runs.backends import Job
from bench.runs.spec import FunctionSpec, SchedulerLike
from envs.errors import InputError
from envs.scenario import Scenario
from envs.settings import Settings
from envs.storage.instance import dense_bytes, read_instance
from envs.streams import FIRST_TRAINING_SEED
from envs.traces import Traces

Options = Mapping[str, Mapping[str, Any]]  # more options, by the name of the scheduler


@dataclass(frozen=True)
class ScenarioSummary:
    """The facts about a scenario that are known only once it has been built."""

    starts: dict[str, str]
    currency: str | None
    zones: list[str]  # their names, if there are several
    metered: bool
    frames_are_independent: bool
    warnings: list[str]

    @classmethod
    def of(cls, scenario: Scenario, warnings: Iterable[str] = ()) -> "ScenarioSummary":
        zones = list(scenario.system.zone_names) if scenario.system.zones > 1 else []
        facts = (scenario.currency, zones, scenario.metered, scenario.frames_are_independent)
        return cls(dict(scenario.starts), *facts, list(dict.fromkeys(warnings)))

    @property
    def similar_preset(self) -> str:
        """A preset in which schedulers take the same paths through their code."""
        return "utility" if self.metered else "emergency" if self.zones else "paper"


@dataclass(frozen=True, eq=False)
class Case:
    """A generated scenario. Each of its labels is a column of the table."""

    settings: Settings
    traces: Traces
    seed: int = 0
    labels: Mapping[str, Any] = field(default_factory=dict)
    options: Options = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Instance:
    """A checked instance file. Its bytes are sent to workers, so they need no shared disk."""

    content: bytes = field(repr=False)
    checksum: str
    tasks: int
    zones: int
    dense_bytes: float
    summary: ScenarioSummary
    path: Path

    @classmethod
    def read(cls, path: Path) -> "Instance":
        scenario, content = read_instance(path), path.read_bytes()
        sizes = (len(scenario.tasks), scenario.system.zones, dense_bytes(scenario.system))
        summary = ScenarioSummary.of(scenario)
        return cls(content, hashlib.sha256(content).hexdigest(), *sizes, summary, path)


@dataclass(frozen=True, eq=False)
class FileCase:
    """A scenario from an instance file. The seed fixes only the schedulers' own random numbers."""

    instance: Instance
    seed: int = 0
    labels: Mapping[str, Any] = field(default_factory=dict)
    options: Options = field(default_factory=dict)


AnyCase = Case | FileCase
SomeCase = TypeVar("SomeCase", bound=AnyCase)


@dataclass(frozen=True)
class Experiment:
    """Every scheduler, by its name in the table, on every case."""

    cases: Sequence[AnyCase]
    schedulers: Mapping[str, SchedulerLike]
    quick: bool = False  # gives learning schedulers their small budget
    bound: bool = True  # gives every row the lower bound of plain `offline`, listed or not
    regret: bool = False  # adds the per-frame optima, for each scenario where regret is defined
    # "time" runs one job at a time on this machine, and "memory" also starts a process for each.
    # "schedule" adds the series `rounds`, by frame and task.
    measures: Literal["score", "schedule", "time", "memory"] = "score"
    # Other work, by name, that shares this machine's workers and the store. Each gives a `Run`.
    extra_jobs: Mapping[str, Job] = field(default_factory=dict)
    costs: Sequence[FunctionSpec] = ()  # the user's, which are added to every scenario
    metrics: Sequence[FunctionSpec] = ()


def over_seeds(cases: Iterable[SomeCase], seeds: Sequence[int]) -> list[SomeCase]:
    """A copy of each case for each of `seeds`, which are added to the case's own seed."""
    return [replace(case, seed=case.seed + seed) for case in cases for seed in seeds]


def with_case_options(case: Case, options: Options) -> Case:
    """`case` with more options for some schedulers. They override those that it has."""
    merged = {name: {**case.options.get(name, {}), **more} for name, more in options.items()}
    return replace(case, options={**case.options, **merged})


def tasks_and_noise(case: AnyCase) -> tuple[int, float | None]:
    """A case's number of tasks and its noise. Wired links and instance files have no noise."""
    if isinstance(case, FileCase):
        return case.instance.tasks, None
    return case.settings.tasks, None if case.settings.wired else case.settings.noise


def require_evaluation_seeds(seeds: Iterable[int]) -> None:
    """Refuse the seeds that schedulers learn and are tuned on."""
    for seed in seeds:
        if not 0 <= seed < FIRST_TRAINING_SEED:
            raise InputError(
                f"Seed {seed} cannot be used for evaluation. Use 0 to {FIRST_TRAINING_SEED - 1}: "
                "higher seeds are reserved for training and tuning."
            )
