"""Tuning with Optuna: the same trials and the same scenarios for every scheduler."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.tables import write_csv
from bench.experiments import lineups
from bench.experiments.config import RunConfig, Runner
from bench.experiments.fairness import nearest_track, open_to_tuning
from bench.experiments.points import Files, instance_cases
from bench.experiments.suites import choose_tracks
from bench.runs.entrants import construct
from bench.runs.experiment import AnyCase, Case, over_seeds
from bench.runs.manifest import built_in_name
from envs.errors import InputError, RunError, require_extra
from envs.settings import Settings
from envs.streams import FIRST_TUNING_SEED
from envs.traces import years
from envs.traces.hourly import WEEK
from schedulers.options import Option, Tunable, describe_options, option_values
from schedulers.registry import parse_spec, with_options
from schedulers.tuned import TUNED_FILE, store_tuned, tuned_values

_log = logging.getLogger(__name__)
_BATCH = 8  # trials proposed at once, so that the workers have enough to do
_LOADS = (1, 1 / 3, 5 / 3, 1)  # of the tasks setting: the middle and both ends of the paper's sweep
_EVALUATION_YEAR = 2023  # of the benchmark's zones


@dataclass(frozen=True)
class Tuning:
    trials: pd.DataFrame  # scheduler, trial, spec, ratio, undone, track; trial 0 is the defaults
    best: pd.DataFrame  # one row per scheduler and track


def tune(
    config: RunConfig,
    trials: int | None = None,
    tracks: Sequence[str] | None = None,
    files: Files | None = None,
    write: bool = False,
) -> Tuning:
    """Search each scheduler's options for the least mean of score over OFFLINE's bound.

    It does so on each of `tracks`, or on `files`, or else in the chosen world. `write` makes the
    best values the built-in schedulers' own for the track.
    """
    require_extra("tune", "tune", "optuna")
    runner = Runner(config)
    trials = (8 if config.quick else 64) if trials is None else trials
    if trials < 1:
        raise InputError("--trials must be 1 or more.")
    if tracks and (files or "preset" in config.given):
        raise InputError("--track chooses the world. Leave out --preset and --instance.")
    if write and (config.quick or not tracks):
        raise InputError("--write replaces a track's tuned values. Give --track, without --quick.")
    spaces = {spec: _search_space(spec) for spec in runner.line_up(lineups.TUNED)}
    if write:
        for spec, space in spaces.items():
            _require_stored(spec, space)
    worlds = _worlds(runner, tracks, files)  # all of them first, so that bad input stops no search

    searches, bests = [], []
    for track, (cases, provenance) in worlds.items():
        tunable = (
            open_to_tuning({spec: spec for spec in spaces}) if track not in ("", "paper") else []
        )
        starts = {
            spec: with_options(spec, tuned=track) if spec in tunable else spec for spec in spaces
        }
        table = _search(runner, cases, spaces, starts, trials)
        best = pd.DataFrame([_best(table, spec) for spec in spaces])
        searches.append(table.assign(track=track, provenance=provenance))
        bests.append(best.assign(track=track, provenance=provenance))
        result = Tuning(pd.concat(searches, ignore_index=True), pd.concat(bests, ignore_index=True))
        write_csv(result.trials, config.out / "trials.csv")
        write_csv(result.best, config.out / "best.csv")
        if write:
            for row in best.itertuples():
                # The values that it had may be better than any trial's.
                winner = starts[row.scheduler] if row.default_ratio < row.ratio else row.spec
                values = option_values(construct(winner))
                found = {each.name: values[each.name] for each in spaces[row.scheduler]}
                store_tuned(track, row.scheduler, found)
            _log.info(f"The values for the track {track} are now in {TUNED_FILE}")
    return result


def _search(
    runner: Runner,
    cases: Sequence[AnyCase],
    spaces: dict[str, list[Option]],
    starts: dict[str, str],
    trials: int,
) -> pd.DataFrame:
    """Every trial in one world. `starts` has each scheduler's spec with that world's defaults."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    studies = {
        spec: optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, constant_liar=True))
        for spec in spaces
    }
    found = _scores(runner, cases, list(starts.values()))
    rows = [
        {"scheduler": spec, "trial": 0, "spec": start, **found[start]}
        for spec, start in starts.items()
    ]
    for first in range(0, trials, _BATCH):
        count = min(_BATCH, trials - first)
        _log.info(f"Trials {first + 1} to {first + count} of {trials}.")
        asked = [(spec, studies[spec].ask()) for spec in spaces for _ in range(count)]
        candidates = [
            with_options(starts[spec], **_suggest(trial, spaces[spec])) for spec, trial in asked
        ]
        found = _scores(runner, cases, candidates)
        for (spec, trial), candidate in zip(asked, candidates, strict=True):
            ratio = found[candidate]["ratio"]
            studies[spec].tell(trial, ratio if np.isfinite(ratio) else np.inf)
            number = trial.number + 1
            rows.append({"scheduler": spec, "trial": number, "spec": candidate, **found[candidate]})
    return pd.DataFrame(rows)


def _scores(
    runner: Runner, cases: Sequence[AnyCase], candidates: list[str]
) -> dict[str, dict[str, float]]:
    found = {each: {"ratio": np.nan, "undone": np.nan} for each in candidates}
    if not (valid := list(filter(_is_valid, found))):
        return found
    result = runner.evaluate(cases, valid)
    for failure in result.failures.values():
        _log.warning(failure)
    for name, runs in result.runs.groupby("scheduler"):
        if (runs["status"] == "ok").all():
            # A week with no positive bound has no ratio, for any candidate alike.
            undone = runs["unfinished_rounds"].sum() / max(runs["rounds"].sum(), 1)
            found[name] = {"ratio": runs["ratio"].mean(), "undone": undone}
    return found


def _best(table: pd.DataFrame, spec: str) -> dict[str, Any]:
    own = table[table["scheduler"] == spec]
    searched = own[own["trial"] > 0].dropna(subset="ratio")
    if searched.empty:
        raise RunError(f"No trial of {spec} gave a ratio. Try it with `python -m bench check`.")
    best = searched.loc[searched["ratio"].idxmin()]
    default = own["ratio"].iloc[0]
    return {"scheduler": spec, "default_ratio": default, **best[["ratio", "undone", "spec"]]}


def _search_space(spec: str) -> list[Option]:
    """Options with a `search` range, and plain numeric fields from a tenth to ten times theirs."""
    fixed = parse_spec(spec)[1]
    space = []
    for each in describe_options(type(construct(spec))):
        default = each.default
        plain = not each.help and type(default) in (int, float) and default > 0
        if each.name not in fixed and each.search is not None:
            space.append(each)
        elif each.name not in fixed and plain:
            space.append(each._replace(search=(default / 10, default * 10), log=True))
    if not space:
        raise InputError(
            f"{spec} has no option left to tune. Declare one as "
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


def _is_valid(spec: str) -> bool:
    try:
        construct(spec)
    except InputError as error:
        _log.warning(f"{spec} is skipped. {error}")
        return False
    return True


def _require_stored(spec: str, space: list[Option]) -> None:
    scheduler = construct(spec)
    if not (isinstance(scheduler, Tunable) and built_in_name(scheduler)):
        raise InputError(f"--write is for the built-in schedulers, and {spec} has no tuned values.")
    stored = tuned_values("paper", scheduler.tuned_as, option_values(scheduler))
    if fixed := [name for name in parse_spec(spec)[1] if name in (*stored, "tuned")]:
        raise InputError(
            f"--write stores all of a scheduler's values, and {spec} fixes {fixed[0]}."
        )
    if others := [each.name for each in space if each.name not in stored]:
        raise InputError(f"--write cannot store {others[0]} of {spec}: {TUNED_FILE.name} lacks it.")


def _worlds(
    runner: Runner, tracks: Sequence[str] | None, files: Files | None
) -> dict[str, tuple[Sequence[AnyCase], str]]:
    """The cases and their provenance, by the track whose tuned values a search starts from."""
    config, reduced = runner.config, " Reduced run." * runner.quick
    if files:
        seeds = [FIRST_TUNING_SEED + seed for seed in config.seed_list(1)]
        cases = over_seeds(instance_cases(runner, files), seeds)
        _log.warning("Tuning on instance files: do not evaluate the result on the same ones.")
        names = dict.fromkeys(case.labels["instance"] for case in cases)
        return {"": (cases, f"Instances: {', '.join(names)}.{reduced}")}
    if tracks:
        chosen = {track: runner.world(preset=track) for track in choose_tracks(tracks)}
    else:
        chosen = {nearest_track(config.settings()): runner.world()}
    count = len(config.seed_list(2 if config.quick else 8))
    return {
        track: (
            _tuning_cases(runner, settings, count),
            runner.traces_for(settings).describe() + reduced + " Fitted preset." * settings.fitted,
        )
        for track, settings in chosen.items()
    }


def _tuning_cases(runner: Runner, settings: Settings, count: int) -> list[Case]:
    """Scenarios on reserved seeds, spread over the real weeks that tuning may use, if any."""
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
    """Values of `prices_start` that reach neither the suite's weeks nor the zones' 2023."""
    traces = runner.traces_for(settings)
    prices = traces.sources["prices"]
    if any(".json" in name.lower() for name in prices["files"]):
        raise InputError(
            "These prices are ComEd's feed, which the benchmark keeps for evaluation. Tune the "
            "paper's world without --traces, or on another market's prices."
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
    if prices["real"] and not reserved:
        _log.warning("Tuning on real prices: do not evaluate the result on the same file.")
    return free if weeks else []
