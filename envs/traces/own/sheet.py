"""Reading tables whose columns are recognised by name and converted by their stated units."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from envs.errors import InputError, unknown_name
from envs.traces.hourly import warn
from envs.traces.own import units
from envs.traces.settings import Options
from envs.traces.tables.names import words
from envs.traces.tables.numbers import is_missing
from envs.traces.tables.table import RawTable, TableSource, is_note, join_tables, read_table

_FILLERS = r"per|a|of|in|and|the|each|requests?|round|client"
_DESCRIPTIVE = r"|(?:unnamed|index|row|no|nr|notes?|comments?|description|remarks?)(?: \d+)?"
TOTALS = ("total", "sum", "average", "mean")
_UNIT_WORD = re.compile(
    "|".join([units.FLOP, units.SIZE, units.DURATION, units.MULTIPLE, units.ENERGY, units.PERIOD])
    + "|per|percent|deg|degrees|w|utc"
)
_WITH_UNIT = re.compile(r"(.*\d)\s*([%a-z\u03bc][a-z/\u03bc ]*)", re.IGNORECASE)


@dataclass(frozen=True)
class ColumnSpec:
    """How to recognise a column. The patterns match its header's words, in lower case."""

    example: str  # a header, for messages
    names: str  # what is left of the header without its unit
    unit_words: str = "(?!)"
    unit: units.Unit | None = None

    def matches(self, header: str) -> bool:
        """Whether a header is this column's."""
        rest, has_unit = re.subn(rf"\b(?:{self.unit_words})\b", " ", spelled(header))
        name = " ".join(re.sub(rf"\b(?:{_FILLERS})\b", " ", rest).split())
        return bool((name or has_unit) and re.fullmatch(self.names, name))


def spelled(text: str) -> str:
    """A header or a unit as lower-case words, with signs written out."""
    signs = {"/": " per ", "%": " percent ", "\u03bc": "u"}
    spaced = " ".join(words(text.translate(str.maketrans(signs))))
    return re.sub(r"\b([kmgtpun]) (?=(?:i?b|wh?|j|flops?)\b)", r"\1", spaced)


def innermost(header: str) -> str:
    """The last part of a nested JSON field's path, such as `zone` in `target.zone`."""
    return re.sub(r"^(?:[^\W\d]\w*\.)+(?=[^\W\d])", "", header)


def with_units(table: RawTable, top: int) -> tuple[list[str], int]:
    """The header in row `top`, with the units if the next row holds them; and the row after."""
    header, below = table.rows[top], (table.rows[top + 1 :] or [[]])[0]
    cells = ["" if is_missing(cell) else cell for cell in below]
    if not below or not all(
        _UNIT_WORD.fullmatch(w) for cell in cells for w in spelled(cell).split()
    ):
        return header, top + 1
    pairs = zip_longest(header, cells, fillvalue="")
    return [f"{name} ({unit})" if name and unit else name for name, unit in pairs], top + 2


def plain(name: str) -> str:
    """A name as it is compared: without letter case and extra spaces."""
    return " ".join(name.casefold().split())


def listed(cell: str) -> tuple[str, ...]:
    """The names in a cell, between semicolons, commas or bars."""
    return tuple(filter(None, map(str.strip, re.split(r"[;,|\n]", cell.strip("[] ")))))


def find_names(what: str, names: Iterable[str], known: Sequence[str], where: str) -> list[int]:
    """The place of each name in `known`. Names without spaces may also be listed with spaces."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(known):
        places.setdefault(plain(name), []).append(place)
    found = []
    for name in (name.strip("'\"") for name in names):
        parts = [plain(name)] if plain(name) in places else plain(name).split()
        if not all(part in places for part in parts):
            raise InputError(f"{where}: {unknown_name(what, name, filter(None, known))}")
        if any(len(places[part]) > 1 for part in parts):
            raise InputError(f"{where}: more than one {what} is called {name!r}. Rename them.")
        found += [places[part][0] for part in parts]
    return found


class ColumnTable:
    """A table whose columns are looked up by the keys of `columns`."""

    def __init__(
        self, table: RawTable, columns: Mapping[str, ColumnSpec], options: Options
    ) -> None:
        self.table, self._columns, self._options = table, columns, options
        self.places: dict[str, int] = {}
        for key, column in columns.items():
            found = [i for i, name in enumerate(table.header) if column.matches(name)]
            found = found or [
                i for i, name in enumerate(table.header) if column.matches(innermost(name))
            ]
            if len(found) > 1:
                both = " and ".join(repr(table.header[index]) for index in found)
                raise InputError(f"{table.name} has {both}, which mean the same. Keep one of them.")
            if found:
                self.places[key] = found[0]

    @classmethod
    def read(
        cls,
        paths: Sequence[TableSource],
        columns: Mapping[str, ColumnSpec],
        required: Sequence[str],
        options: Options,
    ) -> "ColumnTable":
        """Read files that share a header. It must have the `required` columns."""
        tables = join_tables(
            [cls._data_rows(read_table(p, options), columns, required, options) for p in paths]
        )
        if len(tables) > 1:
            raise InputError(
                f"{tables[0].name} and {tables[1].name} have different columns. Give all files of "
                f"{options.kind} the same header, or put their rows in one file."
            )
        return cls(tables[0], columns, options)

    @staticmethod
    def _data_rows(
        table: RawTable,
        columns: Mapping[str, ColumnSpec],
        required: Sequence[str],
        options: Options,
    ) -> RawTable:
        def known(row: Sequence[str]) -> int:
            return sum(any(map(columns[key].matches, row)) for key in required)

        # A list such as 0;1;2 in a cell can pass for the file's separator.
        candidates = [
            table,
            *(_split_again(table, mark) for mark in ",;" if len(table.rows[0]) == 1),
        ]
        table = max(candidates, key=lambda each: max(map(known, each.rows[:100])))
        top = max(range(len(table.rows[:100])), key=lambda index: known(table.rows[index]))
        header, first = with_units(table, top)
        if lacking := [key for key in required if not any(map(columns[key].matches, header))]:
            raise InputError(
                f"{table.name} has no column for {', '.join(lacking)}. Its header is "
                f"{', '.join(header)[:200]!r}. Add "
                f"{', '.join(repr(columns[key].example) for key in lacking)}."
            )
        rows = [
            row
            for row in range(first, len(table.rows))
            if _is_data(table, row, table.rows[top], options)
        ]
        if not rows:
            raise InputError(f"{table.name} has no row below its header. Add some, or remove it.")
        return table.keep(rows, header)

    def __len__(self) -> int:
        return len(self.table.rows)

    def header(self, key: str) -> str:
        """A column's name as the file has it."""
        return self.table.header[self.places[key]]

    def texts(self, key: str, required: bool = False) -> list[str]:
        """A column's cells. Those without a value are empty, as are all of an absent column."""
        cells = self.table.column(self.places[key]) if key in self.places else [""] * len(self)
        cells = ["" if is_missing(cell) else cell for cell in cells]
        if required and "" in cells:
            where = self.table.where(cells.index(""))
            raise InputError(f"{where} has no value for {self.header(key)!r}. Fill it in.")
        return cells

    def numbers(
        self, key: str, *, required: bool = False, zero: bool = False, whole: bool = False
    ) -> list[float | None]:
        """A column's positive numbers, converted from the unit in each cell or the header."""
        cells, column = self.texts(key, required), self._columns[key]
        if not any(cells):
            return [None] * len(self)
        place, header = self.places[key], self.header(key)
        split = [_WITH_UNIT.fullmatch(cell) if column.unit else None for cell in cells]
        bare = [
            [*row[:place], parts[1], *row[place + 1 :]] if parts else row
            for row, parts in zip(self.table.rows, split, strict=True)
        ]
        written = replace(self.table, rows=bare).numbers([place], self._options)[:, 0].tolist()
        values: list[float | None] = []
        for row, (value, parts) in enumerate(zip(written, split, strict=True)):
            where = f"{self.table.where(row)}: {header!r} is {cells[row]}"
            if value < 0 or (value == 0 and not zero):
                raise InputError(f"{where}. It must be {'0 or more' if zero else 'above 0'}.")
            if cells[row] and column.unit:
                value = _converted(value, column, parts[2] if parts else None, header, where)
            if cells[row] and whole and not math.isclose(value, round(value), rel_tol=1e-12):
                raise InputError(f"{where}. It must be a whole number.")
            values.append(value if cells[row] else None)
        return values

    def name_unused(self, descriptive: str, also_used: Iterable[int] = ()) -> None:
        """Warn of the columns that hold something, are not read, and are not `descriptive`."""
        used = {*self.places.values(), *also_used}
        unused = [
            repr(name)
            for index, name in enumerate(self.table.header)
            if index not in used
            and not re.fullmatch(f"{descriptive}|{_DESCRIPTIVE}", spelled(innermost(name)))
            if any(self.table.column(index))
        ]
        if unused:
            examples = ", ".join(dict.fromkeys(repr(c.example) for c in self._columns.values()))
            warn(
                f"Not used: the column{'s' * (len(unused) > 1)} {', '.join(unused)} of "
                f"{self.table.name}. Recognised names include {examples}."
            )


def _converted(
    value: float, column: ColumnSpec, own_unit: str | None, header: str, where: str
) -> float:
    assert column.unit is not None
    stated = own_unit or header
    if unclear := re.search(r"(?<![A-Za-z])[KMG]b(?![A-Za-z])", stated):
        raise InputError(f"{where}, and {unclear[0]} may be bits or bytes. Write MB or Mbit.")
    convert = column.unit(spelled(stated)) or (None if own_unit else column.unit(""))
    if convert is None:
        raise InputError(
            f"{where}, in no unit that is recognised. Name the unit in the header, as in "
            f"{column.example!r}."
        )
    return convert(value)


def _split_again(table: RawTable, separator: str) -> RawTable:
    lines = (table.separator.join(row) for row in table.rows)
    rows = [
        [cell.strip() for cell in next(csv.reader([line], delimiter=separator))] for line in lines
    ]
    return replace(table, rows=rows, separator=separator)


def _is_data(table: RawTable, index: int, header: list[str], options: Options) -> bool:
    row = table.rows[index]
    if row == header or not any(row):
        return False
    if row[0].casefold().rstrip(":") in TOTALS:
        options.note(f"Left out as a total: {table.places([index])}.")
        return False
    if is_note(row):
        warn(f"{table.where(index)} has only {max(row)[:60]!r}, and was skipped as a note.")
        return False
    return True
