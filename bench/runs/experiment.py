"""An experiment: labelled scenarios crossed with schedulers. Its result is one tidy table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from bench.runs.entrants import SchedulerLike
from envs.errors import InputError
from envs.settings import Settings
from envs.streams import FIRST_TRAINING_SEED
from envs.traces import Traces


@dataclass(frozen=True, eq=False)
class Case:
    """One scenario. Each of its labels is a column of the table."""

    settings: Settings
    traces: Traces
    seed: int = 0
    labels: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """Every scheduler, by its name in the table, on every case."""

    cases: Sequence[Case]
    schedulers: Mapping[str, SchedulerLike]
    quick: bool = False  # gives learning schedulers their small budget
    bound: bool = True  # adds OFFLINE's lower bound, once for each scenario
    regret: bool = False  # adds the per-frame optima, likewise
    # A time is taken here with no rival of ours, and a peak of memory in a fresh process too.
    measures: Literal["score", "time", "memory"] = "score"


def over_seeds(cases: Iterable[Case], seeds: Sequence[int]) -> list[Case]:
    """Each case once for each of `seeds`, which count from the case's own."""
    return [replace(case, seed=case.seed + seed) for case in cases for seed in seeds]


def require_evaluation_seeds(seeds: Iterable[int]) -> None:
    """Refuse the seeds that schedulers learn and are tuned on."""
    for seed in seeds:
        if not 0 <= seed < FIRST_TRAINING_SEED:
            raise InputError(
                f"Seed {seed} cannot be used for evaluation. Use 0 to {FIRST_TRAINING_SEED - 1}: "
                "higher seeds are reserved for training and tuning."
            )
