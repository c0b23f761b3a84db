"""Finding the header, the rows and the wanted columns in a table of times and values."""

import re
from collections import Counter
from itertools import islice

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables.dates import is_stamp, time_of_day
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.table import Table, is_summary, key, words

_TIME_WORDS = {"time", "timestamp", "datetime", "date", "millis", "millisutc", "epoch", "unix"}
_TIME_WORDS |= {"utc", "ts", "t", "hour", "hours", "frame", "minute", "minutes"}
_NODE_WORDS = {"node", "pnode", "zone", "area", "bzn", "location", "region", "hub", "country"}
_NODE_WORDS |= {"market", "sequence", "site", "cluster"}
_TIME_QUALIFIERS = {"of", "day", "in", "local", "start", "begin", "beginning", "end", "ending"}
_TIME_QUALIFIERS |= {"s", "ms", "us", "ns", "h", "seconds", "stamp", "index", "interval", "gmt"}
_CALENDAR = ("year", "month", "week", "day", "weekday", "dayofweek", "version", "slot")
_UNIT = re.compile(
    r"[\[(].*[\])]|(\S+ ?/ ?)?[kmg]?wh?|[-€$£%]|eur|usd|gbp|utc|h|count|[ymdhs:/. -]{5,}",
    re.IGNORECASE,
)
# The column that a publisher's export is read for.
_NATIVE_COLUMNS = {"prices": ("totallmprt", "totallmpda"), "grid": ("totalload",)}
_LIFE_CYCLE = re.compile(r"intensity.*\((lca|life.?cycle)\)", re.IGNORECASE)


def names_time(name: str) -> bool:
    """Whether a header says that its column holds times. `real_time` and `jobs/hour` do not."""
    found = set(words(name))
    return bool(found & _TIME_WORDS) and found <= _TIME_WORDS | _TIME_QUALIFIERS


def data_rows(table: Table) -> Table:
    """The rows that have a time, under their header. Titles, notes and totals are left out."""
    column, first, numeric = _anchor(table)
    cells = table.column(column)
    is_time = is_number if numeric else _is_time
    while first and is_time(cells[first - 1]):  # rows that have no value yet
        first -= 1
    header = _header(table, first, column)
    kept = []
    for index in range(first, len(cells)):
        row = table.rows[index]
        if cells[index][:1].isdigit() and len(row) > 1 and any(row[column + 1 :]):
            kept.append(index)  # if it is no time, the parser says so
        elif is_time(cells[index]):
            kept.append(index)
        elif is_summary(row) or (sum(map(bool, row)) == 1 and not is_number(max(row))):
            continue
        elif any(map(is_number, row)) and row != header:
            kept.append(index)
        elif names_time(cells[index]) and key("".join(row)) != key("".join(header)):
            raise InputError(
                f"{table.where(index)} begins a second table with other columns. "
                "Put each table in a file of its own."
            )
    if not header:
        width = max(len(table.rows[index]) for index in kept)
        header = [f"column {index + 1}" for index in range(width)]
        header[column] = "time"
    return table.keep(kept, header)


def number_columns(table: Table, time_columns: set[int]) -> list[int]:
    """The columns of values: not times, labels, row numbers or identifiers."""
    found = []
    for index, name in enumerate(table.header):
        label = words(name)
        if index in time_columns or (index < min(time_columns) and _numbers_rows(label)):
            continue
        if key(name) in _CALENDAR:
            continue
        cells = (row[index] for row in table.rows if index < len(row))
        sample = list(islice((cell for cell in cells if not is_missing(cell)), 20))
        if any(is_number(cell) or cell.lower() == "inf" for cell in sample):
            found.append(index)
    return found


def value_column(table: Table, time_columns: set[int], options: Options) -> int:
    """The one column to read: the user's choice, the publisher's, or the only one."""
    numeric = number_columns(table, time_columns)
    values = [index for index in numeric if not _is_label(table.header[index])] or numeric
    listing = ", ".join(repr(table.header[index]) for index in values[:12])
    if not values:
        raise InputError(f"{table.name} has no column of numbers beside its times. Add one.")
    if wanted := options.get("column"):
        exact = [i for i in numeric if table.header[i].casefold() == wanted.casefold()]
        same = [i for i in numeric if key(table.header[i]) == key(wanted)]
        bare = [i for i in numeric if key(re.split(r"[\[(]", table.header[i])[0]) == key(wanted)]
        partial = [i for i in numeric if key(wanted) in key(table.header[i])]
        if len(matches := exact or same or bare or partial) == 1:
            return matches[0]
        raise InputError(
            f"{table.name} has {'several columns' if matches else 'no column'} of numbers called "
            f"{wanted!r}. It has {listing}. Choose one with {options.how('column', 'NAME')}."
        )
    native = table.find(*_NATIVE_COLUMNS.get(options.kind, ()))
    if options.kind == "carbon":
        native = next((i for i in values if _LIFE_CYCLE.search(table.header[i])), None)
    if native is None and len(values) > 1:
        raise InputError(
            f"{table.name} has several value columns: {listing}. "
            f"Choose one with {options.how('column', 'NAME')}."
        )
    return values[0] if native is None else native


def one_node(table: Table, not_labels: set[int], options: Options) -> Table:
    """The rows of the node that the user chose, or all rows if they are of one node."""
    if (current := table.find("rowiscurrent")) is not None:  # PJM keeps superseded rows
        cells = table.column(current)
        table = table.keep(row for row, cell in enumerate(cells) if cell.lower() != "false")
    labels = {i: table.column(i) for i in range(len(table.header)) if i not in not_labels}
    nodes = [i for i in labels if _names_node(table.header[i], labels[i])]
    nodes.sort(key=lambda index: "name" not in words(table.header[index]))
    if wanted := options.get("node"):
        for index in [*nodes, *labels]:
            if matching := {cell for cell in set(labels[index]) if key(cell) == key(wanted)}:
                return table.keep(row for row, cell in enumerate(labels[index]) if cell in matching)
    for index in nodes:
        names = sorted(set(labels[index]) - {""})
        if len(names) > 1 or (names and wanted):
            problem = f"no node {wanted!r}" if wanted else "several nodes"
            raise InputError(
                f"{table.name} has {problem}. Its column {table.header[index]!r} has "
                f"{', '.join(names[:10])}{', ...' if len(names) > 10 else ''}. "
                f"Choose one with {options.how('node', 'NAME')}."
            )
    if wanted:
        raise InputError(
            f"{table.name} has no node {wanted!r}. Leave out {options.how('node', wanted)}."
        )
    return table


def edge_columns(table: Table, time_columns: set[int]) -> list[int]:
    """Every column of counts. One that was left out would move the later ones to other edges."""
    numeric = set(number_columns(table, time_columns))
    for index, name in enumerate(table.header):
        unused = name and index not in numeric and key(name) not in ("note", "notes", "comment")
        if unused and all(map(is_missing, table.column(index))):
            raise InputError(
                f"{table.name} has no counts in its column {name!r}. Fill it with zeros, or "
                "remove it."
            )
    columns = [i for i in sorted(numeric) if key(table.header[i]) not in ("total", "sum")]
    if not columns:
        raise InputError(f"{table.name} has no counts. It needs one column for each edge.")
    return columns


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or time_of_day(cell) is not None


def _numbers_rows(label: list[str]) -> bool:
    return not label or label[0] in ("unnamed", "index", "row", "id", "no", "nr")


def _names_node(name: str, cells: list[str]) -> bool:
    """Whether a column says which node a row is of. `zone_a` with numbers holds a node's values."""
    found = set(words(name))
    measures = any(map(is_number, cells[:20])) and not (_is_label(name) or "name" in found)
    return bool(found & _NODE_WORDS) and "time" not in found and not measures


def _is_label(name: str) -> bool:
    """Whether a column's numbers name something, and do not measure it."""
    found = words(name)
    return found[-1:] == ["id"] or (bool(found) and set(found) <= _NODE_WORDS)


def _anchor(table: Table) -> tuple[int, int, bool]:
    """A column of times, the first row with a time and a value, and whether times are numbers."""
    timed = (
        (column, index)
        for index, row in enumerate(table.rows)
        for column in islice((i for i, cell in enumerate(row[:12]) if _is_time(cell)), 1)
        if any(
            is_number(cell) or cell.lower() == "inf" for cell in row[:column] + row[column + 1 :]
        )
    )
    if found := list(islice(timed, 200)):
        column, count = Counter(column for column, _ in found).most_common(1)[0]
        # A date in a title row is not the data, whose times may be plain numbers.
        if count > 3 or not _numeric_anchor(table) or count * 2 > len(table.rows) - 2:
            return column, next(index for at, index in found if at == column), False
    if anchor := _numeric_anchor(table):
        return *anchor, True
    raise InputError(
        f"{table.name} has no rows of a time and a value. It needs a column of times such as "
        f"2024-01-31 13:00 and one of numbers, but ends with {', '.join(table.rows[-1])[:80]!r}."
    )


def _numeric_anchor(table: Table) -> tuple[int, int] | None:
    for index, names in enumerate(table.rows[:100]):
        for column in (i for i, name in enumerate(names[:12]) if names_time(name)):
            # The row between may hold units.
            for first, row in enumerate(table.rows[index + 1 : index + 3], index + 1):
                if column < len(row) and is_number(row[column]):
                    return column, first
    opening = table.rows[0]
    return (0, 0) if len(opening) > 1 and re.fullmatch(r"\d{9,19}", opening[0]) else None


def _header(table: Table, first: int, column: int) -> list[str]:
    """The names above the data, with the units if they have a row to themselves."""
    above = [
        index
        for index in range(first)
        if sum(map(bool, table.rows[index])) > 1 or not table.rows[index][0]
    ]
    if not above:
        return []
    header = table.rows[above[-1]]
    if re.match(r"\d", (header[column:] or [""])[0]):
        raise InputError(
            f"{table.where(above[-1])}: {header[column][:60]!r} is not a date and time. "
            "Write it like 2024-01-31 13:00."
        )
    if len(above) > 1 and all(_UNIT.fullmatch(cell) for cell in header if cell):
        names = table.rows[above[-2]]
        units = ["" if is_missing(cell) else cell for cell in header] + [""] * len(names)
        return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
    return header
