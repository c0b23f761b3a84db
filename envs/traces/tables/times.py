"""Reading the instant at which each row begins from a table's time columns."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo

import numpy as np

from envs.traces.hourly import EPOCH, HOUR
from envs.traces.settings import COUNTED_KINDS, EVENT_KINDS, Options
from envs.traces.tables import dates, periods, stated_zones
from envs.traces.tables.clock import WallTimes, as_datetime, localise, offsets_at
from envs.traces.tables.names import (
    names_beginning,
    names_duration,
    names_end,
    names_hour,
    names_period,
)
from envs.traces.tables.numbers import is_number
from envs.traces.tables.numeric_times import EXCEL_DAYS_TO_1970, read_numeric_times
from envs.traces.tables.table import RawTable
from envs.traces.tables.timezones import find_zone

_DAY = 24 * HOUR


@dataclass(frozen=True)
class Times:
    """When each row begins."""

    seconds: np.ndarray  # Unix time; if not `zoned`, the wall clock read as if it were UTC
    offsets: np.ndarray  # seconds ahead of UTC, as written
    zone: tzinfo | None = None  # the local clock, where it has a name
    dated: bool = True
    zoned: bool = True
    daily: bool = False
    padding: np.ndarray | bool = False  # True for a row in an hour that the clocks skip
    columns: tuple[int, ...] = ()  # the columns that were read
    clock: tzinfo | None = None  # the zone in which times without an offset were read


@dataclass(frozen=True)
class _Written:
    """The times as the file has them."""

    name: str  # the headers of their columns
    cells: list[str]
    wall: np.ndarray
    offsets: np.ndarray  # NaN where none is given
    steps: np.ndarray | int | None = None  # how long each row lasts, if `wall` is its end
    again: np.ndarray | bool = False  # True where marked as autumn's second hour
    settled: bool = False  # whether the file or the user says which end of an interval it is
    columns: tuple[int, ...] = ()  # those that were read, besides the first


def read_times(
    table: RawTable, columns: list[int], values: np.ndarray, series: np.ndarray, options: Options
) -> Times:
    """The time of each row. `series` tells apart rows that rightly share a time."""
    times = _read_times(table, columns, values, series, options)
    return replace(times, columns=(columns[0], *times.columns))


def _read_times(
    table: RawTable, columns: list[int], values: np.ndarray, series: np.ndarray, options: Options
) -> Times:
    name, cells = table.header[columns[0]], table.column(columns[0])
    if all(map(dates.time_of_day, cells)):
        return _typical_day(table, name, cells, options)
    numeric = options.get("time_unit") or options.get("count_rows")
    if not numeric and all(re.fullmatch(r"[3-6]\d{4}", cell) for cell in cells):
        days = (EPOCH + timedelta(days=int(cell) - EXCEL_DAYS_TO_1970) for cell in cells)
        cells = [f"{day:%Y-%m-%d}" for day in days]
    if is_number(cells[0]) and (options.get("time_unit") or not dates.is_stamp(cells[0])):
        wall, offsets = read_numeric_times(table, columns[0], options)
        if offsets is None:
            if options.get("interval") == "end" and not options.get("count_rows"):
                wall = wall - row_lengths(wall)
            return Times(wall, np.zeros_like(wall), dated=False, zoned=False)
        written = _with_interval(table, _Written(name, cells, wall, offsets), options)
    else:
        written = _read_dated(table, columns, cells, options)
    return replace(_in_utc(table, written, values, series, options), columns=written.columns)


def _typical_day(table: RawTable, name: str, cells: list[str], options: Options) -> Times:
    wall = dates.read_clocks(cells, table.where, options)
    if (options.get("interval") or ("end" if names_end(name) else "")) == "end":
        wall = wall - row_lengths(wall)
    return Times(wall % _DAY, np.zeros_like(wall), dated=False, zoned=False, daily=True)


def _read_dated(
    table: RawTable, columns: list[int], cells: list[str], options: Options
) -> _Written:
    """Dates, with the time of day from other columns if they have none."""
    name, order = table.header[columns[0]], table.form.date_order
    if (
        options.get("time_unit")
        and not any(map(names_duration, table.header))
        and not options.get("end_column")
    ):
        options.warn(f"{table.name} has dates in {name!r}, so the time unit was not used.")
    others = columns[1:] if all(map(dates.is_midnight, set(cells))) else []
    samples = {index: table.column(index)[:50] for index in others}
    clocks = [i for i in others if any(map(dates.time_of_day, samples[i]))]
    numbered = [i for i in others if _numbers_periods(table.header[i], samples[i])]
    by_number = bool(numbered) and (
        not clocks or (names_hour(table.header[clocks[0]]) and _whole_hours(table, clocks[0]))
    )
    if by_number:
        days = [dates.date_part(cell) for cell in cells]
        name = " ".join(table.header[index] for index in (columns[0], *numbered))
        found = periods.read_periods(table, days, numbered, options)
        midnights = dates.read_stamps(days, table.where, options, order)[0]
        zone = stated_zones.clock_of(table, name, options)
        wall, offsets = periods.place(table, midnights, found, zone, options)
        ends = wall + found.step
        return _Written(name, cells, ends, offsets, found.step, found.again, True, tuple(numbered))
    if clocks:
        name = f"{name} {table.header[clocks[0]]}"
        cells = [
            f"{dates.date_part(day)} {dates.time_of_day(clock) or clock}"
            for day, clock in zip(cells, table.column(clocks[0]), strict=True)
        ]
    wall, offsets = dates.read_stamps(cells, table.where, options, order)
    written = _Written(name, cells, wall, offsets, columns=tuple(clocks[:1]))
    return _with_interval(table, written, options)


def _numbers_periods(name: str, cells: list[str]) -> bool:
    """Whether a column numbers the periods of a day, even if some of its cells are invalid."""
    return any(
        periods.number(c) is not None or (names_period(name) and is_number(c)) for c in cells
    )


def _whole_hours(table: RawTable, column: int) -> bool:
    return all(periods.number(cell) is not None for cell in set(table.column(column)))


def _with_interval(table: RawTable, written: _Written, options: Options) -> _Written:
    """Decide whether each time marks the beginning or the end of its row."""
    if options.get("count_rows"):  # each row is an instant
        return replace(written, settled=True)
    steps, name = row_lengths(written.wall), written.name
    stated = "end" if names_end(name) else "begin" if names_beginning(name) else None
    if dates.is_interval(written.cells[0]):
        stated = "begin"
    known = table.form.interval
    if known == "end within hours":
        known = "end" if np.median(steps) < HOUR else "begin"
    chosen = options.get("interval")
    if chosen and stated and chosen != stated:
        options.warn(
            f"{table.name} says that {name!r} is where each interval {stated}s, but you set "
            f"{chosen}, which is used."
        )
    interval = chosen or stated or known
    if not interval and any(map(dates.ends_day, written.cells)):
        options.warn(
            f"{table.name} has the hour 24, so each time was read as the end of its interval."
        )
        interval = "end"
    if interval != "end":
        return replace(written, settled=bool(interval))
    short = -written.wall % steps  # as in 00:59 and 00:59:59
    wall = written.wall + np.where((short <= 60) & (steps > 120) & short.all(), short, 0)
    return replace(written, wall=wall, steps=steps, settled=True)


def _in_utc(
    table: RawTable, written: _Written, values: np.ndarray, series: np.ndarray, options: Options
) -> Times:
    zone = stated_zones.clock_of(table, written.name, options)
    local_name = options.get("timezone") or table.form.local
    local = find_zone(local_name) if local_name else zone
    offsets = written.offsets
    if stated_zones.of_header(written.name) is None:
        offsets = np.where(np.isnan(offsets), stated_zones.of_rows(table), offsets)
    naive = np.isnan(offsets)
    begins = written.wall if written.steps is None else written.wall - written.steps
    padding: np.ndarray | bool = False
    if naive.any() and zone:
        again = stated_zones.marked_again(table) | written.again
        clock_times = WallTimes(table, written.wall, naive, values, series, again)
        clock_times = _on_the_clock(clock_times, written, zone, options)
        found, padding = localise(clock_times, zone, options)
        offsets = np.where(naive, found, offsets)
        stated_zones.check(table, written.name, offsets, zone, options)
    elif naive.any():
        # Requests and arrivals use only the local hour and weekday, and events use their zone's.
        if not naive.all() or options.kind not in (*COUNTED_KINDS, "events"):
            row = int(naive.argmax())
            options.ask(
                "timezone",
                f"{table.where(row)}: {written.cells[row]!r} has no time zone. Name it, for "
                f"example Europe/Paris or UTC, with {options.how('timezone', 'ZONE')}.",
            )
        if options.kind == "events":
            stated_zones.refuse_unclear(table, written.name, written.cells, options)
        elif not written.settled:
            _warn_of_ends(table, written.wall, options)
        return Times(begins, np.zeros_like(begins), zoned=False)
    if not written.settled and options.kind not in EVENT_KINDS:
        shown = written.wall
        if local and not offsets.any():  # a file in UTC is cut at local midnight
            shown = written.wall + offsets_at(written.wall, local)[0]
        _warn_of_ends(table, shown, options)
    whole = offsets.astype(np.int64)
    return Times(begins - whole, whole, local, padding=padding, clock=zone)


def _on_the_clock(
    clock_times: WallTimes, written: _Written, zone: tzinfo, options: Options
) -> WallTimes:
    """The rows' starts or their ends, whichever fit the zone's clock changes.

    The hour before clocks go forward at 02:00 is said to end at 02:00 by some, at 03:00 by others.
    """
    earlier = clock_times.earlier(
        row_lengths(clock_times.wall) if written.steps is None else written.steps
    )
    if isinstance(zone, timezone) or (written.settled and written.steps is None):
        return clock_times
    as_written, as_ends = clock_times.mismatches(zone), earlier.mismatches(zone)
    if written.steps is not None:
        return clock_times if sum(as_written) < sum(as_ends) else earlier
    before, after = offsets_at(clock_times.wall[[clock_times.wall.argmax()]], zone)
    if sum(as_ends) < sum(as_written) and not as_ends[0] and before[0] == after[0]:
        options.ask(
            "interval",
            f"{clock_times.table.name} {'skips' if as_written[0] else 'repeats'} a later hour than "
            f"the clocks of {zone} do, as a file does whose times mark the end of each interval. "
            f"Say so with {options.how('interval', 'end')}.",
        )
        return earlier
    return clock_times


def _warn_of_ends(table: RawTable, wall: np.ndarray, options: Options) -> None:
    """Warn if a file covers whole days or hours but one step late, as interval ends would."""
    distinct = np.unique(wall)
    if len(distinct) < 3:
        return
    first, last = int(distinct[0]), int(distinct[-1])
    step = int(np.diff(distinct[:4]).min())
    at_midnight = ((first - step) % _DAY == 0, last % _DAY == 0)
    on_the_hour = step < HOUR and (first - step) % HOUR == 0 == last % HOUR
    by_chance = step > HOUR // 4 and not any(at_midnight)  # as one in four half-hourly cuts is
    if step <= HOUR and (all(at_midnight) or (on_the_hour and not by_chance)):
        options.warn(
            f"{table.name} runs from {as_datetime(first):%H:%M} to {as_datetime(last):%H:%M}, "
            "which suggests that its times mark the end of each interval. They were read as "
            f"beginnings. If they are ends, use {options.how('interval', 'end')}. If not, confirm "
            "with the value begin."
        )


def row_lengths(wall: np.ndarray) -> np.ndarray:
    """The seconds that each row lasts: the distance to its nearest neighbour, at most an hour."""
    distinct, rows = np.unique(wall, return_inverse=True)
    apart = np.concatenate([[HOUR], np.minimum(np.diff(distinct), HOUR), [HOUR]])
    return np.minimum(apart[:-1], apart[1:])[rows]
