"""Shows how a data file is read, as rows for the `trace` command."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from envs.errors import InputError
from envs.traces.alignment.events import Event
from envs.traces.folder import read_files
from envs.traces.hourly import EPOCH, HOUR, Hourly, warn
from envs.traces.own.edges import Edge
from envs.traces.own.jobs import TrainingJob
from envs.traces.own.models import Model
from envs.traces.publishers.tfl import QUARTERS, StationDay
from envs.traces.reading import read_kind
from envs.traces.settings import OWN_KINDS, Options
from envs.traces.sources import data_files


def trace_rows(path: Path, options: Options, hours: int | None) -> list[Sequence[str]]:
    """A header and rows for a file, or for a folder's files together."""
    paths = data_files(path) if path.is_dir() else [path]
    if not paths:
        raise InputError(f"{path} has no data file. Name a file, or a folder that has some.")
    is_own = options.kind in ("sites", "events", *OWN_KINDS)
    trace: Any = read_files(paths, options) if is_own else read_kind(paths, options)
    if isinstance(trace, Hourly):
        return list(_series_rows(trace, options, hours))
    if hours is not None or options.get("start"):
        raise InputError(f"{path.name} is not a time series. Leave out --start and --hours.")
    if isinstance(trace, list):
        return list(_station_rows(trace))
    if options.kind == "models":
        return list(_model_rows(trace["models"]))
    if options.kind == "tasks":
        return list(_job_rows(trace["jobs"]))
    if options.kind == "events":
        return list(_event_rows(trace["events"]))
    return _site_rows(trace["sites"], trace["edges"])


def _site_rows(sites: np.ndarray, edges: Sequence[Edge]) -> list[Sequence[str]]:
    """The coordinates, and those columns of hardware that the file has."""
    currency = next((edge.currency for edge in edges if edge.currency), "currency")
    hardware: dict[str, list[Any]] = {
        "energy (kWh/GFLOP)": [edge.energy_per_gflop for edge in edges],
        "speed (GFLOP/s)": [edge.speed for edge in edges],
        "capacity (GFLOP/s)": [edge.capacity for edge in edges],
        "capacity (GFLOP/slot)": [edge.slot_capacity for edge in edges],
        "models": [edge.models for edge in edges],
        "battery (kWh)": [edge.battery_energy for edge in edges],
        "battery power (kW)": [edge.battery_power for edge in edges],
        "battery efficiency": [edge.battery_efficiency for edge in edges],
        f"battery wear ({currency}/kWh)": [edge.battery_wear for edge in edges],
        f"demand charge ({currency}/kW-month)": [edge.demand_charge for edge in edges],
    }
    columns = [["latitude", *map(_number, sites[:, 0])], ["longitude", *map(_number, sites[:, 1])]]
    for name, values in hardware.items():
        if any(value is not None for value in values):
            columns.append([name, *map(_cell, values)])
    return list(zip_longest(*columns, fillvalue=""))


def _model_rows(models: Sequence[Model]) -> Iterator[Sequence[str]]:
    yield ("name", "GFLOP", "size (bits)", "SLO (s)", "parameters", "samples", "share")
    yield from (list(map(_cell, astuple(model))) for model in models)


def _job_rows(jobs: Sequence[TrainingJob]) -> Iterator[Sequence[str]]:
    yield ("arrival", "deadline", "model", "rounds", "clients")
    for job in jobs:
        yield list(map(_cell, (job.arrival, job.deadline, job.model, job.rounds, job.clients)))


def _event_rows(events: Sequence[Event]) -> Iterator[Sequence[str]]:
    def time(event: Event, second: int) -> float | datetime:
        if not event.dated:
            return second / HOUR
        return EPOCH.replace(tzinfo=None if event.offset is None else UTC) + timedelta(0, second)

    currency = next((event.currency for event in events if event.currency), "currency")
    yield ("start", "end", "zone", "cap (kW)", "reduction (%)", f"price ({currency}/kWh)")
    for event in events:
        percent = None if event.reduction is None else 100 * event.reduction
        times = (time(event, event.start), time(event, event.end))
        yield list(map(_cell, (*times, event.zone, event.cap, percent, event.price)))


def _cell(value: float | str | datetime | tuple[str, ...] | None) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, tuple | str):
        return _text(value if isinstance(value, str) else ";".join(value))
    return "" if value is None else _number(value)


def _series_rows(series: Hourly, options: Options, hours: int | None) -> Iterator[Sequence[str]]:
    start = series.start_index(options) if options.get("start") else 0
    end = max(len(series), start + 1) if hours is None else start + hours
    indices = np.arange(start, end)
    if hours is None and series.covers(indices) and (gaps := series.gaps(indices)):
        warn(f"{series.name} has a gap {gaps}. It is left out here, and no run can span it.")
        indices = indices[~series.missing[indices]]
    if options.kind == "caps":
        indices = indices[(indices >= 0) & (indices < len(series))]
        indices = indices[~series.filled[indices]]
    remedy = "Add data, or choose other hours with --start and --hours."
    values = series.take(indices, remedy) if len(indices) else series.values[:0]

    yield ("time" if series.dated else "hour", *map(_text, series.columns or ["value"]))
    for index, hour in zip(indices, values, strict=True):
        parts = np.atleast_2d(hour)
        for part, cells in enumerate(parts):
            yield (_time(series, int(index), part / len(parts)), *map(_number, cells))


def _time(series: Hourly, index: int, fraction: float) -> str:
    if not series.dated:
        return _number(index + fraction)
    time = series.time(index) + timedelta(seconds=round(3600 * fraction))
    return (time.astimezone(UTC) if series.zoned else time).isoformat()


def _station_rows(days: Sequence[StationDay]) -> Iterator[Sequence[str]]:
    yield ("station", "day", "time", "value")
    for day in days:
        for quarter, count in enumerate(day.counts, day.first_quarter):
            clock = f"{quarter % QUARTERS // 4:02d}:{quarter % 4 * 15:02d}"
            yield (_text(day.name), day.day_type, clock, _number(count))


def _number(value: float) -> str:
    return f"{value + 0.0:.12g}"


def _text(name: str) -> str:
    """A name, escaped so that a spreadsheet does not run it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
