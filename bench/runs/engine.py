"""Carrying an experiment out, each run once. Sweeps, the suite, studies and tuning use this."""

import logging
import pickle
import platform
import warnings
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from bench.logs import progress
from bench.runs import footprint, in_worker
from bench.runs.backends import Execution, Job, Outcome, run_jobs
from bench.runs.entrants import Entrant
from bench.runs.experiment import AnyCase, Case, Experiment, FileCase, tasks_and_noise
from bench.runs.identity import digest, instance_key, scenario_key
from bench.runs.record import Run
from bench.runs.sources import digest_sources, find_sources
from bench.runs.store import Store
from bench.runs.summaries import ScenarioSummaries
from bench.runs.table import Entry, assemble
from envs.errors import DataWarning
from envs.limits import require_memory
from envs.settings import Settings
from envs.world.memory import scenario_bytes

OPTIMA = "The per-frame optima behind regret"
_LEAST = Settings(edges=1, frames=1, slots=1, tasks=0)  # for the memory of a worker itself
_COPIES = 3  # of an instance's delays: as sent, as read and as checked
_SET_UPS = {"memory": footprint.set_up, "schedule": in_worker.set_up_with_schedule}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """What became of an experiment."""

    runs: pd.DataFrame  # runs.csv: for each case in turn, a row for each scheduler
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column
    entries: list[Entry]  # where each row is stored
    failures: dict[str, str]  # a message, by the scheduler or shared job that failed
    extra_jobs: list[Run]  # of the experiment's other jobs, those that finished
    summaries: ScenarioSummaries  # of its generated cases
    found: dict[str, Run]  # the reused runs, by key, as they were read

    @property
    def reused(self) -> int:
        """How many jobs the store spared."""
        return len(self.found)


def evaluate(experiment: Experiment, store: Path, execution: Execution) -> Evaluation:
    """Reuse what the folder `store` holds, run the rest, and store each run as it ends.

    Bad input raises before any work starts; a scheduler that fails only gets failed rows.
    """
    lineups = _line_ups(experiment)
    plan = _Plan(experiment, execution)
    summaries = ScenarioSummaries(stored := Store(store))
    workers = plan.check(summaries)
    stored.open_for_writing()
    summaries.save()
    default_offline = Entrant.of("offline")
    for entrant in dict.fromkeys([*chain.from_iterable(lineups), default_offline]):
        entrant.prepare(experiment.quick)

    entries = []
    for case, entrants in zip(experiment.cases, lineups, strict=True):
        # The shared jobs come first in their scenario, being the longest.
        offline = next((each for each in entrants if each.is_offline), default_offline)
        bound = plan.add_run(case, offline) if experiment.bound else None
        optima = plan.add_optima(case) if experiment.regret else None
        for each in entrants:
            entry = Entry(
                each.name,
                case.seed,
                *tasks_and_noise(case),
                weighs=each.scheduler.weighs,
                in_paper=each.scheduler.in_paper,
                run=plan.add_run(case, each),
                offline=bound,
                optima=optima,
                labels=dict(case.labels),
            )
            entries.append(entry)

    found = plan.carry_out(stored, workers)
    entries = [plan.settle(entry) for entry in entries]
    runs, series = assemble(entries, plan.finished.__getitem__)
    extra_keys = [job.key for job in experiment.extra_jobs.values()]
    extra_jobs = [plan.finished[key] for key in extra_keys if key in plan.finished]
    return Evaluation(runs, series, entries, plan.failures(), extra_jobs, summaries, found)


def _line_ups(experiment: Experiment) -> list[list[Entrant]]:
    """Each case's schedulers. Cases that give one the same options share it."""
    made: dict[tuple[str, str], Entrant] = {}

    def entrant(name: str, case: AnyCase) -> Entrant:
        options = case.options.get(name)
        if (handle := (name, repr(options))) not in made:
            made[handle] = Entrant.of(experiment.schedulers[name], name, options)
        return made[handle]

    return [[entrant(name, case) for name in experiment.schedulers] for case in experiment.cases]


def _recipe(case: AnyCase) -> in_worker.Recipe:
    if isinstance(case, FileCase):
        return in_worker.Recipe(instance_key(case.instance.checksum), None, case.seed)
    key = scenario_key(case.settings, case.seed, case.traces)
    return in_worker.Recipe(key, case.settings, case.seed)


class _Plan:
    """The distinct jobs of one evaluation, and what became of them."""

    def __init__(self, experiment: Experiment, execution: Execution) -> None:
        self._cases, self._measures = experiment.cases, experiment.measures
        alone = self._measures in ("time", "memory")
        self._execution = Execution(1, None, execution.timeout) if alone else execution
        # Times from another machine would not do.
        self._variant = f"{self._measures} on {platform.node()}" if alone else self._measures
        self._pickled = cache(pickle.dumps)
        self._recipe = cache(_recipe)
        self._optima_code = digest_sources(find_sources([in_worker.frame_optima.__module__]))
        self._extra_jobs = list(experiment.extra_jobs.values())
        self._jobs = {job.key: job for job in self._extra_jobs}
        self._names = {job.key: name for name, job in experiment.extra_jobs.items()}
        self._errors: dict[str, str] = {}
        self._warned: set[str] = set()
        self.finished: dict[str, Run] = {}

    def check(self, summaries: ScenarioSummaries) -> int:
        """Raise if the settings, the traces or the machine will not do; else count the workers."""
        generated = [case for case in self._cases if isinstance(case, Case)]
        files = [case.instance for case in self._cases if isinstance(case, FileCase)]
        each = max(
            [scenario_bytes(case.settings) for case in generated]
            + [scenario_bytes(_LEAST) + _COPIES * file.dense_bytes for file in files]
        )
        workers = min(self._execution.workers(each), len(self._cases) * 3 + len(self._extra_jobs))
        if self._execution.remote:
            from bench.runs.backends.cluster import require_cluster

            require_cluster(str(self._execution.cluster))
        elif workers > 1:
            require_memory(workers * each, f"{workers} workers", "Use fewer with --jobs.")
        self._warn([text for case in generated for text in summaries.of(case).warnings])
        return workers

    def add_run(self, case: AnyCase, entrant: Entrant) -> str:
        recipe = self._recipe(case)
        seed = None if entrant.is_offline else case.seed  # on a file, its seeds share one run
        key = digest(recipe.key, seed, entrant.key or entrant.name, self._variant)
        self._names.setdefault(key, entrant.name)
        if entrant.error is not None:
            self._errors[key] = entrant.error
            return key
        # A limit meant for online schedulers must not cost them all their lower bound.
        exempt = entrant.is_offline and entrant.name == "offline"
        timeout = None if exempt else self._execution.timeout
        set_up = partial(_SET_UPS.get(self._measures, in_worker.set_up_run), recipe, entrant.name)
        inputs = (self._data(case), entrant.payload)
        self._jobs.setdefault(key, Job(key, set_up, inputs, recipe.key, timeout))
        return key

    def add_optima(self, case: AnyCase) -> str:
        recipe = self._recipe(case)
        key = digest(recipe.key, "per-frame optima", self._optima_code)
        self._names[key] = OPTIMA
        set_up = partial(in_worker.set_up_optima, recipe)
        self._jobs.setdefault(key, Job(key, set_up, (self._data(case),), recipe.key))
        return key

    def carry_out(self, store: Store, workers: int) -> dict[str, Run]:
        """Find or run every job, and return the runs that were found."""
        found = {key: run for key in self._jobs if (run := store.find(key)) is not None}
        self.finished = dict(found)
        jobs = [job for key, job in self._jobs.items() if key not in self.finished]
        _log.info(f"Jobs: {len(found)} reused, {len(jobs)} to run.")
        advance = progress(len(jobs))
        with closing(self._run(jobs, workers)) as outcomes:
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
        return found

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

    def _data(self, case: AnyCase) -> bytes:
        return case.instance.content if isinstance(case, FileCase) else self._pickled(case.traces)

    def _run(self, jobs: Sequence[Job], workers: int) -> Generator[tuple[Job, Outcome], None, None]:
        if not jobs:
            return
        if self._measures == "memory":
            # Compiling takes more memory than a small run, so it gets a process of its own.
            list(run_jobs([Job("compile", lambda: in_worker.warm_up)], 1))
            for job in jobs:
                yield from run_jobs([job], 1)
        elif self._execution.remote:  # the other jobs read this machine's files
            yield from run_jobs(
                [job for job in jobs if job not in self._extra_jobs],
                workers,
                self._execution.cluster,
            )
            yield from run_jobs([job for job in jobs if job in self._extra_jobs], workers)
        else:
            yield from run_jobs(jobs, workers, self._execution.cluster)

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, DataWarning, stacklevel=2)
