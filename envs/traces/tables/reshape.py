"""Reshaping tagged reports and wide tables into tables with one row for each time."""

import re
from dataclasses import replace

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables import dates, periods
from envs.traces.tables.names import key, names_time
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.table import RawTable, choose_sheet, is_summary

VALUES = "values by time of day"
_DATE_PARTS = (("year", "yyyy", "yr"), ("month", "mm", "mo"), ("day", "dd", "dy", "dayofmonth"))
_TITLE_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}")
_YEAR_FIRST = re.compile(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d")
_HOUR_PREFIX = re.compile(r"^\D*(?:hour|hora|heure|stunde)[ _.]?(?=\d\d?$)", re.IGNORECASE)
_HEADERS, _DATA, _NOTES = {"I", "H"}, "D", {"C", "T", "F"}
_OF_THE_DAY = re.compile(r"min|max|av[eg]|mean|total|sum|base|peak|daily", re.IGNORECASE)


def without_tags(table: RawTable, options: Options) -> RawTable:
    """The header and data of a report whose rows begin with a letter for their role.

    AEMO and ISO New England publish such reports. Other tables are returned unchanged.
    """
    tags = table.column(0)
    if not {_DATA} < set(tags) <= {*_HEADERS, _DATA, *_NOTES} or not _HEADERS & set(tags):
        return table
    parts: dict[str, list[int]] = {}
    rows: list[int] = []
    skipped = 4 if "I" in tags else 1  # AEMO repeats the table's name and version in each row
    for index, tag in enumerate(tags):
        if tag == "I":
            rows = parts.setdefault(" ".join(table.rows[index][1:3]), rows[:0])
        elif tag == "H" and not parts:
            rows = parts.setdefault("", [])
        if tag not in _NOTES:
            rows.append(index)
    part = choose_sheet(table.name, {title: table.keep(at) for title, at in parts.items()}, options)
    return replace(part, rows=[row[skipped:] or [""] for row in part.rows])


def with_dates(table: RawTable) -> RawTable:
    """A table in which columns of the year, the month and the day are one of dates."""
    table = _with_date_names(table)
    for at, names in enumerate(table.rows[:100]):
        keys = [key(name) for name in names] if len(names) > 3 else []
        parts = [next((i for i, k in enumerate(keys) if k in part), -1) for part in _DATE_PARTS]
        below = table.rows[at + 1 : at + 3]
        if min(parts) < 0 or any(dates.is_date(cell) for row in below for cell in row):
            continue
        rows = table.rows[:at]
        for row in table.rows[at:]:
            cells = [row[index] if index < len(row) else "" for index in parts]
            date = "date" if row == names else "-".join(cells) if cells[0].isdecimal() else cells[0]
            rows.append([date, *(cell for index, cell in enumerate(row) if index not in parts)])
        return replace(table, rows=rows)
    return table


def to_long_format(table: RawTable, options: Options) -> RawTable:
    """A table that has a column for each hour, or part of one, with a row for each instead."""
    found = ((at, _times_of_day(row)) for at, row in enumerate(table.rows[:100]) if len(row) > 22)
    at, times = next(((at, times) for at, times in found if times), (0, {}))
    names = table.rows[at]
    body = [
        index
        for index, row in enumerate(table.rows)
        if times and index > at and row != names and not is_summary(row[:1])
        if any(is_number(row[column]) for column in times if column < len(row))
    ]
    if not body:
        return table
    table_of_days = table.keep(body, names)
    others = [i for i, name in enumerate(names) if i not in times and not _OF_THE_DAY.match(name)]
    stamps = [cell for i in others for cell in table_of_days.column(i) if dates.is_stamp(cell)]
    if not all(map(dates.is_midnight, stamps)):  # the columns are edges or nodes with numbers
        return table
    titles = " ".join(cell for row in table.rows[:at] for cell in row)
    date = [] if stamps else sorted(set(_TITLE_DATE.findall(titles)))
    if not stamps and len(date) != 1:
        if all(map(str.isdecimal, times.values())) and (
            options.get("time_column") or any(names_time(names[i]) for i in others)
        ):
            return table
        raise InputError(
            f"{table.name} has a column for each time of day, but "
            f"{'several dates above them' if date else 'no date'}, and no option can say which "
            f"day it covers. {options.plain_table}"
        )
    header = [*(names[i] for i in others), *["date"] * len(date), _title(times), VALUES]
    rows, lines = [header], [table.lines[at]]
    for row, line in zip(table_of_days.rows, table_of_days.lines, strict=True):
        cells = row + [""] * (len(names) - len(row))
        for column, time in times.items():
            if not is_missing(cells[column]):
                rows.append([*(cells[i] for i in others), *date, time, cells[column]])
                lines.append(line)
    return replace(table, rows=rows, lines=lines, titles=titles)


def _with_date_names(table: RawTable) -> RawTable:
    """A header for a table that has none, and whose rows begin with year, month and day."""
    wide = [at for at, row in enumerate(table.rows[:30]) if sum(map(bool, row)) > 3]
    if len(wide) < 2 or not all(_YEAR_FIRST.fullmatch(" ".join(table.rows[at][:3])) for at in wide):
        return table
    at = wide[0]
    names = ["year", "month", "day", *(f"column {i + 1}" for i in range(3, len(table.rows[at])))]
    rows = [*table.rows[:at], names, *table.rows[at:]]
    return replace(table, rows=rows, lines=[*table.lines[: at + 1], *table.lines[at:]])


def _times_of_day(names: list[str]) -> dict[int, str]:
    """The columns whose names count through one day, if there are such."""
    clocks = {i: clock for i, name in enumerate(names) if (clock := dates.time_of_day(name))}
    if len(clocks) > 22:
        last = max(clocks)
        if re.fullmatch(r"0?0:00(:00)?", clocks[last]):
            clocks[last] = "24:00"
        return clocks
    names = [_HOUR_PREFIX.sub("H", name) for name in names]
    numbered = {i: name for i, name in enumerate(names) if periods.number(name) is not None}
    numbers = [periods.number(name) or 0 for name in numbered.values()]
    distinct = set(numbers)
    counts_up = numbers[:2] in ([0, 1], [1, 2], [1, 1]) and max(distinct) <= len(distinct) + 1
    return numbered if counts_up and periods.step_of_day(len(distinct)) else {}


def _title(times: dict[int, str]) -> str:
    first = next(iter(times.values()))
    if dates.time_of_day(first):
        return "time"
    if re.match("he|hour.?end", first, re.IGNORECASE):
        return "hour ending"
    return "hour" if len(times) < 27 or first.lower().startswith("h") else "period"
