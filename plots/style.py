"""One colour and marker per scheduler, the same in every figure."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Style:
    """How one series looks. A hollow one has a dashed line, an open marker and a hatched bar."""

    colour: str
    marker: str
    hollow: bool = False

    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        return {
            "color": self.colour,
            "linestyle": "--" if self.hollow else "-",
            "marker": self.marker,
            "markerfacecolor": "white" if self.hollow else self.colour,
        }

    def bar(self) -> dict[str, Any]:
        """Keywords for `Axes.bar`."""
        return {
            "facecolor": "white" if self.hollow else self.colour,
            "edgecolor": self.colour,
            "hatch": "//////" if self.hollow else None,
            "linewidth": 0.6,
        }


# Okabe and Ito's palette, with grey in place of its yellow, which fades on paper.
_BUILT_IN = {
    "proposed": Style("#0072B2", "o"),
    "greedy": Style("#D55E00", "s"),
    "oasdr": Style("#009E73", "^"),
    "lyno": Style("#CC79A7", "D"),
    "rl": Style("#E69F00", "v"),
    "even": Style("#8C8C8C", "P"),
    "planner": Style("#56B4E9", "X"),
    "offline": Style("#000000", "*"),
}
# From Paul Tol's colour-blind-safe schemes. No built-in scheduler has one of these markers.
_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#663333")
_MARKERS = ("<", ">", "p", "h", "d", "H", "8")
_SPARE = len(_COLOURS) * len(_MARKERS)
_CURRENT = "costs=current"


def _spare_style(number: int) -> Style:
    return Style(_COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)])


def _base(spec: str) -> tuple[str, bool]:
    """The spec without `costs=current`, and whether it had that option."""
    name, bracket, rest = spec.rpartition("[")
    options = rest.removesuffix("]").replace(" ", "").split(",")
    if not bracket or _CURRENT not in options:
        return spec, False
    others = ",".join(option for option in options if option != _CURRENT)
    return (f"{name}[{others}]" if others else name), True


def scheduler_styles(specs: Iterable[str]) -> dict[str, Style]:
    """A style for each scheduler, in legend order: the built-in ones first, variants beside them.

    A `costs=current` variant is its base, hollow. Any other scheduler's style follows from its
    name alone, unless two names fall on the same one of the 56 spare styles: the later then moves.
    """
    bases = {spec: _base(spec) for spec in specs}
    styles = dict(_BUILT_IN)
    taken: set[int] = set()
    for base in sorted({base for base, _ in bases.values()} - set(_BUILT_IN)):
        number = zlib.crc32(base.encode(errors="replace")) % _SPARE
        while number in taken and len(taken) < _SPARE:
            number = (number + 1) % _SPARE
        taken.add(number)
        styles[base] = _spare_style(number)
    order = list(styles)
    return {
        spec: replace(styles[base], hollow=current)
        for spec, (base, current) in sorted(
            bases.items(), key=lambda item: (order.index(item[1][0]), item[1][1])
        )
    }


def numbered_styles(names: Iterable[str]) -> dict[str, Style]:
    """Distinct styles, in the order given, for series that are not schedulers."""
    return {name: _spare_style(number) for number, name in enumerate(dict.fromkeys(names))}
