"""Figures with one row per scheduler, and one panel per track: rankings and stacked bills."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETRIGHT
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from plots import canvas
from plots.style import Style, scheduler_styles

_LABEL_SHARE = 0.36  # of the figure's width
_VALUE_INCHES = 0.5  # for the numbers to the right of a panel
_MOST_ACROSS = 3
_STRIPE, _HIGHLIGHT = "#F5F5F5", "#FFF3C4"
_FURTHEST_WEEK = 1.6  # the axis ends here at the latest, as a multiple of the largest mean
# Paul Tol's "muted" scheme. A hatch tells the parts apart once the colours repeat.
_PART_COLOURS = (
    *("#88CCEE", "#44AA99", "#DDCC77", "#999933", "#CC6677"),
    *("#882255", "#117733", "#332288", "#AA4499"),
)
_TOTAL: dict[str, Any] = {
    "marker": "D",
    "linestyle": "none",
    "color": "white",
    "markeredgecolor": "black",
}


class _Rows:
    """A figure with a panel for each track, in which each scheduler has a labelled row.

    `table` has the columns scheduler and label, in the order of the rows, and optionally track.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        x_label: str,
        title: str,
        note: str,
        highlight: Container[str],
        legend: Sequence[tuple[Artist, str]] = (),
    ) -> None:
        self._table = table if "track" in table else table.assign(track="")
        rows = table.drop_duplicates("scheduler")
        self._places = {name: place for place, name in enumerate(rows["scheduler"])}
        self._highlighted = [place for name, place in self._places.items() if name in highlight]
        self._labels = [canvas.fitted(row, _LABEL_SHARE * canvas.width()) for row in rows["label"]]
        tracks = self._table["track"].nunique()
        down = tracks if canvas.is_narrow() else math.ceil(tracks / _MOST_ACROSS)
        across = math.ceil(tracks / down)
        lines = max(label.count("\n") + 1 for label in self._labels)
        row_height = 0.108 * lines + (0 if canvas.is_narrow() and down > 2 else 0.08)
        height = down * (0.4 + row_height * len(rows)) + 0.25
        self.figure = canvas.new_figure(height, title, note, legend)
        room = canvas.width() - 0.2 - max(map(canvas.inches_across, self._labels))
        self._inches = room / across - _VALUE_INCHES
        self._grid = [self.figure.add_subplot(down, across, n + 1) for n in range(tracks)]
        self._across = across
        for axes in self._grid[-across:]:
            axes.set_xlabel(canvas.fitted(x_label, self._inches + _VALUE_INCHES, 8))

    def panels(self) -> Iterator[tuple[Axes, pd.DataFrame]]:
        """Each track's axes, and its part of the table with the column `place` (the y value)."""
        count = len(self._labels)
        tracks = self._table.groupby("track", sort=False)
        for number, (axes, (track, rows)) in enumerate(zip(self._grid, tracks, strict=True)):
            axes.set_title(canvas.plain(track), loc="left", weight="bold", pad=3, y=1)
            axes.set_ylim(count - 0.5, -0.5)
            axes.set_yticks([])
            if number % self._across == 0:
                for place, label in enumerate(self._labels):
                    _write_beside(axes, place, label, bold=place in self._highlighted, left=True)
            for place in sorted({*range(0, count, 2), *self._highlighted}):
                colour = _HIGHLIGHT if place in self._highlighted else _STRIPE
                axes.axhspan(place - 0.5, place + 0.5, color=colour, linewidth=0, zorder=0)
            ticks = int(np.clip(self._inches / 0.36, 3, 8))
            axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], min_n_ticks=3))
            yield axes, rows.assign(place=rows["scheduler"].map(self._places))


def _write_beside(
    axes: Axes, place: int, text: str, *, bold: bool = False, left: bool = False
) -> None:
    axes.annotate(
        text,
        (0 if left else 1, place),
        (-4 if left else 3, 0),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        ha="right" if left else "left",
        va="center",
        size=canvas.SMALLEST_TEXT,
        weight="bold" if bold else "normal",
    )


def _write_values(axes: Axes, places: pd.Series, values: pd.Series) -> None:
    """Write each row's value to its right, with four significant digits for the largest."""
    largest = values.abs().max()
    decimals = max(0, 3 - max(0, math.floor(math.log10(largest)))) if largest > 0.01 else None
    for place, value in zip(places, values, strict=True):
        text = f"{value:.3g}" if decimals is None else f"{value:,.{decimals}f}"
        _write_beside(axes, place, "undefined" if np.isnan(value) else text)


@canvas.print_settings()
def draw_bars(
    table: pd.DataFrame,
    x_label: str,
    *,
    title: str = "",
    note: str = "",
    highlight: Container[str] = (),
) -> Figure:
    """Draw one bar per scheduler, with its interval and its value.

    Args:
        table: The columns scheduler, label, mean, low and high, in the order of the rows. The
            column track is optional, and so is paper, a reference value drawn as a circle.
        x_label: What the bars measure.
        title: A heading over the figure.
        note: The caption.
        highlight: The schedulers whose rows are highlighted.
    """
    styles = scheduler_styles(table["scheduler"])
    layout = _Rows(table, x_label, title, note, highlight)
    for axes, rows in layout.panels():
        for row in rows.dropna(subset="mean").to_dict("records"):
            axes.barh(row["place"], row["mean"], height=0.7, **styles[row["scheduler"]].bar())
        axes.hlines(rows["place"], rows["low"], rows["high"], color="#333333", linewidth=0.9)
        if "paper" in rows:
            axes.plot(rows["paper"], rows["place"], "o", color="white", markeredgecolor="black")
        _write_values(axes, rows["place"], rows["mean"])
    return layout.figure


@canvas.print_settings()
def draw_stacked_bars(
    table: pd.DataFrame,
    parts: Mapping[str, str],
    x_label: str,
    *,
    title: str = "",
    note: str = "",
    highlight: Container[str] = (),
) -> Figure:
    """Draw each scheduler's total as a stack of parts. Negative parts stack leftwards from zero.

    `parts` maps columns of `table` to their labels. A part's colour follows from its position in
    `parts`, and a part that is zero everywhere is not shown. The rest is as for `draw_bars`.
    """
    hatches = [""] * len(_PART_COLOURS) + ["////"] * len(_PART_COLOURS)
    looks: dict[str, dict[str, Any]] = {
        column: Style(colour, "s", hatch=hatch).bar() | {"linewidth": 0}
        for column, colour, hatch in zip(parts, cycle(_PART_COLOURS), cycle(hatches))
        if table[column].fillna(0).any()
    }
    legend: list[tuple[Artist, str]] = [(Patch(**looks[part]), parts[part]) for part in looks]
    legend.append((Line2D([], [], **_TOTAL), "Total"))
    layout = _Rows(table, x_label, title, note, highlight, legend)
    for axes, rows in layout.panels():
        right, left = np.zeros((2, len(rows)))
        for column, look in looks.items():
            values = rows[column].fillna(0).to_numpy()
            if values.any():
                start = np.where(values < 0, left, right)
                axes.barh(rows["place"], values, left=start, height=0.72, **look)
                right, left = right + values.clip(min=0), left + values.clip(max=0)
        totals = rows[list(parts)].sum(axis=1)
        axes.plot(totals, rows["place"], markersize=3.5, **_TOTAL)
        margin = 0.04 * (right.max() - left.min()) or 1
        axes.set_xlim(left.min() - margin * left.any(), right.max() + margin)
        if left.any():
            axes.axvline(0, color="black", linewidth=0.6)
        _write_values(axes, rows["place"], totals)
    return layout.figure


@canvas.print_settings()
def draw_ranking(
    means: pd.DataFrame,
    weeks: pd.DataFrame,
    *,
    title: str = "",
    note: str = "",
    highlight: Container[str] = (),
) -> Figure:
    """Draw ratios as percentages above the optimum, with intervals and a tick for each week.

    Args:
        means: The columns track, scheduler, label, rank, mean, low and high. The last three are
            ratios, so 1.03 is drawn at 3%.
        weeks: The columns track, scheduler and ratio.
        title: A heading over the figure.
        note: The caption.
        highlight: The schedulers whose rows are highlighted.
    """
    styles = scheduler_styles(means["scheduler"])
    ends = ["mean", "low", "high"]
    means = means.assign(**{end: 100 * (means[end] - 1) for end in ends})
    weeks = weeks.assign(percent=100 * (weeks["ratio"] - 1))
    layout = _Rows(means, "Percent above the optimum", title, note, highlight)
    for axes, rows in layout.panels():
        on_track = weeks[weeks["track"] == rows["track"].iloc[0]]
        # One week with a tiny bound would squeeze everything else against the axis.
        furthest = np.nanmax([0.1, *rows["high"], *rows["mean"], *on_track["percent"]])
        limit = 1.05 * np.fmin(furthest, _FURTHEST_WEEK * np.maximum(rows["mean"].max(), 0.1))
        axes.set_xlim(0, limit)
        axes.xaxis.set_major_formatter("{x:g}%")
        for row in rows.to_dict("records"):
            place, style = row["place"], styles[row["scheduler"]]
            own = on_track.loc[on_track["scheduler"] == row["scheduler"], "percent"]
            axes.vlines(own, place - 0.3, place + 0.3, color=style.colour, alpha=0.4, linewidth=0.7)
            if (own > limit).any():
                axes.plot(limit, place, marker=CARETRIGHT, color=style.colour, alpha=0.6)
            axes.plot([row["low"], row["high"]], [place] * 2, color=style.colour, linewidth=1.6)
            (mark,) = axes.plot(row["mean"], place, **style.line())
            mark.set_markersize(1.2 * mark.get_markersize())
            text = "-" if np.isnan(row["mean"]) else f"{row['mean']:.1f}%"
            _write_beside(axes, place, text, bold=row["rank"] == 1)
    return layout.figure
