"""Transport for London's station counts per quarter-hour, in both of its layouts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from envs.errors import InputError, unknown_name
from envs.traces.hourly import WEEK, warn
from envs.traces.settings import Options
from envs.traces.tables.names import key, words
from envs.traces.tables.table import RawTable

QUARTERS = 96
_INTERVAL = re.compile(r"(\d\d):?(\d\d)\D{1,4}(\d\d):?(\d\d)")
_DAY_NAMES = ("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")
# The days of the week, from Sunday, for which each type of day stands.
_DAY_TYPES = {
    **{name[:3].upper(): (day,) for day, name in enumerate(_DAY_NAMES)},
    **{"MTF": (1, 2, 3, 4, 5), "MTT": (1, 2, 3, 4), "TWT": (2, 3, 4)},
}
_TITLE_WORDS = {"weekday": "MTF", "saturday": "SAT", "sunday": "SUN"}
_FILE_ENDINGS = {"week": "MTF", "weekday": "MTF", "sat": "SAT", "sun": "SUN"}


@dataclass(frozen=True)
class StationDay:
    """Entries at one station on one type of day."""

    station: tuple[str, str]  # the mode of transport and the location code
    name: str
    day_type: str
    first_quarter: int  # of the day, at which the counts begin; they run on past midnight
    counts: np.ndarray  # (96,)
    place: str


def is_tfl(table: RawTable) -> bool:
    """Whether a table has a row for each station and a column for each quarter-hour."""
    return _header_row(table) is not None


def read_days(tables: Sequence[RawTable], options: Options) -> list[StationDay]:
    """Every station's entries on each type of day, in the order of the location codes."""
    days: dict[tuple[tuple[str, str], str], StationDay] = {}
    for day in (day for table in tables for day in _read_file(table, options)):
        known = days.setdefault((day.station, day.day_type), day)
        if np.array_equal(known.counts, day.counts) or options.get("duplicates") == "first":
            continue
        if options.get("duplicates") != "last":
            raise InputError(
                f"{known.place} and {day.place} are conflicting duplicates: both count {day.name} "
                f"on {day.day_type}. Remove one, or say which to keep with "
                f"{options.how('duplicates', 'first')}, or last."
            )
        days[day.station, day.day_type] = day
    return [days[index] for index in sorted(days)]


def typical_week(days: Sequence[StationDay], options: Options) -> np.ndarray:
    """(stations, 168, 4) from Sunday 00:00, for the stations that have traffic."""
    covered = {weekday for day in days for weekday in _DAY_TYPES[day.day_type]}
    absent = [weekday for weekday in range(7) if weekday not in covered]
    if absent and not options.get("repeat"):
        raise InputError(
            f"The station counts have no {', '.join(_DAY_NAMES[day] for day in absent)}. Add the "
            "file for each type of day, or reuse another day with --set requests_repeat=true."
        )
    rows = {station: row for row, station in enumerate(dict.fromkeys(d.station for d in days))}
    by_day = np.full((len(rows), 7, QUARTERS), np.nan)
    if len({day.first_quarter for day in days}) > 1:
        raise InputError("The station counts mix TfL's two layouts. Keep the files of one year.")
    # Where types of day overlap, the narrower is written last.
    for day in sorted(days, key=lambda day: -len(_DAY_TYPES[day.day_type])):
        by_day[rows[day.station], _DAY_TYPES[day.day_type], :] = day.counts
    by_day[:, absent] = by_day[:, [min(covered, key=lambda weekday: abs(weekday - 3))]]
    if lacking := int(np.isnan(by_day).any(axis=(1, 2)).sum()):
        warn(
            f"{lacking} of the stations have no row for some type of day, and count as closed then."
        )
    week = np.roll(np.nan_to_num(by_day).reshape(len(rows), -1), days[0].first_quarter, axis=1)
    if not week.any():
        raise InputError("No station has any traffic. Export the station counts again.")
    return week[week.any(axis=1)].reshape(-1, WEEK, 4)


def _quarters(header: Sequence[str]) -> dict[int, int]:
    """The column of each quarter-hour of the day. Longer periods are subtotals."""
    found = {}
    for column, name in enumerate(header):
        if match := _INTERVAL.fullmatch(name):
            begin, end = (int(match[i]) * 60 + int(match[i + 1]) for i in (1, 3))
            if (end - begin) % 1440 == 15:
                found[begin // 15 % QUARTERS] = column
    return found


def _header_row(table: RawTable) -> int | None:
    return next((at for at, row in enumerate(table.rows[:50]) if len(_quarters(row)) > 3), None)


def _read_file(table: RawTable, options: Options) -> list[StationDay]:
    at = _header_row(table)
    if at is None:
        raise InputError(f"{table.name} is not in TfL's layout like the other files. Remove it.")
    titles = {word for row in table.rows[:at] for cell in row for word in words(cell)}
    header = table.rows[at]
    table = table.keep(range(at + 1, len(table.rows)), header)
    quarters = _quarters(header)
    code = table.find("nlc", "mnlc", "station")
    if len(quarters) < QUARTERS or code is None:
        raise InputError(
            f"{table.name} needs a column `nlc` or `Station` and all {QUARTERS} quarter-hours of "
            f"the day, of which it has {len(quarters)}. Export it again."
        )
    label = table.find("station", "nlc", "mnlc") or 0
    table = table.keep(
        row for row in range(len(table.rows)) if _is_station(table, row, code, label)
    )
    table = _entries_of_one_mode(table, titles, options)
    if not table.rows:
        raise InputError(f"{table.name} has no row of entries at a station. Export it again.")

    # The day begins at 05:00 in the later layout, which has a column for the type of day.
    day_column = table.find("day", "daytype")
    first = min(quarters, key=quarters.__getitem__)
    first = first if first in (0, 8, 20) else 8 if day_column is None else 20
    counts = table.numbers([quarters[(first + q) % QUARTERS] for q in range(QUARTERS)], options)
    if (unsound := ~(counts >= 0).all(axis=1) & ~np.isnan(counts).all(axis=1)).any():
        raise InputError(
            f"{table.where(int(unsound.argmax()))} has a count that is missing or negative. "
            "Correct it, or remove the station."
        )
    if day_column is None:
        day_types = [_day_type_of_file(table.name, titles)] * len(table.rows)
    else:
        day_types = [cell.upper() for cell in table.column(day_column)]
        day_types = [_TITLE_WORDS.get(cell.lower(), cell) for cell in day_types]
    if unknown := set(day_types) - set(_DAY_TYPES):
        raise unknown_name(f"type of day in {table.name}:", min(unknown), _DAY_TYPES)
    mode = table.find("mode")
    modes = ["lu"] * len(table.rows) if mode is None else table.column(mode)
    codes, names = table.column(code), table.column(label)
    return [
        StationDay(
            station=(key(modes[row]), codes[row].removesuffix(".0").casefold().zfill(8)),
            name=names[row],
            day_type=day_types[row],
            first_quarter=first,
            counts=np.nan_to_num(counts[row]),
            place=table.where(row),
        )
        for row in range(len(table.rows))
    ]


def _is_station(table: RawTable, row: int, code: int, label: int) -> bool:
    """Whether a row is not a note, a total or the header again."""
    cells = table.rows[row] + [""] * len(table.header)
    names = {key(cells[code]), key(cells[label])}
    if names == {""} or names & {"total", "totals", "grandtotal", "station", "nlc"}:
        return False
    if sum(map(bool, cells)) > 1 and not cells[code]:
        raise InputError(f"{table.where(row)} has a station without its code. Fill that in.")
    return sum(map(bool, cells)) > 1


def _entries_of_one_mode(table: RawTable, titles: set[str], options: Options) -> RawTable:
    if (direction := table.find("dir", "direction")) is not None:
        cells = table.column(direction)
        table = table.keep(
            i for i, cell in enumerate(cells) if key(cell) in ("in", "entry", "entries")
        )
    elif "exits" in titles and "entries" not in titles:
        raise InputError(f"{table.name} counts exits, and requests are entries. Remove it.")
    if (mode := table.find("mode")) is None:
        return table
    modes = [key(cell) for cell in table.column(mode)]
    wanted = key(options.get("node") or ("lu" if "lu" in modes else "all"))
    if wanted not in (*modes, "all"):
        raise unknown_name(f"mode of transport in {table.name}:", wanted, {*modes, "all"})
    return table.keep(row for row, cell in enumerate(modes) if wanted in (cell, "all"))


def _day_type_of_file(name: str, titles: set[str]) -> str:
    stem = key(name.split(".")[0])
    by_title = {day_type for word, day_type in _TITLE_WORDS.items() if word in titles}
    by_name = {day_type for ending, day_type in _FILE_ENDINGS.items() if stem.endswith(ending)}
    for found in (by_title, by_name):
        if len(found) == 1:
            return found.pop()
    raise InputError(
        f"{name} does not say which day it counts. Put Weekday, Saturday or Sunday in a title row, "
        "or end its name in week, sat or sun."
    )
