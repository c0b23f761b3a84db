"""The one time-series path: rows of any step, order and zone become consecutive hours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR, LONGEST_FILLED_GAP, Hourly, runs, warn
from envs.traces.settings import Options
from envs.traces.tables import layout, units
from envs.traces.tables.table import MAX_CELLS, Table, words
from envs.traces.tables.times import Times, read_times, time_columns


@dataclass(frozen=True)
class _Rows:
    """The rows of one file that have a value."""

    name: str
    times: Times
    values: np.ndarray  # (rows, columns)
    lines: np.ndarray
    unit: str
    columns: tuple[str, ...]


def read_series(tables: Sequence[Table], options: Options) -> Hourly:
    """Join the tables of one kind into one series.

    Prices, load and carbon are averaged over each hour. Counts and energy are summed, and requests
    keep the parts of the hour, as (hours, parts, edges).
    """
    files = [_read_rows(table, options) for table in tables]
    head = files[0]
    for other in files[1:]:
        forms = [
            (f.unit, f.columns, f.times.dated, f.times.zoned, f.times.daily) for f in (head, other)
        ]
        if forms[0] != forms[1]:
            raise InputError(
                f"{head.name} and {other.name} differ in currency, unit, columns or kind of time, "
                "so they cannot be joined. Keep one of them in the folder."
            )
    name = head.name if len(files) == 1 else f"{head.name} (with {len(files) - 1} more)"
    seconds, written, values = _without_duplicates(files, options)
    zone = next((file.times.zone for file in files if file.times.zone), None)

    # Hours are the local clock's, which in India begin at half past in UTC.
    shift = _offset(zone, int(seconds[0])) if zone else int(written[0])
    first = int(seconds[0] - (seconds[0] + shift) % HOUR)
    if len(seconds) > 2 and not ((seconds - seconds[0]) % HOUR).any():
        first = int(seconds[0])  # hourly rows keep their own times
    if head.times.daily or (options.kind == "caps" and not head.times.dated):
        first = 0
    hour, within = np.divmod(seconds - first, HOUR)
    if len(hour) > 2 and np.diff(seconds).min() > HOUR and options.kind != "caps":
        raise InputError(
            f"{name} has a row every {np.diff(seconds).min() / HOUR:g} hours at best. "
            "Export it with a row for each hour, or more."
        )

    if options.kind == "caps":
        rates = values * (HOUR / _steps(hour, within))[:, None] if head.unit == "kWh" else values
        hourly = _means(hour, rates[:, 0])
        filled = np.isnan(hourly)
        hourly[filled] = np.inf
    elif options.kind in ("prices", "grid", "carbon"):
        hourly = _means(hour, values[:, 0])
        filled = _fill(hourly[:, None], LONGEST_FILLED_GAP)
    else:
        hourly, filled = _counts(name, hour, within, values, options)
    return Hourly(
        name=name,
        first=first,
        offsets=_local_offsets(first, hour, written, zone),
        values=hourly,
        filled=filled,
        unit="kWh" if options.kind == "caps" else head.unit,
        dated=head.times.dated,
        zoned=head.times.zoned,
        daily=head.times.daily,
        columns=head.columns,
    )


def _read_rows(table: Table, options: Options) -> _Rows:
    table = layout.data_rows(table)
    timed = time_columns(table)
    factor, unit = 1.0, ""
    if options.kind == "requests":
        columns = layout.edge_columns(table, set(timed))
    else:
        columns = [layout.value_column(table, set(timed), options)]
        name = table.header[columns[0]]
        if options.kind != "prices" and "price" in words(name) and not options.get("column"):
            raise InputError(
                f"{table.name} holds {name!r}, and not {options.kind}. Move it to prices/, or "
                f"insist with {options.how('column', 'NAME')}."
            )
        table = layout.one_node(table, {*timed, *columns}, options)
    values = table.numbers(columns, options) if table.rows else np.empty((0, 1))
    has_value = np.count_nonzero(~np.isnan(values), axis=1) > 0
    if not has_value.any():
        raise InputError(f"{table.name} has times but no values. Export it again.")
    if options.kind not in ("prices", "grid") and (negative := (values < 0).any(axis=1)).any():
        raise InputError(
            f"{table.where(int(negative.argmax()))} has a negative value, which {options.kind} "
            "cannot have. Correct it, or leave it empty."
        )
    times = read_times(table, timed, has_value, options)
    if options.kind in ("prices", "carbon") and not times.dated:
        raise InputError(f"{table.name} has no dates. Give each row a date and a time.")
    if read_unit := units.READERS.get(options.kind):
        factor, unit = read_unit(table, columns[0], options)
    return _Rows(
        name=table.name,
        times=replace(times, seconds=times.seconds[has_value], offsets=times.offsets[has_value]),
        values=values[has_value] * factor,
        lines=np.array(table.lines)[has_value],
        unit=unit,
        columns=tuple(table.header[i] for i in columns) if options.kind == "requests" else (),
    )


def _without_duplicates(
    files: Sequence[_Rows], options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times in order, with the offset and the values of each."""
    seconds = np.concatenate([file.times.seconds for file in files])
    order = np.argsort(seconds, kind="stable")
    offsets = np.concatenate([file.times.offsets for file in files])[order]
    values = np.concatenate([file.values for file in files])[order]
    seconds, firsts, counts = np.unique(seconds[order], return_index=True, return_counts=True)
    rule = options.get("duplicates")
    if rule == "mean":
        return seconds, offsets[firsts], np.add.reduceat(values, firsts) / counts[:, None]
    original = np.repeat(firsts, counts)
    agree = np.isclose(values, values[original], rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    if rule is None and not agree.all():
        row = int(agree.argmin())
        places = [f"{file.name}, line {line}" for file in files for line in file.lines]
        when = datetime.fromtimestamp(int(np.repeat(seconds, counts)[row] + offsets[row]), UTC)
        time = f"the time {when:%Y-%m-%d %H:%M}" if files[0].times.dated else "one time"
        node = f" If they are of different nodes, use {options.how('node', 'NAME')}."
        zone = f" If clocks went back then, use {options.how('timezone', 'ZONE')}."
        raise InputError(
            f"{places[order[original[row]]]} and {places[order[row]]} are conflicting duplicates: "
            f"they give {time} different values. Remove one, or say which to keep with "
            f"{options.how('duplicates', 'first')}, last or mean."
            + (node if options.kind != "requests" else "")
            + (zone if files[0].times.dated and not files[0].times.zoned else "")
        )
    return seconds, offsets[firsts], values[firsts + counts - 1 if rule == "last" else firsts]


def _offset(zone: tzinfo, second: int) -> int:
    offset = datetime.fromtimestamp(second, zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def _local_offsets(
    first: int, hour: np.ndarray, written: np.ndarray, zone: tzinfo | None
) -> np.ndarray:
    """Each hour's UTC offset: the zone's, or else that of the latest row."""
    hours = np.arange(hour[-1] + 1)
    if zone:
        return np.array([_offset(zone, first + HOUR * index) for index in hours.tolist()])
    # Offsets that change more often than the seasons are of several places, and no local clock.
    if np.count_nonzero(np.diff(written)) > 2 + len(hours) // 4000 or np.ptp(written) > HOUR:
        return np.zeros_like(hours)
    return written[np.maximum(np.searchsorted(hour, hours, side="right") - 1, 0)]


def _means(hour: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows = np.bincount(hour)
    return np.bincount(hour, values) / np.where(rows > 0, rows, np.nan)


def _steps(hour: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Seconds that each row lasts. A step that no neighbouring hour shares means missing rows."""
    _, firsts, rows = np.unique(hour, return_index=True, return_counts=True)
    own = np.gcd(np.gcd.reduceat(within, firsts), HOUR)
    around = np.pad(own, 1)
    before, after = around[:-2], around[2:]
    shared = (own == before) | (own == after)
    return np.repeat(np.where(shared, own, np.gcd(own, np.gcd(before, after))), rows)


def _counts(
    name: str, hour: np.ndarray, within: np.ndarray, values: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Counts for each hour, or for each part of it, and the hours in which some were filled in."""
    steps = _steps(hour, within)
    step = int(np.gcd.reduce(steps))
    if steps.sum() < 0.5 * HOUR * len(np.unique(hour)) or step < 60:
        if options.kind == "requests":
            raise InputError(
                f"{name} has rows at irregular times. Count requests every 5, 15, 30 or 60 minutes."
            )
        warn(f"{name} has rows at irregular times, so each hour's count is the sum of its rows.")
        return np.bincount(hour, values[:, 0]), np.zeros(hour[-1] + 1, dtype=bool)
    hours, parts = int(hour[-1]) + 1, HOUR // step
    if hours * parts * values.shape[1] > MAX_CELLS:
        raise InputError(
            f"{name} spans {hours:,} hours, or {hours * parts * values.shape[1]:,} values, and the "
            f"limit is {MAX_CELLS:,}. Look for a mistyped year, or keep only the weeks you need."
        )
    fine = np.full((hours * parts, values.shape[1]), np.nan)
    for part in range(parts):
        lasts = steps // step > part
        place = hour[lasts] * parts + within[lasts] // step + part
        fine[place] = values[lasts] * (step / steps[lasts])[:, None]
    filled = _fill(fine, LONGEST_FILLED_GAP * parts).reshape(hours, parts).max(axis=1)
    counts = fine.reshape(hours, parts, -1)
    return (counts if options.kind == "requests" else counts.sum(axis=(1, 2))), filled


def _fill(values: np.ndarray, longest: int) -> np.ndarray:
    """Interpolate each column's short gaps in place, and return the rows that changed."""
    filled = np.zeros(len(values), dtype=bool)
    for index in np.flatnonzero(np.isnan(values).any(axis=0)):
        column = values[:, index]
        for first, end in runs(np.isnan(column)):
            if end - first <= longest and first > 0 and end < len(column):
                line = np.linspace(column[first - 1], column[end], end - first + 2)
                column[first:end], filled[first:end] = line[1:-1], True
    return filled
