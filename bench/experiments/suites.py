"""The suite: a fixed set of weeks in each of three worlds, on which schedulers are ranked."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.analysis.wording import count
from bench.experiments.config import RunConfig, Runner
from bench.experiments.describe import describe_cases, describe_experiment, options_in
from bench.experiments.lineups import BUILT_IN, RIVALS
from bench.experiments.results import Results, save
from bench.logs import showing_notices
from bench.runs.entrants import SchedulerLike, SchedulerSet
from bench.runs.experiment import Case
from bench.runs.summaries import ScenarioSummaries
from envs.errors import InputError, unknown_name
from envs.traces import years
from envs.traces.hourly import WEEK
from schedulers.tuned import TRACKS

# Raise this when a track's world, or the choice of its weeks and seeds, changes.
VERSION = 1
_SCENARIOS, _QUICK_SCENARIOS = 12, 3
_log = logging.getLogger(__name__)


def suite(
    schedulers: SchedulerSet | None = None,
    *,
    track: str | Sequence[str] | None = None,
    tracks: str | Sequence[str] | None = None,
    traces: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    seeds: int | Sequence[int] | None = None,
    quick: bool = False,
    out: str | Path = "results/suite",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Results:
    """Do what `python -m bench suite` does: rank schedulers on 12 weeks of each track.

    Args:
        schedulers: As for `sweep`. `even`, `mpc`, `planner` and OFFLINE are added to them.
            By default, every built-in one.
        track: One or more of "paper", "fleet" and "emergency"; by default all.
        tracks: The same.
        traces: A folder of real data. The weeks are spread over the last year that it covers.
        settings: Changes to every track's world. The tables then call the suite modified.
        baseline: A scheduler that the others are paired with.
        seeds: Scenarios in each track, or their seeds, in place of 12. That too modifies it.
        quick: Three scenarios of a reduced size in each track, for a first look.
        out: The folder. Runs that it already holds are reused.
        jobs: Worker processes; by default what cores and memory allow.
        cluster: A Dask scheduler's address, or "local".
        timeout: Seconds after which a run fails.

    Returns:
        The results, whose `runs` have the columns `track` and `week`. A failed run raises nothing.

    Raises:
        InputError: A name, a value or a file is wrong. No run has begun.
        RunError: The folder cannot be written, or the cluster failed.

    >>> import tempfile
    >>> small = {"edges": 8, "frames": 12, "slots": 1, "tasks": 4}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     found = suite("greedy", track="fleet", settings=small, seeds=1, out=out, jobs=1)
    >>> found.runs["scheduler"].tolist()
    ['greedy', 'even', 'mpc', 'planner', 'offline']
    """
    if track and tracks:
        raise InputError("`track` and `tracks` mean the same. Give all tracks to one of them.")
    config = RunConfig.of(out, schedulers, settings, traces, seeds, quick, jobs, cluster, timeout)
    with showing_notices():
        return run_suite(config, track or tracks, baseline)


def choose_tracks(given: str | Sequence[str] | None) -> list[str]:
    """The named tracks in the suite's order, or all."""
    names = (given if isinstance(given, str) else ",".join(given or TRACKS)).lower().split(",")
    for name in names:
        if name.strip() not in TRACKS:
            raise unknown_name("track", name, TRACKS)
    return [track for track in TRACKS if track in map(str.strip, names)]


def run_suite(
    config: RunConfig, tracks: str | Sequence[str] | None, baseline: str | None
) -> Results:
    """As `suite`."""
    runner = Runner(config)
    for key, remedy in (("preset", "Pick worlds with --track."), ("prices_start", "Use `sweep`.")):
        if key in config.given:
            raise InputError(f"The suite chooses each scenario's {key} itself. {remedy}")
    usual = _QUICK_SCENARIOS if config.quick else _SCENARIOS
    seeds, tracks = config.seed_list(usual), choose_tracks(tracks)
    lineup = runner.line_up(BUILT_IN, *RIVALS, "offline", baseline=baseline)
    by_track, notes = {}, {}
    for track in tracks:
        by_track[track], notes[track] = _scenarios(runner, track, seeds)
    changed = [*config.given, *["seeds"] * (seeds != list(range(usual)))]
    if any(own[0].traces.given for own in by_track.values()):
        changed.append("the models, edges or jobs")
    if changed:
        runner.notice(
            f"This is not the standard suite, since {', '.join(changed)} changed. Its numbers do "
            "not compare with the standard one's."
        )
    if config.quick:
        runner.notice(
            f"This is a reduced run (--quick): {count(len(seeds), 'small scenario')} in "
            "each track. It is a first look; do not quote its numbers."
        )
    for note in filter(None, notes.values()):
        runner.notice(note)
    by_track = {
        track: runner.apply_tuned_options(own, lineup, retune=track)
        for track, own in by_track.items()
    }
    cases = [case for own in by_track.values() for case in own]
    _log.info(
        f"Suite {VERSION}: {count(len(cases), 'scenario')}, {count(len(lineup), 'scheduler')}."
    )

    evaluation = runner.evaluate(cases, lineup)
    described = {
        track: _describe_track(own, lineup, evaluation.summaries) | {"note": notes[track]}
        for track, own in by_track.items()
    }
    manifest = describe_experiment(runner, "suite", cases, lineup, baseline, evaluation.summaries)
    manifest |= {
        "suite": {"version": f"{VERSION} (modified)" if changed else VERSION, "tracks": described},
        "seeds": seeds,
        "reference_seeds": seeds,
        "axes": {"track": tracks, "week": _weeks(cases)},
        "option_axes": {},
        "reference": {},
        "federated": None,
        "left_out": {},
        **runner.closing(),
    }
    return save(config.out, manifest, evaluation)


def _scenarios(runner: Runner, track: str, seeds: Sequence[int]) -> tuple[list[Case], str]:
    """A track's cases, each with a seed of its own, and what a reader must know of their weeks."""
    _log.info(f"Choosing the weeks of the track {track}.")
    settings = runner.world(preset=track)
    if not runner.traces_for(settings).sources["prices"]["files"]:
        cases = [
            runner.case(settings, seed, track=track, week=f"synthetic {seed}") for seed in seeds
        ]
        return cases, ""
    weeks = years.last_year(runner.usable_weeks(settings, max(settings.frames, WEEK)))
    if not weeks:
        raise InputError(
            f"The data has no whole week for the track {track}. Each needs a Sunday with a day of "
            "prices before it and a week after it, without a long gap. Add data, or leave out "
            "--traces or that track."
        )
    cases = [
        runner.case(settings.replace(prices_start=week), seed, track=track, week=week)
        for week, seed in zip(years.spread(weeks, len(seeds)), seeds, strict=True)
    ]
    note = (
        f"The data has only {count(len(weeks), 'week')} for the track {track}, so its "
        f"{len(seeds)} scenarios repeat weeks with more seeds."
    )
    return cases, note if len(weeks) < len(seeds) else ""


def _describe_track(
    cases: Sequence[Case], lineup: Mapping[str, SchedulerLike], summaries: ScenarioSummaries
) -> dict[str, Any]:
    return describe_cases(cases, summaries) | {
        "scenarios": [{"week": case.labels["week"], "seed": case.seed} for case in cases],
        "weeks": _weeks(cases),
        "options": options_in(cases[0], lineup),
        "real": cases[0].traces.sources["prices"]["real"],
    }


def _weeks(cases: Sequence[Case]) -> list[str]:
    return list(dict.fromkeys(case.labels["week"] for case in cases))
