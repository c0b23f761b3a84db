"""Rows that cover an interval: a start with an end or a duration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import EVENT_KINDS, Options
from envs.traces.tables import dates, layout, names, selection
from envs.traces.tables.clock import offsets_at
from envs.traces.tables.interval_columns import (
    TimeColumns,
    find_time_columns,
    ignores_ends,
    report_unused,
)
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.numeric_times import read_numeric_pairs
from envs.traces.tables.stated_zones import clock_columns
from envs.traces.tables.table import RawTable, TableSource, read_table
from envs.traces.tables.times import Times, read_times

_DAY = 24 * HOUR
_LONGEST = 130 * 365 * _DAY


@dataclass(frozen=True)
class IntervalTable:
    """A table in which every row has a start and an end."""

    table: RawTable  # the header and the rows of data
    start: np.ndarray  # (rows,) Unix time, unless `zoned` or `dated` is false
    end: np.ndarray  # (rows,) the first second after the interval
    offsets: np.ndarray  # (rows,) seconds by which each start's clock is ahead of UTC
    zoned: bool  # if false, times are on a wall clock, counted as if it were UTC
    dated: bool  # if false, times are seconds from frame 0
    time_columns: tuple[int, ...]


def read_intervals(sources: Sequence[TableSource], options: Options) -> list[IntervalTable]:
    """Read lists of intervals, such as demand-response events. The caller reads the other columns.

    Files that share a header become one table. A file with only a header lists no intervals.
    """
    files = [read_table(source, options) for source in sources]
    files = [f for f in files if f.rows[1:] or any(re.search(r"\d", "".join(r)) for r in f.rows)]
    with options.gathering() as asking:
        return [_interval_table(table, asking) for table in layout.data_tables(files, asking)]


def _interval_table(table: RawTable, options: Options) -> IntervalTable:
    table, timed = find_time_columns(selection.where(table, options), options)
    rows = np.arange(len(table.rows))
    times, ends = read_spans(table, timed, np.ones((len(rows), 1)), rows, options)
    if ends is None:
        raise InputError(
            f"{table.name} gives no end or duration for its rows. Add a column such as 'end' "
            f"or 'duration (h)', or name it with {options.how('end_column', 'NAME')}."
        )
    if times.daily:
        raise InputError(f"{table.name} has times of day but no dates. {options.plain_table}")
    used = tuple(sorted({*timed.all, *clock_columns(table)}))
    return IntervalTable(table, times.seconds, ends, times.offsets, times.zoned, times.dated, used)


def read_spans(
    table: RawTable, timed: TimeColumns, values: np.ndarray, series: np.ndarray, options: Options
) -> tuple[Times, np.ndarray | None]:
    """Each row's start, and its end if the table gives one. Unused time columns are reported."""
    if timed.ends and options.kind != "events":
        options = options.with_values(interval="begin")
    times = read_times(table, timed.starts, values, series, options)
    report_unused(table, timed, times.columns, options)
    if ignores_ends(options):
        return times, None
    if (cells := _end_cells(table, timed, times, options)) is None:
        return times, None
    # A row without a value needs no end, so it borrows the text of a row that has one.
    needed = ~np.isnan(values).all(axis=1) & ~np.array(times.padding)
    if (lacking := needed & np.array([is_missing(cell) for cell in cells])).any():
        raise InputError(f"{table.where(int(lacking.argmax()))} has no end. Fill it in.")
    spare = cells[int(needed.argmax())]
    cells = [spare if is_missing(cell) else cell for cell in cells]
    ends = _read_ends(table, timed, cells, times, options)
    if (ends == times.seconds)[needed].all() and options.kind not in EVENT_KINDS:
        return times, None  # the rows are instants
    if (backward := needed & (ends <= times.seconds)).any() and not options.questions:
        row = int(backward.argmax())
        raise InputError(
            f"{table.where(row)}: the end, {cells[row]}, is not after the start, "
            f"{_joined_cells(table, list(times.columns))[row]}. Correct it, or remove the row."
        )
    if options.kind in EVENT_KINDS and times.dated:
        _check_event_hours(table, timed, times, ends, options)
    return times, np.maximum(ends, times.seconds + 1)


def _end_cells(
    table: RawTable, timed: TimeColumns, times: Times, options: Options
) -> list[str] | None:
    """The text of each row's end or duration, from its own columns or from a range of times."""
    ranges = dates.range_ends(table.column(times.columns[-1]))
    if not timed.ends:
        return ranges if options.get("interval") != "end" else None
    cells = _joined_cells(table, timed.ends)
    if ranges and times.columns[1:] and all(map(dates.is_midnight, cells)):
        return [f"{dates.date_part(day)} {end}" for day, end in zip(cells, ranges, strict=True)]
    return cells


def _check_event_hours(
    table: RawTable, timed: TimeColumns, times: Times, ends: np.ndarray, options: Options
) -> None:
    """Check events whose dates and times of day may not mean what they were read as."""
    lengths, starts = ends - times.seconds, table.column(times.columns[0])
    if not times.columns[1:]:
        if (lengths < 23 * HOUR).any() and all(map(dates.is_bare_date, starts)):
            raise InputError(
                f"{table.name} has rows shorter than a day, but no times of day at which they "
                f"start that can be read. {options.plain_table}"
            )
    elif timed.ends and dates.is_stamp(table.sample(timed.ends[0])) and (lengths > _DAY).any():
        options.warn(
            "Read as lasting for more than a day without a break: "
            f"{table.places(np.flatnonzero(lengths > _DAY).tolist())}. If the hours apply on each "
            "day, write one row for each day."
        )


def _joined_cells(table: RawTable, indices: list[int]) -> list[str]:
    """A column's cells, or those of a date column and a time column put together."""
    if len(indices) == 1:
        return table.column(indices[0])
    days, clocks = map(table.column, indices[:2])
    return [f"{dates.date_part(d)} {c}".strip() for d, c in zip(days, clocks, strict=True)]


def _read_ends(
    table: RawTable, timed: TimeColumns, cells: list[str], times: Times, options: Options
) -> np.ndarray:
    """The end of each row, on the same scale as `times.seconds`."""
    name = table.header[timed.ends[0]] if timed.ends else ""
    wall, unstated = times.seconds + times.offsets, np.full(len(cells), np.nan)
    is_time = dates.is_stamp(cells[0]) or dates.time_of_day(cells[0]) or names.names_end(name)
    if names.names_duration(name) or not (is_time or re.match(r"\d{9}", cells[0])):
        return times.seconds + _read_durations(table, name, cells, options)
    if is_number(cells[0]) and not dates.is_stamp(cells[0]):
        start = times.columns[0]
        both = [*table.column(start), *cells]
        counted = read_numeric_pairs(table, table.header[start], both, options.silent())
        return _to_utc(wall + counted[1] - counted[0], unstated, times)
    if all(map(dates.time_of_day, cells)):
        clocks = dates.read_clocks(cells, table.where, options)
        same_day = _exclusive(wall - wall % _DAY + clocks % _DAY)
        ends, next_day = (_to_utc(same_day + days, unstated, times) for days in (0, _DAY))
        overnight = ends <= times.seconds
        if len(rows := np.flatnonzero(overnight & (same_day % _DAY > 0))):
            options.warn(f"Read as ending on the next day: {table.places(rows.tolist())}.")
        return np.where(overnight, next_day, ends)
    # The starts are included because they may show the order of day and month.
    starts = [cell for cell in set(table.column(times.columns[0])) if dates.is_stamp(cell)]
    ends, offsets = (
        found[: len(cells)]
        for found in dates.read_stamps(
            [*cells, *starts],
            lambda row: table.where(min(row, len(cells) - 1)),
            options,
            table.form.date_order,
        )
    )
    if not any(map(dates.has_clock, cells)):
        ends = ends + _DAY * _last_day_counts(table, wall, ends, options)
    return _to_utc(_exclusive(ends), offsets, times)


def _exclusive(ends: np.ndarray) -> np.ndarray:
    """Move ends such as 16:59:59, or 16:59 in every row, on to the boundary that they mean."""
    ends = ends + (ends % 60 == 59)
    return ends + 60 * bool((ends % 300 == 240).all())


def _last_day_counts(
    table: RawTable, starts: np.ndarray, ends: np.ndarray, options: Options
) -> bool:
    """Whether ends that are bare dates include their day. Adjacent rows usually show this."""
    if np.isin(ends, starts).any() and (ends > starts).all():
        return False
    if (ends > starts).all() and not np.isin(ends + _DAY, starts).any():
        options.warn(
            f"{table.name} gives ends as dates, so each row was read as including its last day. "
            "If it does not, add the time 00:00 to the ends."
        )
    return True


def _to_utc(wall: np.ndarray, offsets: np.ndarray, times: Times) -> np.ndarray:
    """Ends as Unix time. An end without an offset is on the clock of its row's start."""
    ends = wall - times.offsets
    lengths = ends - times.seconds
    if times.clock:  # the first moment after the start at which the clock shows that time
        early, late = (wall - offset for offset in offsets_at(wall, times.clock))
        on_clock = np.isin(times.offsets, offsets_at(times.seconds + times.offsets, times.clock))
        found = np.where(on_clock, np.where(early > times.seconds, early, late), ends)
    else:  # a clock change shows only in the offset of the row that starts there
        found = ends
        for offset in np.unique(times.offsets):
            meets = np.isin(wall - offset, times.seconds[times.offsets == offset])
            found = np.where(meets & (wall - offset > times.seconds), wall - offset, found)
    # Publishers write both of autumn's repeated hours as 02:00 to 03:00.
    ends = np.where((lengths > 0) & (lengths <= HOUR), ends, found)
    stated = ~np.isnan(offsets) & times.zoned
    return np.where(stated, wall - np.nan_to_num(offsets), ends).astype(np.int64)


def _read_durations(table: RawTable, name: str, cells: list[str], options: Options) -> np.ndarray:
    """Seconds, from numbers in the header's unit or from texts such as 2h, 1:30 and PT15M."""
    unit = names.duration_unit(options.get("time_unit") or name)
    # The rest of each row is kept because it may show the decimal mark.
    rows = [[c if is_number(c) else "", *row] for c, row in zip(cells, table.rows, strict=True)]
    seconds = replace(table, rows=rows, header=(name,)).numbers([0], options)[:, 0]
    if unit is None and not np.isnan(seconds).all():
        options.ask(
            "time_unit",
            f"{table.name} gives no unit for {name!r}. Put one in the header, as in 'duration "
            f"(h)', or give it with {options.how('time_unit', 'UNIT')}: hours, minutes or seconds.",
        )
    seconds = seconds * (unit or 1)
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if (length := dates.duration(cells[row])) is not None:
            seconds[row] = length
    if (invalid := ~(np.abs(seconds) < _LONGEST)).any():
        row = int(invalid.argmax())
        raise InputError(
            f"{table.where(row)}: {cells[row][:60]!r} is not an end or a duration. Write it like "
            "2024-01-31 13:00, or like 90 min."
        )
    return np.rint(seconds).astype(np.int64)
