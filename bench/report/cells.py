"""Tables as plain text cells, for each format to escape in its own way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bench.analysis import wording

BLANK = "-"
_SIGNIFICANT = 4
_MOST_DECIMALS = 8


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    header: list[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the others hold numbers

    def of_columns(self, numbers: list[int]) -> "Table":
        """Only these columns, which start with all those of words."""
        header, *rows = ([row[number] for number in numbers] for row in (self.header, *self.rows))
        return Table(header, rows, self.left)


@dataclass(frozen=True)
class Board:
    """A leaderboard, ready to print. Each row starts with the rank and the scheduler."""

    caption: str
    header: list[str]
    groups: dict[str, list[list[str]]]  # by what their schedulers weigh, or by track
    notes: list[str]
    grouped_by: str
    headings: Mapping[str, str]  # of the groups
    dispensable: list[str] = field(default_factory=list)  # what a narrow terminal leaves out

    def sections(self) -> list[tuple[str, list[list[str]]]]:
        """Each group's heading and rows."""
        return [
            (self.headings.get(key, f"{self.grouped_by}: {key}"), rows)
            for key, rows in self.groups.items()
        ]

    def without(self, names: list[str]) -> "Board":
        """This board less the columns of these names."""
        kept = [number for number, name in enumerate(self.header) if name not in names]
        return replace(
            self,
            header=[self.header[number] for number in kept],
            groups={
                key: [[row[number] for number in kept] for row in rows]
                for key, rows in self.groups.items()
            },
        )


def number_format(column: pd.Series) -> str:
    """One format for a whole column, so that its digits line up."""
    typical = column[column != 0].abs().median()
    if not typical > 0:
        return ".2f"
    decimals = max(0, _SIGNIFICANT - 1 - math.floor(math.log10(typical)))
    return f",.{decimals}f" if decimals <= _MOST_DECIMALS else ".3e"


def signed_format(values: float | list[float]) -> str:
    """`number_format` for differences, which show their sign."""
    return "+" + number_format(pd.Series(values))


def plus_minus(mean: float, high: float, spec: str) -> str:
    """A mean, and half of its interval if it has one."""
    if math.isnan(mean):
        return wording.UNDEFINED
    half = high - mean
    return format(mean, spec) + ("" if math.isnan(half) else f" ± {half:{spec.lstrip('+')}}")


def with_interval(row: Mapping[str, Any], column: str, spec: str) -> str:
    """`plus_minus` of a row that has the columns NAME and NAME_high."""
    return plus_minus(row[column], row[f"{column}_high"], spec)


def or_blank(value: float, spec: str) -> str:
    """A number that some rows do not have."""
    return BLANK if math.isnan(value) else format(value, spec)
