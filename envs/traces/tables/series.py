"""Turning tables of any step, order and time zone into a series of consecutive hours."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR, LONGEST_FILLED_GAP, Hourly, runs, warn
from envs.traces.settings import COUNTED_KINDS, METER_KINDS, Options
from envs.traces.tables.joining import join, require_room
from envs.traces.tables.layout import data_tables
from envs.traces.tables.rows import Rows, read_rows
from envs.traces.tables.table import RawTable, joint_name


def read_series(tables: Sequence[RawTable], options: Options) -> Hourly:
    """Join the tables of one kind into one hourly series.

    Prices, carbon intensity and power are averaged over each hour, weighted by time if the rows
    have ends. Counts and energy are summed. Requests keep the parts of each hour, as
    (hours, parts, edges), and site load and solar are (hours, edges).
    """
    name, is_log = joint_name(tables), options.get("count_rows")
    with options.gathering() as asking:
        files = [read_rows(table, asking) for table in data_tables(tables, asking)]
        head = files[0]
        zone = next((file.times.zone for file in files if file.times.zone), None)
        first = _first_hour(files, zone, options)
        joined = join(files, name, first, asking)
    seconds, written, values = joined.seconds, joined.offsets, joined.values
    hour, within = np.divmod(seconds - first, HOUR)
    is_sparse = joined.lengths is None and len(hour) > 2 and np.diff(seconds).min() > HOUR
    if is_sparse and options.kind != "caps" and not is_log:
        raise InputError(
            f"{name} has a row every {np.diff(seconds).min() / HOUR:g} hours at best. Export it "
            "with at least one row for each hour, or add a column 'end' that says until when "
            f"each value holds. If it has such a column, name it with "
            f"{options.how('end_column', 'NAME')}."
        )
    lengths = _steps(hour, within) if joined.lengths is None else joined.lengths

    # Schedulers see these as they happen, so interpolation would reveal the value after a gap.
    hold = options.kind in METER_KINDS or (options.kind == "requests" and not head.times.daily)
    if is_log:
        hourly = _events(name, hour, values, options)
        filled = np.zeros(len(hourly), dtype=bool)
    elif options.kind in COUNTED_KINDS:
        hourly, filled = _counts(name, hour, within, lengths, values, options, hold)
    else:
        require_room(name, (int(hour[-1]) + 1) * values.shape[1], f"{hour[-1] + 1:,} hours")
        rates = values * (HOUR / lengths)[:, None] if head.unit == "kWh" else values
        weights = np.ones(len(hour)) if joined.lengths is None else lengths / lengths.max()
        hourly = np.stack([_means(hour, column, weights) for column in rates.T], axis=1)
        if options.kind == "caps":
            filled = np.isnan(hourly[:, 0])
            hourly[filled] = np.inf
        else:
            filled = _fill(hourly, LONGEST_FILLED_GAP, hold)
        if joined.lengths is not None:
            _report_partial_hours(name, np.bincount(hour, lengths), options)
        hourly = hourly if options.kind in METER_KINDS else hourly[:, 0]
    return Hourly(
        name=name,
        first=first,
        offsets=_local_offsets(first, hour, written, zone),
        values=hourly,
        filled=filled,
        held=hold,
        unit="kWh" if head.unit == "kW" else head.unit,
        dated=head.times.dated,
        zoned=head.times.zoned,
        daily=head.times.daily,
        columns=joined.columns or (("requests",) if options.kind == "requests" else ()),
    )


def _first_hour(files: Sequence[Rows], zone: tzinfo | None, options: Options) -> int:
    """The time at which the series' first hour begins."""
    times = files[0].times
    if times.daily or (options.kind == "caps" and not times.dated):
        return 0
    seconds, rows = np.unique(np.concatenate([f.times.seconds for f in files]), return_index=True)
    start, written = int(seconds[0]), np.concatenate([f.times.offsets for f in files])[rows[0]]
    lengths = [file.ends - file.times.seconds for file in files if file.ends is not None]
    is_hourly = len(seconds) > (DAY - 1 if lengths else 2) and not ((seconds - start) % HOUR).any()
    if (
        is_hourly
        and all((each == HOUR).all() for each in lengths)
        and not options.get("count_rows")
    ):
        return start  # an hourly series keeps its own times
    # Hours are those of the local clock, which in India begin at half past in UTC.
    return start - (start + (_offset(zone, start) if zone else int(written))) % HOUR


def _report_partial_hours(name: str, covered: np.ndarray, options: Options) -> None:
    if partial := np.count_nonzero((covered > 0) & (covered < HOUR)):
        report = options.warn if options.kind == "caps" else options.note
        report(
            f"The rows of {name} cover only a part of {partial:,} of its hours. The mean over "
            "that part was used for the whole hour."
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


def _means(hour: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each hour's values, and NaN for an hour without any."""
    known = ~np.isnan(values)
    total = np.bincount(hour, weights * known)
    return np.bincount(hour, np.where(known, values, 0) * weights) / np.where(total, total, np.nan)


def _steps(hour: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Seconds that each row lasts. A step that no neighbouring hour shares means missing rows."""
    _, firsts, rows = np.unique(hour, return_index=True, return_counts=True)
    own = np.gcd(np.gcd.reduceat(within, firsts), HOUR)
    around = np.pad(own, 1)
    before, after = around[:-2], around[2:]
    shared = (own == before) | (own == after)
    return np.repeat(np.where(shared, own, np.gcd(own, np.gcd(before, after))), rows)


def _counts(
    name: str,
    hour: np.ndarray,
    within: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    options: Options,
    hold: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Counts for each hour, or for each part of it, and the hours in which some were filled in."""
    step = int(np.gcd.reduce([HOUR, *np.unique(steps), *np.unique(within)]))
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
    filled = _fill(fine, LONGEST_FILLED_GAP * parts, hold).reshape(hours, parts).max(axis=1)
    counts = fine.reshape(hours, parts, -1)
    return (counts if options.kind == "requests" else counts.sum(axis=(1, 2))), filled


def _events(name: str, hour: np.ndarray, values: np.ndarray, options: Options) -> np.ndarray:
    """A log's events in each hour. An hour without a row had none, and is no gap."""
    hours = int(hour[-1]) + 1
    require_room(name, hours * values.shape[1], f"{hours:,} hours")
    counts = np.zeros((hours, values.shape[1]))
    np.add.at(counts, hour, values)
    if (silence := int(np.diff(hour, prepend=0).max()) - 1) >= DAY:
        warn(f"{name} has no row for {silence:,} consecutive hours. They count as 0.")
    return counts[:, None] if options.kind == "requests" else counts[:, 0]


def _fill(values: np.ndarray, longest: int, hold: bool) -> np.ndarray:
    """Fill each column's short gaps in place, and return the rows that changed.

    With `hold`, a gap repeats the value before it. Otherwise it is interpolated linearly.
    """
    filled = np.zeros(len(values), dtype=bool)
    for index in np.flatnonzero(np.isnan(values).any(axis=0)):
        column = values[:, index]
        for first, end in runs(np.isnan(column)):
            if end - first <= longest and first > 0 and end < len(column):
                before = column[first - 1]
                line = np.linspace(before, before if hold else column[end], end - first + 2)
                column[first:end], filled[first:end] = line[1:-1], True
    return filled
