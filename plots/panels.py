"""Panels of lines or bars with intervals, by scheduler, from tidy tables."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from plots import canvas
from plots.canvas import new_figure, plain, print_settings
from plots.style import Style, scheduler_styles

_MARKERS_PER_CURVE = 6
_MOST_TICKS = 8
_SLANTED_LETTERS = 20  # in one line of a slanted tick label
_NARROWEST_PANEL = 1.75  # inches
_COLUMN_HEIGHT = 7.5  # inches
_GUIDE = "#555555"
_HALO = withStroke(linewidth=1.4, foreground="white")  # keeps an interval visible on a dark bar


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `table` has one row per series and value of `x`.

    The column `y` is drawn, and the columns `low` and `high`, if there, are its interval. A NaN
    leaves a gap. The kinds are:

    - "lines": a few points per series, with error bars. If `x` is text, they stand side by side,
      and are not joined.
    - "curves": many points per series, with bands.
    - "steps": as "curves", but each value lasts until the next.
    - "bars": one group of bars per value of `x`, in the table's order.
    - "histogram": bars that touch, centred on evenly spaced numbers.

    Args:
        table: The numbers to draw, as `bench.statistics.summarise` returns them.
        x: The column along the x axis.
        x_label: The x axis's label.
        y_label: The y axis's label.
        y: The column along the y axis.
        kind: One of the kinds above.
        title: A heading over this panel.
        log_x: Whether the x axis is logarithmic.
        log_y: Whether the y axis is logarithmic.
        y_marks: Heights of dotted lines across the panel, such as a reference value.
        x_marks: Places of upright dotted lines.
        y_most: A value that `y` cannot pass, such as 100%. The axis then has no tick above it.
    """

    table: pd.DataFrame
    x: str
    x_label: str
    y_label: str
    y: str = "mean"
    kind: Literal["lines", "curves", "steps", "bars", "histogram"] = "lines"
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    y_marks: Sequence[float] = ()
    x_marks: Sequence[float] = ()
    y_most: float | None = None


@print_settings()
def draw_panels(
    panels: Sequence[Panel],
    *,
    title: str = "",
    note: str = "",
    columns: int = 2,
    series: str = "scheduler",
    styles: Mapping[str, Style] | None = None,
    labels: Mapping[str, str] | None = None,
    legend_title: str = "",
    above: tuple[float, Callable[[Axes], None]] | None = None,
    width: float | None = None,
    mathtext: bool = False,
) -> Figure:
    """Draw `panels` in a grid, with one legend and a caption below them.

    Args:
        panels: What to draw, row by row.
        title: A heading over the figure.
        note: The caption.
        columns: Panels side by side. A figure that is too narrow for them has fewer.
        series: The column that names each line or bar.
        styles: A `Style` for each series. By default the series are styled as schedulers. For
            other series, see `numbered_styles`.
        labels: What the legend shows in place of a series' name.
        legend_title: A heading over the legend.
        above: One wide pair of axes over the grid: its height in inches, and what draws on it.
        width: In inches; 7.2 by default. Text keeps its size, of 7 points or more.
        mathtext: Whether `$...$` in any text is a formula. Otherwise it is shown as typed.

    Returns:
        The figure, which a notebook shows as it is. `save_figure` writes it.

    Raises:
        ValueError: If there is no panel, a table lacks a column, the width is under 3 or over 30
            inches, or a formula is not valid.

    >>> table = pd.DataFrame({"scheduler": "even", "tasks": [100, 200], "mean": [1.4, 1.5]})
    >>> figure = draw_panels([Panel(table, "tasks", "Tasks", "Ratio")], width=3.5)
    >>> float(figure.get_figwidth())
    3.5
    """
    _require_columns(panels, series)
    present = {name for panel in panels for name in panel.table[series]}
    styles = styles or scheduler_styles(present)
    styles = {name: style for name, style in styles.items() if name in present}
    only_bars = all(panel.kind in ("bars", "histogram") for panel in panels)
    legend: list[tuple[Artist, str]] = [
        (
            Patch(**style.bar()) if only_bars else Line2D([], [], **style.line()),
            (labels or {}).get(name, name),
        )
        for name, style in styles.items()
    ]
    with canvas.figure_format(width, mathtext):
        fitting = 1 if canvas.is_narrow() else int(canvas.width() / _NARROWEST_PANEL)
        columns = min(columns, len(panels), fitting)
        rows = math.ceil(len(panels) / columns)
        height = rows * (each := _panel_height(rows))
        figure = new_figure(height + (above[0] if above else 0), title, note, legend, legend_title)
        if above:
            parts = figure.add_gridspec(2, 1, height_ratios=(above[0], height))
            above[1](figure.add_subplot(parts[0].subgridspec(1, 1)[0]))
        grid = parts[1].subgridspec(rows, columns) if above else figure.add_gridspec(rows, columns)
        letters = canvas.letters(1 / columns)
        y_letters = min(20 if canvas.is_narrow() else 28, int(18 * (each - 0.5)))
        for number, panel in enumerate(panels):
            axes = figure.add_subplot(grid[number])
            axes.set_ylabel(plain(panel.y_label, y_letters))
            _draw_panel(axes, panel, series, styles, letters)
    return figure


def _panel_height(rows: int) -> float:
    """In inches. A column of many panels must still fit on a page."""
    if canvas.is_narrow():
        return float(np.clip(_COLUMN_HEIGHT / rows, 1.3, 2.1))
    return 2.8 if rows == 1 else 2.1


def _require_columns(panels: Sequence[Panel], series: str) -> None:
    if not panels:
        raise canvas.FigureError("There is no panel to draw. Give at least one.")
    for panel in panels:
        for column in (series, panel.x, panel.y):
            if column not in panel.table:
                known = ", ".join(map(str, panel.table))
                raise canvas.FigureError(f"A panel's table has no column {column!r}, only {known}.")


def _draw_panel(
    axes: Axes, panel: Panel, series: str, styles: Mapping[str, Style], letters: int
) -> None:
    table = panel.table.reindex(columns=list({series, panel.x, panel.y, "low", "high"}))
    axes.set_title(plain(panel.title, letters))
    axes.set_xlabel(plain(panel.x_label, letters))
    if table[panel.y].isna().all():
        axes.text(0.5, 0.5, "undefined", ha="center", color=_GUIDE, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    if panel.log_x:
        axes.set_xscale("log")
        _label_logarithms(axes.xaxis, table[panel.x])
    if panel.log_y:
        axes.set_yscale("log")
        _label_logarithms(axes.yaxis, table[panel.y])
    places = _place(axes, panel, table[panel.x], letters)
    groups = dict(list(table.assign(_place=places).groupby(series, sort=False)))
    drawn = [name for name in styles if name in groups]
    gaps = np.diff(np.unique(places))
    step = gaps.min() if gaps.size else 1.0
    for number, name in enumerate(drawn):
        group = groups[name].sort_values("_place", kind="stable")
        x, y, low, high = (group[key].to_numpy(float) for key in ("_place", panel.y, "low", "high"))
        side = (number + 0.5) / len(drawn) - 0.5
        style = styles[name]
        if panel.kind in ("bars", "histogram"):
            span = step * (0.84 if panel.kind == "bars" else 1)
            x = x + span * side
            axes.bar(x, y, width=0.85 * span / len(drawn), **style.bar())
            axes.vlines(x, low, high, color="black", linewidth=0.7, path_effects=[_HALO])
        elif panel.kind == "lines":
            look = style.line()
            # Joined points stay in line: a shift would change the order in which slopes appear.
            if not pd.api.types.is_numeric_dtype(table[panel.x]):
                x, look = x + 0.6 * side, look | {"linestyle": "none"}
            axes.vlines(x, low, high, color=style.colour, linewidth=0.6, alpha=0.6)
            look.setdefault("zorder", 3 - side)
            axes.plot(x, y, **look)
            axes.plot([*x, *x], [*low, *high], "_", color=style.colour, markersize=5)
        else:
            _draw_curve(axes, (x, y, low, high), style, side + 0.5, panel.kind == "steps")
    if panel.y_most is not None:
        least = np.nanmin([*table[panel.y], *table["low"]])
        depth = panel.y_most - least or 0.01 * panel.y_most
        axes.set_ylim(panel.y_most - 1.06 * depth, panel.y_most + 0.06 * depth)
    for marks, draw in ((panel.y_marks, axes.axhline), (panel.x_marks, axes.axvline)):
        for mark in marks:
            draw(mark, color=_GUIDE, linestyle=":", linewidth=0.8)


def _label_logarithms(axis: Axis, values: pd.Series) -> None:
    """Plain numbers, and several in each decade if there are few decades."""
    span = values.max() / values[values > 0].min()
    if span < 1000:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span > 10 else (1, 1.5, 2, 3, 5, 7)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _place(axes: Axes, panel: Panel, values: pd.Series, letters: int) -> np.ndarray:
    """Where each row lies on the x axis, which gets its ticks here."""
    if panel.kind == "bars" or not pd.api.types.is_numeric_dtype(values):
        places, names = pd.factorize(values)
        room = max(8, letters // len(names))
        if any(len(word) > room for name in names for word in re.findall(r"\w+", str(name))):
            slanted = [plain(name, _SLANTED_LETTERS) for name in names]  # or words would be split
            axes.set_xticks(
                range(len(names)), slanted, rotation=30, ha="right", rotation_mode="anchor"
            )
        else:
            axes.set_xticks(range(len(names)), [plain(name, room) for name in names])
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.xaxis.grid(False)
        return places.astype(float)
    points = np.unique(values)
    # Values such as 0, 0.01 and 1 are too close together for a tick at each.
    spaced = panel.log_x or (np.diff(points) * letters >= 3.5 * np.ptp(points)).all()
    if panel.kind == "lines" and len(points) <= _MOST_TICKS and spaced:
        axes.set_xticks(points, [f"{point:g}".replace("-", "\N{MINUS SIGN}") for point in points])
        axes.set_xticks([], minor=True)
    elif pd.api.types.is_integer_dtype(values) and not panel.log_x:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return values.to_numpy(float)


def _draw_curve(
    axes: Axes, points: tuple[np.ndarray, ...], style: Style, phase: float, steps: bool
) -> None:
    x, y, low, high = points
    if not np.isnan(low).all():
        step: Literal["post"] | None = "post" if steps else None
        axes.fill_between(x, low, high, color=style.colour, alpha=0.08, linewidth=0, step=step)
    every = max(1, len(x) // _MARKERS_PER_CURVE)
    marked = np.arange(len(x)) % every == int(phase * every)
    known = np.pad(~np.isnan(y), 1)
    isolated = known[1:-1] & ~known[:-2] & ~known[2:]  # no line would show these
    axes.plot(
        x,
        y,
        markevery=(marked | isolated).tolist(),
        drawstyle="steps-post" if steps else "default",
        **style.line(),
    )
