"""Rewriting the times of day beside a column of dates in one notation, such as 16:00.

People also write 1600, 16h00, 16.00, noon, 4 - 9 p.m. or 16:00 PST. Several of these are times
only under the right header, so they are rewritten once, before the table's times are read.
"""

import re
from dataclasses import replace

from envs.errors import InputError
from envs.traces.settings import EVENT_KINDS
from envs.traces.tables import dates, names
from envs.traces.tables.numbers import is_missing, is_number
from envs.traces.tables.table import RawTable

# After a dot, only quarters are minutes, because 16.50 may be sixteen and a half hours.
_CLOCK = re.compile(
    r"(?P<hour>\d\d??)(?:\.0|(?:[:h]?|\.(?=00|15|30|45))(?P<minute>[0-5]\d(?::[0-5]\d)?))?"
    r"\s*(?:h|hrs|uhr|(?P<half>[ap])\.?m\.?)?"
)
_RANGE = re.compile(r"\s*(?:[-\u2013~]|\b(?:to|à|bis)\b)\s*")
_ZONE = re.compile(rf"\s*\(?({dates.ZONE_ABBREVIATION}|UTC|Z)\)?$")
_SHARED_HALF = re.compile(r"[\d:]+\s*(?:[-\u2013]|to).*m\.?", re.IGNORECASE)  # 4:00 - 9:00 PM
_SURELY_A_TIME = re.compile(r":|[ap]\.?m|uhr|noon|midnight", re.IGNORECASE)
_TIME_ALONE = re.compile(r"\d\d?(:\d\d)+|\d\d?(:\d\d)*\s*[ap]\.?m\.?", re.IGNORECASE)
_WITHOUT_HALF = re.compile(r"([1-9]|1[01])(:\d\d)+")


def standardise(table: RawTable, timed: list[int], kind: str) -> RawTable:
    """The table with its times of day as 16:00 or 16:00 - 19:00, if `timed[0]` holds bare dates.

    A time zone that follows the times is moved to a new column.
    """
    if not dates.is_midnight(table.sample(timed[0])):
        return table
    _refuse_mixed_clocks(table)
    texts = [i for i in range(len(table.header)) if _holds_text_times(table, i, timed, kind)]
    columns: dict[int, list[str]] = {}
    header, zones = list(table.header), [""] * len(table.rows)
    for index in sorted([*texts, *_numeric_times(table, timed, kind)]):
        cells = table.column(index)
        if any(len(cell) > 2 and cell.isdecimal() for cell in cells):
            cells = [cell.zfill(4) if cell.isdecimal() else cell for cell in cells]
        early = _starts_an_hour_earlier(table.header[index], table.sample(index))
        clocks = {c: _rewritten(_ZONE.sub("", c), early) for c in set(cells) if not is_missing(c)}
        if all(clocks.values()):
            columns[index] = [clocks.get(cell, cell) for cell in cells]
            header[index] = "start of " * early + header[index]
            stated = (found[1] if (found := _ZONE.search(cell)) else "" for cell in cells)
            zones = [first or second for first, second in zip(zones, stated, strict=True)]
    if not columns:
        return table
    if any(zones):
        columns[len(header)] = zones
        header.append("time zone")
    rows = zip(*(columns.get(i) or table.column(i) for i in range(len(header))), strict=True)
    return replace(table, header=tuple(header), rows=list(map(list, rows)))


def _refuse_mixed_clocks(table: RawTable) -> None:
    """Refuse a row such as `4:00, 7:00 PM`, whose first time may or may not be in the afternoon."""
    clocks = [
        index
        for index, name in enumerate(table.header)
        if _TIME_ALONE.fullmatch(table.sample(index)) and not names.names_duration(name)
    ]
    for row, cells in enumerate(table.rows if len(clocks) > 1 else ()):
        times = [cells[index] for index in clocks]
        unclear = next(filter(_WITHOUT_HALF.fullmatch, times), None)
        if unclear and (clear := next((each for each in times if "p" in each.lower()), None)):
            raise InputError(
                f"{table.where(row)}: {unclear!r} has no AM or PM, although {clear!r} does. Add AM "
                "or PM to every time, or write all of them on the 24-hour clock."
            )


def _holds_text_times(table: RawTable, index: int, timed: list[int], kind: str) -> bool:
    """Whether a column has times that are neither numbers nor already in the usual notation."""
    name, sample = table.header[index], table.sample(index)
    if is_number(sample) or not _rewritten(_ZONE.sub("", sample)):
        return False
    cells = [cell for cell in set(table.column(index)) if not is_missing(cell)]
    is_range = bool(_RANGE.search(sample))
    is_usual = all(dates.time_of_day(c) and not _SHARED_HALF.fullmatch(c) for c in cells)
    if is_usual or (names.names_duration(name) and not is_range):
        return False
    if _SURELY_A_TIME.search(sample):
        return True
    if is_range and "h" not in sample:  # in a regular series, 16-17 is the number of a period
        return kind in EVENT_KINDS and index in timed and len(cells) < 23
    return is_range or index in timed or _names_clock(name)


def _numeric_times(table: RawTable, timed: list[int], kind: str) -> list[int]:
    """The columns of numbers that are a start and an end, or the start of a duration."""
    header = table.header
    numeric = [
        index
        for index, name in enumerate(header)
        if is_number(sample := table.sample(index)) and _rewritten(sample.zfill(4))
        if (index in timed[1:] or _names_clock(name)) and not names.names_duration(name)
        if names.names_hour(name) or not names.names_period(name)
    ]
    start, end = (
        next((i for i in numeric if is_named(header[i])), None)
        for is_named in (names.names_beginning, names.names_end)
    )
    if start is None or end is None:
        lasts = any(names.names_duration(n) and i not in timed for i, n in enumerate(header))
        return numeric if kind in EVENT_KINDS and lasts and len(numeric) == 1 else []
    spans = set(zip(table.column(start), table.column(end), strict=True))
    if len(spans) > 22 and all(a.isdecimal() and b == str(int(a) + 1) for a, b in spans):
        return []  # these number the hours of a day, which may count on through a clock change
    return [start, end]


def _names_clock(name: str) -> bool:
    """Whether a header is one such as `from` or `heure de fin`, and not one such as `end load`."""
    found = names.words(name)
    is_bound = names.names_beginning(name) or names.names_end(name)
    return any(map(names.names_hour, found)) or (is_bound and len(found) == 1)


def _starts_an_hour_earlier(name: str, sample: str) -> bool:
    """Whether a column gives a row's first hour by its end, so that HE 17 starts at 16:00."""
    rest, marks = re.subn(r"\b(he|hours? ending)\b", "", " ".join(names.words(name)))
    is_first = names.names_beginning(name) or is_number(sample) or _RANGE.search(sample)
    return bool(marks and is_first) and not names.names_end(rest)


def _rewritten(cell: str, an_hour_earlier: bool = False) -> str:
    """A time or a range of times on the 24-hour clock, or an empty string for any other text."""
    text = cell.lower().replace("noon", "12pm").replace("midnight", "12am")
    parts = _RANGE.split(text)
    clocks = [found for found in map(_CLOCK.fullmatch, parts) if found and int(found["hour"]) < 25]
    if len(clocks) != len(parts) or len(parts) > 2:
        return ""
    hours = [int(clock["hour"]) for clock in clocks]
    for place, clock in enumerate(clocks):
        if clock["half"] and hours[place] <= 12:
            hours[place] = hours[place] % 12 + 12 * (clock["half"] == "p")
    if clocks[-1]["half"] and not clocks[0]["half"] and hours[0] <= 12:  # as in 11 - 2 p.m.
        hours[0] = (hours[1] - (hours[1] - hours[0]) % 12) % 24
    hours[0] -= an_hour_earlier
    written = (f"{h:02d}:{c['minute'] or '00'}" for h, c in zip(hours, clocks, strict=True))
    return " - ".join(written) if hours[0] >= 0 else ""
