"""The sheet that every figure is drawn on: print settings, title, footer, legend and safe text."""

import functools
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.textpath import text_to_path

WIDTH = 7.2  # inches: both columns of a journal page
_FONT = "DejaVu Sans"  # ships with matplotlib, so a figure looks the same on every machine
_PRINT = {
    "font.family": _FONT,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.6,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_FOOTER_COLUMNS = 150
_FOOTER_LINE = 0.115  # inches
_LEGEND_COLUMNS = 100
_LEGEND_KEY = 4.6  # ems that an entry's sample and padding take
_LEGEND_LINE = 0.15  # inches


@contextmanager
def print_settings() -> Iterator[None]:
    """Draw with our settings, whatever the user's matplotlibrc says. Also a decorator."""
    with matplotlib.style.context(["default", _PRINT]):
        yield


@functools.cache
def _drawable() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(_FONT)).get_charmap())


def plain(text: object, columns: int = 60) -> str:
    """Wrap `text` and keep it literal: no mathtext, and an escape where the font has no glyph."""
    shown = "".join(
        letter if ord(letter) in _drawable() else letter.encode("unicode_escape").decode()
        for letter in " ".join(str(text).split())
    )
    return textwrap.fill(shown, columns).replace("$", r"\$")


def _legend_columns(labels: Sequence[str]) -> int:
    """The fewest columns that give the fewest rows that fit across the sheet."""
    font = font_manager.FontProperties(size=matplotlib.rcParams["legend.fontsize"])
    measure = text_to_path.get_text_width_height_descent
    points = [max(measure(line, font, False)[0] for line in label.split("\n")) for label in labels]
    widths = np.array(points) + _LEGEND_KEY * font.get_size_in_points()
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) < 0.97 * 72 * WIDTH:
            return columns
    return 1


def new_figure(
    height: float,
    title: str,
    note: str,
    legend: Sequence[tuple[Artist, str]] = (),
    legend_title: str = "",
) -> Figure:
    """A figure with `height` inches for axes, and under them the legend and then the footer.

    The sheet grows with the legend and the footer, so neither can cover data.
    """
    footer = plain(note, _FOOTER_COLUMNS)
    labels = [plain(label, _LEGEND_COLUMNS) for _, label in legend]
    columns = _legend_columns(labels)
    rows = math.ceil(len(labels) / columns) + sum(label.count("\n") for label in labels)
    footer_height = _FOOTER_LINE * len(footer.splitlines()) + 0.06
    below = footer_height + (_LEGEND_LINE * (rows + bool(legend_title)) + 0.08 if legend else 0)
    total = height + below + (0.25 if title else 0)
    above = 0.25 / total if title else 0
    layout = ConstrainedLayoutEngine(rect=(0, below / total, 1, 1 - below / total - above))
    figure = Figure(figsize=(WIDTH, total), layout=layout)
    figure.text(0.008, 1 - 0.06 / total, plain(title, 110), va="top", size=10)
    figure.text(0.008, 0.04 / total, footer, va="bottom", size=6, color="#555555")
    if legend:
        box = figure.legend(
            [handle for handle, _ in legend],
            ["-"] * len(legend),
            title=plain(legend_title, _LEGEND_COLUMNS) or None,
            loc="upper center",
            bbox_to_anchor=(0.5, below / total),
            ncols=columns,
            borderaxespad=0,
            handlelength=2.6,
            columnspacing=1.2,
        )
        # Set afterwards, because matplotlib skips a label that starts with an underscore.
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure
