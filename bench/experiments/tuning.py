"""Tuning with Optuna. Every scheduler gets the same number of trials on the same scenarios."""

import logging
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.experiments import lineups
from bench.experiments.config import RunConfig, Runner
from bench.experiments.fairness import nearest_track
from bench.experiments.points import Files, instance_cases
from bench.experiments.suites import choose_tracks, track_settings
from bench.experiments.tuning_results import NOT_HELD_OUT, REDUCED, Tuning
from bench.experiments.user_functions import Functions
from bench.logs import showing_notices
from bench.runs.experiment import AnyCase, Case, over_seeds
from bench.runs.spec import SchedulerSet, SchedulerSpec
from envs.errors import InputError, RunError, require_extra
from envs.settings import Settings
from envs.streams import FIRST_TUNING_SEED
from envs.traces import Traces, TraceSource, years
from envs.traces.hourly import WEEK
from schedulers.options import Option, Tunable, describe_options
from schedulers.spec_syntax import format_spec, parse_spec
from schedulers.tuned import TUNED_FILE, store_tuned, tuned_values

_log = logging.getLogger(__name__)
_BATCH = 8  # trials proposed at once, so that the workers have enough to do
_LOADS = (1, 1 / 3, 5 / 3, 1)  # multiples of `tasks`: the middle and both ends of the paper's sweep
_COLUMNS = ("trial", "spec", "undone", "default_ratio", "trials", "scenarios")  # besides runs.csv's
_EVALUATION_YEAR = 2023  # of the benchmark's zones


def tune(
    schedulers: SchedulerSet | None = None,
    *,
    track: str | Sequence[str] | None = None,
    trials: int | None = None,
    traces: TraceSource | None = None,
    settings: Settings | Mapping[str, Any] | None = None,
    instance: Files | None = None,
    costs: Functions = None,
    metrics: Functions = None,
    seeds: int | None = None,
    quick: bool = False,
    out: str | Path = "results/tune",
    jobs: int | None = None,
    cluster: str | None = None,
    timeout: float | None = None,
) -> Tuning:
    """Search for each scheduler's best options, as `python -m bench tune` does.

    The search minimises the mean of the score divided by OFFLINE's lower bound. The default
    options count as a candidate, so the result is never worse than they are on these scenarios.

    Args:
        schedulers: One or several, each a name with options, "file.py:Class" or a class. Options
            that you give stay fixed. The default is every built-in scheduler and its variants.
        track: The tracks of the suite to tune on, one after the other. Without a track, the
            search uses the scenarios that `settings` describes.
        trials: The number of trials for each scheduler. The default is 64, or 8 with `quick`.
        traces: Real data, in any form that `make_scenario` takes. The weeks that the suite
            evaluates on are not used.
        settings: The keys of `--set`, and `preset` if there is no track.
        instance: One or more instance files to tune on, instead of generated scenarios.
        costs: Extra cost terms, as functions or "file.py:function".
        metrics: Extra metrics, as functions or "file.py:function". Each trial reports their means.
        seeds: The number of scenarios in each trial. The default is 8, or 2 with `quick`.
        quick: Use small scenarios and few trials, for a first look.
        out: The folder for the results. Pass it to `suite` as `tuned`.
        jobs: The number of worker processes. The default is as many as cores and memory allow.
        cluster: The address of a Dask scheduler, or "local".
        timeout: The number of seconds after which a run fails.

    Returns:
        An object with two DataFrames: `trials` has every trial, and `best` has the best options
        of each scheduler on each track.

    Raises:
        InputError: A name, a value or a file is wrong, or Optuna is not installed.
        RunError: Every trial of a scheduler failed.
    """
    execution, functions = (jobs, cluster, timeout), {"costs": costs, "metrics": metrics}
    config = RunConfig.of(out, schedulers, settings, traces, seeds, quick, *execution, **functions)
    with showing_notices():
        return run_tuning(config, trials, track, instance)


def run_tuning(
    config: RunConfig,
    trials: int | None = None,
    tracks: str | Sequence[str] | None = None,
    files: Files | None = None,
    write: bool = False,
) -> Tuning:
    """Run the searches that `tune` describes. `write` stores the best values in tuned.toml."""
    require_extra("tune", "tune", "optuna")
    runner = Runner(config)
    trials = (8 if config.quick else 64) if trials is None else trials
    if trials < 1:
        raise InputError("--trials must be 1 or more.")
    if tracks and (files or "preset" in config.given):
        raise InputError("--track chooses the scenarios. Leave out --preset and --instance.")
    if write and (config.quick or config.costs or not tracks):
        raise InputError(
            "--write replaces a track's tuned values. Give --track, without --quick or --cost."
        )
    runner.functions.require_other_names_than(_COLUMNS)
    lineup = {_text(spec): spec for spec in runner.specs(runner.line_up(lineups.TUNED)).values()}
    spaces = {name: _search_space(spec) for name, spec in lineup.items()}
    if write:
        for name, space in spaces.items():
            _require_stored(lineup[name], space)
    # Choose all scenarios first, so that bad input does not interrupt a search.
    scenarios = _scenarios(runner, tracks, files)

    searches, bests = [], []
    for track, (cases, provenance) in scenarios.items():
        starts = {
            name: spec.with_options(tuned=track)
            if spec.accepts_tuned and track not in ("", "paper")
            else spec
            for name, spec in lineup.items()
        }
        table = _search(runner, track, cases, spaces, starts, trials)
        if table.empty:
            continue
        best = pd.DataFrame([_best(table, name) for name in table["scheduler"].unique()])
        budget = {"trials": trials, "scenarios": len(cases)}
        searches.append(table.assign(track=track, provenance=provenance))
        bests.append(best.assign(track=track, provenance=provenance, **budget))
        result = Tuning(pd.concat(searches, ignore_index=True), pd.concat(bests, ignore_index=True))
        result.write(config.out)
        if write:
            for name, text in zip(best["scheduler"], best["spec"], strict=True):
                values = lineup[name].with_options(**parse_spec(text)[1]).values
                found = {option.name: values[option.name] for option in spaces[name]}
                store_tuned(track, name, found, budget)
            _log.info(f"The values for the track {track} are now in {TUNED_FILE}")
    if not bests:
        raise InputError("Nothing was tuned, because no scheduler supports these scenarios.")
    return result


def _text(spec: SchedulerSpec, **options: str) -> str:
    """Return `spec`, with any further options, in the form that `--scheduler` takes."""
    return format_spec(spec.name, **{**spec.options, **options})


def _search(
    runner: Runner,
    track: str,
    cases: Sequence[AnyCase],
    spaces: dict[str, list[Option]],
    starts: dict[str, SchedulerSpec],
    trials: int,
) -> pd.DataFrame:
    """Return a row for every trial on one track. Trial 0 is the scheduler's entry in `starts`.

    A scheduler that does not support the track gets no rows.
    """
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    found, skipped = _scores(runner, cases, [(start, {}) for start in starts.values()])
    rows = [
        {"scheduler": name, "trial": 0, **row}
        for name, row in zip(starts, found, strict=True)
        if row["spec"] not in skipped
    ]
    studies = {
        row["scheduler"]: optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=0, constant_liar=True)
        )
        for row in rows
    }
    for first in range(0, trials if studies else 0, _BATCH):
        count = min(_BATCH, trials - first)
        where = f"the track {track}" if track else "the instance files"
        _log.info(f"Trials {first + 1} to {first + count} of {trials} on {where}.")
        asked = [(name, study.ask()) for name, study in studies.items() for _ in range(count)]
        candidates = [(starts[name], _suggest(trial, spaces[name])) for name, trial in asked]
        for (name, trial), row in zip(asked, _scores(runner, cases, candidates)[0], strict=True):
            studies[name].tell(trial, row["ratio"] if np.isfinite(row["ratio"]) else np.inf)
            rows.append({"scheduler": name, "trial": trial.number + 1, **row})
    return pd.DataFrame(rows)


def _scores(
    runner: Runner,
    cases: Sequence[AnyCase],
    candidates: list[tuple[SchedulerSpec, dict[str, str]]],
) -> tuple[list[dict[str, Any]], set[str]]:
    """Run each scheduler with its options on all cases.

    Returns a row of means for each candidate, and the candidates that declined a case. The means
    are NaN unless the candidate finished every case.
    """
    texts, valid = [_text(spec, **options) for spec, options in candidates], {}
    for text, (spec, options) in zip(texts, candidates, strict=True):
        try:
            valid[text] = spec.with_options(**options)
        except InputError as error:
            _log.warning(f"{text} is skipped. {error}")
    found = {text: {"spec": text, "ratio": np.nan, "undone": np.nan} for text in texts}
    skipped = set()
    if valid:
        result = runner.evaluate(cases, valid)
        skipped = {each["scheduler"] for each in result.skipped}
        for failure in result.failures.values():
            _log.warning(failure)
        for text, runs in result.runs.groupby("scheduler"):
            if (runs["status"] == "ok").sum() == len(cases):
                # A week without a positive bound has no ratio, for all candidates alike.
                means = runs[["ratio", *runner.functions.metrics_by_name]].mean().to_dict()
                undone = runs["unfinished_rounds"].sum() / max(runs["rounds"].sum(), 1)
                found[text] |= means | {"undone": undone}
    return [found[text] for text in texts], skipped


def _best(table: pd.DataFrame, name: str) -> dict[str, Any]:
    """Return a scheduler's best row. The defaults come first, so they win a tie."""
    own = table[table["scheduler"] == name]
    if own.loc[own["trial"] > 0, "ratio"].isna().all():
        raise RunError(f"No trial of {name} gave a ratio. Test it with `python -m bench check`.")
    best = own.loc[own["ratio"].idxmin()].drop("trial")
    leading = {"scheduler": name, "default_ratio": own["ratio"].iloc[0]}
    return leading | dict.fromkeys(("ratio", "undone", "spec")) | best.to_dict()


def _search_space(spec: SchedulerSpec) -> list[Option]:
    """Return the options to search. A plain numeric field gets 0.1 to 10 times its default."""
    name, fixed, space = spec.label, spec.options, []
    if spec.is_object:
        raise InputError(f"To tune {name}, give it as a class or by name, not as an object.")
    for each in describe_options(spec.cls):
        default = each.default
        plain = not each.help and type(default) in (int, float) and default > 0
        if each.name not in fixed and each.search is not None:
            space.append(each)
        elif each.name not in fixed and plain:
            space.append(each._replace(search=(default / 10, default * 10), log=True))
    if not space:
        raise InputError(
            f"{name} has no option left to tune. Declare one as "
            "`name: float = option(default, search=(low, high))`."
        )
    return space


def _suggest(trial: Any, space: list[Option]) -> dict[str, str]:
    values = {}
    for each in space:
        low, high = each.search or (0, 0)
        if each.whole:
            values[each.name] = str(trial.suggest_int(each.name, np.ceil(low), high, log=each.log))
        else:
            values[each.name] = f"{trial.suggest_float(each.name, low, high, log=each.log):.3g}"
    return values


def _require_stored(spec: SchedulerSpec, space: list[Option]) -> None:
    scheduler, label = spec.prototype, spec.label
    if not (isinstance(scheduler, Tunable) and spec.built_in):
        raise InputError(f"--write is for built-in schedulers, and {label} has no tuned values.")
    stored = tuned_values("paper", scheduler.tuned_as, spec.values)
    if fixed := [name for name in spec.options if name in (*stored, "tuned")]:
        raise InputError(
            f"--write stores all of a scheduler's values, but {label} fixes {fixed[0]}."
        )
    if others := [each.name for each in space if each.name not in stored]:
        raise InputError(
            f"--write cannot store {others[0]} of {label}: {TUNED_FILE.name} lacks it."
        )


def _scenarios(
    runner: Runner, tracks: str | Sequence[str] | None, files: Files | None
) -> dict[str, tuple[Sequence[AnyCase], str]]:
    """Return the cases and their provenance, by the track whose values the search starts from."""
    config, costs = runner.config, ", ".join(runner.functions.names["costs"])
    remarks = f" {REDUCED}" * runner.quick + f" Extra costs: {costs}." * bool(costs)
    if files:
        seeds = [FIRST_TUNING_SEED + seed for seed in config.seed_list(1)]
        cases = over_seeds(instance_cases(runner, files), seeds)
        _log.warning("You are tuning on instance files. Evaluate the result on other files.")
        names = dict.fromkeys(case.labels["instance"] for case in cases)
        return {"": (cases, f"Instances: {', '.join(names)}.{remarks}")}
    if tracks:
        chosen = {track: track_settings(runner, track) for track in choose_tracks(tracks)}
    else:
        chosen = {nearest_track(config.settings()): runner.sized_settings()}
    count = len(config.seed_list(2 if config.quick else 8))
    return {
        track: (_tuning_cases(runner, settings, count), _provenance(runner, settings) + remarks)
        for track, settings in chosen.items()
    }


def _provenance(runner: Runner, settings: Settings) -> str:
    traces = runner.traces_for(settings)
    overlap = "" if _holds_out_a_year(traces) else f" {NOT_HELD_OUT}"
    return traces.describe() + " Fitted preset." * settings.fitted + overlap


def _holds_out_a_year(traces: Traces) -> bool:
    """Return whether tuning can avoid the suite's weeks. Synthetic prices always allow it."""
    real = traces.sources["prices"]["real"]
    return not real or bool(years.before_last_year(traces.price_weeks(WEEK)[0]))


def _tuning_cases(runner: Runner, settings: Settings, count: int) -> list[Case]:
    """Return scenarios with reserved seeds, spread over any real weeks that tuning may use."""
    weeks, cases = _tuning_weeks(runner, settings), []
    starts = years.spread(weeks, count) if weeks else []
    for index in range(count):
        load = (
            1 if settings.wired or runner.traces_for(settings).jobs else _LOADS[index % len(_LOADS)]
        )
        changes: dict[str, Any] = {"tasks": round(settings.tasks * load)}
        if starts:
            changes["prices_start"] = starts[index]
        cases.append(runner.case(settings.replace(**changes), FIRST_TUNING_SEED + index))
    return cases


def _tuning_weeks(runner: Runner, settings: Settings) -> list[str]:
    """Return the values of `prices_start` that avoid the suite's weeks and the zones' 2023."""
    traces = runner.traces_for(settings)
    prices = traces.sources["prices"]
    if any(".json" in name.lower() for name in prices["files"]):
        raise InputError(
            "These prices are ComEd's feed, which the benchmark keeps for evaluation. Tune the "
            "paper track without --traces, or on another market's prices."
        )
    if not prices["files"]:
        return []
    whole = traces.price_weeks(WEEK)[0]
    # With a year or less, nothing comes before the suite's weeks, and the user is warned.
    reserved = years.last_year(whole) if years.before_last_year(whole) else []
    weeks = [] if settings.prices_start else runner.usable_weeks(settings, settings.frames)
    starts = weeks or [runner.inputs(settings).starts.get("prices", "")]

    def is_free(start: str) -> bool:
        first = years.start_of(start)
        last = first + timedelta(hours=settings.frames - 1)
        evaluated = bool(traces.zones) and first.year <= _EVALUATION_YEAR <= last.year
        return not evaluated and not (reserved and last >= years.start_of(reserved[0]))

    free = [start for start in starts if not start or is_free(start)]
    if not free:
        raise InputError(
            f"The prices from {starts[0]} on are kept for evaluation: the suite runs on the last "
            f"year of the data, and the zones' {_EVALUATION_YEAR} is never tuned on. Give earlier "
            "data or an earlier prices_start, or tune without --traces."
        )
    if not _holds_out_a_year(traces):
        _log.warning(f"{NOT_HELD_OUT} Evaluate the result on other data.")
    return free if weeks else []
