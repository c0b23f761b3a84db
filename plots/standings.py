"""Schedulers' ratios on several tracks: a row for each scheduler, and a panel for each track."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from plots import canvas
from plots.style import Style, scheduler_styles

# Ratios of 1.02 and 1.04 must be told apart beside one of 5. The axis is linear to about this far
# above 1, and logarithmic in the excess from there on.
_KNEE = 0.03
_TICKS = (1, 2, 1.1, 10, 100, 1.5, 1.2, 1.05, 5, 3, 1.02, 20, 1.01)  # the first that fit are used
_TICK_INCHES, _VALUE_INCHES = 0.3, 0.5
_LABEL_SHARE = 0.3  # of the width


@canvas.print_settings()
def draw_standings(
    means: pd.DataFrame, weeks: pd.DataFrame, x_label: str, *, title: str = "", note: str = ""
) -> Figure:
    """Each mean with its interval and its value, over a faint tick for every week.

    Args:
        means: The columns track, scheduler, label, rank, mean, low and high, in the rows' order.
        weeks: The columns track, scheduler and ratio.
        x_label: What the ratio is.
        title: A heading over the figure.
        note: The caption.
    """
    tracks, styles = list(means["track"].unique()), scheduler_styles(means["scheduler"])
    rows = means.drop_duplicates("scheduler")
    places = {name: place for place, name in enumerate(rows["scheduler"])}
    labels = [canvas.fitted(label, _LABEL_SHARE * canvas.width(), 8) for label in rows["label"]]
    lines = max(label.count("\n") + 1 for label in labels)
    down, across = (len(tracks), 1) if canvas.is_narrow() else (1, len(tracks))
    height = down * (0.5 + (0.11 + 0.13 * lines) * len(rows)) + 0.25
    figure = canvas.new_figure(height, title, note)
    room = canvas.width() - 0.2 - max(canvas.inches_across(label, 8) for label in labels)
    grid = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, track in zip(grid, tracks, strict=True):
        own, ratios = means[means["track"] == track], weeks[weeks["track"] == track]
        _stretch(axes, [*own["high"], *ratios["ratio"]], room / across - _VALUE_INCHES)
        for row in own.to_dict("records"):
            name = row["scheduler"]
            its_weeks = ratios.loc[ratios["scheduler"] == name, "ratio"]
            _draw_row(axes, places[name], row, its_weeks, styles[name])
        axes.set_title(canvas.plain(track), loc="left", size=9, weight="bold")
        axes.set_yticks(range(len(labels)), labels, size=8)
        axes.set_ylim(len(labels) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        axes.yaxis.grid(False)
    grid[-1 if canvas.is_narrow() else across // 2].set_xlabel(
        canvas.fitted(x_label, room - _VALUE_INCHES, 8)
    )
    return figure


def _draw_row(axes: Axes, place: int, row: dict, weeks: pd.Series, style: Style) -> None:
    if place % 2 == 0:
        axes.axhspan(place - 0.5, place + 0.5, color="#F5F5F5", linewidth=0, zorder=0)
    axes.vlines(weeks, place - 0.3, place + 0.3, color=style.colour, alpha=0.4, linewidth=0.7)
    axes.plot([row["low"], row["high"]], [place] * 2, color=style.colour, linewidth=1.6)
    (mark,) = axes.plot(row["mean"], place, **style.line())
    mark.set_markersize(1.4 * mark.get_markersize())
    axes.annotate(
        "-" if np.isnan(row["mean"]) else f"{row['mean']:.{3 if row['mean'] < 10 else 1}f}",
        (1, place),
        (3, 0),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        va="center",
        weight="bold" if row["rank"] == 1 else "normal",
    )


def _forward(ratio: ArrayLike) -> np.ndarray:
    return np.arcsinh((np.asarray(ratio) - 1) / _KNEE)


def _inverse(place: ArrayLike) -> np.ndarray:
    return 1 + _KNEE * np.sinh(place)


def _stretch(axes: Axes, ratios: list[float], inches: float) -> None:
    """An x axis from the bound to the worst of `ratios`, with as many round ticks as fit."""
    least, most = np.nanmin(_forward([1, *ratios])), 1.06 * np.nanmax(_forward([1.02, *ratios]))
    gap = (most - least) * _TICK_INCHES / max(inches, _TICK_INCHES)
    ticks: list[float] = []
    for tick in _TICKS:
        if _forward(tick) <= most and (abs(_forward(ticks) - _forward(tick)) >= gap).all():
            ticks.append(tick)
    axes.set_xscale("function", functions=(_forward, _inverse))
    axes.set_xticks(sorted(ticks), [f"{tick:g}" for tick in sorted(ticks)])
    axes.set_xlim(*_inverse([least, most]))
