"""Tuning with Optuna: the same trials and the same scenarios for every scheduler."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.tables import write_csv
from bench.experiments.choices import DEFAULT_SCHEDULERS, Choices, Runner
from bench.runs.entrants import construct
from bench.runs.experiment import Case
from envs.errors import InputError, RunError, require_extra
from envs.settings import Settings
from envs.streams import FIRST_TUNING_SEED
from schedulers.options import Option, describe_options
from schedulers.registry import parse_spec, with_options

_log = logging.getLogger(__name__)
_BATCH = 8  # trials proposed at once, so that the workers have enough to do
_LOADS = (1, 1 / 3, 5 / 3, 1)  # of the tasks setting: the middle and both ends of the sweep


@dataclass(frozen=True)
class Tuning:
    trials: pd.DataFrame  # scheduler, trial, spec, ratio, undone; trial 0 is the defaults
    best: pd.DataFrame  # one row per scheduler


def tune(choices: Choices, trials: int | None = None) -> Tuning:
    """Search each scheduler's options for the least mean of score over OFFLINE's bound."""
    require_extra("tune", "tune", "optuna")
    import optuna

    runner, settings = Runner(choices), choices.settings()
    trials = (8 if choices.quick else 64) if trials is None else trials
    if trials < 1:
        raise InputError("--trials must be 1 or more.")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    spaces = {spec: _search_space(spec) for spec in runner.line_up(DEFAULT_SCHEDULERS)}
    weeks = _tuning_weeks(runner, settings, len(choices.seed_list(2 if choices.quick else 8)))
    studies = {
        spec: optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, constant_liar=True))
        for spec in spaces
    }

    def scores(candidates: list[str]) -> dict[str, dict[str, float]]:
        valid = [each for each in dict.fromkeys(candidates) if _is_valid(each)]
        found = {each: {"ratio": np.nan, "undone": np.nan} for each in candidates}
        if not valid:
            return found
        result = runner.evaluate(weeks, valid)
        for failure in result.failures.values():
            _log.warning(failure)
        for name, runs in result.runs.groupby("scheduler"):
            if (runs["status"] == "ok").all():
                # A week with no positive bound has no ratio, for any candidate alike.
                undone = runs["unfinished_rounds"].sum() / max(runs["rounds"].sum(), 1)
                found[name] = {"ratio": runs["ratio"].mean(), "undone": undone}
        return found

    rows = [
        {"scheduler": spec, "trial": 0, "spec": spec, **score}
        for spec, score in scores(list(spaces)).items()
    ]
    for first in range(0, trials, _BATCH):
        count = min(_BATCH, trials - first)
        _log.info(f"Trials {first + 1} to {first + count} of {trials}.")
        asked = [(spec, studies[spec].ask()) for spec in spaces for _ in range(count)]
        candidates = [with_options(spec, **_suggest(trial, spaces[spec])) for spec, trial in asked]
        found = scores(candidates)
        for (spec, trial), candidate in zip(asked, candidates, strict=True):
            ratio = found[candidate]["ratio"]
            studies[spec].tell(trial, ratio if np.isfinite(ratio) else np.inf)
            number = trial.number + 1
            rows.append({"scheduler": spec, "trial": number, "spec": candidate, **found[candidate]})
    table = pd.DataFrame(rows)
    best = pd.DataFrame([_best(table, spec) for spec in spaces])
    provenance = weeks[0].traces.describe()
    provenance += " Reduced run." * choices.quick + " Fitted preset." * settings.fitted
    write_csv(table.assign(provenance=provenance), choices.out / "trials.csv")
    write_csv(best.assign(provenance=provenance), choices.out / "best.csv")
    return Tuning(table, best)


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


def _tuning_weeks(runner: Runner, settings: Settings, count: int) -> list[Case]:
    """Scenarios on reserved seeds, spread over the weeks of a real price file if there is one."""
    traces = runner.traces_for(settings)
    prices = traces.sources["prices"]
    if any(".json" in name.lower() for name in prices["files"]):
        raise InputError(
            "These prices are ComEd's feed, which the benchmark keeps for evaluation. "
            "Tune without --traces, or on another market's prices."
        )
    starts = [] if settings.prices_start else traces.price_weeks(settings.frames)[0]
    if prices["real"]:
        _log.warning("Tuning on real prices: do not evaluate the result on the same file.")
    weeks = []
    for index in range(count):
        changes: dict[str, Any] = {"tasks": round(settings.tasks * _LOADS[index % len(_LOADS)])}
        if starts:
            changes["prices_start"] = starts[index * len(starts) // count]
        weeks.append(runner.case(settings.replace(**changes), FIRST_TUNING_SEED + index))
    return weeks
