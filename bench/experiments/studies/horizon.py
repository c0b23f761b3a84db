"""The study `horizon`: how regret and fit grow on horizons of several weeks."""

import numpy as np
import pandas as pd

from bench.analysis.claims.growth import SUBLINEAR, growth_of
from bench.analysis.claims.verdicts import judge
from bench.analysis.statistics import percent_change, with_ends
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.means import means
from bench.runs.experiment import Case
from envs.errors import InputError
from envs.traces.hourly import WEEK
from envs.world.training import Timeline

_WEEKS, _QUICK_WEEKS = (1, 2, 3, 4), (1, 2)
_SCHEDULERS = (
    *("proposed[printed_steps=true]", "proposed", "proposed[literal=true]"),
    *("even", "planner"),
)
_GROWING = {"regret": "Regret", "fit": "Final fit", "peak_fit": "Peak fit"}
_ZERO_FIT = 1e-6  # rounds: paces are fractions, and their sum leaves round-off


def _cases(context: Context) -> list[Case]:
    base, cases = context.settings, []
    if base.demand_charge or base.battery_hours:
        raise InputError(
            "The study horizon measures regret, which is undefined with a demand charge or "
            "batteries. Use another preset, or add --set demand_charge=0 --set battery_hours=0."
        )
    if base.frames != WEEK:
        context.notice("The setting frames is not used, because this study runs whole weeks.")
    for weeks in _QUICK_WEEKS if context.quick else _WEEKS:
        settings = base.replace(frames=weeks * WEEK)
        settings = settings.replace(tasks=round(base.tasks * Timeline.of(settings).weeks))
        if weeks > 1 and context.traces.arrivals is not None:
            settings = settings.replace(arrivals_repeat=True)
        cases.append(context.case(settings, weeks=weeks))
    cases = context.while_traces_last(cases, "weeks")
    if cases[-1].settings.arrivals_repeat:
        context.notice("The job trace is repeated where it is shorter than the horizon.")
    return cases


def _exponents(runs: pd.DataFrame) -> pd.DataFrame:
    """Return each scheduler's growth exponents, and whether they show sublinear growth."""
    rows = []
    for name, own in runs.groupby("scheduler", sort=False):
        row = {"scheduler": name}
        for column in _GROWING:
            found, _, verdict, note = judge(growth_of(own, column), SUBLINEAR)
            row |= found.named(f"{column}_exponent")
            by_frames = judge(growth_of(own, column, against="frames"), SUBLINEAR).found
            row |= by_frames.named(f"{column}_exponent_by_frames")
            row[f"{column}_never_positive"] = bool((own[column] <= 0).all())
            row |= {f"{column}_sublinear": verdict, f"{column}_note": note}
        rows.append(row)
    return pd.DataFrame(rows)


def _conduct(context: Context) -> Findings:
    cases = _cases(context)
    runs = context.run(cases, context.line_up(_SCHEDULERS), regret=True, bound=False)
    peaks = [
        context.series[run]["fit"].max() if run in context.series else np.nan for run in runs["run"]
    ]
    runs = runs.assign(frames=runs["weeks"] * WEEK, peak_fit=peaks)
    runs["percent_regret"] = percent_change(runs["cost"], runs["cost"] - runs["regret"])
    fits = runs[["fit", "peak_fit"]]
    runs[["fit", "peak_fit"]] = fits.mask(fits < _ZERO_FIT, 0.0)
    by = ["scheduler", "weeks", "frames", "tasks"]
    exponents = _exponents(runs)
    table = means(runs, by, [*_GROWING, "percent_regret", "cost"])
    table = exponents[["scheduler"]].merge(table).merge(exponents)  # sorted by scheduler

    currency = context.inputs(cases[0].settings).currency
    labels = {name: f"{label} (rounds)" for name, label in _GROWING.items()}
    labels["regret"] = f"Regret ({currency})"
    shown = {"Scheduler": table["scheduler"], "Weeks": table["weeks"], "Tasks": table["tasks"]}
    shown["Regret (% of optima)"] = cells(table, "percent_regret", ".2f")
    for column, label in _GROWING.items():
        exponent = (
            table[f"{column}_sublinear"] + " (" + cells(table, f"{column}_exponent", ".2f") + ")"
        )
        shown[labels[column]] = cells(table, column)
        shown[f"{label} sublinear (exponent)"] = exponent.where(
            table["weeks"] == cases[-1].labels["weeks"], ""
        )

    x = ("weeks", "Horizon (weeks)")
    powers = pd.concat(
        exponents.rename(
            columns=dict(zip(with_ends(f"{column}_exponent"), with_ends("p"), strict=True))
        ).assign(of=label)
        for column, label in _GROWING.items()
    )
    panels = [
        *(panel(table, column, label, *x, y_marks=[0]) for column, label in labels.items()),
        panel(powers, "p", "Growth exponent", "of", "", kind="bars", y_marks=[1]),
        *display.unfinished_panels(table, *x),
    ]
    caption = (
        "Each horizon is a separate run. An exponent is the slope of the mean against the amount "
        "of work on a log-log plot, so an exponent below 1 means sublinear growth. A quantity that "
        "is not positive on the longest horizon gets the exponent 0. The rows of proposed without "
        "options include our modifications and tuning."
    )
    return Findings(table, pd.DataFrame(shown | display.unfinished_cells(table)), caption, panels)


STUDY = Study("Are regret and fit sublinear as the horizon grows?", _conduct, takes_schedulers=True)
