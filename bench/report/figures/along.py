"""Score, ratio and completion along each axis of a grid, or across instances."""

import re
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.pooling import find_variant, pooled
from bench.analysis.statistics import percent_change
from bench.analysis.tables import COMPLETION, at, failures, paired
from bench.report.figures.view import (
    NOISE_LABEL,
    RATIO_LABEL,
    Drawing,
    FigureSpec,
    LeftOutError,
    View,
    clip_ratios,
    failure_note,
)
from plots import Panel, draw_panels

PREFIX = "along-"
_MOST_NAMES = 6  # on an axis; more are numbered
_WIDE_SPAN = 30  # the axis is logarithmic if its largest value is this many times its smallest
_FORECAST_ERROR = "forecast_error"
_AXIS_LABELS = {
    "tasks": "Training tasks",
    "noise": NOISE_LABEL,
    _FORECAST_ERROR: "Relative error of a 24-hour forecast",
}


def specs(view: View) -> list[FigureSpec]:
    """A figure for each axis of the experiment."""
    design, found = view.design, {}
    for axis in design.axes if design.kind not in ("suite", "run") else ():
        name = PREFIX + re.sub(r"[^\w.-]", "_", axis)
        while name in found:
            name += "_"
        found[name] = FigureSpec(
            name,
            f"Results by {axis}",
            partial(_along, axis=axis),
            "Lower is better for the score and the ratio, which both include the penalties for "
            "unfinished work. The ratio is the score divided by OFFLINE's lower bound, so it "
            "varies less between scenarios.",
            partial(_applies, axis=axis),
        )
    return list(found.values())


def _applies(view: View, axis: str) -> bool:
    """The paper's experiment has its own figures, and gets these only from `bench.draw`."""
    design = view.design
    return not design.is_papers and (design.kind != "paper" or len(design.axes[axis]) > 1)


def _along(view: View, title: str, axis: str) -> Drawing:
    design, everyone = view.design, view.variants(axis)
    quantities = _quantities(view, everyone)
    if axis == _FORECAST_ERROR:
        # The scenarios differ only in their forecasts, so pairing them isolates the effect.
        least = everyone[axis].min()
        others = [key for key in design.scenario_columns if key != axis]
        theirs = paired(everyone, at(everyone, **{axis: least}), "score", ["variant", *others])
        everyone["increase"] = percent_change(everyone["score"], theirs)
        quantities["increase"] = f"Change in score, compared with an error of {least:g} (%)"
    if baseline := view.options.baseline or design.baseline:
        # Along its own option, the baseline stays where the leaderboard has it.
        others = view.variants() if axis in design.option_axes else everyone
        baseline = find_variant(view.variants(), baseline)
        theirs = paired(everyone, at(others, variant=baseline), "score", design.scenario_columns)
        everyone["versus"] = percent_change(everyone["score"], theirs)
        quantities["versus"] = f"Score compared with {view.variant_labels(others)[baseline]} (%)"
    runs = view.shown(everyone)
    if runs["score"].isna().all():
        raise LeftOutError("no scheduler has a finished run")
    places, ticks = _places(runs[axis], axis)
    shares = [*COMPLETION, "event_relief"]
    runs = runs.assign(place=places, **{name: 100 * runs[name] for name in shares})
    unit = "seed" if axis == "instance" else design.unit(runs)
    numeric = pd.api.types.is_numeric_dtype(places)
    log_x = numeric and not ticks and 0 < _WIDE_SPAN * places.min() <= places.max()
    panels = []
    for column, label in quantities.items():
        table = pooled(runs, ["variant", "place"], unit, column)
        if column in COMPLETION:
            table[["mean", "low", "high"]] = table[["mean", "low", "high"]].clip(0, 100).round(4)
        elif column == "ratio":
            table = clip_ratios(table)
        if table["mean"].notna().any():
            table = table.rename(columns={"variant": "scheduler"}).assign(quantity=column)
            x_label = _AXIS_LABELS.get(axis, axis)
            most = 100 if column in COMPLETION else None
            panels.append(Panel(table, "place", x_label, label, log_x=log_x, y_most=most))
    # A panel in which every line lies at 100% says less than a sentence.
    shown = [each for each in panels if not (each.y_most and each.table["mean"].eq(100).all())]
    complete = "All work was completed. " * (len(panels) - len(shown) == len(COMPLETION))
    if axis == _FORECAST_ERROR and any(each.y_label == RATIO_LABEL for each in shown):
        # The effect is small beside the spread of these between seeds. The CSV file has them.
        unpaired = [quantities[name] for name in ("score", "emissions", "event_relief")]
        shown = [each for each in shown if each.y_label not in unpaired]
    figure = draw_panels(
        shown,
        title=title,
        note=complete + _caption(view, runs, axis, unit, ticks),
        labels=view.variant_labels(runs),
        styles=view.styles(runs["variant"]),
    )
    table = pd.concat(panel.table for panel in panels).rename(columns={"seeds": f"{unit}s"})
    table.insert(1, axis, table.pop("place").map(dict(zip(places, runs[axis], strict=True))))
    return Drawing(figure, table)


def _quantities(view: View, runs: pd.DataFrame) -> dict[str, str]:
    """The columns to draw, each with the label of its y axis."""
    money, energy, mass = wording.units(view.manifest)
    return {
        "score": f"Score ({money})",
        "ratio": RATIO_LABEL,
        "rounds_completed": "Rounds completed (%)",
        "requests_completed": "Requests served (%)",
        "emissions": f"Emissions ({mass})",
        "event_relief": "Load reduction in events (%)",
        **({"peak_grid_energy": f"Peak load ({energy} per hour)"} if view.has_meters(runs) else {}),
        **{name: name for name in view.design.user_metrics},
    }


def _places(values: pd.Series, axis: str) -> tuple[pd.Series, str]:
    """What stands for each value on the x axis, and a key if that is not the value itself."""
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    if numeric and np.isfinite(values).all():
        return values, ""
    names = values.map(wording.setting)
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _MOST_NAMES:
        key = f"The values of {axis} are numbered in the order given. The CSV file names them."
        return names.map(distinct.index) + 1, key
    stems = {name: PurePath(name).stem for name in distinct}
    short = axis == "instance" and len(set(stems.values())) == len(stems)
    return (names.map(stems) if short else names), ""


def _caption(view: View, runs: pd.DataFrame, axis: str, unit: str, key: str) -> str:
    design = view.design
    fixed = {name: value for name, value in design.scenario_reference.items() if name != axis}
    spans = [
        wording.values_of(name, len(design.axes[name]))
        for name in design.pooled_axes
        if name != axis and len(design.axes[name]) > 1
    ]
    parts = [
        key,
        f"Measured at {wording.point(fixed)}." if fixed else "",
        f"Each point is a mean over {wording.listed(spans)}." if spans else "",
        wording.intervals(runs[unit].nunique(), unit)
        + wording.pooling(design.kind, unit, bool(spans)),
        failure_note(view.variant_labels(failures(runs)).values()),
        wording.provenance(view.manifest),
    ]
    return " ".join(filter(None, parts))
