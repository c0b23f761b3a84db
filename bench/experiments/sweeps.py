"""The sweep: runs every scheduler at every point and seed, and writes the report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.analysis.claims.paper_schedulers import PaperSchedulers
from bench.analysis.wording import count
from bench.experiments import fedavg_jobs, horizons
from bench.experiments.command_line import assignment, command_line, value_text
from bench.experiments.config import RunConfig, Runner
from bench.experiments.describe import describe_experiment
from bench.experiments.lineups import BUILT_IN, PAPER_SWEEP
from bench.experiments.points import Files, Points, Vary, grid, papers_axes
from bench.experiments.results import Results, save
from bench.experiments.user_functions import Functions
from bench.logs import showing_notices
from bench.runs.backends import Job
from bench.runs.experiment import Case, over_seeds, tasks_and_noise
from bench.runs.manifest import FEDAVG_FIGURE, papers_proposed
from bench.runs.metrics import scenario_warnings
from bench.runs.spec import SchedulerLike, SchedulerSet
from envs.errors import InputError
from envs.settings import Settings
from envs.traces import TraceSource

_log = logging.getLogger(__name__)
_SEEDS, _REFERENCE_SEEDS = 3, 10


def sweep(
    schedulers: SchedulerSet | None = None,
    *,
    settings: Settings | Mapping[str, Any] | None = None,
    traces: TraceSource | None = None,
    tasks: Sequence[int] | None = None,
    noise: Sequence[float] | None = None,
    vary: Vary | None = None,
    instance: Files | None = None,
    instances: Files | None = None,
    costs: Functions = None,
    metrics: Functions = None,
    baseline: str | None = None,
    seeds: int | Sequence[int] | None = None,
    quick: bool = False,
    federate: bool = True,
    out: str | Path = "results/sweep",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Results:
    """Run schedulers on many scenarios and write a report, as `python -m bench sweep` does.

    Args:
        schedulers: One scheduler, a list, or a dict from labels to schedulers. Each is a name with
            options, "file.py:Class", a class or an object. `offline` is always added.
        settings: The keys of `--set`, and optionally `preset`.
        traces: Real data, in any form that `make_scenario` takes.
        tasks: The numbers of training tasks, which are the paper's first axis.
        noise: The levels of radio noise in dBm/Hz, which are its second axis.
        vary: Lists of values, by setting or by "SCHEDULER.OPTION". The sweep then runs every
            combination of them, instead of the paper's axes.
        instance: One or more instance files to use instead of generated scenarios.
        instances: Another name for `instance`.
        costs: Extra cost terms, as functions or "file.py:function". They are added to `cost`.
        metrics: Extra metrics, as functions or "file.py:function". Each becomes a column.
        baseline: The scheduler with which the others are compared. The default is `proposed`.
        seeds: The number of seeds, or a list of them. The default is 3, but 10 at the reference
            point of the paper's sweep and 1 for instance files.
        quick: Use small scenarios and short training, for a first look.
        federate: Whether to train the federated models for the paper's Figure 4e.
        out: The folder for the results. Runs that it already holds are reused.
        jobs: The number of worker processes. The default is as many as cores and memory allow.
        cluster: The address of a Dask scheduler, or "local".
        timeout: The number of seconds after which a run fails.

    Returns:
        The results. A run that fails raises no error: see the columns `status` and `error`.

    Raises:
        InputError: A name, a value or a file is wrong, or the grid is too large. No run has
            started.
        RunError: The folder cannot be written, or the cluster failed.

    >>> import tempfile
    >>> small = {"edges": 5, "frames": 12, "slots": 1, "tasks": 4}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     found = sweep("lyno", vary={"lyno.v": [3, 30]}, settings=small, seeds=1, out=out)
    >>> found.runs.query("scheduler == 'lyno'")["lyno.v"].tolist()
    [3.0, 30.0]
    """
    if instance and instances:
        raise InputError("`instance` and `instances` mean the same. Give all files to one of them.")
    execution, functions = (jobs, cluster, timeout), {"costs": costs, "metrics": metrics}
    config = RunConfig.of(out, schedulers, settings, traces, seeds, quick, *execution, **functions)
    with showing_notices():
        return run_sweep(config, tasks, noise, vary, instance or instances, baseline, federate)


def run_sweep(
    config: RunConfig,
    tasks: Sequence[int] | None = None,
    noise: Sequence[float] | None = None,
    vary: Vary | None = None,
    files: Files | None = None,
    baseline: str | None = None,
    federate: bool = True,
) -> Results:
    """Run a sweep and write its report. `sweep` describes the arguments."""
    runner, cross = Runner(config), not (vary or files)
    if not cross and (tasks is not None or noise is not None):
        axis = "tasks" if tasks is not None else "noise"
        remedy = "Leave it out." if files else f"Write --vary {axis}=VALUE,VALUE instead."
        raise InputError(f"--vary and --instance replace the axis of --{axis}. {remedy}")
    # The paper's variants and claims concern its own problem: radio links, and no other costs.
    radio = cross and not config.settings().wired
    papers = radio and not (config.costs or _is_metered(runner, tasks, noise))
    if radio and not papers:
        runner.notice(
            "The paper's claims are not tested, because its problem has no meters or extra costs."
        )
    usual = PAPER_SWEEP if papers else BUILT_IN
    lineup = runner.specs(runner.line_up(usual, "offline", baseline=baseline))
    points = papers_axes(runner, tasks, noise) if cross else grid(runner, lineup, vary, files)
    seeds = config.seed_list(1 if files else _SEEDS)
    most_seeds = config.seed_list(_REFERENCE_SEEDS) if papers and not config.quick else seeds
    # A point of a grid must equal `run`, so a grid does not switch to a track's tuned options.
    cases = runner.apply_tuned_options(points.cases, lineup, retune=cross)
    centre = next(case for case in cases if points.reference.items() <= case.labels.items())
    _announce(runner, points, len(lineup), len(seeds), len(most_seeds))

    training: dict[str, Job] = {}
    left_out: dict[str, str] = {}
    if papers and isinstance(centre, Case):
        if why_not := fedavg_jobs.why_no_curves(centre, config.traces, federate):
            runner.notice(left_out.setdefault(FEDAVG_FIGURE, why_not))
        else:
            training = fedavg_jobs.training_jobs(config.traces, config.quick)
    seeded = [
        each
        for case in cases
        for each in over_seeds([case], most_seeds if case is centre else seeds)
    ]
    manifest = describe_experiment(runner, points.experiment, [centre, *cases], lineup, baseline)
    sizes = zip(*map(tasks_and_noise, cases), strict=True)
    manifest |= {
        "command": _command(config, tasks, noise, vary, files, baseline, federate),
        "papers_problem": papers,
        "seeds": seeds,
        "reference_seeds": most_seeds,
        "axes": points.axes,
        "option_axes": points.option_axes,
        "reference": points.reference,
        **{
            axis: sorted({value for value in values if value is not None})
            for axis, values in zip(("tasks", "noise"), sizes, strict=True)
        },
        "federated": None,
        "left_out": left_out,
    }
    evaluation = runner.evaluate(
        seeded, lineup, manifest=manifest, regret=True, extra_jobs=training
    )
    curves, manifest["federated"] = fedavg_jobs.join_curves(evaluation.extra_jobs)

    timed_run, proposed = None, papers_proposed(manifest)
    if papers and isinstance(centre, Case) and proposed and proposed not in evaluation.failures:
        manifest["horizons"] = _on_shorter_horizons(runner, centre, most_seeds, lineup, manifest)
        _log.info(f"Timing the algorithms of {proposed}, with no other worker running.")
        alone = over_seeds([centre], seeds[:1]), {proposed: lineup[proposed]}
        timed = runner.evaluate(*alone, bound=False, measures="time")
        timed_run = None if timed.failures else timed.rows[0].run
    if papers:  # in other presets, events are meant to force work to be left unfinished
        # The checks look for the label "proposed", which a user's scheduler may have.
        labels = evaluation.runs["scheduler"].map({proposed: "proposed"})
        named = evaluation.runs.assign(scheduler=labels)
        for warning in scenario_warnings(named):
            runner.notice(warning, logging.WARNING)
    # The report lists failed runs by itself, but not other failed jobs.
    of_rows = [evaluation.failures.get(name) for name in lineup]
    runner.notices += [text for text in runner.failures if text not in of_rows]
    return save(config.out, manifest | runner.closing(), evaluation, timed_run, curves)


def _is_metered(runner: Runner, tasks: Sequence[int] | None, noise: Sequence[float] | None) -> bool:
    """Return whether the scenarios have meters, from the settings or from the user's files."""
    return runner.summaries.of(papers_axes(runner, tasks, noise).cases[0]).metered


def _command(
    config: RunConfig,
    tasks: Sequence[int] | None,
    noise: Sequence[float] | None,
    vary: Vary | None,
    files: Files | None,
    baseline: str | None,
    federate: bool,
) -> str | None:
    return command_line(
        "sweep",
        config,
        tasks=None if tasks is None else value_text(tasks),
        noise=None if noise is None else value_text(noise),
        vary=[assignment(*item) for item in vary.items()] if isinstance(vary, Mapping) else vary,
        instance=files,
        baseline=baseline,
        no_federate=not federate,
    )


def _on_shorter_horizons(
    runner: Runner,
    centre: Case,
    seeds: Sequence[int],
    lineup: Mapping[str, SchedulerLike],
    manifest: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """Run the paper's schedulers on shorter horizons. These runs are not in runs.csv."""
    cases = [runner.case(each, frames=each.frames) for each in horizons.shorter(centre.settings)]
    if not cases or centre.traces.jobs:  # a user's own jobs cannot be shrunk with the horizon
        return []
    _log.info("Running the paper's schedulers on shorter horizons, for regret and fit.")
    online = {name: lineup[name] for name in PaperSchedulers.of(manifest["specs"]).online}
    runs = runner.evaluate(over_seeds(cases, seeds), online, regret=True, bound=False).runs
    return [row for frames, own in runs.groupby("frames") for row in horizons.rows(own, frames)]


def _announce(runner: Runner, points: Points, schedulers: int, seeds: int, most: int) -> None:
    if runner.quick:
        first, size = points.cases[0], ""
        if isinstance(first, Case) and points.experiment == "paper":
            each = first.settings
            size = f"{each.edges} edges, {each.frames} frames of {count(each.slots, 'slot')}, "
        runner.notice(
            f"This is a reduced run (--quick): {size}{count(seeds, 'seed')}. Models are "
            "trained only briefly. Use it for a first look, and do not quote its numbers."
        )
    more = f" ({most} at the reference point)" * (most > seeds)
    who = count(schedulers, "scheduler")
    _log.info(f"{points.describe()}, {who}, {count(seeds, 'seed')}{more}.")
