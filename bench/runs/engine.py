"""Running many schedulers on many scenarios, each run once. Sweeps, studies and tuning use this."""

import pickle
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.cli.app import notify
from bench.runs import work
from bench.runs.assemble import Entry, assemble
from bench.runs.backends import Execution, Job, run_jobs
from bench.runs.entrants import Entrant, SchedulerLike
from bench.runs.identity import digest, scenario_key
from bench.runs.progress import progress
from bench.runs.record import Run
from bench.runs.sources import digest_sources, find_sources
from bench.runs.store import Store
from envs.errors import DataWarning, InputError
from envs.limits import require_memory
from envs.settings import Settings
from envs.streams import FIRST_TRAINING_SEED
from envs.traces import Traces
from envs.world.generator import build_scenario
from envs.world.memory import scenario_bytes

OPTIMA = "The per-frame optima behind regret"


@dataclass(frozen=True)
class Request:
    """One scheduler on one scenario."""

    settings: Settings
    seed: int
    scheduler: SchedulerLike
    name: str | None = None  # in the table; by default the spec, or the class's name


@dataclass(frozen=True)
class Evaluation:
    """The answers to a list of requests."""

    runs: pd.DataFrame  # one row for each request, in their order, with the columns of runs.csv
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column
    entries: list[Entry]  # where each row is stored
    failures: list[str]  # a message for each scheduler, or shared job, that failed
    reused: int  # how many jobs the store spared


def require_evaluation_seeds(seeds: Iterable[int]) -> None:
    """Refuse the seeds that schedulers learn and are tuned on."""
    for seed in seeds:
        if not 0 <= seed < FIRST_TRAINING_SEED:
            raise InputError(
                f"Seed {seed} cannot be used for evaluation. Use 0 to {FIRST_TRAINING_SEED - 1}: "
                "higher seeds are reserved for training and tuning."
            )


def evaluate(
    requests: Sequence[Request],
    traces: Traces,
    store: Path,
    execution: Execution = Execution(),  # noqa: B008 (it is frozen)
    *,
    quick: bool = False,
    regret: bool = True,
    bound: bool = True,
    quiet: bool = False,
    variant: str = "",
) -> Evaluation:
    """Reuse what the folder `store` holds, run the rest, and store each run as it ends.

    Bad input raises before any work starts; a scheduler that fails only gets failed rows.
    `quick` gives learning schedulers their small budget. `regret` and `bound` add the per-frame
    optima and OFFLINE, each once per scenario. Runs of different `variant` are stored apart.
    """
    distinct = {_handle(request): request for request in requests}
    made = {handle: Entrant.of(each.scheduler, each.name) for handle, each in distinct.items()}
    default_offline = Entrant.of("offline")
    plan = _Plan(traces, execution, variant)
    workers = plan.check([(request.settings, request.seed) for request in requests])
    stored = Store(store)
    stored.open_for_writing()
    for entrant in (*made.values(), default_offline):
        entrant.prepare(quick)

    pairs = [(plan.recipe(request), made[_handle(request)]) for request in requests]
    # The shared jobs come first in their scenario, being the longest.
    offline: dict[str, str] = {}
    if bound:
        asked_for = [(recipe, entrant) for recipe, entrant in pairs if entrant.is_offline]
        for recipe, entrant in asked_for + [(recipe, default_offline) for recipe, _ in pairs]:
            if recipe.key not in offline:
                offline[recipe.key] = plan.add_run(recipe, entrant)
    optima = {recipe.key: plan.add_optima(recipe) for recipe, _ in pairs if regret}
    entries = [
        Entry(
            entrant.name,
            recipe.seed,
            recipe.settings.tasks,
            recipe.settings.noise,
            entrant.scheduler.weighs,
            entrant.scheduler.in_paper,
            plan.add_run(recipe, entrant),
            offline.get(recipe.key),
            optima.get(recipe.key),
        )
        for recipe, entrant in pairs
    ]

    reused = plan.carry_out(stored, workers, quiet)
    entries = [plan.settle(entry) for entry in entries]
    runs, series = assemble(entries, plan.finished.__getitem__)
    return Evaluation(runs, series, entries, plan.failures(), reused)


def _handle(request: Request) -> tuple[str | int, str | None]:
    scheduler = request.scheduler
    return scheduler if isinstance(scheduler, str) else id(scheduler), request.name


class _Plan:
    """The distinct jobs of one evaluation, and what became of them."""

    def __init__(self, traces: Traces, execution: Execution, variant: str) -> None:
        self._traces, self._execution, self._variant = traces, execution, variant
        self._pickled_traces = pickle.dumps(traces)
        self._optima_code = digest_sources(find_sources([work.frame_optima.__module__]))
        self._jobs: dict[str, Job] = {}
        self._names: dict[str, str] = {}
        self._errors: dict[str, str] = {}
        self._warned: set[str] = set()
        self.finished: dict[str, Run] = {}

    def check(self, scenarios: list[tuple[Settings, int]]) -> int:
        """Raise if the settings, the traces or the machine will not do; else count the workers."""
        distinct = {digest(each.model_dump()): (each, seed) for each, seed in scenarios}.values()
        each = max(scenario_bytes(settings) for settings, _ in distinct)
        workers = min(self._execution.workers(each), len(scenarios) + 2)
        if self._execution.remote:
            from bench.runs.backends.cluster import require_cluster

            require_cluster(str(self._execution.cluster))
        elif workers > 1:
            require_memory(workers * each, f"{workers} workers", "Use fewer with --jobs.")
        with warnings.catch_warnings(record=True) as caught:
            for settings, seed in distinct:
                build_scenario(settings, self._traces, seed)
        self._warn(str(item.message) for item in caught)
        return workers

    def recipe(self, request: Request) -> work.Recipe:
        key = scenario_key(request.settings, request.seed, self._traces)
        return work.Recipe(key, request.settings, request.seed)

    def add_run(self, recipe: work.Recipe, entrant: Entrant) -> str:
        key = digest(recipe.key, entrant.key or entrant.name, self._variant)
        self._names.setdefault(key, entrant.name)
        if entrant.error is not None:
            self._errors[key] = entrant.error
            return key
        # A limit meant for online schedulers must not cost them all their lower bound.
        timeout = None if entrant.name == "offline" else self._execution.timeout
        set_up = partial(work.set_up_run, recipe, entrant.name)
        inputs = (self._pickled_traces, entrant.parcel)
        self._jobs.setdefault(key, Job(key, set_up, inputs, recipe.key, timeout))
        return key

    def add_optima(self, recipe: work.Recipe) -> str:
        key = digest(recipe.key, "per-frame optima", self._optima_code)
        self._names[key] = OPTIMA
        set_up = partial(work.set_up_optima, recipe)
        self._jobs.setdefault(key, Job(key, set_up, (self._pickled_traces,), recipe.key))
        return key

    def carry_out(self, store: Store, workers: int, quiet: bool) -> int:
        """Find or run every job, and return how many were found."""
        self.finished = {key: run for key in self._jobs if (run := store.find(key)) is not None}
        reused = len(self.finished)
        by_scenario: dict[str, list[Job]] = {}
        for key, job in self._jobs.items():
            if key not in self.finished:
                by_scenario.setdefault(job.group, []).append(job)
        jobs = [job for group in by_scenario.values() for job in group]
        if not quiet:
            notify(f"{len(self._jobs)} jobs: {reused} reused, {len(jobs)} to run.")
        with (
            progress(len(jobs), show=not quiet) as advance,
            closing(run_jobs(jobs, workers, self._execution.cluster)) as outcomes,
        ):
            for job, outcome in outcomes:
                self._warn(outcome.warnings)
                if outcome.error is None:
                    store.save(job.key, outcome.value)
                    self.finished[job.key] = outcome.value
                else:
                    if not quiet and self._names[job.key] not in map(self._names.get, self._errors):
                        notify(f"{self._names[job.key]} failed a run. The others go on.")
                    self._errors[job.key] = outcome.error
                advance()
        return reused

    def settle(self, entry: Entry) -> Entry:
        """The entry with its error, and without the shared jobs that failed."""
        return replace(
            entry,
            error=self._errors.get(entry.run),
            offline=entry.offline if entry.offline in self.finished else None,
            optima=entry.optima if entry.optima in self.finished else None,
        )

    def failures(self) -> list[str]:
        messages = []
        for name in dict.fromkeys(self._names.values()):
            keys = [key for key, owner in self._names.items() if owner == name]
            if errors := [self._errors[key] for key in keys if key in self._errors]:
                messages.append(f"{name} failed {len(errors)} of {len(keys)} runs. {errors[0]}")
        return messages

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, DataWarning, stacklevel=2)
