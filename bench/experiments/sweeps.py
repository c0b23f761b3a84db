"""The sweep: every scheduler at every point and seed, then the tables, figures and report."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.analysis.claims.paper_schedulers import PaperSchedulers
from bench.analysis.wording import count
from bench.experiments import fedavg_jobs, horizons
from bench.experiments.config import RunConfig, Runner
from bench.experiments.describe import describe_experiment
from bench.experiments.lineups import usual_for_sweep
from bench.experiments.points import Files, Points, Vary, grid, papers_cross
from bench.experiments.results import Results, save
from bench.logs import showing_notices
from bench.runs.backends import Job
from bench.runs.entrants import SchedulerLike, SchedulerSet
from bench.runs.experiment import Case, over_seeds
from bench.runs.manifest import FEDAVG_FIGURE, papers_proposed
from bench.runs.metrics import scenario_warnings
from envs.errors import InputError
from envs.settings import Settings

_log = logging.getLogger(__name__)
_SEEDS, _REFERENCE_SEEDS = 3, 10


def sweep(
    schedulers: SchedulerSet | None = None,
    *,
    settings: Settings | Mapping[str, Any] | None = None,
    traces: str | Path | None = None,
    tasks: Sequence[int] | None = None,
    noise: Sequence[float] | None = None,
    vary: Vary | None = None,
    instance: Files | None = None,
    instances: Files | None = None,
    baseline: str | None = None,
    seeds: int | Sequence[int] | None = None,
    quick: bool = False,
    federate: bool = True,
    out: str | Path = "results/sweep",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Results:
    """Do what `python -m bench sweep` does: run, store, and write the tables, figures and report.

    Args:
        schedulers: One or several, or a dict of them by label. Each is a name with options,
            "file.py:Class", a class or an object. OFFLINE is always added.
        settings: The keys of `--set`, and perhaps `preset`.
        traces: A folder of real data. A missing kind is synthetic.
        tasks: The values of the paper's first axis.
        noise: Those of its second, in dBm/Hz.
        vary: Lists of values by setting or by "SCHEDULER.OPTION". Their grid replaces those axes.
        instance: One instance file or several, in place of generated scenarios.
        instances: The same.
        baseline: The scheduler that the others are paired with; by default the paper's PROPOSED.
        seeds: How many, or which. By default 3, and 10 where the paper's axes cross; 1 for files.
        quick: Reduce the scenarios and the training, for a first look.
        federate: Whether to train the models of the paper's Figure 4e.
        out: The folder. Runs that it already holds are reused.
        jobs: Worker processes; by default what cores and memory allow.
        cluster: A Dask scheduler's address, or "local".
        timeout: Seconds after which a run fails.

    Returns:
        The results. A failed run raises nothing: see the columns `status` and `error` of `runs`.

    Raises:
        InputError: A name, a value or a file is wrong, or the grid is too large. No run has begun.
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
    config = RunConfig.of(out, schedulers, settings, traces, seeds, quick, jobs, cluster, timeout)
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
    """As `sweep`."""
    runner, cross = Runner(config), not (vary or files)
    if not cross and (tasks is not None or noise is not None):
        axis = "tasks" if tasks is not None else "noise"
        remedy = "Leave it out." if files else f"Write --vary {axis}=VALUE,VALUE instead."
        raise InputError(f"--vary and --instance replace the axis of --{axis}. {remedy}")
    papers = cross and not config.settings().wired
    lineup = runner.line_up(usual_for_sweep(papers), "offline", baseline=baseline)
    points = papers_cross(runner, tasks, noise) if cross else grid(runner, lineup, vary, files)
    seeds = config.seed_list(1 if files else _SEEDS)
    most_seeds = config.seed_list(_REFERENCE_SEEDS) if papers and not config.quick else seeds
    # A point of a grid equals `run`, so there a scheduler has just the options that it was given.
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
    evaluation = runner.evaluate(seeded, lineup, regret=True, extra_jobs=training)
    curves, federated = fedavg_jobs.join_curves(evaluation.extra_jobs)

    manifest = describe_experiment(
        runner, points.experiment, [centre, *cases], lineup, baseline, evaluation.summaries
    )
    timed_run, proposed = None, papers_proposed(manifest)
    if papers and isinstance(centre, Case) and proposed and proposed not in evaluation.failures:
        manifest["horizons"] = _on_shorter_horizons(runner, centre, most_seeds, lineup, manifest)
        _log.info(f"Timing the algorithms of {proposed}, with no other worker running.")
        alone = over_seeds([centre], seeds[:1]), {proposed: lineup[proposed]}
        timed = runner.evaluate(*alone, bound=False, measures="time")
        timed_run = None if timed.failures else timed.entries[0].run
    if papers:  # elsewhere events are meant to cut into the work
        # The checks go by the label, and a user's scheduler may have taken PROPOSED's.
        labels = evaluation.runs["scheduler"].map({proposed: "proposed"})
        named = evaluation.runs.assign(scheduler=labels)
        for warning in scenario_warnings(named):
            runner.notice(warning, logging.WARNING)
    # The report lists the failed rows by itself, but not the other jobs.
    of_rows = [evaluation.failures.get(name) for name in lineup]
    runner.notices += [text for text in runner.failures if text not in of_rows]
    manifest |= {
        "seeds": seeds,
        "reference_seeds": most_seeds,
        "axes": points.axes,
        "option_axes": points.option_axes,
        "reference": points.reference,
        **{axis: sorted(set(evaluation.runs[axis].dropna())) for axis in ("tasks", "noise")},
        "federated": federated,
        "left_out": left_out,
        **runner.closing(),
    }
    return save(config.out, manifest, evaluation, timed_run, curves)


def _on_shorter_horizons(
    runner: Runner,
    centre: Case,
    seeds: Sequence[int],
    lineup: Mapping[str, SchedulerLike],
    manifest: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """The paper judges regret and fit as the horizon varies. These runs are not in runs.csv."""
    cases = [runner.case(each, frames=each.frames) for each in horizons.shorter(centre.settings)]
    if not cases or centre.traces.jobs:  # a user's own jobs cannot be shrunk with the horizon
        return []
    _log.info("Running the paper's schedulers on shorter horizons, for regret and fit.")
    cast = {name: lineup[name] for name in PaperSchedulers.of(manifest["specs"]).online}
    runs = runner.evaluate(over_seeds(cases, seeds), cast, regret=True, bound=False).runs
    return [row for frames, own in runs.groupby("frames") for row in horizons.rows(own, frames)]


def _announce(runner: Runner, points: Points, schedulers: int, seeds: int, most: int) -> None:
    if runner.quick:
        first, size = points.cases[0], ""
        if isinstance(first, Case) and points.experiment == "paper":
            world = first.settings
            size = f"{world.edges} edges, {world.frames} frames of {count(world.slots, 'slot')}, "
        runner.notice(
            f"This is a reduced run (--quick): {size}{count(seeds, 'seed')}. Any training is "
            "short. It is a first look; do not quote its numbers."
        )
    more = f" ({most} where the axes cross)" * (most > seeds)
    who = count(schedulers, "scheduler")
    _log.info(f"{points.describe()}, {who}, {count(seeds, 'seed')}{more}.")
