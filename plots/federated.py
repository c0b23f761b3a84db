"""Figure 4e: the loss and accuracy of federated training."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plots.panels import Panel, draw_panels
from plots.style import numbered_styles

_LOSS = "Global training loss"


def with_hours(curves: pd.DataFrame, schedule: pd.DataFrame) -> pd.DataFrame:
    """`curves` with the `hour` at which `schedule` finishes each round; NaN if it never does.

    `schedule` has the columns workload, frame and rounds (run in that frame). A frame's rounds
    are spread evenly over its hour.
    """
    hours = np.full(len(curves), np.nan)
    for workload, plan in schedule[schedule["rounds"] > 0].groupby("workload"):
        frames, rounds = plan.sort_values("frame")[["frame", "rounds"]].to_numpy(float).T
        done = rounds.cumsum()
        rows = ((curves["workload"] == workload) & (curves["round"] <= done[-1])).to_numpy()
        wanted = curves["round"].to_numpy()[rows]
        within = np.searchsorted(done, wanted)
        hours[rows] = frames[within] + 1 - (done[within] - wanted) / rounds[within]
    return curves.assign(hour=hours)


def draw_loss(curves: pd.DataFrame, title: str, note: str) -> Figure:
    """The paper's one panel: loss by round."""
    panel = Panel(curves, "round", "Round", _LOSS, y="loss", kind="curves")
    styles = numbered_styles(curves["workload"])
    return draw_panels([panel], title=title, note=note, series="workload", styles=styles)


def draw_training(curves: pd.DataFrame, note: str, schedule: pd.DataFrame | None = None) -> Figure:
    """Loss and accuracy by round and, given a `schedule` (see `with_hours`), by hour.

    `curves` has the columns workload, round, loss and accuracy (0 to 1). Only its rounds are
    drawn, however many more the schedule runs.
    """
    table = curves.assign(percent=100 * curves["accuracy"])
    measures = (("loss", _LOSS), ("percent", "Test accuracy (%)"))
    panels = [Panel(table, "round", "Round", label, y=y, kind="curves") for y, label in measures]
    if schedule is not None:
        timed = with_hours(table, schedule).dropna(subset="hour")
        hour = "Hour in PROPOSED's schedule"
        panels += [Panel(timed, "hour", hour, label, y=y, kind="steps") for y, label in measures]
    return draw_panels(
        panels,
        title="Federated training",
        note=note,
        series="workload",
        styles=numbered_styles(curves["workload"]),
    )
