"""Finding the time zone that a file states, in a header or in a separate column."""

import re
from datetime import UTC, timezone, tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables import dates
from envs.traces.tables.names import key, names_end, words
from envs.traces.tables.table import RawTable
from envs.traces.tables.timezones import find_zone, fixed_offset

_HEADER_ZONES = {
    "cest": "Europe/Brussels",
    "eest": "Europe/Athens",
    "west": "Europe/Lisbon",
    "ept": "America/New_York",
}
_NAMES_CLOCK = re.compile("timezone|^tz|offset")
_ZONE_COLUMNS = ("timezone", "tz")
_REPEATED_HOUR = re.compile("dstflag|repeatedhour(flag)?")


def clock_of(table: RawTable, name: str, options: Options) -> tzinfo | None:
    """The zone of times without an offset under the header `name`, if it is known."""
    chosen = find_zone(options.get("timezone")) if options.get("timezone") else None
    if chosen is None and options.kind == "events":
        places = _named_in_column(table)
        chosen = find_zone(min(places)) if len(places) == 1 and "/" in min(places) else None
    # A place's name is its local clock, which a market that keeps one offset does not follow.
    if table.form.clock and not isinstance(chosen, timezone):
        chosen = find_zone(table.form.clock)
    return of_header(name) or chosen


def of_header(name: str) -> tzinfo | None:
    """The zone that a header names."""
    label = words(re.sub("(?<=GMT|UTC)(?=[A-Z])", " ", name))
    if label[:1] == ["mtu"]:  # older exports write CET for the clock that is CEST in summer
        label += [f"{word[:2]}st" for word in label if word in ("cet", "eet", "wet")]
    if found := next((zone for word, zone in _HEADER_ZONES.items() if word in label), None):
        return find_zone(found)
    if offset := re.search(r"(?:UTC|GMT) ?[+-]\d[\d:]*", name, re.IGNORECASE):
        return fixed_offset(offset[0])
    if named := re.search(r"\b(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+", name):
        return find_zone(named[0])
    return UTC if {"utc", "gmt", "millisutc"} & set(label) else None


def clock_columns(table: RawTable) -> list[int]:
    """The columns that tell each row's offset, or mark the repeated hour."""
    flags = [i for i, name in enumerate(table.header) if _REPEATED_HOUR.fullmatch(key(name))]
    named = table.find(*_ZONE_COLUMNS)
    return [*_offset_columns(table), *flags, *([] if named is None else [named])]


def refuse_unclear(table: RawTable, name: str, cells: list[str], options: Options) -> None:
    """Refuse times that mention a zone whose offset is unknown, such as ET under the header `name`.

    Events would otherwise be put on the clock of their grid zone, which may be another.
    """
    mentioned = re.findall(rf"\b{dates.ZONE_ABBREVIATION}\b", ",".join([name, *cells]))
    zones = sorted({*mentioned, *_named_in_column(table)})
    if len(zones) > 1:
        raise InputError(
            f"{table.name} has times in {' and '.join(zones)}. Write each time with its UTC "
            "offset, as in 2024-01-31T16:00-05:00."
        )
    if zones:
        options.ask(
            "timezone",
            f"{table.name} has times in {zones[0]}, which does not fix their UTC offset. Name the "
            f"time zone, for example America/New_York, with {options.how('timezone', 'ZONE')}.",
        )


def _named_in_column(table: RawTable) -> set[str]:
    index = table.find(*_ZONE_COLUMNS)
    return set() if index is None else set(table.column(index)) - {"", "local", "Local"}


def of_rows(table: RawTable) -> np.ndarray:
    """Each row's offset as a column gives it, or NaN.

    A constant CET or EST is ignored, because many publishers write it in summer too.
    """
    for index, offsets in _offset_columns(table).items():
        if len(offsets) > 1 or all(map(fixed_offset, offsets)):
            return np.array([offsets.get(cell, np.nan) for cell in table.column(index)])
    return np.full(len(table.rows), np.nan)


def marked_again(table: RawTable) -> np.ndarray:
    """The rows that a column marks as those of the repeated hour."""
    for index, name in enumerate(table.header):
        if _REPEATED_HOUR.fullmatch(key(name)):
            return np.array(
                [key(cell) in ("y", "yes", "true", "1") for cell in table.column(index)]
            )
    return np.zeros(len(table.rows), dtype=bool)


def check(table: RawTable, name: str, used: np.ndarray, zone: tzinfo, options: Options) -> None:
    """Warn if the file or its publisher's convention contradicts the offsets that were used."""
    stated = [next(iter(found)) for found in _offset_columns(table).values() if len(found) == 1]
    stated += re.findall(r"\b(?:[EMP]|AE|NZ)ST\b(?!\W*\w+DT)", name)
    for claim in filter(None, [*stated[:1], table.form.clock]) if of_header(name) is None else ():
        if (offset := dates.offsets_of({claim})[claim]) == offset and (used != offset).any():
            options.warn(
                f"The times of {table.name} seem to be in {claim} throughout, but were read in "
                f"{zone}, as you set. To read them at one offset, give it with "
                f"{options.how('timezone', 'OFFSET')}."
            )


def _offset_columns(table: RawTable) -> dict[int, dict[str, float]]:
    """The offset of each cell, by column, with those of an interval's end last."""
    found = {}
    for index, name in sorted(enumerate(table.header), key=lambda pair: names_end(pair[1])):
        if not dates.is_zone("".join(table.rows[0][index : index + 1])):
            continue
        cells = set(table.column(index)) - {""}
        # WEST is also a place, and -5 a price.
        named = _NAMES_CLOCK.search(key(name))
        if all(map(dates.is_zone, cells)) and (
            named or (len(cells) > 1 and all(map(str.isalpha, cells)))
        ):
            found[index] = dates.offsets_of(cells)
    return found
