"""The study `metro`: results with present-day models and hardware, and the load reduction."""

import numpy as np
import pandas as pd

from bench.analysis.tables import at
from bench.experiments.lineups import DEFAULT_SCHEDULERS
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study, without_events
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.means import UNFINISHED, means
from bench.runs.experiment import Case
from bench.runs.metrics import scenario_warnings

_REDUCTION = "Load reduction in events (%)"
_ZONE_ENERGY = ("zone_training_energy", "zone_home_energy", "zone_imported_energy")


def _cases(context: Context) -> list[Case]:
    given = context.settings
    first = context.settings_under("paper") if given.preset == "metro" else given
    return [
        context.case(each, preset=each.preset or "paper")
        for each in (first, context.settings_under("metro"))
    ]


def _with_effect_of_events(context: Context, cases: list[Case], runs: pd.DataFrame) -> pd.DataFrame:
    """Compare each run with that of the same scheduler, scenario and seed without events."""
    twins = context.run(
        [without_events(case) for case in cases], list(runs["scheduler"]), bound=False
    )
    uncapped = np.full(len(runs), np.nan)
    for row, (run, twin) in enumerate(zip(runs["run"], twins["run"], strict=True)):
        if run in context.series and twin in context.series:
            events, free = np.isfinite(context.series[run]["zone_cap"]), context.series[twin]
            uncapped[row] = sum(free[part][events].sum() for part in _ZONE_ENERGY)
    reduction = uncapped - runs["event_energy"]
    return runs.assign(
        energy_given_up=reduction,
        percent_given_up=100 * reduction / np.where(uncapped > 0, uncapped, np.nan),
        total_energy_change=runs["energy"] - twins["energy"],
        **{f"{column}_without_events": twins[column] for column in UNFINISHED},
    )


def _conduct(context: Context) -> Findings:
    cases = _cases(context)
    runs = context.run(cases, context.line_up(DEFAULT_SCHEDULERS, "offline"))
    runs = _with_effect_of_events(context, cases, runs)
    for case in cases:
        for warning in scenario_warnings(at(runs, **case.labels)):
            context.notice(f"With the preset {case.labels['preset']}: {warning}")
    columns = ["ratio", "score", "cost", "energy", "energy_cost", "event_energy", "energy_given_up"]
    columns += ["percent_given_up", "total_energy_change"]
    columns += [f"{column}_without_events" for column in UNFINISHED]
    table = means(runs, ["preset", "scheduler"], columns)

    currencies = dict.fromkeys(context.inputs(case.settings).currency for case in cases)
    currency = ", then ".join(currencies)  # zones and a single market may have different ones
    amounts = {"energy": "Energy (kWh)", "energy_cost": f"Energy cost ({currency})"}
    shown = {
        "Preset": table["preset"],
        "Scheduler": table["scheduler"],
        "Ratio": cells(table, "ratio", ".3f"),
        **{label: cells(table, column) for column, label in amounts.items()},
        "Load reduction in events (kWh)": cells(table, "energy_given_up"),
        _REDUCTION: cells(table, "percent_given_up", ".1f"),
        "Change in total energy (kWh)": cells(table, "total_energy_change"),
        **display.unfinished_cells(table),
    }
    x = ("preset", "")
    panels = [
        panel(table, "ratio", display.RATIO, *x, kind="bars", y_marks=[1]),
        panel(table, "percent_given_up", _REDUCTION, *x, kind="bars", y_marks=[0]),
        # The presets differ by orders of magnitude, so each has its own axes.
        *(
            panel(at(table, **case.labels), column, label, *x, kind="bars")
            for column, label in amounts.items()
            for case in cases
        ),
        *display.unfinished_panels(table, *x, kind="bars"),
    ]
    caption = (
        "The load reduction is the energy that a scheduler would use in the hours of events "
        "without caps, minus the energy that it uses with them. That energy is moved to other "
        "hours, except for the change in the week's total. A scheduler that avoids those hours "
        "anyway shows only a small reduction."
    )
    return Findings(table, pd.DataFrame(shown), caption, panels)


STUDY = Study(
    "Do the findings hold with present-day models and hardware?", _conduct, takes_schedulers=True
)
