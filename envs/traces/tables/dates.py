"""Parsing dates and times in the many ways that people write them."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from datetime import date

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import EPOCH, HOUR
from envs.traces.settings import FIRST_YEAR, LAST_YEAR, Options
from envs.traces.tables.numbers import is_number
from envs.traces.tables.timezones import fixed_offset

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:\d{4}|\d\d(?![\d:]))"
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|{_DAY}[-/ ]*{_MONTH}[-/, ]*{_YEAR}|{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d{{1,2}}"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"\(?(?P<zone>(?:UTC|GMT)?\s*[+-]\d{1,2}(?::?\d\d)?|[A-Z]{1,5})\)?(?:\[[\w/]+\])?"
# An interval is named by its beginning.
_INTERVAL_END = r"(?:\s+(?:[-\u2013]|to)\s+\d|/\d{4}-|/PT?\d)(?:[^,;|\t]|, )*"
_STAMP = re.compile(
    rf"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?(?P<date>{_DATE})"
    rf"(?:(?:T|_|,?\s+(?:at\s+|-\s+)?|(?<=\d{{8}})){_CLOCK}\*?\s*(?:{_ZONE})?)?"
    rf"(?P<until>{_INTERVAL_END})?",
    re.IGNORECASE,
)
_BARE_CLOCK = r"\d{1,2}(?:(?::\d\d){1,2}(?:\s*[ap]\.?m\.?)?|\s*[ap]\.?m\.?)"
_TIME_OF_DAY = re.compile(
    rf"(?P<clock>{_BARE_CLOCK})(?:\s*(?:[-\u2013]|to)\s*(?P<until>{_BARE_CLOCK}))?", re.IGNORECASE
)
_AMOUNT = r"(\d+(?:[.,]\d+)?)\s*"
_DURATION = re.compile(
    rf"P?(?:{_AMOUNT}d(?:ays?)?,?\s*)?T?(?:{_AMOUNT}h(?:ours?|rs?)?\s*)?"
    rf"(?:{_AMOUNT}(?:m(?:in(?:ute)?s?)?|(?<=\dh\d\d)$)\s*)?(?:{_AMOUNT}s(?:ec(?:ond)?s?)?)?",
    re.IGNORECASE,
)
_CLOCK_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?")
ZONE_ABBREVIATION = r"(?:[ECMP][SDP]?|[A-Z]{1,2}[SD]|[CEW]E|GM)T"
# CST, IST and their like mean several zones, so they are left to the time zone option.
_ABBREVIATIONS = {
    **{"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "MEZ": 1, "MESZ": 2},
}


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, with or without a time of day."""
    return bool(_STAMP.fullmatch(cell))


def is_date(cell: object) -> bool:
    """Whether a cell is a date that, unlike 20240131, cannot also be a number."""
    return isinstance(cell, str) and is_stamp(cell) and not is_number(cell)


def is_midnight(cell: str) -> bool:
    """Whether a cell is a date that adds no time of day."""
    match = _STAMP.fullmatch(cell)
    return bool(match and not int(match["hour"] or 0) and not int(match["minute"] or 0))


def is_bare_date(cell: str) -> bool:
    """Whether a cell is a date with no time of day at all, not even 00:00."""
    return is_stamp(cell) and not has_clock(cell)


def ends_day(cell: str) -> bool:
    """Whether a cell says 24:00, as only a row that is named by its end can."""
    return "24" in cell and (match := _STAMP.fullmatch(cell)) is not None and match["hour"] == "24"


def is_interval(cell: str) -> bool:
    """Whether a cell gives both ends of an interval."""
    match = _STAMP.fullmatch(cell)
    return bool(match and match["until"])


def has_clock(cell: str) -> bool:
    """Whether a cell is a date with a time of day, which may be midnight."""
    match = _STAMP.fullmatch(cell)
    return bool(match and match["hour"])


def range_ends(cells: Sequence[str]) -> list[str] | None:
    """The second half of each cell, if every cell is a range such as `16:00 - 20:00`."""
    if _are_end_times({cell[-6:] for cell in cells}) and all(map(has_clock, cells)):
        return [cell[-5:] for cell in cells]
    ends = []
    for cell in cells:
        match = _STAMP.fullmatch(cell) or _TIME_OF_DAY.fullmatch(cell)
        if not match or not match["until"]:
            return None
        ends.append(re.sub(r"^\s*(?:[-\u2013/]|to)\s*", "", match["until"]))
    return ends


def _are_end_times(zones: Collection[str]) -> bool:
    """Whether suffixes such as the one in 13:00-14:00 are ends of ranges, and not UTC offsets."""
    clocks = all(re.fullmatch(r"-\d\d:\d\d", zone) for zone in zones)
    return clocks and (len(zones) > 4 or any(int(zone[1:3]) > 12 for zone in zones))


def is_zone(cell: str) -> bool:
    """Whether a cell is an offset, or the abbreviation of one."""
    return cell.upper() in (*_ABBREVIATIONS, "CST") or fixed_offset(cell) is not None


def offsets_of(zones: Collection[str]) -> dict[str, float]:
    """The seconds ahead of UTC of each offset or abbreviation, and NaN where that is not clear."""
    offsets = {zone: _offset(zone) for zone in zones}
    if {"CST", "CDT"} <= offsets.keys():  # so it is not China's
        offsets["CST"] = -6 * HOUR
    return offsets


def date_part(cell: str) -> str:
    """A cell without its time of day."""
    match = _STAMP.fullmatch(cell)
    return match["date"] if match else cell


def time_of_day(cell: str) -> str | None:
    """The time in a cell that holds only a time of day, or the start of such a range."""
    match = _TIME_OF_DAY.fullmatch(cell)
    return match["clock"] if match else None


def duration(cell: str) -> float | None:
    """The seconds in a text such as 90 min, 1h30, 1:30 or PT1H30M, or None for any other text."""
    match = _DURATION.fullmatch(cell) or _CLOCK_DURATION.fullmatch(cell)
    if not match or not any(match.groups()) or re.fullmatch(r"P\d+M", cell):  # P1M is a month
        return None
    parts = [float((part or "0").replace(",", ".")) for part in match.groups()]
    return float(np.dot(parts, [24 * HOUR, HOUR, 60, 1]))


def read_clocks(cells: Sequence[str], where: Callable[[int], str], options: Options) -> np.ndarray:
    """Each time of day in seconds since midnight, from 0 to 24 hours."""
    stamps = [f"2000-01-01 {time_of_day(cell)}" for cell in cells]
    midnight = (date(2000, 1, 1) - EPOCH.date()).days * 24 * HOUR
    return read_stamps(stamps, where, options, None)[0] - midnight


def read_stamps(
    cells: Sequence[str], where: Callable[[int], str], options: Options, usual_order: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's wall-clock time in seconds since 1970, and its UTC offset or NaN.

    `usual_order` is how the publisher of this form orders day and month, if that is known.
    """
    matches = []
    for row, cell in enumerate(cells):
        if not (match := _STAMP.fullmatch(cell)) or int(match["hour"] or 0) > 24:
            raise InputError(
                f"{where(row)}: {cell[:60]!r} is not a date and time. "
                "Write it like 2024-01-31 13:00."
            )
        matches.append(match)
    first_rows = {match["date"]: row for row, match in reversed(list(enumerate(matches)))}
    days = _read_dates(dict(reversed(first_rows.items())), where, options, usual_order)
    offsets = offsets_of({match["zone"] or "" for match in matches})
    if _are_end_times(offsets):
        offsets = dict.fromkeys(offsets, np.nan)
    # A spreadsheet's 00:59:59.999 stands for 01:00, but an event then is in the hour before.
    whole = math.floor if options.get("count_rows") else round
    wall = [days[match["date"]] * 24 * HOUR + whole(_seconds(match)) for match in matches]
    return np.array(wall, dtype=np.int64), np.array([offsets[m["zone"] or ""] for m in matches])


def _seconds(match: re.Match[str]) -> float:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" or hour > 12 else 0)
    second = float((match["second"] or "0").replace(",", "."))
    return hour * HOUR + int(match["minute"] or 0) * 60 + second


def _offset(zone: str) -> float:
    if zone and (fixed := fixed_offset(zone)) and (offset := fixed.utcoffset(None)) is not None:
        return offset.total_seconds()
    return _ABBREVIATIONS.get(zone.upper(), np.nan) * HOUR


def _read_dates(
    rows: dict[str, int], where: Callable[[int], str], options: Options, usual_order: str | None
) -> dict[str, int]:
    """Days since 1970 of each date, all read in the one order that suits the whole file."""
    chosen = options.get("date_order")
    candidates = {
        order: {text: _day(text, order) for text in rows}
        for order in (("ymd",) if chosen == "ymd" else ()) + ("dmy", "mdy")
    }
    valid = {
        order: {text: day for text, day in days.items() if day is not None}
        for order, days in candidates.items()
    }
    whole = {order: days for order, days in valid.items() if len(days) == len(rows)}
    if not whole:
        best = max(valid.values(), key=len)
        text = next(text for text in rows if text not in best)
        raise InputError(
            f"{where(rows[text])}: {text!r} is not a date from {FIRST_YEAR} to {LAST_YEAR}, or has "
            "day and month in another order than other rows. Write dates like 2024-01-31."
        )
    first, *others = whole.values()
    unclear = [text for text in rows if any(other[text] != first[text] for other in others)]
    if not unclear:
        return first
    # No country writes 01.02.2024 with the month first.
    dotted = "dmy" if all("." in text for text in unclear) else None
    for order in (options.own("date_order"), usual_order, chosen, dotted):
        if order in whole:
            return whole[order]
    options.ask(
        "date_order",
        f"{where(rows[unclear[0]])}: {unclear[0]!r} may have the day or the month first, and no "
        f"row shows which. Choose with {options.how('date_order', 'dmy')}, or mdy.",
    )
    return min(whole.values(), key=lambda days: max(days.values()) - min(days.values()))


def _day(text: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. `order` counts only where in doubt."""
    parts = re.findall(r"\d+", text)
    if named := re.search(_MONTH, text, re.IGNORECASE):
        month = str(_MONTHS.index(named[0][:3].lower()) + 1)
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
    elif len(parts) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    else:
        order = "ymd" if len(parts[0]) == 4 else order
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None
    return (found - EPOCH.date()).days if FIRST_YEAR <= found.year <= LAST_YEAR else None
