"""What a scheduler gains from weighing this frame's costs, and not the last frame's."""

import pandas as pd

from bench.analysis.statistics import percent_change
from bench.analysis.tables import paired
from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import cells, panel
from bench.experiments.studies.means import SAME_SCENARIO, means, with_gap_closed

_CURRENT = "[costs=current]"
_SCHEDULERS = (
    *(name + costs for name in ("proposed", "oasdr", "lyno", "rl") for costs in ("", _CURRENT)),
    *("planner", "even", "greedy"),
)
_SAVED = "Saved by current costs (%)"


def _conduct(context: Context) -> Findings:
    runs = with_gap_closed(context.run(context.channels(), context.schedulers(_SCHEDULERS)))
    twins = runs.assign(scheduler=runs["scheduler"] + _CURRENT)
    on_last_costs = paired(runs, twins, "score", [*SAME_SCENARIO, "scheduler"])
    runs = runs.assign(
        channel=runs["case"], percent_saved=0 - percent_change(runs["score"], on_last_costs)
    )
    columns = ["ratio", "percent_gap_closed", "percent_saved", "score", "cost"]
    table = means(runs, ["channel", "scheduler", "weighs"], columns)
    current = table["scheduler"].str.endswith(_CURRENT)
    shown = {
        "Channel": table["channel"],
        "Scheduler": table["scheduler"],
        "Ratio": cells(table, "ratio", ".3f"),
        display.GAP_CLOSED: cells(table, "percent_gap_closed", ".1f"),
        _SAVED: cells(table, "percent_saved", ".2f").where(current, display.BLANK),
        **display.undone_cells(table),
    }
    x = ("channel", "Channel")
    panels = [
        panel(table, "ratio", display.RATIO, *x, kind="bars", y_marks=[1]),
        panel(table[current], "percent_saved", _SAVED, *x, kind="bars", y_marks=[0]),
        *display.undone_panels(table, *x, kind="bars"),
    ]
    reading = (
        "The saving is in score, against the same scheduler on the last frame's costs and the "
        "same seed. A steady channel leaves little to gain but from prices and caps."
    )
    return Findings(table, pd.DataFrame(shown), reading, panels)


STUDY = Study("What is this frame's channel worth, and what is left on a steady one?", _conduct)
