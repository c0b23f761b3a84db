"""From a table's time columns to UTC, through both clock changes."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import EPOCH, HOUR, warn
from envs.traces.settings import FIRST_YEAR, LAST_YEAR, Options
from envs.traces.tables import dates
from envs.traces.tables.layout import names_time
from envs.traces.tables.numbers import is_number
from envs.traces.tables.table import Table, key, words
from envs.traces.timezones import find_zone, fixed_offset

_HEADER_ZONES = {
    "cest": "Europe/Brussels",
    "eest": "Europe/Athens",
    "west": "Europe/Lisbon",
    "ept": "America/New_York",
}
# A column that gives the publisher away, and the publisher's local time.
_PUBLISHER_ZONES = {
    "millisutc": "America/Chicago",
    "datetimebeginningept": "America/New_York",
    "totallmprt": "America/New_York",
    "totallmpda": "America/New_York",
    "resolutioncode": "Europe/Brussels",
}
_EXCEL_DAYS_TO_1970 = 25_569
_END_WORDS = {"end", "ending", "to", "until", "he"}


@dataclass(frozen=True)
class Times:
    """When each row begins."""

    seconds: np.ndarray  # Unix time; if not `zoned`, the wall clock read as if it were UTC
    offsets: np.ndarray  # seconds ahead of UTC, as written
    zone: tzinfo | None = None  # the local clock, where it has a name
    dated: bool = True
    zoned: bool = True
    daily: bool = False


def time_columns(table: Table) -> list[int]:
    """The columns that hold dates or times, best first."""
    found = []
    for index, name in enumerate(table.header):
        cells = [row[index] for row in table.rows[:50] if index < len(row) and row[index]]
        written = sum(
            bool(dates.is_stamp(cell) or dates.time_of_day(cell))
            and (names_time(name) or not is_number(cell) or not index)
            for cell in cells
        )
        counted = (names_time(name) or key(name) == "he") and any(map(is_number, cells))
        if written * 2 > len(cells) or counted:
            found.append(index)
    return sorted(found, key=lambda index: _rank(table, index), reverse=True) or [0]


def read_times(table: Table, columns: list[int], has_value: np.ndarray, options: Options) -> Times:
    """The time of each row. A row whose local time never was is an error if it `has_value`."""
    name, cells = table.header[columns[0]], table.column(columns[0])
    if all(map(dates.time_of_day, cells)):
        stamps = [f"2000-01-01 {dates.time_of_day(cell)}" for cell in cells]
        wall = dates.read_stamps(stamps, table.where, options, None)[0] % (24 * HOUR)
        return Times(wall, np.zeros_like(wall), dated=False, zoned=False, daily=True)
    if all(re.fullmatch(r"[3-6]\d{4}", cell) for cell in cells):  # Excel's whole days
        days = (EPOCH + timedelta(days=int(cell) - _EXCEL_DAYS_TO_1970) for cell in cells)
        cells = [f"{day:%Y-%m-%d}" for day in days]
    if is_number(cells[0]) and not dates.is_stamp(cells[0]):
        wall, offsets = _read_counted(table, columns[0], options)
        if offsets is None:
            return Times(wall, np.zeros_like(wall), dated=False, zoned=False)
    else:
        cells, name = _join_time_of_day(table, cells, columns)
        order = {"mtu": "dmy", "dat": "mdy" if "beginning" in key(name) else None}.get(
            key(name)[:3]
        )
        wall, offsets = dates.read_stamps(cells, table.where, options, order)
    if set(words(name)) & _END_WORDS and not set(words(name)) & {"from", "start"}:
        wall = wall - _steps(wall)
    elif any(map(dates.ends_day, cells)):
        warn(f"{table.name} has the hour 24, so each time was read as the end of its interval.")
        wall = wall - _steps(wall)

    chosen = find_zone(options.get("timezone")) if options.get("timezone") else None
    written = _header_zone(name)
    published = next((z for c, z in _PUBLISHER_ZONES.items() if table.find(c) is not None), None)
    local = chosen or (find_zone(published) if published else None) or written
    naive = np.isnan(offsets)
    if naive.any():
        if zone := written or chosen:
            offsets = np.where(
                naive, _localise(table, wall, zone, naive, has_value, options), offsets
            )
        elif naive.all() and options.kind in ("requests", "arrivals"):
            # Only their local hour and weekday are used, and the wall clock gives both.
            return Times(wall, np.zeros_like(wall), zoned=False)
        else:
            row = int(naive.argmax())
            raise InputError(
                f"{table.where(row)}: {cells[row]!r} has no time zone. Name it, for example "
                f"Europe/Paris or UTC, with {options.how('timezone', 'ZONE')}."
            )
    return Times(wall - offsets.astype(np.int64), offsets.astype(np.int64), local)


def _rank(table: Table, index: int) -> tuple[bool, ...]:
    label = set(words(table.header[index]))
    cells = [row[index] for row in table.rows[:200] if index < len(row)]
    has_date = any(dates.is_stamp(cell) or re.match(r"\d{5}", cell) for cell in cells)
    return (
        has_date,
        not label & {"created", "updated", "published", "modified", "retrieved"},
        not all(map(dates.is_midnight, cells)),
        not label & _END_WORDS,
        bool(label & {"utc", "gmt", "millisutc", "epoch", "unix"})
        or any(re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", cell) for cell in cells),
    )


def _join_time_of_day(table: Table, cells: list[str], columns: list[int]) -> tuple[list[str], str]:
    """The date cells and their header, with the time of day where that has its own column."""
    name = table.header[columns[0]]
    for index in columns[1:] if all(map(dates.is_midnight, cells)) else ():
        hours, label = table.column(index), table.header[index]
        if all(hour.isdecimal() for hour in hours):
            clocks = [f"{hour}:00" for hour in hours]
        elif dates.time_of_day(hours[0]):
            clocks = [dates.time_of_day(hour) or hour for hour in hours]
        else:
            continue
        joined = [f"{dates.date_part(a)} {b}" for a, b in zip(cells, clocks, strict=True)]
        return joined, f"{name} {label}"
    return cells, name


def _read_counted(
    table: Table, column: int, options: Options
) -> tuple[np.ndarray, np.ndarray | None]:
    """Times that are numbers: Unix time, Excel's days, or (with no offsets) time since a start."""
    numbers = table.numbers([column], options, small=True)[:, 0]
    name, typical = table.header[column], np.nanmedian(numbers)
    offsets: np.ndarray | None = np.zeros(len(numbers))
    if typical >= 1e8:
        seconds = numbers / 1000 ** int(np.log10(typical / 1e7) // 3)
        if any("e+" in cell.lower() and len(cell) < 13 for cell in table.column(column)):
            raise InputError(
                f"{table.name} has times such as {table.column(column)[0]}, which a spreadsheet "
                "has rounded. Export the data again, and do not save it from the spreadsheet."
            )
    elif 25_000 < typical < 75_000 and not set(words(name)) & {"hour", "minute", "minutes"}:
        seconds = (numbers - _EXCEL_DAYS_TO_1970) * 24 * HOUR
        seconds, offsets = np.round(seconds / 60) * 60, np.full(len(numbers), np.nan)
    else:
        in_minutes = "minute" in key(name)
        if not in_minutes and not set(words(name)) & {"hour", "hours", "frame"}:
            warn(f"{table.name}: the column {name!r} was read as hours from the start.")
        seconds, offsets = numbers * (60 if in_minutes else HOUR), None
    earliest = 0 if offsets is None else (FIRST_YEAR - 1970) * 365 * 24 * HOUR
    sound = (seconds >= earliest) & (seconds < (LAST_YEAR - 1969) * 365 * 24 * HOUR)
    if not sound.all():
        row = int(sound.argmin())
        raise InputError(
            f"{table.where(row)}: {table.column(column)[row]!r} is not a time like those of the "
            "other rows. Correct it, or remove the row."
        )
    return np.rint(seconds).astype(np.int64), offsets


def _steps(wall: np.ndarray) -> np.ndarray:
    """How long each row lasts: as long as it is from its nearest neighbour, or an hour."""
    distinct, rows = np.unique(wall, return_inverse=True)
    apart = np.concatenate([[HOUR], np.minimum(np.diff(distinct), HOUR), [HOUR]])
    return np.minimum(apart[:-1], apart[1:])[rows]


def _header_zone(name: str) -> tzinfo | None:
    label = words(name)
    if label[:1] == ["mtu"]:  # older exports write CET for the clock that is CEST in summer
        label += [f"{word[:2]}st" for word in label if word in ("cet", "eet", "wet")]
    if found := next((zone for word, zone in _HEADER_ZONES.items() if word in label), None):
        return find_zone(found)
    if offset := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", name, re.IGNORECASE):
        return fixed_offset(offset[0])
    if named := re.search(r"\b(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+", name):
        return find_zone(named[0])
    return UTC if {"utc", "gmt", "millisutc"} & set(label) else None


def _localise(
    table: Table,
    wall: np.ndarray,
    zone: tzinfo,
    naive: np.ndarray,
    has_value: np.ndarray,
    options: Options,
) -> np.ndarray:
    """The UTC offset of each wall-clock time. File order tells autumn's two equal hours apart."""
    times = [EPOCH + timedelta(seconds=second) for second in wall.tolist()]
    before, after = (
        np.array(
            [(zone.utcoffset(t.replace(fold=fold)) or timedelta()).total_seconds() for t in times]
        )
        for fold in (0, 1)
    )
    if (never := (before < after) & naive & has_value).any():
        row = int(never.argmax())
        raise InputError(
            f"{table.where(row)}: {times[row]:%Y-%m-%d %H:%M} does not exist in {zone}, whose "
            "clocks skip that hour. If the file ignores summer time, give its fixed offset, such "
            f"as +01:00, with {options.how('timezone', 'ZONE')}."
        )
    twice = (before > after) & naive
    moves = np.sign(np.diff(wall[~twice]))
    rows = np.flatnonzero(twice)[:: -1 if moves.sum() < 0 else 1]
    earlier: dict[int, list[str]] = {}
    offsets, differ = before.copy(), None
    for row in rows:
        if wall[row] not in earlier:
            earlier[wall[row]] = table.rows[row]
        elif table.rows[row] != earlier[wall[row]]:
            offsets[row], differ = after[row], row
        elif all(table.rows[r] == table.rows[row] for r in rows[wall[rows] == wall[row]]):
            offsets[row] = after[row]  # both hours had the same value
    if differ is not None and abs(moves.sum()) < 0.9 * np.count_nonzero(moves):
        warn(
            f"{table.name} has {times[differ]:%Y-%m-%d %H}:00 twice, as clocks go back, and its "
            "rows are not in order. The two hours may be swapped."
        )
    return offsets
