"""The one time-series path: rows of any step, order and zone become consecutive hours."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR, LONGEST_FILLED_GAP, Hourly, runs, warn
from envs.traces.settings import Options
from envs.traces.tables.form import Form
from envs.traces.tables.joining import join, require_room
from envs.traces.tables.rows import read_rows
from envs.traces.tables.table import Table


def read_series(tables: Sequence[Table], forms: Sequence[Form], options: Options) -> Hourly:
    """Join the tables of one kind into one series. `forms` are those of known publishers.

    Prices, load and carbon are averaged over each hour. Counts and energy are summed, and requests
    keep the parts of the hour, as (hours, parts, edges).
    """
    with options.gathering() as asking:
        files = [read_rows(table, forms, asking) for table in tables]
        head = files[0]
        name = head.name if len(files) == 1 else f"{head.name} (with {len(files) - 1} more)"
        joined = join(files, name, asking)
    seconds, written, values = joined.seconds, joined.offsets, joined.values
    is_log = options.get("count_rows")
    zone = next((file.times.zone for file in files if file.times.zone), None)

    # Hours are the local clock's, which in India begin at half past in UTC.
    shift = _offset(zone, int(seconds[0])) if zone else int(written[0])
    first = int(seconds[0] - (seconds[0] + shift) % HOUR)
    if len(seconds) > 2 and not is_log and not ((seconds - seconds[0]) % HOUR).any():
        first = int(seconds[0])  # hourly rows keep their own times
    if head.times.daily or (options.kind == "caps" and not head.times.dated):
        first = 0
    hour, within = np.divmod(seconds - first, HOUR)
    if len(hour) > 2 and np.diff(seconds).min() > HOUR and options.kind != "caps" and not is_log:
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
    elif is_log:
        hourly = _events(name, hour, values, options)
        filled = np.zeros(len(hourly), dtype=bool)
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
        columns=joined.columns or (("requests",) if options.kind == "requests" else ()),
    )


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
    require_room(name, hours * parts * values.shape[1], f"{hours:,} hours")
    fine = np.full((hours * parts, values.shape[1]), np.nan)
    for part in range(parts):
        lasts = steps // step > part
        place = hour[lasts] * parts + within[lasts] // step + part
        fine[place] = values[lasts] * (step / steps[lasts])[:, None]
    filled = _fill(fine, LONGEST_FILLED_GAP * parts).reshape(hours, parts).max(axis=1)
    counts = fine.reshape(hours, parts, -1)
    return (counts if options.kind == "requests" else counts.sum(axis=(1, 2))), filled


def _events(name: str, hour: np.ndarray, values: np.ndarray, options: Options) -> np.ndarray:
    """A log's events in each hour. An hour without a row had none, and is no gap."""
    hours = int(hour[-1]) + 1
    require_room(name, hours * values.shape[1], f"{hours:,} hours")
    counts = np.zeros((hours, values.shape[1]))
    np.add.at(counts, hour, values)
    if (silence := int(np.diff(hour, prepend=0).max()) - 1) >= DAY:
        warn(f"{name} has no row for {silence:,} hours on end, which count as hours without any.")
    return counts[:, None] if options.kind == "requests" else counts[:, 0]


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
