"""Finding the columns that give each row's start, and its end or duration."""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher

from envs.errors import InputError
from envs.traces.settings import COUNTED_KINDS, EVENT_KINDS, Options
from envs.traces.tables import columns, dates, names, times_of_day
from envs.traces.tables.numbers import is_number
from envs.traces.tables.stated_zones import clock_columns, of_header
from envs.traces.tables.table import RawTable


@dataclass(frozen=True)
class TimeColumns:
    """The columns that say when each row applies."""

    starts: list[int]  # candidates for the start, the best one first
    ends: list[int]  # a duration, an end, or an end's date and time; empty if there is none

    @property
    def all(self) -> set[int]:
        """Every column that holds times, whether it is used or not."""
        return {*self.starts, *self.ends}


def ignores_ends(options: Options) -> bool:
    """Whether the user said that rows are instants, or that their ends do not count."""
    return bool(options.get("count_rows")) or (options.get("end_column") or "").casefold() == "none"


def find_time_columns(table: RawTable, options: Options) -> tuple[RawTable, TimeColumns]:
    """Find the start and end columns. The returned table has its times of day in one notation."""
    timed = columns.time_columns(table, options)
    if (standard := times_of_day.standardise(table, timed, options.kind)) is not table:
        table, timed = standard, columns.time_columns(standard, options)
    if ignores_ends(options):
        ends = []
    elif options.get("end_column"):
        ends = _chosen_end(table, timed[0], options)
    else:
        ends = _end_columns(table, timed, options)
    return table, TimeColumns([index for index in timed if index not in ends] or timed, ends)


def report_unused(
    table: RawTable, timed: TimeColumns, starts: tuple[int, ...], options: Options
) -> None:
    """Report the columns that look like times but were not read. `starts` are those that were."""
    known = {*starts, *timed.ends, *clock_columns(table)}
    unused = [
        index
        for index in range(len(table.header))
        if index not in known and (index in timed.starts or _looks_timed(table, index))
        if table.column(index) != table.column(starts[0])
    ]
    if not unused:
        return
    used, others = (columns.listing(table, c) for c in ([*starts, *timed.ends], unused))
    message = f"{table.name}: times were read from {used}, and not from {others}."
    chosen = options.get("time_column") or options.get("end_column") or options.get("count_rows")
    if chosen or table.form.date_order or table.form.local:  # the user or the publisher decided
        options.note(message)
    else:
        options.warn(
            f"{message} If one of those is an end or a duration, name it with "
            f"{options.how('end_column', 'NAME')}. Otherwise, confirm the times with "
            f"{options.how('time_column', table.header[starts[0]])}."
        )


def _looks_timed(table: RawTable, index: int) -> bool:
    name, sample = table.header[index], table.sample(index)
    if names.names_duration(name):
        return bool(sample)
    is_bound = names.names_beginning(name) or names.names_end(name)
    return is_bound and sample[:1].isdigit() and not is_number(sample)


def _chosen_end(table: RawTable, start: int, options: Options) -> list[int]:
    """The column that the user names. An end's date and its time beside it go together."""
    wanted, everything = options.get("end_column"), range(len(table.header))
    found = columns.named_columns(table.header, wanted, everything)
    if len(found) != 1:
        raise InputError(
            f"{table.name} has no single column called {wanted!r}. Choose one of "
            f"{columns.listing(table, everything)} with {options.how('end_column', 'NAME')}."
        )
    for day in (found[0], found[0] - 1):
        is_pair = day > start + 1 and dates.time_of_day(table.sample(day + 1))
        if is_pair and _holds_days(table, day):
            return [day, day + 1]
    return found


def _holds_days(table: RawTable, index: int) -> bool:
    return all(map(dates.is_midnight, set(table.column(index))))


def _end_columns(table: RawTable, timed: list[int], options: Options) -> list[int]:
    """The columns that give the end or the duration of the interval that begins at `timed[0]`."""
    header, start = table.header, timed[0]
    if names.names_end(header[start]) or options.get("interval") == "end":
        return []
    if options.kind in COUNTED_KINDS and not any(names.names_beginning(header[i]) for i in timed):
        return []  # the end of a job says nothing about when it arrived
    others = [i for i in timed[1:] if not names.names_record_time(header[i])]
    ends = [i for i in others if names.names_end(header[i])]
    durations = _duration_columns(table, timed, options)
    rest = [i for i in others if i not in ends and i not in durations]
    clocks = [i for i in ends if dates.time_of_day(table.sample(i))]
    parts_of_day = [cell for cell in map(table.sample, rest) if not dates.is_stamp(cell)]
    if _holds_days(table, start) and not any(map(dates.time_of_day, parts_of_day)):
        # Beside a bare date, a column such as "hour ending" is the row's time and not its end.
        if parts_of_day:
            return []
        ends = [i for i in ends if dates.is_stamp(table.sample(i))]
        if not (dates.has_clock(table.sample(start)) and names.names_beginning(header[start])):
            clocks = []
    end = _matching_end(table, start, [i for i in ends if i not in clocks], rest)
    if end is not None:
        return [end, *clocks[:1]] if _holds_days(table, end) else [end]
    return clocks[:1] or durations[:1] or _unnamed_end(table, [start, *sorted(rest)], options)


def _duration_columns(table: RawTable, timed: list[int], options: Options) -> list[int]:
    """The columns whose headers say that they hold each row's duration."""
    header, start = table.header, timed[0]
    found = [
        index
        for index, name in enumerate(header)
        if index != start and names.names_duration(name)
        if not dates.range_ends([table.sample(index)])
    ]
    starts = table.column(start)
    lists_events = options.kind in EVENT_KINDS
    has_own_time = lists_events and dates.has_clock(starts[0]) and len(set(starts)) == len(starts)
    if not (names.names_beginning(header[start]) or has_own_time):
        found = [i for i in found if i not in timed]  # "hours" may number the hours
    if lists_events or options.get("time_unit"):
        return found
    # In a regular series, a number without a unit is more likely a value or a remark.
    return [i for i in found if names.duration_unit(header[i]) or not is_number(table.sample(i))]


def _matching_end(table: RawTable, start: int, ends: list[int], others: list[int]) -> int | None:
    """The end whose name is most like that of this start, as end_utc is like start_utc."""
    header = table.header

    def similarity(first: int, second: int) -> float:
        return SequenceMatcher(None, header[first].lower(), header[second].lower()).ratio()

    other_starts = [
        i
        for i in others
        if names.names_beginning(header[i]) and dates.is_stamp(table.sample(i))
        if table.column(i) != table.column(start)
    ]
    matching = [
        i
        for i in ends
        if is_number(table.sample(i)) == is_number(table.sample(start))
        if of_header(header[i]) in (None, of_header(header[start]))
        if all(similarity(i, start) >= similarity(i, other) for other in other_starts)
    ]
    return max(matching, key=lambda index: similarity(index, start), default=None)


def _unnamed_end(table: RawTable, timed: list[int], options: Options) -> list[int]:
    """The end or duration in a list of events, found by its cells so that any language works."""
    if options.kind not in EVENT_KINDS or timed != sorted(timed):
        return []
    shapes = [(_shape(table.sample(i)), of_header(table.header[i])) for i in timed]
    # The last columns repeat the form of those before: two times, or two dates with their times.
    size = 2 if len(timed) == 4 else 1
    starts, found = timed[-2 * size : -size], timed[-size:]
    is_end = shapes[-2 * size : -size] == shapes[-size:] and len(timed) < 5
    if not is_end or list(map(table.column, starts)) == list(map(table.column, found)):
        found = [i for i in range(len(table.header)) if i not in timed and _is_length(table, i)]
        if len(found) != 1:
            return []
    options.warn(
        f"{table.name}: the column{'s' * (len(found) > 1)} {columns.listing(table, found)} "
        f"{'were' if found[1:] else 'was'} read as the end of each row, or its duration. If that "
        f"is wrong, use {options.how('end_column', 'none')}."
    )
    return found


def _shape(cell: str) -> str:
    return "time of day" if dates.time_of_day(cell) else re.sub(r"\d+", "0", cell)


def _is_length(table: RawTable, index: int) -> bool:
    """Whether a column holds lengths of time, other than an event's notice or the file's step."""
    name, sample = table.header[index], table.sample(index)
    if re.search("noti|lead|ramp|resol", names.key(name)):
        return False
    if is_number(sample):
        unit = re.search(r"[\[(]\s*(\w+)\.?\s*[\])]$", name)
        return bool(unit and names.duration_unit(unit[1]))
    return dates.duration(sample) is not None
