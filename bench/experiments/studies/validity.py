"""The study `validity`: which skills each preset rewards.

It has three parts. The first measures what events and prices are worth in the presets without a
meter, the second what each part of the meter is worth on `utility`, and the third how the ranking
on `fleet` changes with the demand charge.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bench.analysis.statistics import percent_change
from bench.analysis.tables import at, paired
from bench.analysis.wording import listed
from bench.experiments.studies import controls, display
from bench.experiments.studies.context import Context, Findings, Study, without_events
from bench.experiments.studies.display import Measure, cells, in_bars, panel
from bench.experiments.studies.means import means, with_shares
from bench.runs.experiment import Case, with_case_options
from bench.runs.spec import SchedulerLike
from envs.settings import Settings
from envs.traces import years
from envs.world.generator import rounds_that_fit

_SCENARIO = ["world", "seed"]
_PRICE_BLIND = ", price-blind"
_PRESET_LINEUP: dict[str, SchedulerLike] = {
    "offline": "offline",
    f"offline{_PRICE_BLIND}": controls.BlindOffline,
    "even": "even",
    f"even{_PRICE_BLIND}": controls.BlindEven,
    "proposed": "proposed",
    "planner": "planner",
}
_FINE_GAP = 1e-4  # the usual 0.5% would hide what events cost in the paper's preset
_PRESET_MEASURES = (
    Measure("ratio", "Ratio", ".3f", marks=[1]),
    Measure("percent_cost_of_events", "Cost of events (%)", ".2f", [0], "^(?:offline|even)$"),
    Measure("percent_lost_blind", "Lost by ignoring prices (%)", ".2f", [0], _PRICE_BLIND),
    Measure("percent_rounds_overlong", "Rounds beyond their hour (%)", ".1f", [0]),
)

_METER_PARTS = {
    "demand_charge": "demand charge",
    "event_price": "event price",
    "battery": "battery",
}
_METER_CONTROLS = {"offline": controls.MeterBlindOffline, "mpc": controls.MeterBlindMpc}
_LOST = "Lost by ignoring it (%)"

_CHARGES, _QUICK_CHARGES = (0, 5, 12, 30), (0, 12)  # per kW-month
_PEAK_BLIND = ", peak-blind"
_CHARGE_LINEUP: dict[str, SchedulerLike] = {
    "even": "even",
    f"even{_PEAK_BLIND}": controls.MeterBlindEven,
    "threshold": "threshold",
    "mpc": "mpc",
    "planner": "planner",
    f"planner{_PEAK_BLIND}": controls.MeterBlindPlanner,
}
_AGAINST_EVEN = "Score against even (%)"
# The parts with meters are reduced, since their planners and OFFLINE are several times slower.
_METERED_SIZE = {"edges": 16, "tasks": 60, "reference_tasks": 60, "slots": 1}


def _weeks(context: Context, settings: Settings) -> list[Case]:
    """Return a case for each seed. With real prices, the seeds are spread over the weeks."""
    weeks = [] if settings.prices_start else context.usable_weeks(settings, settings.frames)
    # Prefer earlier weeks, so that the last year stays unseen until the suite runs on it.
    weeks = years.before_last_year(weeks, settings.frames) or weeks
    preset = settings.preset or "paper"
    if not weeks:
        return [context.case(settings, seed, world=preset) for seed in context.seeds]
    starts = years.spread(weeks, len(context.seeds))
    distinct = dict.fromkeys(starts)
    shared = " Some seeds share a week, so the intervals say little about other weeks."
    context.notice(
        f"The weeks of {preset} start on {', '.join(distinct)}."
        + shared * (len(distinct) < len(starts))
    )
    return [
        context.case(settings.replace(prices_start=start), seed, world=preset)
        for start, seed in zip(starts, context.seeds, strict=True)
    ]


def _metered_settings(context: Context, preset: str) -> Settings:
    settings = context.settings_under(preset)
    fixed = {*context.config.given, *context.own_sizes(settings)}
    sizes = {name: size for name, size in _METERED_SIZE.items() if name not in fixed}
    return settings if context.quick else settings.replace(**sizes)


def _with_ratio(runs: pd.DataFrame) -> pd.DataFrame:
    """Divide by the bound of the row `offline`, which may have a finer gap than usual."""
    bound = paired(runs, at(runs, scheduler="offline"), "lower_bound", _SCENARIO)
    return runs.assign(ratio=runs["score"] / bound.where(bound > 0))


def percent_overlong(rounds: np.ndarray, fitting: np.ndarray) -> float:
    """Return the percentage of the (frames, tasks) `rounds` that exceed the `fitting` ones."""
    beyond = np.maximum(rounds - fitting, 0).sum()
    return float(100 * beyond / rounds.sum()) if rounds.any() else np.nan


def _events_and_prices(context: Context) -> Findings:
    first = context.settings_under("paper") if context.settings.wired else context.settings
    presets = (first, *map(context.settings_under, ("fleet", "emergency")))
    cases = [case for settings in presets for case in _weeks(context, settings)]
    fine = {name: {"gap": _FINE_GAP} for name in ("offline", f"offline{_PRICE_BLIND}")}
    cases = [
        case if case.settings.wired else with_case_options(case, fine)
        for case in context.apply_tuned_options(cases, _PRESET_LINEUP)
    ]
    done = context.evaluate(cases, _PRESET_LINEUP, bound=False, measures="schedule")
    calm = context.evaluate(list(map(without_events, cases)), ["offline", "even"], bound=False)
    runs = _with_ratio(with_shares(done.runs))
    aware = runs.assign(scheduler=runs["scheduler"] + _PRICE_BLIND)
    for column, other in (("percent_cost_of_events", calm.runs), ("percent_lost_blind", aware)):
        scores = paired(runs, other, "score", [*_SCENARIO, "scheduler"])
        runs[column] = percent_change(runs["score"], scores)
    with warnings.catch_warnings(action="ignore"):  # the runs have already given them
        fitting = {
            (case.labels["world"], case.seed): rounds_that_fit(
                case.settings, case.traces, case.seed
            )
            for case in cases
        }
    runs["percent_rounds_overlong"] = [
        percent_overlong(done.series[run]["rounds"], fitting[preset, seed])
        if run in done.series
        else np.nan
        for run, preset, seed in zip(runs["run"], runs["world"], runs["seed"], strict=True)
    ]
    caption = (
        "The cost of events is the rise in score compared with the same week without caps. A "
        "price-blind scheduler acts as if all hours and zones had the same tariff, and is compared "
        "with the normal one. A round is beyond its hour if the task's earlier rounds have already "
        f"used up that hour. OFFLINE is solved to within {_FINE_GAP:.2%} on paper, 0.1% on fleet "
        "and emergency, and 0.5% on utility, so ignore smaller differences."
    )
    found = in_bars(runs, "world", _PRESET_MEASURES, caption)
    panels = [replace(each, x_label="Preset") for each in found.panels]
    return replace(found, shown=found.shown.rename(columns={"World": "Preset"}), panels=panels)


def _parts_of_the_meter(context: Context) -> Findings:
    variants = {
        f"{name}, ignoring the {words}": (name, part)
        for name in _METER_CONTROLS
        for part, words in _METER_PARTS.items()
    }
    lineup: dict[str, SchedulerLike] = {name: name for name in _METER_CONTROLS}
    lineup |= {label: _METER_CONTROLS[name] for label, (name, _) in variants.items()}
    options = {label: {"ignore": part} for label, (_, part) in variants.items()}
    settings = _metered_settings(context, "utility")
    tuned = context.apply_tuned_options(_weeks(context, settings), lineup)
    cases = [with_case_options(case, options) for case in tuned]
    done = context.evaluate(cases, lineup, bound=False)

    runs = _with_ratio(with_shares(done.runs))
    pairs = [variants.get(label, (label, "nothing")) for label in runs["scheduler"]]
    runs[["based_on", "ignored"]] = pairs
    aware = paired(runs, at(runs, ignored="nothing"), "score", [*_SCENARIO, "based_on"])
    runs["percent_lost_blind"] = percent_change(runs["score"], aware)
    runs = runs.sort_values("based_on", ascending=False, kind="stable")
    columns = ["ratio", "percent_lost_blind", "peak_grid_energy", "score", "cost"]
    table = means(runs, ["world", "scheduler", "based_on", "ignored"], columns)

    words, blind = table["ignored"].replace(_METER_PARTS), table["ignored"] != "nothing"
    shown = {
        "Scheduler": table["based_on"],
        "Ignores": words,
        "Ratio": cells(table, "ratio", ".3f"),
        _LOST: cells(table, "percent_lost_blind", ".1f").where(blind, display.BLANK),
        "Sum of peaks (kW)": cells(table, "peak_grid_energy"),
        **display.unfinished_cells(table),
    }
    drawn = table.assign(scheduler=table["based_on"], ignored=words)[blind]
    x = ("ignored", "Part of the meter")
    panels = [
        panel(drawn, "percent_lost_blind", _LOST, *x, kind="bars", title="utility", y_marks=[0])
    ]
    caption = (
        f"On the utility preset ({_size(settings)}), a scheduler that ignores a part of the "
        "meter still pays the whole bill."
    )
    losses = [
        f"{row.percent_lost_blind:.1f}% if it ignores the {row.ignored}"
        for row in drawn.dropna(subset="percent_lost_blind").itertuples()
        if row.scheduler == "offline"
    ]
    conclusion = f"On utility, OFFLINE's score rises by {listed(losses)}." if losses else ""
    return Findings(table, pd.DataFrame(shown), caption, panels, conclusion=conclusion)


def _ranking_by_demand_charge(context: Context) -> Findings:
    settings = _metered_settings(context, "fleet")
    weeks = _weeks(context, settings)
    cases = [
        context.case(
            week.settings.replace(demand_charge=charge),
            week.seed,
            world=f"fleet, demand_charge={charge}",
            demand_charge=charge,
        )
        for charge in (_QUICK_CHARGES if context.quick else _CHARGES)
        for week in weeks
    ]
    # A scheduler that cannot see the charge does best with the options that were tuned without one.
    blind = {name: {"tuned": "fleet"} for name in _CHARGE_LINEUP if name.endswith(_PEAK_BLIND)}
    cases = [
        with_case_options(case, blind)
        for case in context.apply_tuned_options(cases, _CHARGE_LINEUP)
    ]
    runs = with_shares(context.evaluate(cases, _CHARGE_LINEUP, bound=False).runs)
    even = paired(runs, at(runs, scheduler="even"), "score", _SCENARIO)
    runs["percent_against_even"] = percent_change(runs["score"], even)
    runs["first"] = runs["score"] == runs.groupby(_SCENARIO)["score"].transform("min")
    by = ["world", "demand_charge", "scheduler"]
    table = means(runs, by, ["percent_against_even", "peak_grid_energy", "score", "cost"])
    table["weeks_first"] = runs.groupby(by, sort=False)["first"].sum().to_numpy()
    table["rank"] = table.groupby("world")["percent_against_even"].rank(method="min")
    table = table.sort_values(["demand_charge", "rank"]).astype({"rank": "Int64"})

    x = ("demand_charge", f"Demand charge ({context.inputs(weeks[0].settings).currency}/kW-month)")
    shown = {
        x[1]: table["demand_charge"],
        "Rank": table["rank"].astype("string").fillna(display.BLANK),
        "Scheduler": table["scheduler"],
        _AGAINST_EVEN: cells(table, "percent_against_even", "+.1f"),
        "Weeks won": table["weeks_first"],
        "Sum of peaks (kW)": cells(table, "peak_grid_energy"),
        **display.unfinished_cells(table),
    }
    panels = [panel(table, "percent_against_even", _AGAINST_EVEN, *x, title="fleet", y_marks=[0])]
    caption = (
        f"On fleet with a demand charge ({_size(settings)}), even and threshold are simple rules "
        "that avoid new peaks when they route, and mpc and planner plan their peaks. A peak-blind "
        "scheduler does not know about the charge. A negative score against even is better."
    )
    firsts = at(table, rank=1).groupby("demand_charge")["scheduler"].agg(" tied with ".join)
    winners = "; ".join(f"at {charge}, {names}" for charge, names in firsts.items())
    conclusion = f"On fleet, the best scheduler at each charge is: {winners}." if winners else ""
    return Findings(table, pd.DataFrame(shown), caption, panels, conclusion=conclusion)


def _size(settings: Settings) -> str:
    return f"edges={settings.edges}, tasks={settings.tasks}, slots={settings.slots}"


def _conduct(context: Context) -> Findings:
    presets = _events_and_prices(context)
    others = {
        "What is lost on utility by ignoring each part of the meter?": _parts_of_the_meter(context),
        "How does a demand charge change the ranking on fleet?": _ranking_by_demand_charge(context),
    }
    parts = [presets, *others.values()]
    return replace(
        presets,
        table=pd.concat([part.table for part in parts], ignore_index=True),
        caption=" ".join(part.caption for part in parts),
        panels=[each for part in parts for each in part.panels],
        conclusion=" ".join(part.conclusion for part in others.values()).strip(),
        more_tables={title: part.shown for title, part in others.items()},
    )


STUDY = Study("Which skills does each preset reward?", _conduct, seeds=6)
