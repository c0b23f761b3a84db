"""Finding the columns that hold the times, the values and the names of edges."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables import dates, names, periods, reshape, units
from envs.traces.tables.names import key, words
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.table import RawTable

_CALENDAR = ("year", "month", "week", "day", "weekday", "dayofweek", "version", "slot")


def named_columns(header: Sequence[str], wanted: str, among: Sequence[int]) -> list[int]:
    """The columns that a user may mean by `wanted`: those whose names are closest to it."""
    exact = [i for i in among if header[i].casefold() == wanted.casefold()]
    same = [i for i in among if key(header[i]) == key(wanted)]
    bare = [i for i in among if names.bare_key(header[i]) == key(wanted)]
    return exact or same or bare


def listing(table: RawTable, columns: Sequence[int]) -> str:
    """The names of some columns, for a message."""
    more = ", ..." if len(columns) > 20 else ""
    return ", ".join(repr(table.header[index]) for index in columns[:20]) + more


def time_columns(table: RawTable, options: Options) -> list[int]:
    """The columns that hold dates, times or the numbers of periods. The first is the one read."""
    found = []
    for index, name in enumerate(table.header):
        cells = [row[index] for row in table.rows[:50] if index < len(row) and row[index]]
        written = sum(
            bool(dates.is_stamp(cell) or dates.time_of_day(cell))
            and (names.names_time(name) or not is_number(cell) or not index or "date" in key(name))
            for cell in cells
        )
        counted = names.names_time(name) and any(map(is_number, cells))
        numbered = names.names_period(name) and any(periods.number(c) is not None for c in cells)
        if written * 2 > len(cells) or counted or numbered:
            found.append(index)
    found.sort(key=lambda index: _rank(table, index, options), reverse=True)
    if table.time_column is not None:
        found = [table.time_column, *(index for index in found if index != table.time_column)]
    elif options.get("count_rows"):
        _require_one_event(table, found, options)
    return [*found, *_unnamed_periods(table, found)] if found else [0]


def number_columns(table: RawTable, not_values: set[int]) -> list[int]:
    """The columns of numbers, except times and row numbers."""
    found = []
    for index, name in enumerate(table.header):
        label = words(name)
        if index in not_values or (index < min(not_values) and _numbers_rows(label)):
            continue
        if key(name) in _CALENDAR:
            continue
        cells = (row[index] for row in table.rows if index < len(row))
        sample = list(islice((cell for cell in cells if not is_missing(cell)), 20))
        if any(is_number(cell) or cell.lower() == "inf" for cell in sample):
            found.append(index)
    return found


def value_columns(table: RawTable, not_values: set[int], options: Options) -> list[int]:
    """The column of values, or all the candidates if the user has yet to choose one."""
    numeric = number_columns(table, not_values)
    values = [index for index in numeric if not names.is_label(table.header[index])]
    if options.kind == "caps" and not values and not options.get("column"):
        raise InputError(
            f"{table.name} gives times, but the size of the cap is missing. Add a column such as "
            "'cap (kW)'. Or, if it lists demand-response events, move it to events/, where the "
            "preset's load reduction applies to events of no stated size."
        )
    if not (values := values or numeric):
        raise InputError(f"{table.name} has times but no column of numbers. {options.plain_table}")
    days = table.column(min(not_values))
    if len(values) > 22 and len(not_values) == 1 and all(map(dates.is_midnight, days)):
        raise InputError(
            f"{table.name} seems to have a row for each day and a column for each part of "
            f"the day, under names that no option can explain. {options.plain_table}"
        )
    choose = f"Choose one with {options.how('column', 'NAME')}."
    if wanted := options.get("column"):
        partial = [i for i in numeric if key(wanted) in key(table.header[i])]
        if len(matches := named_columns(table.header, wanted, numeric) or partial) == 1:
            return matches
        options.ask(
            "column",
            f"{table.name} has {'several columns' if matches else 'no column'} of numbers called "
            f"{wanted!r}. It has {listing(table, values)}. {choose}",
        )
        return values
    usual = table.form.columns.get(options.kind, key(reshape.VALUES))
    if native := [i for i, name in enumerate(table.header) if re.fullmatch(usual, key(name))]:
        return native[:1]
    priced = [index for index in values if not units.is_quantity(table.header[index])]
    if options.kind in ("prices", "carbon") and len(priced) == 1 < len(values):
        options.note(
            f"{table.name}: read {listing(table, priced)}. Its other values are energy or power."
        )
        return priced
    if len(values) > 1:
        options.ask(
            "column", f"{table.name} has several value columns: {listing(table, values)}. {choose}"
        )
    return values


def edge_label(table: RawTable, timed: Sequence[int], options: Options) -> int | None:
    """The column that names each row's edge, or None if each edge has its own column."""
    times = list(zip(*map(table.column, timed), strict=True))
    repeated = len(set(times)) <= 0.75 * len(times)
    most_rows = max(Counter(times).values())
    named, others = [], []
    for index, name in enumerate(table.header):
        if index in timed or is_number(name) or name == options.get("column"):
            continue
        cells = table.column(index)
        text = not any(map(is_number, cells[:50])) and any(cells)
        if names.names_edge(name) and not (key(name) == "id" and len(set(cells)) == len(cells)):
            if repeated or text or key(name).endswith("id") or options.get("count_rows"):
                named.append(index)
        elif repeated and not options.get("count_rows"):
            pairs = len(set(zip(times, cells, strict=True)))
            # Numbers that name something recur once at every time, and counts do not.
            recur = pairs == len(times) >= 2 * len(set(cells)) and len(set(cells)) == most_rows
            if pairs > len(set(times)) and (text or names.is_label(name) or recur):
                others.append(index)
    candidates = named or others
    if wanted := options.get("edge_column"):
        if len(found := named_columns(table.header, wanted, range(len(table.header)))) == 1:
            return found[0]
        candidates = [index for index in range(len(table.header)) if index not in timed]
    elif len({pattern(table.column(index)) for index in candidates}) < 2:
        return candidates[0] if candidates else None
    problem = f"has no column {wanted!r}" if wanted else "has several columns that may name edges"
    options.ask(
        "edge_column",
        f"{table.name} {problem}. Choose one of {listing(table, candidates)} with "
        f"{options.how('edge_column', 'NAME')}.",
    )
    return candidates[0] if candidates else None


def edge_columns(table: RawTable, not_values: set[int]) -> list[int]:
    """The column of each edge. An empty one is refused, as it would shift the later edges."""
    numeric = set(number_columns(table, not_values))
    for index, name in enumerate(table.header):
        unused = name and index not in numeric and key(name) not in ("note", "notes", "comment")
        if unused and all(map(is_missing, table.column(index))):
            raise InputError(
                f"{table.name} has no values in its column {name!r}. Fill it with zeros, or "
                "remove it."
            )
    columns = [i for i in sorted(numeric) if key(table.header[i]) not in ("total", "sum")]
    if not columns:
        raise InputError(f"{table.name} has no values. It needs one column for each edge.")
    return columns


def pattern(cells: Sequence[str]) -> tuple[int, ...]:
    """A code for each distinct cell. Columns with equal codes group the rows in the same way."""
    seen: dict[str, int] = {}
    return tuple(seen.setdefault(cell, len(seen)) for cell in cells)


def _numbers_rows(label: list[str]) -> bool:
    return not label or label[0] in ("unnamed", "index", "row", "id", "no", "nr")


def _rank(table: RawTable, index: int, options: Options) -> tuple[int, ...]:
    name = table.header[index]
    label = set(words(name))
    cells = [row[index] for row in table.rows[:: len(table.rows) // 199 + 1] if index < len(row)]
    has_date = any(dates.is_stamp(cell) or re.match(r"\d{5}", cell) for cell in cells)
    if options.get("count_rows"):
        return not names.names_end(name), has_date, names.names_arrival(name)
    # A column of midnights is usually just the date, but rows may really start then.
    starts_at_midnight = all(map(dates.has_clock, cells)) and (
        names.names_beginning(name) or len(set(cells)) == len(cells)
    )
    return (
        has_date,
        names.names_time(name) or not names.names_period(name) or has_date,
        not names.names_record_time(name),
        not all(map(dates.is_midnight, cells)) or starts_at_midnight,
        bool(label & {"utc", "gmt", "millisutc", "epoch", "unix"})
        or bool(re.match("gmt|utc", key(name)))
        or any(re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", cell) for cell in cells),
        not names.names_end(name),
        len(set(cells)) if has_date else 0,
        names.names_beginning(name),
    )


def _require_one_event(table: RawTable, timed: list[int], options: Options) -> None:
    """Ask which time to count by if a log has several, such as a submission and a start."""
    events = [
        index
        for index in timed
        if not names.names_end(name := table.header[index]) and not names.names_period(name)
        if not dates.time_of_day(table.column(index)[0])
    ]
    if len(events) > 1 and sum(names.names_arrival(table.header[i]) for i in events) != 1:
        options.ask(
            "time_column",
            f"{table.name} has several columns of times: {listing(table, events)}. Choose the one "
            f"to count by with {options.how('time_column', 'NAME')}.",
        )


def _unnamed_periods(table: RawTable, timed: list[int]) -> list[int]:
    """A column that counts through each day beside bare dates, in whatever language."""
    days = table.column(timed[0])
    if len(timed) > 1 or len(days) < 23 or not all(map(dates.is_midnight, set(days))):
        return []
    for index, name in enumerate(table.header):
        cells = set(table.column(index))
        if (
            all(map(str.isdecimal, cells))
            and not names.is_label(name)
            and not names.names_edge(name)
        ):
            numbers = set(map(int, cells))
            counts_up = min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)
            if counts_up and periods.step_of_day(len(numbers)) and len(table.header) > 2:
                return [index]
    return []
