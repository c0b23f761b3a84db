"""Reading times given as a date and the number of an hour, of a period, or of both."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR
from envs.traces.settings import Options
from envs.traces.tables.clock import offsets_at
from envs.traces.tables.names import key, names_end, names_hour
from envs.traces.tables.table import RawTable

_NUMBER = re.compile(
    r"(?:(?:h|he|hr|hour|hour.?ending|p|sp|period|q|qh|hh)[ _.]?)?(?P<number>\d{1,3})(?:\.0|:00)?"
    r" ?(?:a|(?P<again>[bx*]|dst))?(?: ?q(?P<quarter>[1-4])| ?[-\u2013] ?(?P<until>\d\d?))?",
    re.IGNORECASE,
)
_STEPS = (HOUR, HOUR // 2, HOUR // 4, HOUR // 6, HOUR // 12)
_NAMED_STEPS = {"half": HOUR // 2, "quarter": HOUR // 4, "settlementperiod": HOUR // 2}


@dataclass(frozen=True)
class Periods:
    """Where in its day each row lies."""

    elapsed: np.ndarray  # seconds from midnight to its beginning, if no clock changes
    step: int
    again: np.ndarray  # True where the file marks autumn's second hour, as in 02X or 3B
    of_clock: bool  # whether the numbers are hours, which may follow the clock


def number(cell: str) -> int | None:
    """The number in a cell such as 7, 07, H7, HE 7 or 3B."""
    match = _NUMBER.fullmatch(cell)
    return int(match["number"]) if match else None


def step_of_day(count: int) -> int | None:
    """The seconds in a period, if `count` of them make a day of 23 to 25 hours."""
    return next((s for s in _STEPS if count * s in (23 * HOUR, 24 * HOUR, 25 * HOUR)), None)


def read_periods(table: RawTable, days: list[str], columns: list[int], options: Options) -> Periods:
    """Read the numbered `columns` that go with the dates in `days`."""
    numbers = {index: _numbers(table, index) for index in columns}
    hours = [index for index in columns if names_hour(table.header[index])]
    main = min(hours, key=lambda i: names_end(table.header[i])) if hours else columns[0]
    part = None
    for index in (i for i in columns if i != main and i not in hours):
        times = list(zip(days, numbers[main].tolist(), strict=True))
        if len(set(zip(times, numbers[index].tolist(), strict=True))) < 1.5 * len(set(times)):
            continue  # it does not divide the hours
        if "min" in key(table.header[index]) or numbers[index].max() <= 12:
            part = index
        else:
            main, part = index, None
            break

    name, values = table.header[main], numbers[main]
    matches = [match for cell in table.column(main) if (match := _NUMBER.fullmatch(cell))]
    of_clock = main in hours or part is not None or any(m["quarter"] for m in matches)
    length = HOUR if of_clock and values.max() <= 25 else _length(table, name, values, days)
    ranges = any(match["until"] for match in matches)
    if of_clock and length == HOUR and not ranges:
        first = _first_hour(table, name, values, options)
    else:
        first = int(values.min() > 0 and not ranges)
    elapsed, step = (values - first) * length, length
    if part is not None:
        within, step = _parts(table.header[part], numbers[part])
        elapsed += within
    elif any(match["quarter"] for match in matches):
        step = HOUR // 4
        elapsed += np.array([int(match["quarter"] or 1) - 1 for match in matches]) * step
    if not first and not ranges and (options.get("interval") == "end" or names_end(name)):
        elapsed -= step * (options.get("interval") != "begin")
    return Periods(elapsed, step, np.array([bool(m["again"]) for m in matches]), of_clock)


def place(
    table: RawTable, midnights: np.ndarray, periods: Periods, zone: tzinfo | None, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's wall-clock beginning, and its UTC offset where its number alone gives that.

    On the day of a clock change, numbers either count on (1 to 23, 1 to 25) or follow the clock
    (1, 2, 4 and 1, 2, 2, 3). The second kind is left to be read as any local time is.
    """
    elapsed, step = periods.elapsed.copy(), periods.step
    wall, offsets = midnights + elapsed, np.full(len(elapsed), np.nan)
    counted = np.zeros(len(elapsed), dtype=bool)
    days = np.unique(midnights)
    opening = offsets_at(days, zone)[0] if zone else np.zeros_like(days)
    closing = offsets_at(days + DAY * HOUR, zone)[0] if zone else opening
    for day, before, after in zip(days, opening, closing, strict=True):
        if zone is None or before == after:
            continue
        rows = np.flatnonzero(midnights == day)
        length = DAY * HOUR + before - after
        distinct, ranks = np.unique(elapsed[rows], return_inverse=True)
        if len(distinct) * step == length:
            since = _extra_hour_in_place(ranks * step, step) if after < before else ranks * step
        elif _counts_on(wall[rows], distinct[-1] + step, length, periods, zone):
            since = elapsed[rows]
        else:
            continue
        # The wall clock at the day's first offset tells whether the change has happened.
        early, late = offsets_at(day + since, zone)
        changed = late == after if after > before else early == after
        offsets[rows] = np.where(changed, after, before)
        wall[rows] = day + since - before + offsets[rows]
        counted[rows] = since < length
    if (beyond := (elapsed >= DAY * HOUR) & ~counted).any():
        row = int(beyond.argmax())
        options.ask(
            "timezone",
            f"{table.where(row)} lies past the 24th hour of a day that has only 24"
            f"{f' in {zone}' if zone else ''}. If clocks went back that day, name the place's "
            f"zone, such as Europe/London, with {options.how('timezone', 'ZONE')}.",
        )
    return wall, offsets


def _counts_on(wall: np.ndarray, end: int, length: int, periods: Periods, zone: tzinfo) -> bool:
    """Whether an incomplete day's numbers run consecutively through its clock change."""
    if length > DAY * HOUR:
        return end > DAY * HOUR or (not periods.of_clock and end < DAY * HOUR)
    before, after = offsets_at(wall, zone)
    return end <= length and (not periods.of_clock or bool((before < after).any()))


def _extra_hour_in_place(since: np.ndarray, step: int) -> np.ndarray:
    """Move hour 25 to where it is listed, for operators that number a long day 1, 2, 25, 3."""
    order = since[np.sort(np.unique(since, return_index=True)[1])]
    extra = order >= DAY * HOUR
    at = int(extra.argmax()) * step
    if not HOUR <= at <= 4 * HOUR or (np.diff(order[~extra]) < 0).any():
        return since
    return np.where(since >= DAY * HOUR, since - DAY * HOUR + at, since + HOUR * (since >= at))


def _numbers(table: RawTable, column: int) -> np.ndarray:
    cells = table.column(column)
    found = {cell: number(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if found[cell] is None:
            raise InputError(
                f"{table.where(row)}: {cell[:60]!r} in column {table.header[column]!r} is not the "
                "number of an hour or a period. Correct it, or remove the row."
            )
    return np.array([found[cell] for cell in cells])


def _length(table: RawTable, name: str, values: np.ndarray, days: list[str]) -> int:
    """The seconds in a period, from how many make a day, or else from the column's name."""
    highest: dict[str, int] = {}
    for day, value in zip(days, (values + (values.min() == 0)).tolist(), strict=True):
        highest[day] = max(value, highest.get(day, 0))
    named = next((step for word, step in _NAMED_STEPS.items() if word in key(name)), None)
    if named and len(highest) == 1 and max(highest.values()) * named <= 25 * HOUR:
        return named
    # The first and the last day may be cut short, and any day may lack its last rows.
    counts = sorted(highest.values())
    steps = [step_of_day(count) for count in list(highest.values())[1:-1]]
    step = step_of_day(counts[-1]) or step_of_day(counts[len(counts) // 2]) or named
    other = next((each for each in steps if each and each != step), None)
    if step and other and steps.count(other) > 1:
        raise InputError(
            f"{table.name} has days of {DAY * HOUR // other} periods and of "
            f"{DAY * HOUR // step}. Put each kind of day in a file of its own."
        )
    if step is None:
        raise InputError(
            f"{table.name} counts {name!r} up to {counts[-1]}, which does not show how long a "
            "period is. Export whole days, or give times such as 2024-01-31 13:00."
        )
    return step


def _first_hour(table: RawTable, name: str, values: np.ndarray, options: Options) -> int:
    """The number of a day's first hour: 1 where hours are named by their end."""
    if values.min() == 0:
        return 0
    if interval := options.get("interval") or table.form.interval:
        return int(interval == "end")
    if names_end(name) or values.max() >= DAY or len(np.unique(values)) == DAY - 1:
        return 1
    if values.min() == 1 and not re.search("begin|start", key(name)):
        options.warn(
            f"{table.name} counts {name!r} from 1, which was read as the hour from 01:00. If it "
            f"is the hour that ends then, use {options.how('interval', 'end')}."
        )
    return 0


def _parts(name: str, values: np.ndarray) -> tuple[np.ndarray, int]:
    """Seconds into the hour, and the length of a part, from minutes or from numbers of parts."""
    if "min" in key(name) and np.gcd.reduce(values) > 1:
        step = 60 * int(np.gcd.reduce([60, *np.unique(values)]))
        return values * 60 - step * (values.min() > 0), step
    counted = values - (values.min() > 0)
    lengths = (60,) if "min" in key(name) else (*_STEPS[1 + ("quarter" in key(name)) :], 60)
    step = next((s for s in lengths if (counted.max() + 1) * s <= HOUR), 60)
    return counted * step, step
