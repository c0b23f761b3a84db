"""Running an experiment, each distinct run once, for every command that stores its runs."""

import logging
import pickle
import platform
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.logs import progress
from bench.runs import footprint, in_worker, kernels
from bench.runs.backends import Execution, Job, Outcome, run_jobs
from bench.runs.experiment import AnyCase, Case, Experiment, FileCase, tasks_and_noise
from bench.runs.identity import instance_key, scenario_key, scoring_key
from bench.runs.record import Run
from bench.runs.serialization import Packed, pack
from bench.runs.spec import SchedulerSpec
from bench.runs.summaries import ScenarioSummaries
from bench.runs.table import RunRow, assemble, split_skipped
from envs.caching.cache import Cache, digest
from envs.caching.files_read import file_digest
from envs.errors import DataWarning
from envs.limits import require_memory
from envs.settings import Settings
from envs.world.memory import scenario_bytes
from schedulers.offline import frame_optima

_OPTIMA = "The per-frame optima for regret"
_LEAST = Settings(edges=1, frames=1, slots=1, tasks=0)  # for the memory of a worker itself
_COPIES = 3  # of an instance's delays: as sent, as read and as checked
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """The results of an experiment: its table of runs, time series and failures."""

    runs: pd.DataFrame  # runs.csv: for each case in turn, a row for each scheduler that supports it
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column
    rows: list[RunRow]  # where each row is stored
    failures: dict[str, str]  # a message, by the scheduler or shared job that failed
    skipped: list[dict[str, str]]  # which scheduler did not run where, and its reason
    extra_jobs: list[Run]  # the results of the experiment's other jobs that finished
    finished: dict[str, Run]  # by key
    reused: int  # the number of jobs that were found in the store


def evaluate(
    experiment: Experiment,
    store: Path,
    execution: Execution,
    summaries: ScenarioSummaries | None = None,
    on_start: Callable[[list[RunRow]], None] | None = None,
) -> Evaluation:
    """Reuse the runs in the folder `store`, run the rest, and store each run as it ends.

    Bad input raises before any work starts, but a scheduler that fails only gets failed rows.
    `on_start` is given the planned rows just before the first run.
    """
    specs = [SchedulerSpec.of(given, label) for label, given in experiment.schedulers.items()]
    by_case = [
        [spec.with_options(**case.options.get(spec.label, {})) for spec in specs]
        for case in experiment.cases
    ]
    stored = Cache(store)
    summaries = summaries or ScenarioSummaries(store)
    batch = _Batch(experiment, execution, summaries)
    stored.open_for_writing()
    summaries.save()

    rows, offline = [], SchedulerSpec.of("offline")
    for case, own in zip(experiment.cases, by_case, strict=True):
        # The shared jobs come first in their scenario, since they take longest.
        bound = batch.add_run(case, offline) if experiment.bound else None
        has_regret = summaries.of(case).frames_are_independent and not experiment.costs
        optima = batch.add_optima(case) if experiment.regret and has_regret else None
        rows += [
            RunRow(
                each.label,
                case.seed,
                *tasks_and_noise(case),
                weighs=each.prototype.weighs,
                in_paper=each.prototype.in_paper,
                run=batch.add_run(case, each),
                offline=bound,
                optima=optima,
                labels=dict(case.labels),
                scenario=batch.scenario(case).key,
                shared_bound=experiment.bound,
            )
            for each in own
        ]

    reused = batch.find_stored(stored)
    if on_start:
        on_start(rows)
    batch.run_missing(stored)
    finished = {batch.full_keys[key]: run for key, run in batch.finished.items()}
    rows, skipped = split_skipped([batch.complete(row) for row in rows], finished.__getitem__)
    runs, series = assemble(rows, finished.__getitem__)
    extra = [finished[job.key] for job in experiment.extra_jobs.values() if job.key in finished]
    return Evaluation(runs, series, rows, batch.failures(), skipped, extra, finished, reused)


def _scenario_spec(case: AnyCase) -> in_worker.ScenarioSpec:
    if isinstance(case, FileCase):
        return in_worker.ScenarioSpec(instance_key(case.instance.checksum), None, case.seed)
    key = scenario_key(case.settings, case.seed, case.traces)
    return in_worker.ScenarioSpec(key, case.settings, case.seed)


class _Batch:
    """The distinct jobs of one evaluation, and their outcomes."""

    def __init__(
        self, experiment: Experiment, execution: Execution, summaries: ScenarioSummaries
    ) -> None:
        self._experiment, self._summaries = experiment, summaries
        measures = experiment.measures
        alone = measures in ("time", "memory")
        self._execution = Execution(1, None, execution.timeout) if alone else execution
        self._warned: set[str] = set()
        self._workers = self._check_and_count_workers()
        self._functions = [each.packed for each in (*experiment.costs, *experiment.metrics)]
        self._common_key = digest(
            scoring_key(),
            f"{measures} on {platform.node()}" if alone else measures,  # times vary by machine
            len(experiment.costs),
            [each.key for each in self._functions],
        )
        self._pickled = cache(pickle.dumps)
        self._optima = cache(lambda: pack(frame_optima, None, frame_optima, trusted=True))
        self._extra_jobs = list(experiment.extra_jobs.values())
        self._jobs = {job.key: job for job in self._extra_jobs}
        self._names = {job.key: name for name, job in experiment.extra_jobs.items()}
        self._trials: dict[str, tuple[str, SchedulerSpec]] = {}
        self._errors: dict[str, str] = {}
        self.scenario = cache(_scenario_spec)
        self.finished: dict[str, Run] = {}  # by the job's key
        self.full_keys: dict[str, str] = {}  # these also cover the data files that a run read

    def add_run(self, case: AnyCase, spec: SchedulerSpec) -> str:
        experiment, scenario = self._experiment, self.scenario(case)
        packed = spec.prepare(experiment.quick)
        seed = None if spec.is_offline else case.seed  # on a file, its seeds share one run
        identity = packed.key if isinstance(packed, Packed) else spec.label
        key = digest(scenario.key, seed, identity, self._common_key)
        self._names.setdefault(key, spec.label)
        if not isinstance(packed, Packed):
            self._errors[key] = packed
            return key
        # A limit meant for online schedulers must not cost them all their lower bound.
        timeout = None if spec.is_offline and spec.label == "offline" else self._execution.timeout
        costs, metrics = (
            tuple(each.name for each in some) for some in (experiment.costs, experiment.metrics)
        )
        run = in_worker.RunSpec(
            scenario, spec.label, costs, metrics, keep_rounds=experiment.measures == "schedule"
        )
        set_up = footprint.set_up if experiment.measures == "memory" else in_worker.set_up_run
        inputs = (self._data(case), *(each.payload for each in (packed, *self._functions)))
        self._jobs.setdefault(key, Job(key, partial(set_up, run), inputs, scenario.key, timeout))
        self._trials[key] = self._summaries.of(case).similar_preset, spec
        return key

    def add_optima(self, case: AnyCase) -> str:
        scenario, packed = self.scenario(case), self._optima()
        key = digest(scenario.key, packed.key, scoring_key())
        self._names[key] = _OPTIMA
        set_up = partial(in_worker.set_up_optima, scenario)
        inputs = (self._data(case), packed.payload)
        self._jobs.setdefault(key, Job(key, set_up, inputs, scenario.key))
        return key

    def find_stored(self, store: Cache) -> int:
        """Read the jobs that are already done, and count them."""
        for key in self._jobs:
            if value := store.find(full_key := store.full_key(key)):
                self.finished[key], self.full_keys[key] = Run(*value), full_key
        return len(self.finished)

    def run_missing(self, store: Cache) -> None:
        jobs = [job for key, job in self._jobs.items() if key not in self.finished]
        _log.info(f"Jobs: {len(self.finished)} reused, {len(jobs)} to run.")
        if not jobs:
            return
        trials = dict.fromkeys(self._trials[job.key] for job in jobs if job.key in self._trials)
        preload = _preload(trials, self._experiment.quick)
        advance = progress(len(jobs))
        with closing(self._run([replace(job, preload=preload) for job in jobs])) as outcomes:
            for job, outcome in outcomes:
                self._warn(outcome.warnings)
                if (error := outcome.error or self._check_files(job, outcome.value)) is None:
                    run = self.finished[job.key] = outcome.value
                    full_key = self.full_keys[job.key] = store.extend_key(job.key, run.files)
                    store.save(full_key, run.metrics, run.series)
                else:
                    if self._names[job.key] not in map(self._names.get, self._errors):
                        _log.warning(f"{self._names[job.key]} failed a run. The others continue.")
                    self._errors[job.key] = error
                advance()

    def complete(self, row: RunRow) -> RunRow:
        """The row with its full keys and its error, and without the shared jobs that failed."""
        return replace(row.with_keys(self.full_keys), error=self._errors.get(row.run))

    def failures(self) -> dict[str, str]:
        messages = {}
        for name in dict.fromkeys(self._names.values()):
            keys = [key for key, owner in self._names.items() if owner == name]
            if errors := [self._errors[key] for key in keys if key in self._errors]:
                messages[name] = f"{name} failed {len(errors)} of {len(keys)} runs. {errors[0]}"
        return messages

    def _check_and_count_workers(self) -> int:
        """Raise `InputError` if the settings, the traces or the machine will not do."""
        cases, extra_jobs = self._experiment.cases, self._experiment.extra_jobs
        generated = [case for case in cases if isinstance(case, Case)]
        files = [case.instance for case in cases if isinstance(case, FileCase)]
        each = max(
            [scenario_bytes(case.settings) for case in generated]
            + [scenario_bytes(_LEAST) + _COPIES * file.dense_bytes for file in files]
        )
        workers = min(self._execution.workers(each), len(cases) * 3 + len(extra_jobs))
        if self._execution.remote:
            from bench.runs.backends.cluster import require_cluster

            require_cluster(str(self._execution.cluster))
        elif workers > 1:
            require_memory(workers * each, f"{workers} workers", "Use fewer with --jobs.")
        self._warn([text for case in generated for text in self._summaries.of(case).warnings])
        return workers

    def _check_files(self, job: Job, run: Run) -> str | None:
        """Why a run must not count: it read a file on another machine that differs from ours."""
        for name, theirs in run.files.items() if self._execution.remote else ():
            if (ours := file_digest(Path(name))) is None and theirs is not None:
                self._warn([_ONLY_ON_THE_WORKER.format(self._names[job.key], name)])
            elif ours != theirs:
                return (
                    f"The worker's copy of {name} is missing or differs from this machine's. Give "
                    "every machine the same file, or read it in `prepare`, whose result is sent."
                )
        return None

    def _data(self, case: AnyCase) -> bytes:
        return case.instance.content if isinstance(case, FileCase) else self._pickled(case.traces)

    def _run(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, None]:
        extra_keys = {job.key for job in self._extra_jobs}
        runs = [job for job in jobs if job.key not in extra_keys]
        extra = [job for job in jobs if job.key in extra_keys]
        if self._experiment.measures == "memory":
            for job in jobs:  # a forked worker would share pages with its server
                yield from run_jobs([replace(job, may_fork=False)], 1)
        elif self._execution.remote:  # the other jobs read this machine's files
            yield from run_jobs(runs, self._workers, self._execution.cluster)
            yield from run_jobs(extra, self._workers)
        else:
            # The other jobs are long. Spread over the first half, they neither hold up the first
            # progress nor leave one worker busy at the end.
            step = len(runs) // (2 * len(extra) + 1)
            for number, job in enumerate(extra, start=1):
                runs.insert(number * step, job)
            yield from run_jobs(runs, self._workers, self._execution.cluster)

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, DataWarning, stacklevel=2)


_ONLY_ON_THE_WORKER = (
    "{} read {} on a worker, but this machine has no such file. Its runs cannot be checked for "
    "changes to that file, so they will not be reused."
)
_tried: set[tuple[Any, ...]] = set()  # the kinds of run whose kernels `_kernels` lists
_kernels = b""


def _preload(trials: Iterable[tuple[str, SchedulerSpec]], quick: bool) -> Callable[[], None]:
    """A function that loads the kernels of these schedulers, each in the preset given with it.

    One worker first tries those that are new to this process, so only that worker compiles.
    """
    global _kernels
    new: dict[tuple[Any, ...], bytes] = {}
    simplest = SchedulerSpec.of("even")
    for preset, given in trials:
        # A user's scheduler, or OFFLINE, could take long even on a tiny scenario.
        spec = given if given.built_in and not given.is_offline else simplest
        modes = [value for value in spec.values.values() if isinstance(value, str | bool)]
        kind = (preset, spec.cls, *modes)
        if kind not in _tried and isinstance(packed := spec.prepare(quick), Packed):
            new[kind] = packed.payload
    if new:
        set_up = partial(in_worker.list_kernels, [kind[0] for kind in new])
        job = Job("kernels", set_up, tuple(new.values()), preload=partial(kernels.load, _kernels))
        [(_, outcome)] = run_jobs([job], 1)
        _tried.update(new)
        _kernels = outcome.value or _kernels
    return partial(kernels.load, _kernels)
