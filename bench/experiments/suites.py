"""The suite: a fixed set of weeks on each track, on which schedulers are ranked."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.analysis.wording import count
from bench.experiments import lineups
from bench.experiments.command_line import command_line
from bench.experiments.config import RunConfig, Runner
from bench.experiments.describe import describe_cases, describe_experiment, options_in
from bench.experiments.results import Results, save
from bench.experiments.tuning_results import describe_tuning, read_tuned
from bench.experiments.user_functions import Functions
from bench.logs import showing_notices
from bench.runs.experiment import Case, with_case_options
from bench.runs.spec import SchedulerSet, SchedulerSpec
from envs.errors import InputError, unknown_name
from envs.settings import Settings, with_current_names
from envs.traces import TraceSource, years
from envs.traces.hourly import WEEK
from schedulers.tuned import TRACKS


@dataclass(frozen=True)
class SuiteVersion:
    """What one version of the suite runs. A released version must never change."""

    tracks: tuple[str, ...]  # the names of presets
    settings: Mapping[str, Any]  # applied on top of each preset
    schedulers: tuple[str, ...]  # the default line-up
    rivals: tuple[str, ...]  # added to the user's schedulers


VERSIONS = {
    1: SuiteVersion(("paper", "fleet", "emergency"), {}, lineups.BUILT_IN_1, lineups.RIVALS_1),
    2: SuiteVersion(TRACKS, {"calibrate_tariffs": "past"}, lineups.BUILT_IN, lineups.RIVALS),
}
LATEST = max(VERSIONS)
_SCENARIOS, _QUICK_SCENARIOS = 12, 3
_log = logging.getLogger(__name__)


def suite(
    schedulers: SchedulerSet | None = None,
    *,
    track: str | Sequence[str] | None = None,
    tracks: str | Sequence[str] | None = None,
    suite_version: int = LATEST,
    tuned: str | Path | None = None,
    traces: TraceSource | None = None,
    settings: Mapping[str, Any] | None = None,
    costs: Functions = None,
    metrics: Functions = None,
    baseline: str | None = None,
    seeds: int | Sequence[int] | None = None,
    quick: bool = False,
    out: str | Path = "results/suite",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Results:
    """Rank schedulers on 12 weeks of each track, as `python -m bench suite` does.

    Args:
        schedulers: Your schedulers, in any form that `sweep` takes. The suite adds `even`, `mpc`,
            `planner`, `wait-awhile`, `roro` and `offline`. By default it runs every built-in one.
        track: One or more of "paper", "fleet", "emergency" and "utility". The default is all.
        tracks: Another name for `track`.
        suite_version: 2, or 1 for the suite of release 0.2.
        tuned: A folder that `tune` wrote. Its best options are applied track by track.
        traces: Real data, in any form that `make_scenario` takes. The weeks are spread over the
            last year that the data covers.
        settings: Changes to the settings of every track. They mark the suite as modified.
        costs: Extra cost terms, as functions or "file.py:function". They mark it as modified.
        metrics: Extra metrics, as functions or "file.py:function". Each becomes a column.
        baseline: A scheduler with which the others are compared, week by week.
        seeds: The number of scenarios on each track, or their seeds. Anything but the usual 12
            marks the suite as modified.
        quick: Run three small scenarios on each track, for a first look.
        out: The folder for the results. Runs that it already holds are reused.
        jobs: The number of worker processes. The default is as many as cores and memory allow.
        cluster: The address of a Dask scheduler, or "local".
        timeout: The number of seconds after which a run fails.

    Returns:
        The results, whose `runs` have the columns `track` and `week`. A run that fails raises no
        error, and gets the `status` "failed".

    Raises:
        InputError: A name, a value or a file is wrong. No run has started.
        RunError: The folder cannot be written, or the cluster failed.

    >>> import tempfile
    >>> small = {"edges": 8, "frames": 12, "slots": 1, "tasks": 4}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     found = suite("greedy", track="fleet", settings=small, seeds=1, out=out, jobs=1)
    >>> found.runs["scheduler"].tolist()
    ['greedy', 'even', 'mpc', 'planner', 'wait-awhile', 'roro', 'offline']
    """
    if track and tracks:
        raise InputError("`track` and `tracks` mean the same. Give all tracks to one of them.")
    execution, functions = (jobs, cluster, timeout), {"costs": costs, "metrics": metrics}
    config = RunConfig.of(out, schedulers, settings, traces, seeds, quick, *execution, **functions)
    with showing_notices():
        return run_suite(config, track or tracks, baseline, suite_version, tuned)


def choose_tracks(given: str | Sequence[str] | None, version: int = LATEST) -> list[str]:
    """Return the named tracks in the suite's order, or all of its tracks if none is named."""
    known = VERSIONS[version].tracks
    text = given if isinstance(given, str) else ",".join(given or known)
    names = [name.strip() for name in text.lower().split(",")]
    for name in names:
        if name not in TRACKS:
            raise unknown_name("track", name, known)
        if name not in known:
            raise InputError(
                f"Version {version} of the suite has no track {name}. Leave out --suite-version."
            )
    return [track for track in known if track in names]


def track_settings(runner: Runner, track: str, version: int = LATEST) -> Settings:
    """Return the settings of a track, with the user's own settings on top."""
    given = with_current_names(runner.config.given)
    changes = {key: value for key, value in VERSIONS[version].settings.items() if key not in given}
    return runner.sized_settings(preset=track, **changes)


def run_suite(
    config: RunConfig,
    tracks: str | Sequence[str] | None = None,
    baseline: str | None = None,
    version: int = LATEST,
    tuned: str | Path | None = None,
) -> Results:
    """Run the suite and write its report. `suite` describes the arguments."""
    if version not in VERSIONS:
        known = " or ".join(map(str, VERSIONS))
        raise InputError(f"There is no version {version!r} of the suite. Choose {known}.")
    for key, remedy in (("preset", "Use --track instead."), ("prices_start", "Use `sweep`.")):
        if key in config.given:
            raise InputError(f"The suite chooses each scenario's {key} itself. {remedy}")
    runner, chosen = Runner(config), choose_tracks(tracks, version)
    usual = _QUICK_SCENARIOS if config.quick else _SCENARIOS
    seeds = config.seed_list(usual)
    needed = (*VERSIONS[version].rivals, "offline")
    lineup = runner.specs(runner.line_up(VERSIONS[version].schedulers, *needed, baseline=baseline))
    by_user = {} if tuned is None else read_tuned(runner, Path(tuned), lineup, chosen)

    by_track, notes = {}, {}
    for track in chosen:
        by_track[track], notes[track] = _scenarios(runner, track, version, seeds)
    changed = [*config.given, *["seeds"] * (seeds != list(range(usual)))]
    changed += ["the cost terms"] * bool(config.costs)
    if any(cases[0].traces.given for cases in by_track.values()):
        changed.append("the models, edges or jobs")
    # These tables change the problem itself, whereas prices and requests only fill it with data.
    sources = runner.sources()
    changed += [f"the {kind} data" for kind in ("events", "site_load", "solar") if kind in sources]
    _announce(runner, changed, len(seeds), list(notes.values()))
    for track, cases in by_track.items():
        cases = runner.apply_tuned_options(cases, lineup, retune=track)
        options = {name: each.options for name, each in by_user.get(track, {}).items()}
        by_track[track] = [with_case_options(case, options) for case in cases]
    cases = [case for own in by_track.values() for case in own]
    _log.info(
        f"Suite version {version}: {count(len(cases), 'scenario')} and "
        f"{count(len(lineup), 'scheduler')}."
    )

    described = {
        track: _describe_track(runner, own, lineup) | {"note": notes[track]}
        for track, own in by_track.items()
    }
    flags = {"suite_version": version, "track": chosen if tracks else None, "tuned": tuned}
    manifest = describe_experiment(runner, "suite", cases, lineup, baseline)
    manifest |= {
        "command": command_line("suite", config, **flags, baseline=baseline),
        "suite": {"version": f"{version} (modified)" if changed else version, "tracks": described},
        "tuning": describe_tuning({t: own[0] for t, own in by_track.items()}, lineup, by_user),
        "seeds": seeds,
        "reference_seeds": seeds,
        "axes": {"track": chosen, "week": _weeks(cases)},
        "option_axes": {},
        "reference": {},
        "federated": None,
        "left_out": {},
    }
    evaluation = runner.evaluate(cases, lineup, manifest=manifest)
    return save(config.out, manifest | runner.closing(), evaluation)


def _announce(runner: Runner, changed: list[str], scenarios: int, notes: list[str]) -> None:
    if changed:
        runner.notice(
            f"This is not the standard suite, because you changed {', '.join(changed)}. Do not "
            "compare its results with those of the standard suite."
        )
    if runner.quick:
        runner.notice(
            f"This is a reduced run (--quick), with {count(scenarios, 'small scenario')} on each "
            "track. Use it for a first look, and do not quote its numbers."
        )
    for note in filter(None, notes):
        runner.notice(note)


def _scenarios(
    runner: Runner, track: str, version: int, seeds: Sequence[int]
) -> tuple[list[Case], str]:
    """Return a track's cases, one for each seed, and a note if some of them share a week."""
    settings = track_settings(runner, track, version)
    if not runner.traces_for(settings).sources["prices"]["files"]:
        cases = [
            runner.case(settings, seed, track=track, week=f"synthetic {seed}") for seed in seeds
        ]
        return cases, ""
    _log.info(f"Choosing the weeks of the track {track}.")
    weeks = years.last_year(runner.usable_weeks(settings, max(settings.frames, WEEK)))
    if not weeks:
        raise InputError(
            f"The data has no whole week for the track {track}. A week starts on a Sunday, and "
            "needs a day of prices before it and no long gap. Add data, or leave out --traces or "
            "that track."
        )
    cases = [
        runner.case(settings.replace(prices_start=week), seed, track=track, week=week)
        for week, seed in zip(years.spread(weeks, len(seeds)), seeds, strict=True)
    ]
    note = (
        f"The data has only {count(len(weeks), 'week')} for the track {track}, so its "
        f"{len(seeds)} scenarios repeat some weeks with different seeds."
    )
    return cases, note if len(weeks) < len(seeds) else ""


def _describe_track(
    runner: Runner, cases: Sequence[Case], lineup: Mapping[str, SchedulerSpec]
) -> dict[str, Any]:
    return describe_cases(cases, runner.summaries) | {
        "scenarios": [{"week": case.labels["week"], "seed": case.seed} for case in cases],
        "weeks": _weeks(cases),
        "options": options_in(runner, cases[0], lineup),
        "real": cases[0].traces.sources["prices"]["real"],
    }


def _weeks(cases: Sequence[Case]) -> list[str]:
    return list(dict.fromkeys(case.labels["week"] for case in cases))
