"""`planner` without each of its parts."""

import pandas as pd

from bench.experiments.studies import display
from bench.experiments.studies.context import Context, Findings, Study
from bench.experiments.studies.display import GAP_CLOSED, cells, panel
from bench.experiments.studies.means import beside, means, with_gap_closed
from plots import numbered_styles, scheduler_styles
from schedulers.options import describe_options
from schedulers.registry import scheduler_classes, with_options

_CHANGE = "Change in gap closed (points)"


def _variants() -> dict[str, str]:
    """What each scheduler is called in the figure and the table."""
    options = describe_options(scheduler_classes()["planner"])
    switches = [option.name for option in options if option.default is True]
    return {
        "planner": "planner",
        **{f"planner[{name}=false]": f"without {name}" for name in switches},
        with_options("planner", **dict.fromkeys(switches, "false")): "without all of these",
        "even": "even",
    }


def _conduct(context: Context) -> Findings:
    variants = _variants()
    runs = with_gap_closed(context.run(context.channels(), list(variants)))
    runs = runs.assign(
        channel=runs["case"],
        points_change=runs["percent_gap_closed"] - beside(runs, "planner", "percent_gap_closed"),
    )
    columns = ["percent_gap_closed", "points_change", "ratio", "score", "cost"]
    table = means(runs, ["channel", "scheduler"], columns)
    reduced = table["scheduler"].str.startswith("planner[")
    shown = {
        "Channel": table["channel"],
        "Scheduler": table["scheduler"].map(variants),
        GAP_CLOSED: cells(table, "percent_gap_closed", ".1f"),
        _CHANGE: cells(table, "points_change", "+.1f").where(reduced, display.BLANK),
        "Ratio": cells(table, "ratio", ".3f"),
        **display.undone_cells(table),
    }
    x, planners = ("channel", "Channel"), table[table["scheduler"] != "even"]
    panels = [
        panel(planners, "percent_gap_closed", GAP_CLOSED, *x, kind="bars", y_marks=[0, 100]),
        panel(table[reduced], "points_change", _CHANGE, *x, kind="bars", y_marks=[0]),
        *display.undone_panels(planners, *x, kind="bars"),
    ]
    reading = (
        "The gap runs from the score of even (0%) to OFFLINE's lower bound (100%). A change is "
        "against the whole planner on the same seed: below zero, the part was of use."
    )
    layout = {"styles": numbered_styles(variants) | scheduler_styles(["planner"])}
    return Findings(table, pd.DataFrame(shown), reading, panels, layout | {"labels": variants})


STUDY = Study("What does each part of planner contribute?", _conduct)
