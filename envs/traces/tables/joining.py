"""Merging the rows of a kind's tables into one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR
from envs.traces.settings import COUNTED_KINDS, Options
from envs.traces.tables.clock import as_datetime
from envs.traces.tables.rows import Rows
from envs.traces.tables.table import MAX_CELLS
from envs.traces.tables.times import row_lengths


@dataclass(frozen=True)
class Joined:
    """Rows at distinct times, in order."""

    seconds: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray | None  # seconds, if the tables give ends; no row then crosses an hour
    values: np.ndarray  # (times, columns)
    columns: tuple[str, ...]


def join(files: Sequence[Rows], name: str, origin: int, options: Options) -> Joined:
    """Sort the rows, resolve duplicates, and give each edge a column.

    Rows with an end are first cut at every other row's start and end, and at each whole hour from
    `origin`. Overlapping rows then become ordinary duplicates.
    """
    _require_alike(files)
    labels = [edge for file in files for edge in file.edges or [""] * len(file.values)]
    with_values = set(labels)
    listed = [edge for file in files for edge in file.edge_order or [""]]
    edges = _in_order([edge for edge in listed if edge in with_values])
    places = {edge: place for place, edge in enumerate(edges)}
    seconds = np.concatenate([file.times.seconds for file in files])
    offsets = np.concatenate([file.times.offsets for file in files])
    values = np.concatenate([file.values for file in files])
    source, lengths = np.arange(len(seconds)), None
    if options.get("count_rows"):
        seconds = seconds - (seconds + offsets) % (15 * 60)  # every zone's hours begin on these
    if any(file.ends is not None for file in files):
        ends = np.concatenate(
            [
                f.times.seconds + row_lengths(f.times.seconds) if f.ends is None else f.ends
                for f in files
            ]
        )
        whole = ends - seconds
        source, seconds, lengths = _cut(name, seconds, ends, origin, values.shape[1])
        offsets, values = offsets[source], values[source]
        if files[0].times.daily:
            seconds = seconds % (DAY * HOUR)
        if files[0].unit == "kWh" or options.kind in COUNTED_KINDS:  # amounts, and not rates
            values = values * (lengths / whole[source])[:, None]
        if files[0].unit == "kWh" and whole.max() > HOUR:
            options.warn(
                f"{name} gives energy for rows longer than an hour, so each value was spread over "
                f"its row. If the values are per hour, use {options.how('unit', 'kW')}, or MW."
            )
    keys = seconds * len(edges) + np.array([places[label] for label in labels])[source]
    order = np.argsort(keys, kind="stable")
    keys, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    offsets, values = offsets[order], values[order]
    lengths = None if lengths is None else lengths[order][firsts]
    rule = "sum" if options.get("count_rows") else options.get("duplicates")
    if rule in ("mean", "sum"):
        present = np.add.reduceat(~np.isnan(values) * 1.0, firsts)
        present[present == 0] = np.nan
        values = np.add.reduceat(np.nan_to_num(values, posinf=np.inf), firsts)
        values = values / (present if rule == "mean" else np.sign(present))
    elif rule is None and lengths is not None and options.kind == "caps":
        values = np.minimum.reduceat(values, firsts)
        if counts.max() > 1:
            options.warn(f"{name} has rows that overlap. The lowest of their caps was used.")
    else:
        if rule is None:
            original = np.repeat(firsts, counts)
            _require_agreement(
                files, source[order], original, seconds[order] + offsets, values, options
            )
        values = values[firsts + counts - 1 if rule == "last" else firsts]
    if files[0].edges is None:
        return Joined(keys, offsets[firsts], lengths, values, files[0].columns)

    seconds, starts, rows = np.unique(keys // len(edges), return_index=True, return_inverse=True)
    require_room(name, len(seconds) * len(edges), f"{len(edges):,} edges at {len(seconds):,} times")
    by_edge = np.zeros((len(seconds), len(edges)))
    by_edge[rows, keys % len(edges)] = values[:, 0]
    if (absent := by_edge.size - len(keys)) and not options.get("count_rows"):
        options.warn(f"{name} has no value for {absent:,} of its times and edges. They count as 0.")
    shown = ", ".join(edges[:8]) + ", ..." * (len(edges) > 8)
    options.note(f"The edges of {name} are, in order: {shown}.")
    lengths = None if lengths is None else lengths[starts]
    return Joined(seconds, offsets[firsts][starts], lengths, by_edge, tuple(edges))


def _cut(
    name: str, starts: np.ndarray, ends: np.ndarray, origin: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, start and length of each piece, when rows are cut at all boundaries and hours."""
    hours = np.arange(origin, ends.max(), HOUR)
    cuts = np.unique(np.concatenate([starts, ends, hours]))
    low, high = np.searchsorted(cuts, starts), np.searchsorted(cuts, ends)
    counts = high - low
    require_room(name, int(counts.sum()) * width, f"{len(hours):,} hours")
    rows = np.repeat(np.arange(len(starts)), counts)
    pieces = np.arange(len(rows)) + (high - np.cumsum(counts))[rows]
    return rows, cuts[pieces], np.diff(cuts)[pieces]


def require_room(name: str, cells: int, extent: str) -> None:
    """Refuse a series that would have more values than the limit for a table."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{name} spans {extent}, or {cells:,} values, and the limit is {MAX_CELLS:,}. Look "
            "for a mistyped year, or keep only the weeks you need."
        )


def _require_alike(files: Sequence[Rows]) -> None:
    def form(file: Rows) -> tuple[object, ...]:
        times = file.times
        return file.unit, file.columns, file.edges is None, times.dated, times.zoned, times.daily

    for other in files[1:]:
        if form(other) != form(files[0]):
            raise InputError(
                f"{files[0].table.name} and {other.table.name} differ in currency, unit, columns "
                "or kind of time, so they cannot be joined. Keep one of them in the folder."
            )


def _in_order(labels: list[str]) -> list[str]:
    """Sort numbered edges by their numbers, and keep others in order of first appearance."""
    edges = list(dict.fromkeys(labels))
    numbered = [re.fullmatch(r"(\D*)(\d+)(?:\.0)?", edge) for edge in edges]
    if not all(numbered) or len({match[1] for match in numbered if match}) > 1:
        return edges
    return [match[0] for match in sorted(filter(None, numbered), key=lambda match: int(match[2]))]


def _require_agreement(
    files: Sequence[Rows],
    order: np.ndarray,
    original: np.ndarray,
    wall: np.ndarray,
    values: np.ndarray,
    options: Options,
) -> None:
    agree = np.isclose(values, values[original], rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    if agree.all() or options.is_open("where", "column", "count_rows", "time_unit", "edge_column"):
        return
    times = files[0].times
    nights = [as_datetime(hour * HOUR) for hour in np.unique(wall[~agree] // HOUR)[:50]]
    autumn = times.dated and all(
        night.weekday() == 6 and night.hour <= 3 and night.month in (3, 4, 10, 11)
        for night in nights
    )
    row = int(agree.argmin())
    places = [file.table.where(row) for file in files for row in range(len(file.values))]
    time = f"the time {as_datetime(wall[row]):%Y-%m-%d %H:%M}" if times.dated else "one time"
    problem = (
        f"{places[order[original[row]]]} and {places[order[row]]} are conflicting duplicates: "
        f"they give {time} different values."
    )
    keep = f"say which to keep with {options.how('duplicates', 'first')}, last, mean or sum."
    if any(file.ends is not None for file in files):
        keep += (
            f" If the rows do not last until their ends, use {options.how('end_column', 'none')}."
        )
    if autumn and (not times.zoned or isinstance(times.zone, timezone)):
        options.ask(
            "timezone",
            f"{problem} If clocks went back that night, the file is in local time: name its zone, "
            f"such as Europe/Paris, with {options.how('timezone', 'ZONE')}. Otherwise {keep}",
        )
        return
    counted = options.kind in COUNTED_KINDS
    count = (
        f" If each row is one job or request, use {options.how('count_rows')}." if counted else ""
    )
    options.ask("duplicates", f"{problem}{count} Remove one, or {keep}")
