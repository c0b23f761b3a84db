"""The rows of a kind's files as one row for each time."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timezone

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR
from envs.traces.settings import Options
from envs.traces.tables.clock import spelt
from envs.traces.tables.rows import Rows
from envs.traces.tables.table import MAX_CELLS

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Joined:
    """Distinct times in order."""

    seconds: np.ndarray
    offsets: np.ndarray
    values: np.ndarray  # (times, columns)
    columns: tuple[str, ...]


def join(files: Sequence[Rows], name: str, options: Options) -> Joined:
    """Put the files' rows in order, settle duplicates, and give each edge a column."""
    _require_alike(files)
    labels = [edge for file in files for edge in file.edges or [""] * len(file.lines)]
    edges = _in_order(labels)
    places = {edge: place for place, edge in enumerate(edges)}
    seconds = np.concatenate([file.times.seconds for file in files])
    offsets = np.concatenate([file.times.offsets for file in files])
    values = np.concatenate([file.values for file in files])
    if options.get("count_rows"):
        _warn_of_overlap(files, options)
        seconds = seconds - (seconds + offsets) % (15 * 60)  # every zone's hours begin on these
    keys = seconds * len(edges) + np.array([places[label] for label in labels])
    order = np.argsort(keys, kind="stable")
    keys, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    offsets, values = offsets[order], values[order]
    rule = "sum" if options.get("count_rows") else options.get("duplicates")
    if rule in ("mean", "sum"):
        present = np.add.reduceat(~np.isnan(values) * 1.0, firsts)
        present[present == 0] = np.nan
        values = np.add.reduceat(np.nan_to_num(values, posinf=np.inf), firsts)
        values = values / (present if rule == "mean" else np.sign(present))
    else:
        if rule is None:
            original = np.repeat(firsts, counts)
            _require_agreement(files, order, original, seconds[order] + offsets, values, options)
        values = values[firsts + counts - 1 if rule == "last" else firsts]
    if files[0].edges is None:
        return Joined(keys, offsets[firsts], values, files[0].columns)

    seconds, starts, rows = np.unique(keys // len(edges), return_index=True, return_inverse=True)
    require_room(name, len(seconds) * len(edges), f"{len(edges):,} edges at {len(seconds):,} times")
    by_edge = np.zeros((len(seconds), len(edges)))
    by_edge[rows, keys % len(edges)] = values[:, 0]
    if (absent := by_edge.size - len(keys)) and not options.get("count_rows"):
        options.warn(f"{name} has no count for {absent:,} of its times and edges. They count as 0.")
    _log.info(
        "The edges of %s are, in order: %s.", name, ", ".join(edges[:8] + ["..."][: len(edges) > 8])
    )
    return Joined(seconds, offsets[firsts][starts], by_edge, tuple(edges))


def require_room(name: str, cells: int, extent: str) -> None:
    """Refuse a series that would have more values than a table may."""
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
                f"{files[0].name} and {other.name} differ in currency, unit, columns or kind of "
                "time, so they cannot be joined. Keep one of them in the folder."
            )


def _in_order(labels: list[str]) -> list[str]:
    """Edges that are numbered go by their numbers, and others as the file first names them."""
    edges = list(dict.fromkeys(labels))
    numbered = [re.fullmatch(r"(\D*)(\d+)(?:\.0)?", edge) for edge in edges]
    if not all(numbered) or len({match[1] for match in numbered if match}) > 1:
        return edges
    return [match[0] for match in sorted(filter(None, numbered), key=lambda match: int(match[2]))]


def _warn_of_overlap(files: Sequence[Rows], options: Options) -> None:
    """Two jobs may well share a time, so a log's duplicates cannot be told from the rows."""
    seen: dict[bytes, str] = {}
    for file in files:
        first = seen.setdefault(np.sort(file.times.seconds).tobytes(), file.name)
        if first != file.name:
            options.warn(f"{first} and {file.name} have the same times, and both were counted.")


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
    nights = [spelt(hour * HOUR) for hour in np.unique(wall[~agree] // HOUR)[:50]]
    autumn = times.dated and all(
        night.weekday() == 6 and night.hour <= 3 and night.month in (3, 4, 10, 11)
        for night in nights
    )
    row = int(agree.argmin())
    places = [f"{file.name}, line {line}" for file in files for line in file.lines]
    time = f"the time {spelt(wall[row]):%Y-%m-%d %H:%M}" if times.dated else "one time"
    problem = (
        f"{places[order[original[row]]]} and {places[order[row]]} are conflicting duplicates: "
        f"they give {time} different values."
    )
    keep = f"say which to keep with {options.how('duplicates', 'first')}, last, mean or sum."
    if autumn and (not times.zoned or isinstance(times.zone, timezone)):
        options.ask(
            "timezone",
            f"{problem} If clocks went back that night, the file is in local time: name its zone, "
            f"such as Europe/Paris, with {options.how('timezone', 'ZONE')}. Otherwise {keep}",
        )
        return
    counted = options.kind in ("arrivals", "requests")
    count = (
        f" If each row is one job or request, use {options.how('count_rows')}." if counted else ""
    )
    options.ask("duplicates", f"{problem}{count} Remove one, or {keep}")
