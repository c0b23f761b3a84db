"""Rows that cover an interval: a start with an end or a duration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import COUNTED_KINDS, Options
from envs.traces.tables import columns, dates, layout, names, selection
from envs.traces.tables.clock import offsets_at
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.numeric_times import read_numeric_times
from envs.traces.tables.stated_zones import clock_columns, of_header
from envs.traces.tables.table import RawTable, TableSource, read_table
from envs.traces.tables.times import Times, read_times

_DAY = 24 * HOUR
_LONGEST = 130 * 365 * _DAY
_AMOUNT = r"(\d+(?:[.,]\d+)?)\s*"
# Such as PT1H30M, 2 h 30 min and 90 minutes.
_DURATION = re.compile(
    rf"P?(?:{_AMOUNT}d(?:ays?)?,?\s*)?T?(?:{_AMOUNT}h(?:ours?|rs?)?\s*)?"
    rf"(?:{_AMOUNT}m(?:in(?:ute)?s?)?\s*)?(?:{_AMOUNT}s(?:ec(?:ond)?s?)?)?",
    re.IGNORECASE,
)
_CLOCK_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?")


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


@dataclass(frozen=True)
class TimeColumns:
    """The columns that say when each row applies."""

    starts: list[int]  # candidates for the start, the best one first
    ends: list[int]  # a duration, an end, or an end's date and time; empty if there is none

    @property
    def all(self) -> set[int]:
        """Every column that holds times, whether it is used or not."""
        return {*self.starts, *self.ends}


def read_intervals(sources: Sequence[TableSource], options: Options) -> list[IntervalTable]:
    """Read lists of intervals, such as demand-response events. The caller reads the other columns.

    Files that share a header become one table. A file with only a header lists no intervals.
    """
    files = [read_table(source, options) for source in sources]
    files = [file for file in files if file.rows[1:] or re.search(r"\d", "".join(file.rows[0]))]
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


def find_time_columns(table: RawTable, options: Options) -> tuple[RawTable, TimeColumns]:
    """Find the start and end columns. In the returned table, a pair of hours is times of day."""
    timed = columns.time_columns(table, options)
    wanted = options.get("end_column")
    if options.get("count_rows") or (wanted or "").casefold() == "none":
        return table, TimeColumns(timed, [])
    table = _with_clock_hours(table, timed)
    if wanted:
        ends = columns.named_columns(table.header, wanted, range(len(table.header)))
        if len(ends) != 1:
            raise InputError(
                f"{table.name} has no single column called {wanted!r}. Choose one of "
                f"{columns.listing(table, range(len(table.header)))} with "
                f"{options.how('end_column', 'NAME')}."
            )
    else:
        ends = _end_columns(table, timed, options)
    return table, TimeColumns([index for index in timed if index not in ends] or timed, ends)


def read_spans(
    table: RawTable, timed: TimeColumns, values: np.ndarray, series: np.ndarray, options: Options
) -> tuple[Times, np.ndarray | None]:
    """Each row's start, and its end if the table gives one. Unused time columns are reported."""
    if timed.ends and options.kind != "events":
        options = options.with_values(interval="begin")
    times = read_times(table, timed.starts, values, series, options)
    _report_unused(table, timed, times, options)
    if options.get("count_rows") or (options.get("end_column") or "").casefold() == "none":
        return times, None
    if timed.ends:
        cells = _joined_cells(table, timed.ends)
    elif (ranges := dates.range_ends(table.column(times.columns[-1]))) and (
        options.get("interval") != "end"
    ):
        cells = ranges
    else:
        return times, None
    # A row without a value needs no end, so it borrows the text of a row that has one.
    needed = ~np.isnan(values).all(axis=1) & ~np.array(times.padding)
    if (lacking := needed & np.array([is_missing(cell) for cell in cells])).any():
        raise InputError(f"{table.where(int(lacking.argmax()))} has no end. Fill it in.")
    spare = cells[int(needed.argmax())]
    cells = [spare if is_missing(cell) else cell for cell in cells]
    ends = _read_ends(table, timed, cells, times, options)
    if (ends == times.seconds)[needed].all() and options.kind not in ("caps", "events"):
        return times, None  # the rows are instants
    if (backward := needed & (ends <= times.seconds)).any() and not options.questions:
        row = int(backward.argmax())
        raise InputError(
            f"{table.where(row)}: the end, {cells[row]}, is not after the start, "
            f"{_joined_cells(table, list(times.columns))[row]}. Correct it, or remove the row."
        )
    return times, np.maximum(ends, times.seconds + 1)


def _sample(table: RawTable, index: int) -> str:
    cells = (row[index] for row in table.rows if index < len(row))
    return next((cell for cell in cells if not is_missing(cell)), "")


def _joined_cells(table: RawTable, indices: list[int]) -> list[str]:
    """A column's cells, or those of a date column and a time column put together."""
    if len(indices) == 1:
        return table.column(indices[0])
    days, clocks = map(table.column, indices[:2])
    return [f"{dates.date_part(d)} {c}".strip() for d, c in zip(days, clocks, strict=True)]


def _with_clock_hours(table: RawTable, timed: list[int]) -> RawTable:
    """Rewrite a start hour and an end hour beside a date, such as 16 and 21, as times of day."""
    hours = [i for i in timed[1:] if re.fullmatch(r"[01]?\d|2[0-4]", _sample(table, i))]
    pair = [
        next((i for i in hours if is_named(table.header[i])), None)
        for is_named in (names.names_beginning, names.names_end)
    ]
    if pair[0] is None or pair[1] is None or not dates.is_midnight(_sample(table, timed[0])):
        return table
    spans = set(zip(table.column(pair[0]), table.column(pair[1]), strict=True))
    if len(spans) > 22 and all(a.isdecimal() and b == str(int(a) + 1) for a, b in spans):
        return table  # these number the hours of a day, which may count on through a clock change
    rows = [
        [f"{cell}:00" if i in pair and cell.isdecimal() else cell for i, cell in enumerate(row)]
        for row in table.rows
    ]
    return replace(table, rows=rows)


def _end_columns(table: RawTable, timed: list[int], options: Options) -> list[int]:
    """The columns that give the end or the duration of the interval that begins at `timed[0]`."""
    header, start = table.header, timed[0]
    if names.names_end(header[start]) or options.get("interval") == "end":
        return []
    if options.kind in COUNTED_KINDS and not any(names.names_beginning(header[i]) for i in timed):
        return []  # the end of a job says nothing about when it arrived
    samples = {index: _sample(table, index) for index in timed}
    others = [i for i in timed[1:] if not names.names_record_time(header[i])]
    ends = [i for i in others if names.names_end(header[i])]
    days = table.column(start)
    durations = [i for i, name in enumerate(header) if i != start and names.names_duration(name)]
    if not names.names_beginning(header[start]) and not (
        options.kind in ("caps", "events")
        and dates.has_clock(days[0])
        and len(set(days)) == len(days)
    ):
        durations = [i for i in durations if i not in timed]  # "hours" may number the hours
    if options.kind not in ("caps", "events") and not options.get("time_unit"):
        # In a regular series, a number without a unit is more likely a value or a remark.
        durations = [
            i for i in durations if _unit_of(header[i]) or not is_number(_sample(table, i))
        ]
    rest = [i for i in others if i not in ends and i not in durations]
    clocks = [i for i in ends if dates.time_of_day(samples[i])]
    parts_of_day = [samples[i] for i in rest if not dates.is_stamp(samples[i])]
    if all(map(dates.is_midnight, set(days))) and not any(map(dates.time_of_day, parts_of_day)):
        # Beside a bare date, a column such as "hour ending" is the row's time and not its end.
        if parts_of_day:
            return []
        ends = [i for i in ends if dates.is_stamp(samples[i])]
        if not (dates.has_clock(days[0]) and names.names_beginning(header[start])):
            clocks = []

    def similarity(first: int, second: int) -> float:
        return SequenceMatcher(None, header[first].lower(), header[second].lower()).ratio()

    # An end belongs to the start whose name is most like its own, as end_utc does to start_utc.
    rivals = [
        i
        for i in rest
        if names.names_beginning(header[i]) and dates.is_stamp(samples[i])
        if table.column(i) != table.column(start)
    ]
    full = [
        i
        for i in ends
        if i not in clocks and is_number(samples[i]) == is_number(samples[start])
        if of_header(header[i]) in (None, of_header(header[start]))
        if all(similarity(i, start) >= similarity(i, rival) for rival in rivals)
    ]
    if full:
        best = max(full, key=lambda index: similarity(index, start))
        return [best, *clocks[:1]] if all(map(dates.is_midnight, table.column(best))) else [best]
    return clocks[:1] or durations[:1] or _unnamed_end(table, start, rest, options)


def _unnamed_end(table: RawTable, start: int, others: list[int], options: Options) -> list[int]:
    """In a list of events with two columns of times, the second is the end in any language."""
    if options.kind not in ("caps", "events") or len(others) != 1 or others[0] < start:
        return []
    pair = (start, others[0])
    shapes = {(re.sub(r"\d+", "0", _sample(table, i)), of_header(table.header[i])) for i in pair}
    if len(shapes) > 1 or table.column(start) == table.column(others[0]):
        return []
    options.warn(
        f"{table.name}: the column {table.header[others[0]]!r} was read as the end of each row. "
        f"If it is not, use {options.how('end_column', 'none')}."
    )
    return others


def _report_unused(table: RawTable, timed: TimeColumns, times: Times, options: Options) -> None:
    known = {*times.columns, *timed.ends, *clock_columns(table)}
    looks_timed = [
        index
        for index, name in enumerate(table.header)
        if index in timed.starts or (names.names_duration(name) and _sample(table, index))
    ]
    start = table.column(times.columns[0])
    if not (unused := [i for i in looks_timed if i not in known and table.column(i) != start]):
        return
    used, others = (columns.listing(table, c) for c in ([*times.columns, *timed.ends], unused))
    message = f"{table.name}: times were read from {used}, and not from {others}."
    chosen = options.get("time_column") or options.get("end_column") or options.get("count_rows")
    if chosen or table.form.date_order or table.form.local:  # the user or the publisher decided
        options.note(message)
    else:
        options.warn(
            f"{message} If one of those is an end or a duration, name it with "
            f"{options.how('end_column', 'NAME')}. Otherwise, confirm the times with "
            f"{options.how('time_column', table.header[times.columns[0]])}."
        )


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
        # Starts and ends are read as one column, so that both get the same unit.
        both = [[cell] for cell in [*table.column(times.columns[0]), *cells]]
        joint = RawTable(
            table.name, both, table.lines * 2, table.separator, (table.header[times.columns[0]],)
        )
        counted = read_numeric_times(joint, 0, options.silent())[0].reshape(2, -1)
        return _to_utc(wall + counted[1] - counted[0], unstated, times)
    if all(map(dates.time_of_day, cells)):
        clocks = dates.read_stamps([f"2000-01-01 {c}" for c in cells], table.where, options, None)[
            0
        ]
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


def _unit_of(name: str) -> float | None:
    """The seconds in the unit that the header of a duration states."""
    spaced = re.sub("(?=[A-Z][a-z])", " ", name)
    return names.seconds_in(spaced) or (
        _DAY if {"day", "days"} & set(names.words(spaced)) else None
    )


def _read_durations(table: RawTable, name: str, cells: list[str], options: Options) -> np.ndarray:
    """Seconds, from numbers in the header's unit or from texts such as 2h, 1:30 and PT15M."""
    unit = _unit_of(options.get("time_unit") or name)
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
        match = _DURATION.fullmatch(cells[row]) or _CLOCK_DURATION.fullmatch(cells[row])
        if match and any(match.groups()) and not re.fullmatch(r"P\d+M", cells[row]):  # months
            parts = [float((part or "0").replace(",", ".")) for part in match.groups()]
            seconds[row] = np.dot(parts, [_DAY, HOUR, 60, 1])
    if (invalid := ~(np.abs(seconds) < _LONGEST)).any():
        row = int(invalid.argmax())
        raise InputError(
            f"{table.where(row)}: {cells[row][:60]!r} is not an end or a duration. Write it like "
            "2024-01-31 13:00, or like 90 min."
        )
    return np.rint(seconds).astype(np.int64)
