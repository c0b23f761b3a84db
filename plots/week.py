"""The picture that explains a scheduler: when it uses energy, against the price and the cap."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from plots.canvas import new_figure, plain, print_settings
from plots.style import Style, scheduler_styles

_INFERENCE = "#D4D4D4"
_EVENT = "#FBF0C8"
_CAP = "#B2182B"


@print_settings()
def draw_week(
    table: pd.DataFrame,
    price_label: str,
    *,
    title: str = "",
    note: str = "",
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """One panel per scheduler, on common scales, under the price.

    The columns are scheduler, hour (from 0), price, cap (inf outside events), inference_energy
    and training_energy; the last three are in kWh.
    """
    styles = scheduler_styles(table["scheduler"])
    columns = min(2, len(styles))
    rows = 1 + math.ceil(len(styles) / columns)
    legend: list[tuple[Artist, str]] = [
        (Patch(color=_INFERENCE), "Inference"),
        (Patch(color="#0072B2"), "Training, in the scheduler's colour"),
        (Line2D([], [], color=_CAP), "Cap"),
        (Patch(color=_EVENT), "Demand-response event"),
    ]
    figure = new_figure(0.5 + 1.05 * rows, title, note, legend)
    grid = figure.subplots(rows, columns, squeeze=False)
    weeks = dict(list(table.groupby("scheduler")))
    first = weeks[next(iter(styles))]
    hours = np.arange(len(first) + 1)
    caps = table["cap"].replace(np.inf, np.nan)
    top = np.fmax((table["inference_energy"] + table["training_energy"]).max(), caps.max())
    for axes in grid[0]:
        axes.stairs(first["price"], hours, baseline=None, color="black", linewidth=0.8)
    grid[0, 0].set_ylabel(plain(price_label, 14))
    for axes, (name, style) in zip(grid[1:].flat, styles.items(), strict=False):
        _draw_energy(axes, weeks[name], style)
        axes.set_title(plain((labels or {}).get(name, name), 110 // columns), loc="left", pad=3)
        axes.set_ylim(0, 1.05 * top or 1)
    for axes in grid[1:, 0]:
        axes.set_ylabel("Energy\n(kWh)")
    used = list(grid.flat[: columns + len(styles)])
    for axes in grid.flat[len(used) :]:
        axes.remove()
    day = 24 * math.ceil(len(first) / 168) if len(first) >= 48 else 6
    for number, axes in enumerate(used):
        _shade_events(axes, np.isfinite(first["cap"].to_numpy()))
        axes.set_xlim(0, len(first))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.ticklabel_format(axis="y", style="plain")
        axes.set_xticks(hours[::day])
        lowest = number >= len(used) - columns
        axes.tick_params(labelbottom=lowest, labelleft=number % columns == 0)
        axes.set_xlabel("Hour" if lowest else "")
        axes.grid(False)
    return figure


def _draw_energy(axes: Axes, week: pd.DataFrame, style: Style) -> None:
    inference = week["inference_energy"].to_numpy()
    hours = np.arange(len(week) + 1)
    axes.stairs(inference, hours, fill=True, color=_INFERENCE, linewidth=0)
    total = inference + week["training_energy"].to_numpy()
    training = axes.stairs(total, hours, baseline=inference, fill=True, **style.bar())
    # An outline would make a sliver of training look like more.
    training.set(linewidth=0, facecolor=(style.colour, 0.45 if style.hollow else 1))
    events = week[np.isfinite(week["cap"])]
    axes.hlines(events["cap"], events["hour"], events["hour"] + 1, color=_CAP, linewidth=1.1)


def _shade_events(axes: Axes, in_event: np.ndarray) -> None:
    changes = np.flatnonzero(np.diff(in_event, prepend=False, append=False)).reshape(-1, 2)
    axes.broken_barh(
        [(start, end - start) for start, end in changes],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=_EVENT,
        zorder=0,
    )
