"""Carrying an experiment out, each run once. Sweeps, the suite, studies and tuning use this."""

import logging
import pickle
import platform
import warnings
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from bench.logs import progress
from bench.runs import footprint, in_worker
from bench.runs.backends import Execution, Job, Outcome, run_jobs
from bench.runs.entrants import Entrant
from bench.runs.experiment import Case, Experiment
from bench.runs.identity import digest, scenario_key
from bench.runs.record import Run
from bench.runs.sources import digest_sources, find_sources
from bench.runs.store import Store
from bench.runs.table import Entry, assemble
from envs.errors import DataWarning
from envs.limits import require_memory
from envs.world.generator import build_scenario
from envs.world.memory import scenario_bytes

OPTIMA = "The per-frame optima behind regret"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """What became of an experiment."""

    runs: pd.DataFrame  # runs.csv: for each case in turn, a row for each scheduler
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column
    entries: list[Entry]  # where each row is stored
    failures: dict[str, str]  # a message, by the scheduler or shared job that failed
    reused: int  # how many jobs the store spared


def evaluate(experiment: Experiment, store: Path, execution: Execution) -> Evaluation:
    """Reuse what the folder `store` holds, run the rest, and store each run as it ends.

    Bad input raises before any work starts; a scheduler that fails only gets failed rows.
    """
    entrants = [Entrant.of(given, name) for name, given in experiment.schedulers.items()]
    offline = next((each for each in entrants if each.is_offline), None) or Entrant.of("offline")
    plan = _Plan(experiment, execution)
    workers = plan.check()
    stored = Store(store)
    stored.open_for_writing()
    for entrant in dict.fromkeys([*entrants, offline]):
        entrant.prepare(experiment.quick)

    entries = []
    for case in experiment.cases:
        # The shared jobs come first in their scenario, being the longest.
        bound = plan.add_run(case, offline) if experiment.bound else None
        optima = plan.add_optima(case) if experiment.regret else None
        for each in entrants:
            point = (case.seed, case.settings.tasks, case.settings.noise)
            traits = (each.scheduler.weighs, each.scheduler.in_paper)
            keys = (plan.add_run(case, each), bound, optima)
            entries.append(Entry(each.name, *point, *traits, *keys, labels=dict(case.labels)))

    reused = plan.carry_out(stored, workers)
    entries = [plan.settle(entry) for entry in entries]
    runs, series = assemble(entries, plan.finished.__getitem__)
    return Evaluation(runs, series, entries, plan.failures(), reused)


class _Plan:
    """The distinct jobs of one evaluation, and what became of them."""

    def __init__(self, experiment: Experiment, execution: Execution) -> None:
        self._cases, self._measures = experiment.cases, experiment.measures
        alone = self._measures != "score"
        self._execution = Execution(1, None, execution.timeout) if alone else execution
        # Times from another machine would not do.
        self._variant = f"{self._measures} on {platform.node()}" if alone else ""
        self._pickled = cache(pickle.dumps)
        self._key = cache(lambda case: scenario_key(case.settings, case.seed, case.traces))
        self._optima_code = digest_sources(find_sources([in_worker.frame_optima.__module__]))
        self._jobs: dict[str, Job] = {}
        self._names: dict[str, str] = {}
        self._errors: dict[str, str] = {}
        self._warned: set[str] = set()
        self.finished: dict[str, Run] = {}

    def check(self) -> int:
        """Raise if the settings, the traces or the machine will not do; else count the workers."""
        distinct = {digest(case.settings.model_dump()): case for case in self._cases}.values()
        each = max(scenario_bytes(case.settings) for case in distinct)
        workers = min(self._execution.workers(each), len(self._cases) * 3)
        if self._execution.remote:
            from bench.runs.backends.cluster import require_cluster

            require_cluster(str(self._execution.cluster))
        elif workers > 1:
            require_memory(workers * each, f"{workers} workers", "Use fewer with --jobs.")
        with warnings.catch_warnings(record=True) as caught:
            for case in distinct:
                build_scenario(case.settings, case.traces, case.seed)
        self._warn(str(item.message) for item in caught)
        return workers

    def add_run(self, case: Case, entrant: Entrant) -> str:
        recipe = in_worker.Recipe(self._key(case), case.settings, case.seed)
        key = digest(recipe.key, entrant.key or entrant.name, self._variant)
        self._names.setdefault(key, entrant.name)
        if entrant.error is not None:
            self._errors[key] = entrant.error
            return key
        # A limit meant for online schedulers must not cost them all their lower bound.
        exempt = entrant.is_offline and entrant.name == "offline"
        timeout = None if exempt else self._execution.timeout
        how = footprint.set_up if self._measures == "memory" else in_worker.set_up_run
        set_up = partial(how, recipe, entrant.name)
        inputs = (self._pickled(case.traces), entrant.parcel)
        self._jobs.setdefault(key, Job(key, set_up, inputs, recipe.key, timeout))
        return key

    def add_optima(self, case: Case) -> str:
        recipe = in_worker.Recipe(self._key(case), case.settings, case.seed)
        key = digest(recipe.key, "per-frame optima", self._optima_code)
        self._names[key] = OPTIMA
        set_up = partial(in_worker.set_up_optima, recipe)
        self._jobs.setdefault(key, Job(key, set_up, (self._pickled(case.traces),), recipe.key))
        return key

    def carry_out(self, store: Store, workers: int) -> int:
        """Find or run every job, and return how many were found."""
        self.finished = {key: run for key in self._jobs if (run := store.find(key)) is not None}
        reused = len(self.finished)
        jobs = [job for key, job in self._jobs.items() if key not in self.finished]
        _log.info(f"{len(self._jobs)} jobs: {reused} reused, {len(jobs)} to run.")
        advance = progress(len(jobs))
        fresh = self._measures == "memory"
        running = _each_afresh(jobs) if fresh else run_jobs(jobs, workers, self._execution.cluster)
        with closing(running) as outcomes:
            for job, outcome in outcomes:
                self._warn(outcome.warnings)
                if outcome.error is None:
                    store.save(job.key, outcome.value)
                    self.finished[job.key] = outcome.value
                else:
                    if self._names[job.key] not in map(self._names.get, self._errors):
                        _log.warning(f"{self._names[job.key]} failed a run. The others go on.")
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

    def failures(self) -> dict[str, str]:
        messages = {}
        for name in dict.fromkeys(self._names.values()):
            keys = [key for key, owner in self._names.items() if owner == name]
            if errors := [self._errors[key] for key in keys if key in self._errors]:
                messages[name] = f"{name} failed {len(errors)} of {len(keys)} runs. {errors[0]}"
        return messages

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, DataWarning, stacklevel=2)


def _each_afresh(jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, None]:
    if jobs:  # compiling takes more memory than a small run, so it gets a process of its own
        list(run_jobs([Job("compile", lambda: in_worker.warm_up)], 1))
    for job in jobs:
        yield from run_jobs([job], 1)
