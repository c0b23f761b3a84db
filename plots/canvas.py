"""What all figures share: print settings, size, title, legend, caption and text wrapping."""

import functools
import io
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

WIDTH = 7.2  # inches: both columns of a journal page
COLUMN_WIDTH = 3.15  # inches: fits one column of LaTeX's article class and of IEEE and ACM styles
SMALLEST_TEXT = 7  # points
_WIDTHS = (3.0, 30.0)
_NARROW = 5.0  # inches: below this, panels do not fit side by side
FONT = "DejaVu Sans"  # ships with matplotlib, so a figure looks the same on every machine
_PRINT = {
    "font.family": FONT,
    "font.size": 8,
    "text.hinting": "none",  # so that a text is equally wide at every resolution
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-5, 6),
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
_LETTERS_PER_INCH = 14  # of the axes' labels
_MARGIN = 0.06  # inches
_LINE = 1.25 / 72  # inches that a line of text takes, per point of its size
_TITLE_TEXT = 10
_LEGEND_KEY = 4.6  # ems that an entry's sample and padding take
_LEGEND_GAP = 0.5 * SMALLEST_TEXT / 72  # inches between entries
_FORMULA = re.compile(r"(\$[^$]+\$)")
_BREAK_POINT = re.compile(r"(?<=[/:,_])|(?=\[)")
_FORMULA_SLOT = "\0"  # stands for a formula while text is wrapped


@dataclass(frozen=True)
class _Format:
    width: float = WIDTH
    mathtext: bool = False
    bare: bool = False


_format = ContextVar("format", default=_Format())  # noqa: B039 (it is immutable)
_in_print_settings = ContextVar("in_print_settings", default=False)


class FigureError(ValueError):
    """A figure cannot be drawn as asked. The message says why."""


class CaptionedFigure(Figure):
    """A figure that knows its caption, and that a notebook displays without pyplot."""

    caption = ""  # the title and the caption, as one paragraph of plain text
    bare = False  # if true, they are not drawn, and `save_figure` writes them to a text file

    def draw(self, renderer: Any) -> None:
        # Ticks are made while drawing, and would take the user's settings.
        with print_settings():
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with print_settings():
            self.savefig(picture, format="png", dpi=120)
        return picture.getvalue()


@contextmanager
def print_settings() -> Iterator[None]:
    """Draw with our settings, whatever the user's matplotlibrc says. Also a decorator."""
    if _in_print_settings.get():  # applying the settings again would validate hundreds of keys
        yield
        return
    token = _in_print_settings.set(True)
    try:
        with matplotlib.style.context(["default", _PRINT]):
            yield
    finally:
        _in_print_settings.reset(token)


@contextmanager
def figure_format(
    width: float | None = None, mathtext: bool = False, bare: bool = False
) -> Iterator[None]:
    """Set the format of the figures that are created inside this context.

    An argument that is not given keeps the value of the enclosing context.

    Args:
        width: In inches. The default is two columns of a journal, or one column if `bare`.
        mathtext: Whether `$...$` in a text is typeset as a formula.
        bare: Whether to leave out the title and the caption.

    Raises:
        FigureError: If the width is out of range.
    """
    least, most = _WIDTHS
    if width is not None and not least <= width <= most:
        raise FigureError(
            f"A figure's width is given in inches, from {least:g} to {most:g}, but got {width:g}. "
            f"One column of a journal is about 3.5 inches wide, and two are {WIDTH:g}."
        )
    outer = _format.get()
    width = width or (COLUMN_WIDTH if bare else outer.width)
    token = _format.set(_Format(width, mathtext or outer.mathtext, bare or outer.bare))
    try:
        yield
    finally:
        _format.reset(token)


def width() -> float:
    """The width of the figure being made, in inches."""
    return _format.get().width


def is_narrow() -> bool:
    """Whether the figure being made has room for only one panel across."""
    return width() < _NARROW


def letters(share: float = 1.0) -> int:
    """How many letters of an axis's label fit across this share of the figure being made."""
    return max(1, int(_LETTERS_PER_INCH * share * (width() - 0.5)))


@functools.cache
def _drawable() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())


def plain(text: object, columns: int = 60) -> str:
    """Wrap `text` and keep it literal, with an escape where the font has no glyph.

    Only inside `figure_format(mathtext=True)` is `$...$` a formula, which is never split.
    """
    line = " ".join(str(text).split())
    parts = _FORMULA.split(line) if _format.get().mathtext else [line]
    formulas = [_checked(formula) for formula in parts[1::2]]
    words = _FORMULA_SLOT.join(map(_with_glyphs, parts[::2])).split(" ")
    wrapped = textwrap.fill(" ".join(_split_long_word(word, columns) for word in words), columns)
    literal = wrapped.replace("$", r"\$").split(_FORMULA_SLOT)
    return "".join(words + formula for words, formula in zip(literal, [*formulas, ""], strict=True))


def _split_long_word(word: str, columns: int) -> str:
    """Break a word that is longer than a line, such as "my/file.py:Class[v=3]", at punctuation."""
    pieces = [""]
    for part in _BREAK_POINT.split(word):
        if pieces[-1] and len(pieces[-1] + part) > columns:
            pieces.append("")
        pieces[-1] += part
    return " ".join(pieces)


def _with_glyphs(text: str) -> str:
    return "".join(
        letter
        if ord(letter) in _drawable() and letter != _FORMULA_SLOT
        else letter.encode("unicode_escape").decode()
        for letter in text
    )


def _checked(formula: str) -> str:
    try:
        MathTextParser("path").parse(formula)
    except ValueError as error:
        raise FigureError(
            f"{formula} is not valid mathtext: {str(error).strip().splitlines()[-1]}. "
            "Correct it, or leave mathtext off to show it as typed."
        ) from None
    return formula


@functools.cache
def _ems_across(text: str) -> float:
    font = font_manager.FontProperties(family=FONT, size=100)
    return text_to_path.get_text_width_height_descent(text, font, is_math_text(text))[0] / 100


def inches_across(text: str, size: float = SMALLEST_TEXT) -> float:
    """The width of the longest line of a text that `plain` returned."""

    def ems(line: str) -> float:
        if is_math_text(line):
            return _ems_across(line)
        # Summing cached widths is far quicker than a layout, and only ignores kerning.
        return sum(_ems_across(f"|{letter}|") for letter in line) - len(line) * _ems_across("||")

    return max(map(ems, text.split("\n"))) * size / 72


def fitted(text: object, inches: float, size: float = SMALLEST_TEXT) -> str:
    """`plain(text)`, wrapped to the most letters a line that keep it within `inches`."""
    columns = max(1, int(inches * 72 / (0.5 * size)))
    # The margin is for renderers that round each letter's width.
    while (across := 1.04 * inches_across(plain(text, columns), size)) > inches and columns > 1:
        columns = max(1, min(columns - 1, int(columns * inches / across) + 1))
    return plain(text, columns)


def _height(text: str, size: float = SMALLEST_TEXT) -> float:
    lines = text.splitlines()
    return _LINE * size * (len(lines) + 0.4 * sum(map(is_math_text, lines)))


def _legend_columns(labels: Sequence[str]) -> int:
    """The fewest columns that give the fewest rows that fit across the figure."""
    widths = np.array([inches_across(label) for label in labels]) + _LEGEND_KEY * SMALLEST_TEXT / 72
    for rows in range(1, len(labels)):
        columns = math.ceil(len(labels) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) < 0.97 * width():
            return columns
    return 1


def new_figure(
    height: float,
    title: str,
    note: str,
    legend: Sequence[tuple[Artist, str]] = (),
    legend_title: str = "",
) -> Figure:
    """A figure with `height` inches for axes, and under them the legend and then the caption.

    The figure grows with its title, legend and caption, so none can cover data or be clipped.
    """
    room = width() - 2 * _MARGIN
    bare = _format.get().bare
    heading, caption = ("", "") if bare else (fitted(title, room, _TITLE_TEXT), fitted(note, room))
    key_title = fitted(legend_title, room - 0.1)
    labels = [fitted(label, room - _LEGEND_KEY * SMALLEST_TEXT / 72) for _, label in legend]
    columns = _legend_columns(labels)
    below = _height(caption) + _MARGIN
    if legend:
        entries = np.array([_height(label) + _LEGEND_GAP for label in labels])
        tallest = max(column.sum() for column in np.array_split(entries, columns))
        below += tallest + _height(key_title) + 0.1
    above = _height(heading, _TITLE_TEXT) + _MARGIN if heading else 0
    total = above + height + below
    layout = ConstrainedLayoutEngine(rect=(0, below / total, 1, height / total))
    figure = CaptionedFigure(figsize=(width(), total), layout=layout)
    figure.bare = bare
    full_stop = "." if title and not title.endswith((".", "?")) else ""
    figure.caption = f"{title}{full_stop} {note}".strip()
    left = _MARGIN / width()
    figure.text(left, 1 - _MARGIN / total, heading, va="top", size=_TITLE_TEXT)
    figure.text(left, 0.04 / total, caption, va="bottom", size=SMALLEST_TEXT, color="#555555")
    if legend:
        box = figure.legend(
            [handle for handle, _ in legend],
            ["-"] * len(legend),
            title=key_title or None,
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
