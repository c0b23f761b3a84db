"""Runs whose time and memory are the point: each has a fresh process and no rival of ours."""

import pickle
import platform
from collections.abc import Sequence
from functools import partial

import pandas as pd

from bench.cli.app import notify
from bench.experiments.studies.context import Case, Context
from bench.experiments.studies.means import with_shares
from bench.runs import footprint, work
from bench.runs.assemble import Entry, assemble
from bench.runs.backends import Job, Outcome, run_jobs
from bench.runs.entrants import Entrant
from bench.runs.folder import STORE
from bench.runs.identity import digest, scenario_key
from bench.runs.progress import progress
from bench.runs.store import Store
from envs.limits import require_memory
from envs.world.memory import scenario_bytes


def run_alone(context: Context, cases: Sequence[Case], schedulers: Sequence[str]) -> pd.DataFrame:
    """As `Context.run`, with no bound, and with the columns `peak_bytes` and `idle_bytes`."""
    entrants = [Entrant.of(spec) for spec in schedulers]
    largest = max(scenario_bytes(case.settings) for case in cases)
    require_memory(largest, "The largest scenario", "Lower it with --set edges=N.")
    store = Store(context.out / STORE)
    store.open_for_writing()
    for entrant in entrants:
        entrant.prepare(context.quick)

    traces, jobs, rows = pickle.dumps(context.traces), {}, []
    errors: dict[str, str] = {}
    for case in cases:
        for seed in context.seeds:
            scenario = scenario_key(case.settings, seed, context.traces)
            recipe = work.Recipe(scenario, case.settings, seed)
            for entrant in entrants:
                # Times from another machine would not do.
                key = digest(scenario, entrant.key or entrant.name, "footprint", platform.node())
                rows.append((case, seed, entrant, key))
                if entrant.error is not None:
                    errors[key] = entrant.error
                    continue
                set_up = partial(footprint.set_up, recipe, entrant.name)
                timeout = context.execution.timeout
                jobs[key] = Job(key, set_up, (traces, entrant.parcel), timeout=timeout)
    errors |= _carry_out(list(jobs.values()), store)

    entries = []
    for case, seed, entrant, key in rows:
        point = (seed, case.settings.tasks, case.settings.noise)
        traits = (entrant.scheduler.weighs, entrant.scheduler.in_paper)
        entries.append(Entry(entrant.name, *point, *traits, key, error=errors.get(key)))
        if key in errors:
            where = f"{case.settings.edges} edges, seed {seed}"
            context.failures.append(f"{entrant.name} failed at {where}. {errors[key]}")
    runs = assemble(entries, store.read)[0].assign(case=[case.label for case, *_ in rows])
    measured = dict.fromkeys([*runs, "peak_bytes", "idle_bytes"])
    return with_shares(runs.reindex(columns=list(measured)))


def _carry_out(jobs: list[Job], store: Store) -> dict[str, str]:
    """Run and store the jobs that the store lacks, and return the errors by key."""
    missing = [job for job in jobs if store.find(job.key) is None]
    notify(f"{len(jobs)} jobs: {len(jobs) - len(missing)} reused, {len(missing)} to run.")
    if missing:
        # Compiling takes more memory than a small run, so it gets a process of its own.
        _in_fresh_process(Job("compile", lambda: work.warm_up))
    errors, warned = {}, set[str]()
    with progress(len(missing)) as advance:
        for job in missing:
            outcome = _in_fresh_process(job)
            for warning in sorted(set(outcome.warnings) - warned):
                warned.add(warning)
                notify(f"Warning: {warning}")
            if outcome.error is None:
                store.save(job.key, outcome.value)
            else:
                errors[job.key] = outcome.error
            advance()
    return errors


def _in_fresh_process(job: Job) -> Outcome:
    [(_, outcome)] = run_jobs([job], workers=1)
    return outcome
