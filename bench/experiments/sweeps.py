"""The sweep: every scheduler at every point and seed, then the tables, figures and report."""

import logging
import platform
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from bench.analysis.wording import count
from bench.experiments.axes import Axes
from bench.experiments.choices import DEFAULT_SCHEDULERS, Choices, Runner
from bench.experiments.one_scenario import describe_scenario
from bench.experiments.results import save
from bench.logs import showing_notices
from bench.runs.backends import Execution
from bench.runs.engine import OPTIMA
from bench.runs.entrants import Lineup, construct
from bench.runs.experiment import over_seeds
from bench.runs.manifest import FEDAVG_FIGURE, describe_schedulers, papers_proposed
from bench.runs.metrics import scenario_warnings
from bench.runs.record import SCORING_VERSION, Results
from envs.errors import MissingExtraError, require_extra
from envs.settings import Settings
from envs.world.generator import build_scenario

_log = logging.getLogger(__name__)
_PACKAGES = (
    *("edgeflex", "numpy", "scipy", "pandas", "numba", "highspy", "pulp", "gurobipy"),
    *("torch", "stable-baselines3", "matplotlib"),
)


def sweep(
    schedulers: Lineup | None = None,
    *,
    settings: Settings | Mapping[str, Any] | None = None,
    traces: str | Path | None = None,
    tasks: Sequence[int] | None = None,
    noise: Sequence[float] | None = None,
    seeds: int | Sequence[int] | None = None,
    quick: bool = False,
    out: str | Path = "results/sweep",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Results:
    """What `python -m bench sweep` does. A scheduler may also be a class or an object.

    A failed run raises nothing: see the `status` and `error` columns of the result's `runs`.
    """
    if isinstance(settings, Settings):
        settings = settings.model_dump(exclude_unset=True)
    folder, execution = None if traces is None else Path(traces), Execution(jobs, cluster, timeout)
    choices = Choices(Path(out), schedulers, settings or {}, folder, seeds, quick, execution)
    with showing_notices():
        return run_sweep(choices, tasks, noise)


def run_sweep(
    choices: Choices, tasks: Sequence[int] | None, noise: Sequence[float] | None
) -> Results:
    started, runner, quick = time.monotonic(), Runner(choices), choices.quick
    axes, seeds = Axes.choose(choices.settings(), tasks, noise, quick), choices.seed_list(3)
    reference = runner.case(axes.reference, seeds[0])
    if quick:
        runner.notice(_reduction(axes.reference, len(seeds)))
    # A quick sweep trains one policy only.
    usual = [spec for spec in DEFAULT_SCHEDULERS if not (quick and spec == "rl[costs=current]")]
    lineup = runner.line_up(usual, "offline")
    who = describe_schedulers({name: construct(each) for name, each in lineup.items()})
    if why_not := _why_no_curves(axes.reference, choices.traces):
        runner.notice(why_not)
    _log.info(_describe(axes, len(seeds), len(lineup)))

    evaluation = runner.evaluate(
        over_seeds(map(runner.case, axes.points()), seeds), lineup, regret=True
    )
    failures, timed_run = dict(evaluation.failures), None
    if (proposed := papers_proposed(who)) and proposed not in failures:
        _log.info(f"Timing the algorithms of {proposed}, with no other worker running.")
        timed = runner.evaluate(
            [reference], {proposed: lineup[proposed]}, bound=False, measures="time"
        )
        timed_run = None if timed.failures else timed.entries[0].run
        runner.notices += timed.failures.values()
    curves, federated = (None, None) if why_not else _training_curves(choices.traces, quick)
    for warning in scenario_warnings(evaluation.runs):
        runner.notice(warning, logging.WARNING)
    if OPTIMA in failures:  # the report lists failed rows by itself, but not the shared jobs
        runner.notices.append(failures[OPTIMA])

    with warnings.catch_warnings(action="ignore"):  # they were given before the runs
        labels = describe_scenario(build_scenario(axes.reference, reference.traces, seeds[0]))
    manifest = {
        "scoring_version": SCORING_VERSION,
        "seeds": seeds,
        **who,
        "baseline": proposed,
        "tasks": axes.tasks,
        "noise": axes.noise,
        "quick": quick,
        "traces": reference.traces.sources,
        **labels,
        "federated": federated,
        "versions": _versions(),
        "notices": runner.notices,
        "left_out": {FEDAVG_FIGURE: why_not} if why_not else {},
        "failures": runner.failures,
        "seconds": round(time.monotonic() - started, 1),
    }
    return save(choices.out, manifest, evaluation.entries, timed_run, curves)


def _why_no_curves(settings: Settings, traces: Path | None) -> str | None:
    try:
        require_extra("learn", "Learning", "torch", *([] if _has_images(traces) else ["mlxtend"]))
    except MissingExtraError as error:
        return f"Left out: Figure 4e. {error}"
    if settings.workloads != "paper":
        return "Left out: Figure 4e, which trains only the paper's models."
    if _has_images(traces):
        from envs.federated.datasets import load_datasets

        load_datasets(traces)  # a damaged file should not wait for the end of the sweep
    return None


def _has_images(traces: Path | None) -> bool:
    return traces is not None and any((traces / "images").glob("*"))


def _training_curves(traces: Path | None, quick: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    from bench.experiments.federated import training_curves

    return training_curves(traces, quick=quick)


def _reduction(settings: Settings, seeds: int) -> str:
    return (
        f"This is a reduced run (--quick): {settings.edges} edges, {settings.frames} frames of "
        f"{settings.slots} slots, {count(seeds, 'seed')} and short training. It is a first look; "
        "do not quote its numbers."
    )


def _describe(axes: Axes, seeds: int, schedulers: int) -> str:
    tasks, noise = (", ".join(f"{value:g}" for value in axis) for axis in (axes.tasks, axes.noise))
    return (
        f"Sweeping {tasks} tasks at {axes.reference.noise:g} dBm/Hz, and {noise} dBm/Hz at "
        f"{axes.reference.tasks} tasks: {count(schedulers, 'scheduler')}, {count(seeds, 'seed')}."
    )


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
