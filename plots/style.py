"""One colour and marker per scheduler, the same in every figure."""

import re
import zlib
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any

Marker = str | tuple[int, int, float]


@dataclass(frozen=True)
class Style:
    """How one series looks.

    Args:
        colour: Any colour that matplotlib knows.
        marker: One of matplotlib's markers.
        hollow: Whether it has a dashed line, an open marker and a white, hatched bar.
        hatch: One of matplotlib's hatch patterns, for its bars.
        highlighted: Whether its line is thick and drawn over the others.

    >>> Style("#0072B2", "o", hollow=True).line()["linestyle"]
    '--'
    """

    colour: str
    marker: Marker
    hollow: bool = False
    hatch: str = ""
    highlighted: bool = False

    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        return {
            "color": self.colour,
            "linestyle": "--" if self.hollow else "-",
            "marker": self.marker,
            "markersize": _STAR_SIZE
            if self.marker in (*_MARKERS, *_THIN_MARKERS)
            else _MARKER_SIZE,
            "markerfacecolor": "white" if self.hollow else self.colour,
        } | ({"linewidth": 2.4, "zorder": 4} if self.highlighted else {})

    def bar(self) -> dict[str, Any]:
        """Keywords for `Axes.bar`."""
        return {
            "facecolor": "white" if self.hollow else self.colour,
            # A hatch takes the edge's colour, so it would not show on a face of the same.
            "edgecolor": "white" if self.hatch and not self.hollow else self.colour,
            "hatch": self.hatch or ("//////" if self.hollow else None),
            "linewidth": 0.6,
        }


# Okabe and Ito's palette, with grey in place of its yellow, which fades on paper. A variant keeps
# its scheduler's hue, in another shade.
_BUILT_IN = {
    "proposed[printed_steps=true]": Style("#2456D6", "H"),
    "proposed": Style("#0072B2", "o"),
    "greedy": Style("#D55E00", "s"),
    "oasdr[routing=own]": Style("#0B8A4B", "<"),
    "oasdr": Style("#009E73", "^"),
    "lyno[routing=own]": Style("#C2529A", "d"),
    "lyno": Style("#CC79A7", "D"),
    "rl[routing=own]": Style("#D4A800", ">"),
    "rl": Style("#E69F00", "v"),
    "even": Style("#8C8C8C", "P"),
    "threshold": Style("#7F4F24", "x"),
    "wait-awhile": Style("#5F7A00", "h"),
    "roro": Style("#A50F2D", (5, 2, 0)),
    "mpc": Style("#7B52D3", "p"),
    "planner": Style("#56B4E9", "X"),
    "offline": Style("#000000", "*"),
}
# From Paul Tol's colour-blind-safe schemes.
_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#663333")
# No built-in scheduler has one of these. A triple is a star or asterisk of that many points.
_MARKERS: tuple[Marker, ...] = ((4, 1, 0), (6, 1, 0), (4, 1, 45), (8, 2, 0), "+", "1", "2")
# One for each of those markers. None is upright, which a narrow bar could miss.
_HATCHES = ("\\" * 5, "xxxx", "....", "-----", "++++", "ooo", "///")
_THIN_MARKERS = ("*", "x", (5, 2, 0))
_MARKER_SIZE, _STAR_SIZE = 4, 6  # points: a thin shape must be larger to be recognised
_NUMBERED_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_SPARE = len(_COLOURS) * len(_MARKERS)
_CURRENT, _SAFE = "costs=current", "deadlines=safe"


def _without(spec: str, option: str) -> str:
    """The spec without this option, such as "costs=current".

    Users call `scheduler_styles` with plain names, and this package may not import
    `schedulers.spec_syntax`. So a test checks that this agrees with that parser.
    """
    name, bracket, rest = spec.strip().rpartition("[")
    options = re.sub(r"\s*([,=])\s*", r"\1", rest.removesuffix("]").strip()).split(",")
    if not bracket or option not in options:
        return spec
    others = ",".join(other for other in options if other not in (option, ""))
    return name.strip() + f"[{others}]" * bool(others)


def _base(spec: str, specs: Container[str]) -> tuple[str, bool]:
    """The scheduler whose style `spec` takes, and whether that style is made hollow."""
    usual = _without(spec, _SAFE)
    if usual in specs:  # they must be told apart
        usual = spec
    base = _without(usual, _CURRENT)
    return base, base != usual


def _natural_order(name: str) -> list[object]:
    """A key that sorts "v=3" before "v=10"."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return [(float(part), part) if number % 2 else part for number, part in enumerate(parts)]


def _cycle_styles(markers: Iterable[Marker]) -> Iterator[Style]:
    """An endless cycle of styles. A marker always comes with the same hatch."""
    for colour, marker, hatch in zip(cycle(_COLOURS), cycle(markers), cycle(_HATCHES)):
        yield Style(colour, marker, hatch=hatch)


def _spare_styles(names: Iterable[str]) -> dict[str, Style]:
    """Give each name the style that has least in common with those taken. Its hash breaks ties."""
    spare = list(islice(_cycle_styles(_MARKERS), _SPARE))
    styles: dict[str, Style] = {}

    def likeness(style: Style) -> tuple[int, int]:
        shared = [(style.colour == s.colour) + (style.marker == s.marker) for s in styles.values()]
        return shared.count(2), sum(shared)

    for name in sorted(names, key=_natural_order):
        own = zlib.crc32(name.encode(errors="replace")) % _SPARE
        styles[name] = min(spare[own:] + spare[:own], key=likeness)
    return styles


def scheduler_styles(specs: Iterable[str], highlight: Container[str] = ()) -> dict[str, Style]:
    """A style for each scheduler.

    A built-in scheduler always has the same style, and a `costs=current` variant has a hollow
    version of it. Any other scheduler's style is derived from its name, and avoids the colours and
    markers already in use. Up to seven added schedulers differ in colour, marker and hatch.

    Args:
        specs: The schedulers' names, as in the column `scheduler`.
        highlight: The names of those to draw with a thick line.

    Returns:
        The styles by name, in legend order: the built-in ones first, variants beside them.

    >>> list(scheduler_styles(["mine.py:Cheap", "offline", "greedy"]))
    ['greedy', 'offline', 'mine.py:Cheap']
    """
    specs = dict.fromkeys(specs)
    bases = {spec: _base(spec, specs) for spec in specs}
    styles = _BUILT_IN | _spare_styles({base for base, _ in bases.values()} - set(_BUILT_IN))
    order = list(styles)
    return {
        spec: replace(styles[base], hollow=current, highlighted=spec in highlight)
        for spec, (base, current) in sorted(
            bases.items(), key=lambda item: (order.index(item[1][0]), item[1][1])
        )
    }


def numbered_styles(names: Iterable[str]) -> dict[str, Style]:
    """Distinct styles for series that are not schedulers.

    Args:
        names: The series. A repeated name counts once.

    Returns:
        The styles by name, in the order given.

    >>> list(numbered_styles(["MNIST", "CIFAR-10", "MNIST"]))
    ['MNIST', 'CIFAR-10']
    """
    return dict(zip(dict.fromkeys(names), _cycle_styles(_NUMBERED_MARKERS), strict=False))
