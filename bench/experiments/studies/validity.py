"""What each world rewards: whether events and prices matter there, and whether rounds take time."""

import warnings
from dataclasses import replace

import numpy as np

from bench.analysis.statistics import percent_change
from bench.analysis.tables import paired
from bench.experiments.controls import BlindEven, BlindOffline
from bench.experiments.studies.context import Context, Findings, Study, without_events
from bench.experiments.studies.display import Measure, in_bars
from bench.experiments.studies.means import with_shares
from bench.runs.entrants import SchedulerLike
from bench.runs.experiment import Case
from envs.traces import years
from envs.world.generator import rounds_that_fit

_BLIND = ", price-blind"
# OFFLINE comes first, as it gives the bound.
_LINEUP: dict[str, SchedulerLike] = {
    "offline": "offline",
    f"offline{_BLIND}": BlindOffline,
    "even": "even",
    f"even{_BLIND}": BlindEven,
    "proposed": "proposed",
    "planner": "planner",
}
_WITHOUT_EVENTS = ("offline", "even")
_FINE_GAP = 1e-4  # the usual 0.5% would hide what events cost in the paper's world
_SAME_SCENARIO = ["world", "seed", "scheduler"]
_MEASURES = (
    Measure("ratio", "Ratio", ".3f", marks=[1]),
    Measure("percent_cost_of_events", "Cost of events (%)", ".2f", [0], "^(?:offline|even)$"),
    Measure("percent_lost_blind", "Lost by ignoring prices (%)", ".2f", [0], _BLIND),
    Measure("percent_rounds_overlong", "Rounds beyond their hour (%)", ".1f", [0]),
)


def _cases(context: Context) -> list[Case]:
    """Each world on each seed. With real prices, the seeds are spread over the weeks."""
    first = context.settings_under("paper") if context.settings.wired else context.settings
    cases = []
    for settings in (first, *map(context.settings_under, ("fleet", "emergency"))):
        weeks = [] if settings.prices_start else context.usable_weeks(settings, settings.frames)
        # Earlier weeks leave the last year unseen, for the suite.
        weeks = years.before_last_year(weeks, settings.frames) or weeks
        starts = years.spread(weeks, len(context.seeds)) if weeks else None
        world = settings.preset or "paper"
        if starts:
            distinct = dict.fromkeys(starts)
            shared = " Seeds share weeks, so its intervals say little of other weeks."
            context.notice(
                f"The weeks of the world {world} start on {', '.join(distinct)}."
                + shared * (len(distinct) < len(starts))
            )
        for number, seed in enumerate(context.seeds):
            week = settings.replace(prices_start=starts[number]) if starts else settings
            cases.append(context.case(week, seed, world=world))
    fine = {name: {"gap": _FINE_GAP} for name in ("offline", f"offline{_BLIND}")}
    return [
        case if case.settings.wired else replace(case, options={**case.options, **fine})
        for case in context.apply_tuned_options(cases, _LINEUP)
    ]


def percent_overlong(rounds: np.ndarray, fitting: np.ndarray) -> float:
    """Of the (frames, tasks) `rounds` that were run, those beyond the `fitting` ones."""
    beyond = np.maximum(rounds - fitting, 0).sum()
    return float(100 * beyond / rounds.sum()) if rounds.any() else np.nan


def _conduct(context: Context) -> Findings:
    cases = _cases(context)
    done = context.evaluate(cases, _LINEUP, measures="schedule")
    calm = context.evaluate([without_events(case) for case in cases], _WITHOUT_EVENTS, bound=False)
    runs = with_shares(done.runs)
    sighted = runs.assign(scheduler=runs["scheduler"] + _BLIND)
    for column, other in (("percent_cost_of_events", calm.runs), ("percent_lost_blind", sighted)):
        runs[column] = percent_change(runs["score"], paired(runs, other, "score", _SAME_SCENARIO))
    with warnings.catch_warnings(action="ignore"):  # the runs gave them
        fitting = {
            (case.labels["world"], case.seed): rounds_that_fit(
                case.settings, case.traces, case.seed
            )
            for case in cases
        }
    runs["percent_rounds_overlong"] = [
        percent_overlong(done.series[run]["rounds"], fitting[world, seed])
        if run in done.series
        else np.nan
        for run, world, seed in zip(runs["run"], runs["world"], runs["seed"], strict=True)
    ]
    # A blind plan's own bound is for the flat tariff.
    bound = paired(runs, runs[runs["scheduler"] == "offline"], "lower_bound", ["world", "seed"])
    runs["ratio"] = runs["score"] / bound.where(bound > 0)
    reading = (
        "The cost of events is the rise in score over the same week with no caps. A price-blind "
        "scheduler acts as if all hours and zones had one tariff, and is compared with its sighted "
        "twin. A round is beyond its hour if the task's earlier rounds in that frame leave it no "
        f"time. OFFLINE is solved to {_FINE_GAP:.2%} in the paper's world and 0.1% in the others: "
        "smaller differences mean nothing."
    )
    return in_bars(runs, "world", _MEASURES, reading)


STUDY = Study("What does each world reward?", _conduct, seeds=6)
