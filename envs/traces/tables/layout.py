"""Finding the header and the rows of data among a file's titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, zip_longest

from envs.errors import InputError
from envs.traces.publishers.forms import recognise
from envs.traces.settings import COUNTED_KINDS, Options
from envs.traces.tables import reshape
from envs.traces.tables.columns import named_columns
from envs.traces.tables.dates import is_stamp, time_of_day
from envs.traces.tables.names import key, names_time
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.table import RawTable, is_note, is_summary, join_tables

_TIMES_WITHIN = 40  # columns
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|(\S+ ?/ ?)?[kmg]?w(hr?)?|[-€$£%]|eur|usd|gbp|utc|he?|s|ms|count|[ymdhs:/. -]{5,}"
    r"|date|string|number",
    re.IGNORECASE,
)


def data_tables(files: Sequence[RawTable], options: Options) -> list[RawTable]:
    """The data rows of the files, as one table for each distinct header.

    Files are joined before their times and numbers are interpreted, so splitting a table into
    several files does not change what is read.
    """
    files = [
        reshape.to_long_format(reshape.with_dates(reshape.without_tags(file, options)), options)
        for file in files
    ]
    found: dict[int, RawTable] = {}
    failed: dict[int, InputError] = {}
    for index, file in enumerate(files):
        try:
            table = _data_rows(file, options)
        except InputError as error:
            failed[index] = error
            continue
        previous = found.get(index - 1)
        if (
            previous
            and table.lines[0] == file.lines[0]
            and len(table.header) == len(previous.header)
        ):
            table = replace(table, header=previous.header, titles=previous.titles)
            options.note(f"{file.name} has no header, so that of {previous.name} was used.")
        found[index] = replace(table, form=recognise(list(map(key, table.header)), table.titles))
    for index, failure in failed.items():
        # A part may have too few values to be recognised alone, but has the others' header.
        file = files[index]
        like = next((t for t in found.values() if list(t.header) == file.rows[0]), None)
        if like is None:
            raise failure
        part = file.keep(range(1, len(file.rows)), like.header)
        found[index] = replace(part, form=like.form, time_column=like.time_column)
        if not part.rows:
            options.warn(f"{file.name} has a header but no rows.")
    if options.get("count_rows"):
        _warn_of_copies(list(found.values()), options)
    return join_tables([found[index] for index in sorted(found) if found[index].rows])


def _warn_of_copies(logs: Sequence[RawTable], options: Options) -> None:
    """Warn if two logs are identical. Single equal rows are normal, as jobs may share a time."""
    seen: dict[int, str] = {}
    for log in logs:
        first = seen.setdefault(hash(tuple(sorted(map(tuple, log.rows)))), log.name)
        if first != log.name:
            options.warn(f"{first} and {log.name} have the same rows, and both were counted.")


def _data_rows(table: RawTable, options: Options) -> RawTable:
    """The rows of data under their header. Titles, notes and totals are left out and reported."""
    chosen = _chosen_anchor(table, options)
    column, first, numeric = chosen or _anchor(table, options)
    cells = table.column(column)
    is_time = is_number if numeric else _is_time
    while first and (is_time(cells[first - 1]) or _lacks_time(table, first, column, options)):
        first -= 1  # rows before the first complete one
    header = _header(table, first, column, options)
    above = table.rows[:first]
    kept = []
    for index in range(first, len(cells)):
        row = table.rows[index]
        has_values = cells[index][:1].isdigit() and any(row[column + 1 :])
        if has_values or is_time(cells[index]):
            kept.append(index)  # an invalid time is refused when the times are parsed
        elif row in above or is_summary(row) or is_note(row):
            continue
        elif (
            any(map(is_number, row))
            or options.kind == "events"
            or (options.get("count_rows") and is_missing(cells[index]))
        ):
            kept.append(index)
        elif names_time(cells[index]) and key("".join(row)) != key("".join(header)):
            raise InputError(
                f"{table.where(index)} begins a second table with other columns. "
                "Put each table in a file of its own."
            )
    if numeric and _ends_in_total(table, kept):
        kept.pop()
    left_out = sorted(set(range(first, len(cells))) - set(kept))
    if left_out := [index for index in left_out if table.rows[index] not in above]:
        # In a list of jobs or events, a row of text may be one of them.
        is_list = options.kind == "events" or options.get("count_rows")
        doubtful = is_list and not all(is_summary(table.rows[index]) for index in left_out)
        report = options.warn if doubtful else options.note
        report(f"Left out as totals or notes without a time: {table.places(left_out)}.")
    if not header:
        width = max(len(table.rows[index]) for index in kept)
        header = [f"column {index + 1}" for index in range(width)]
        header[column] = "time"
    titles = " ".join([table.titles, *(cell for row in above for cell in row)])
    return replace(table.keep(kept, header), titles=titles, time_column=column if chosen else None)


def _lacks_time(table: RawTable, first: int, column: int, options: Options) -> bool:
    """Whether the row before `first` is a row of data without a time, and not a header."""
    row, data = table.rows[first - 1], table.rows[first]
    if not is_missing("".join(row[column : column + 1])):
        return False
    pairs = [
        (a, b) for a, b in zip(row, data, strict=False) if not is_missing(a) and not is_missing(b)
    ]
    if not pairs or any(
        (is_number(a), _is_time(a)) != (is_number(b), _is_time(b)) for a, b in pairs
    ):
        return False
    has_data = any(is_number(a) or _is_time(a) for a, _ in pairs) or options.get("count_rows")
    headers = (above for above in table.rows[: first - 1] if "".join(above[column : column + 1]))
    return bool(has_data) and any(sum(map(bool, above)) > len(pairs) for above in headers)


def _ends_in_total(table: RawTable, kept: list[int]) -> bool:
    """Whether the last row is a total. A sum of numeric times would pass for another time."""
    labels = {cell for cell in table.rows[kept[-1]] if _TOTAL.fullmatch(cell)}
    earlier = (table.rows[index] for index in kept[:-1])
    return bool(labels) and len(kept) > 1 and all(map(labels.isdisjoint, earlier))


def _is_time(cell: str) -> bool:
    return is_stamp(cell) or time_of_day(cell) is not None


def _chosen_anchor(table: RawTable, options: Options) -> tuple[int, int, bool] | None:
    """The same as `_anchor`, for the column that the user chose by its name or position."""
    if not (wanted := options.get("time_column")):
        return None
    places = [
        (found[0], index + 1)
        for index, row in enumerate(table.rows[:100])
        if (found := named_columns(row, wanted, range(len(row)))) and not is_number(wanted)
    ]
    if numbered := re.fullmatch(r"(?:column )?([1-9]\d*)", wanted):
        places.append((int(numbered[1]) - 1, 0))
    for column, below in places:
        for first, cell in enumerate(table.column(column)[below:], below):
            if _is_time(cell) or is_number(cell):
                return column, first, is_number(cell)
    names = max(table.rows[:20], key=lambda row: sum(not is_number(cell) for cell in row if cell))
    raise InputError(
        f"{table.name} has no column of times called {wanted!r}. It has "
        f"{', '.join(map(repr, names[:20]))}. Choose one by its name, or by its number from 1, "
        f"with {options.how('time_column', 'NAME')}."
    )


def _anchor(table: RawTable, options: Options) -> tuple[int, int, bool]:
    """A column of times, the first row with a time and a value, and whether times are numbers."""
    counted = options.kind in COUNTED_KINDS
    # The rows of a log need no number beside their times.
    for needs_value in (
        (False,) if options.get("count_rows") or options.kind == "events" else (True, False)
    ):
        timed = (
            (column, index)
            for index, row in enumerate(table.rows)
            for column in islice(
                (i for i, cell in enumerate(row[:_TIMES_WITHIN]) if _is_time(cell)), 1
            )
            if not needs_value or any(map(_is_value, row[:column] + row[column + 1 :]))
        )
        if found := list(islice(timed, 200)):
            column, count = Counter(column for column, _ in found).most_common(1)[0]
            # A date in a title row is not the data, whose times may be plain numbers.
            most = count * 2 > len(table.rows) - 2
            plausible = needs_value or counted or options.kind == "events"
            if most or (plausible and (count > 3 or not _numeric_anchor(table))):
                return column, _below_titles(table, [i for at, i in found if at == column]), False
        if anchor := _numeric_anchor(table):
            return *anchor, True
    if len(table.rows) == 1 and any(map(names_time, table.rows[0])):
        raise InputError(f"{table.name} has a header but no rows. Export it again, or remove it.")
    problem = f"{table.name} has no rows with a time, such as 2024-01-31 13:00, and a value."
    numbers = [cell for cell in table.rows[-1] if is_number(cell)]
    if options.kind in ("prices", "carbon"):  # these need dates, so only large numbers qualify
        numbers = [cell for cell in numbers if re.match(r"\d{5}", cell)]
    if not numbers:
        raise InputError(f"{problem} No option can make it readable. {options.plain_table}")
    log = counted and not options.get("count_rows")
    raise InputError(
        f"{problem} If its times are plain numbers, name their column with "
        f"{options.how('time_column', 'NAME')} and their unit with "
        f"{options.how('time_unit', 'seconds')}. "
        + (f"If each row is one job or request, add {options.how('count_rows')}. " if log else "")
        + f"If they are not, no option can make it readable. {options.plain_table}"
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() == "inf"


def _below_titles(table: RawTable, timed: list[int]) -> int:
    """The first of the `timed` rows, unless it is a date that stands alone above a header."""
    alone = len(timed) > 1 and sum(map(bool, table.rows[timed[0]])) == 1
    return timed[1] if alone and timed[1] > timed[0] + 1 else timed[0]


def _numeric_anchor(table: RawTable) -> tuple[int, int] | None:
    for index, names in enumerate(table.rows[:100]):
        for column in (i for i, name in enumerate(names[:_TIMES_WITHIN]) if names_time(name)):
            # The row between may hold units.
            for first, row in enumerate(table.rows[index + 1 : index + 3], index + 1):
                if column < len(row) and is_number(row[column]):
                    return column, first
    opening = table.rows[0]
    return (0, 0) if len(opening) > 1 and re.fullmatch(r"\d{9,19}", opening[0]) else None


def _header(table: RawTable, first: int, column: int, options: Options) -> list[str]:
    """The names above the data, with the units if they have a row to themselves."""
    above = [
        index
        for index in range(first)
        if sum(map(bool, table.rows[index])) > 1 or not table.rows[index][0]
    ]
    if first and len(table.rows[first]) == 1:  # a log of nothing but times
        return table.rows[first - 1][:1]
    if not above:
        return []
    header = table.rows[above[-1]]
    if re.match(r"\d", (header[column:] or [""])[0]):
        raise InputError(
            f"{table.where(above[-1])}: {header[column][:60]!r} is not a date and time. "
            "Write it like 2024-01-31 13:00."
        )
    if len(above) > 1 and _are_names_above(table.rows[above[-2]], header, column):
        if any(map(is_number, header)):
            options.warn(
                f"{table.where(above[-1])} has no time, and was read as part of the header."
            )
        return _stacked(table.rows[above[-2]], header)
    return header


def _are_names_above(upper: list[str], lower: list[str], column: int) -> bool:
    """Whether the row above a header is part of it, and not a title."""
    filled = [cell for cell in lower if cell]
    if all(map(_UNIT.fullmatch, filled)):
        return True
    if any(map(_is_time, upper)) or len(upper) < len(filled):
        return False
    over_times, under = ((row[column:] or [""])[0] for row in (upper, lower))
    names_times = names_time(over_times) and not names_time(under)
    return names_times or len(set(filled)) < len(filled) or bool(over_times and is_missing(under))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Join two header rows into one. A merged cell in the upper row names several columns."""
    header, last = [], ""
    for name, detail in zip_longest(upper, lower, fillvalue=""):
        name = last = name or (last if detail and lower.count(detail) > 1 else "")
        detail = "" if is_missing(detail) or key(detail) in ("string", "number") else detail
        bracketed = detail if detail[:1] in "[(" else f"[{detail}]"
        header.append(f"{name} {bracketed}".strip() if name and detail != name else detail)
    return header
