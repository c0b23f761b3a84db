"""The picture of a week: when and where each scheduler uses energy, with tariffs and caps."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from plots import canvas
from plots.style import scheduler_styles

_HOME, _IMPORTED, _TRAINING = "#D4D4D4", "#E69F00", "#0072B2"
_EVENT, _CAP = "#FBE3E0", "#B2182B"
_LAYERS = {"home_energy": _HOME, "imported_energy": _IMPORTED, "training_energy": _TRAINING}
_BATTERY = "#009E73"
_METER_LINES: dict[str, tuple[str, dict[str, Any]]] = {
    "site_load": ("Site load", {"color": "#8C510A", "linewidth": 0.6, "linestyle": ":"}),
    "grid_energy": ("Grid energy", {"color": "#5E2B97", "linewidth": 0.7}),
    "peak": ("Sum of the edges' peaks", {"color": "#5E2B97", "linewidth": 0.7, "linestyle": "--"}),
}
_SPIKE = 10  # times the median tariff, past which its scale is logarithmic
# In inches. The panels are placed by hand, since laying out dozens takes seconds.
_LEFT, _RIGHT, _GAP, _PANEL, _TEXT_LINE, _HOUR_AXIS = 0.8, 0.14, 0.16, 0.72, 0.125, 0.42
_NARROWEST_ZONE, _NARROWEST_WEEK = 1.15, 2.6


@dataclass(frozen=True)
class WeekLabels:
    """The words on a week's picture."""

    price: str
    energy: str
    excess: str
    schedulers: Mapping[str, str]  # in place of their names
    highlight: Container[str] = ()  # the schedulers whose headings are bold


@dataclass(frozen=True)
class _Row:
    """Panels side by side, which show the same quantity."""

    quantity: str  # "price", "energy" or "excess"
    cells: Sequence[pd.DataFrame]
    headings: Sequence[str]  # one for each panel, or one for the whole row
    hours: bool = False  # whether it has the axis of hours under it

    @property
    def above(self) -> float:
        lines = max((len(heading.splitlines()) for heading in self.headings), default=0)
        return _TEXT_LINE * lines + 0.12


@canvas.print_settings()
def draw_week(table: pd.DataFrame, labels: WeekLabels, title: str = "", note: str = "") -> Figure:
    """A panel for each scheduler and zone, on common scales, under that zone's tariff.

    The columns are scheduler, zone, hour (from 0), price, cap (inf outside events), baseline,
    training_energy, and the inference's home_energy and imported_energy. If the first scheduler's
    rows have a column `excess`, it is drawn under the rest. A scenario with meters also has the
    columns grid_energy, peak, battery, site_load and event_price.
    """
    order = sorted(scheduler_styles(table["scheduler"]), key=lambda name: name == "offline")
    room = canvas.width() - _LEFT - _RIGHT + _GAP
    by_zone = table["zone"].nunique() > 1 or "excess" in table
    wanted = table["zone"].nunique() if by_zone else min(2, len(order))
    most = max(1, int(room / (_NARROWEST_ZONE if by_zone else _NARROWEST_WEEK)))
    columns = math.ceil(wanted / math.ceil(wanted / most))
    across = room / columns - _GAP
    names = {name: labels.schedulers.get(name, name) for name in order}
    rows = (_by_zone if by_zone else _by_scheduler)(table, names, columns, across)
    height = sum(row.above + _PANEL + _HOUR_AXIS * row.hours for row in rows)
    figure = canvas.new_figure(height, title, note, _legend(table))
    _, bottom, _, tall = figure.get_layout_engine().get()["rect"]  # type: ignore[union-attr]
    figure.set_layout_engine(None)
    size = figure.get_size_inches()
    top = (bottom + tall) * size[1]
    energy_range = _energy_range(table)
    for row in rows:
        top -= row.above + _PANEL
        for number, cell in enumerate(row.cells):
            box = np.array([_LEFT + number * (across + _GAP), top, across, _PANEL])
            axes = figure.add_axes(tuple(box / np.tile(size, 2)))
            _draw_cell(axes, row.quantity, cell, table, energy_range)
            _mark_hours(axes, cell, across, row.hours)
            if number > 0:
                axes.yaxis.set_visible(False)  # ticks take most of the time, and the row has them
            else:
                label = getattr(labels, row.quantity) + ", log" * (axes.get_yscale() == "log")
                axes.set_ylabel(canvas.fitted(label, _PANEL + 0.2), size=7)
            if number < len(row.headings):
                bold = row.quantity == "energy" and cell["scheduler"].iloc[0] in labels.highlight
                weight = "bold" if bold else "normal"
                axes.set_title(row.headings[number], loc="left", pad=3, y=1, weight=weight)
        top -= _HOUR_AXIS * row.hours
    return figure


def _by_zone(
    table: pd.DataFrame, names: Mapping[str, str], columns: int, across: float
) -> list[_Row]:
    """Zones side by side and a row for each scheduler, in as many blocks as the zones need."""
    cells = dict(list(table.groupby(["scheduler", "zone"])))
    zones, first, rows = list(table["zone"].unique()), table["scheduler"].iloc[0], []
    whole = canvas.width() - _LEFT - _RIGHT
    for start in range(0, len(zones), columns):
        block = zones[start : start + columns]
        tariffs = [cells[first, zone] for zone in block]
        rows.append(_Row("price", tariffs, [canvas.fitted(zone, across, 8) for zone in block]))
        for name, label in names.items():
            own = [cells[name, zone] for zone in block]
            rows.append(_Row("energy", own, [canvas.fitted(label, whole, 9)]))
        if "excess" in table:
            rows.append(_Row("excess", tariffs, []))
        rows[-1] = replace(rows[-1], hours=True)
    return rows


def _by_scheduler(
    table: pd.DataFrame, names: Mapping[str, str], columns: int, across: float
) -> list[_Row]:
    """One zone: the schedulers side by side, with the tariff over each column."""
    cells, order = dict(list(table.groupby("scheduler"))), list(names)
    rows = [_Row("price", [cells[order[0]]] * columns, [])]
    for start in range(0, len(order), columns):
        block = order[start : start + columns]
        headings = [canvas.fitted(names[name], across, 9) for name in block]
        last = start + columns >= len(order)
        rows.append(_Row("energy", [cells[name] for name in block], headings, hours=last))
    return rows


def _legend(table: pd.DataFrame) -> list[tuple[Artist, str]]:
    zoned = table["zone"].nunique() > 1
    legend: list[tuple[Artist, str]] = [
        (Patch(color=_HOME), "Inference for the same zone" if zoned else "Inference"),
        *[(Patch(color=_IMPORTED), "Inference for other zones")] * zoned,
        (Patch(color=_TRAINING), "Training"),
    ]
    if _has(table, "battery"):
        legend.append((Patch(color=_BATTERY), "Battery (negative: discharging)"))
    for column, (label, look) in _METER_LINES.items():
        if _has(table, column):
            legend.append((Line2D([], [], **look), label))
    if _in_event(table).any():
        legend.append((Patch(color=_EVENT), "Event"))
    if np.isfinite(table["cap"]).any():
        legend.append((Line2D([], [], color=_CAP), "Cap"))
        if table["baseline"].notna().any():
            legend.append((Line2D([], [], color="black", linewidth=0.6), "Baseline in an event"))
    return legend


def _has(table: pd.DataFrame, column: str) -> bool:
    return column in table and bool(table[column].any())


def _in_event(table: pd.DataFrame) -> np.ndarray:
    return np.asarray(np.isfinite(table["cap"]) | (table.get("event_price", 0) > 0))


def _energy_range(table: pd.DataFrame) -> tuple[float, float]:
    """The limits of the y axis that all the panels of energy share."""
    meter = table.reindex(columns=["battery", *_METER_LINES]).fillna(0)
    stacked = table[list(_LAYERS)].sum(axis=1) + meter["battery"].clip(lower=0)
    limits = table.loc[np.isfinite(table["cap"]), ["cap", "baseline"]].max().max()
    most = np.nanmax([stacked.max(), limits, meter.max().max()])
    return 1.05 * min(0, meter.min().min()), 1.05 * most or 1


def _draw_cell(
    axes: Axes,
    quantity: str,
    cell: pd.DataFrame,
    table: pd.DataFrame,
    energy_range: tuple[float, float],
) -> None:
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    if quantity == "energy":
        _draw_energy(axes, cell)
        axes.set_ylim(energy_range)
    else:
        hours = np.arange(len(cell) + 1)
        axes.stairs(cell[quantity], hours, baseline=None, color="black", linewidth=0.8)
        _scale(axes, table[quantity], spiky=quantity == "price")
        if quantity == "excess":
            axes.axhline(0, color="grey", linestyle=":", linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(_tick))


def _tick(value: float, _: object) -> str:
    return f"{value:.4g}".replace("-", "\N{MINUS SIGN}")


def _scale(axes: Axes, values: pd.Series, spiky: bool) -> None:
    least, most = values.min(), values.max()
    if spiky and least > 0 and most > _SPIKE * values.median():
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(least / 1.2, most * 1.2)
    else:
        margin = 0.05 * (most - least or abs(most) or 1)
        axes.set_ylim(least - margin, most + margin)


def _draw_energy(axes: Axes, week: pd.DataFrame) -> None:
    hours = np.repeat(np.arange(len(week) + 1), 2)[1:-1]  # the start and the end of each

    def fill(bottom: np.ndarray, top: np.ndarray, colour: str) -> None:
        # An outline would make a sliver of training look like more.
        axes.fill_between(hours, bottom.repeat(2), top.repeat(2), color=colour, linewidth=0)

    below = np.zeros(len(week))
    for column, colour in _LAYERS.items():
        if _has(week, column):
            fill(below, below := below + week[column].to_numpy(), colour)
    if _has(week, "battery"):
        battery = week["battery"].to_numpy()
        start = np.where(battery > 0, below, 0)
        fill(start, start + battery, _BATTERY)
    for column, (_, look) in _METER_LINES.items():
        if _has(week, column):
            axes.plot(hours, week[column].to_numpy().repeat(2), **look)
    capped = np.isfinite(week["cap"].to_numpy())
    for column, colour, thickness in (("baseline", "black", 0.5), ("cap", _CAP, 0.9)):
        values = np.where(capped, week[column], np.nan).repeat(2)
        axes.plot(hours, values, color=colour, linewidth=thickness, solid_capstyle="butt")


def _mark_hours(axes: Axes, week: pd.DataFrame, across: float, labelled: bool) -> None:
    changes = np.flatnonzero(np.diff(_in_event(week), prepend=False, append=False)).reshape(-1, 2)
    axes.broken_barh(
        [(start, end - start) for start, end in changes],
        (0, 1),
        transform=axes.get_xaxis_transform(),
        facecolor=_EVENT,
        zorder=0,
    )
    unit = 24 if len(week) >= 48 else 6 if len(week) >= 12 else 1
    step = unit * math.ceil(len(week) / unit / (across / 0.3))
    axes.set_xlim(0, len(week))
    if labelled:
        axes.set_xticks(range(0, len(week), step))
        axes.set_xlabel("Hour")
    else:
        axes.xaxis.set_visible(False)
