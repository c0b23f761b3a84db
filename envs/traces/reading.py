"""Choosing the reader for the files of one time series."""

import re
from collections.abc import Sequence

from envs.traces.hourly import Hourly
from envs.traces.publishers import google, tfl
from envs.traces.settings import Options
from envs.traces.tables.series import read_series
from envs.traces.tables.table import TableSource, read_table


def read_kind(paths: Sequence[TableSource], options: Options) -> Hourly | list[tfl.StationDay]:
    """Read the sources of one time series. TfL's counts become a list by station and day."""
    paths = sorted(paths, key=_natural_order)
    head = read_table(paths[0], options)
    is_log = options.get("time_column") or options.get("time_unit")
    if options.kind == "arrivals" and not is_log and google.is_job_events(head):
        _warn_of_unused(paths[0], "Google's job events", options)
        return google.read_submissions(paths, options)
    tables = [head, *(read_table(path, options) for path in paths[1:])]
    if options.kind == "requests" and tfl.is_tfl(head):
        _warn_of_unused(paths[0], "TfL's station counts", options)
        return tfl.read_days(tables, options)
    return read_series(tables, options)


def _natural_order(path: TableSource) -> list[str | int]:
    """A sort key that puts part-2 before part-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.name))]


def _warn_of_unused(path: TableSource, form: str, options: Options) -> None:
    names = ("where", "interval", "column", "time_column", "end_column", "time_unit", "edge_column")
    if unused := [f"{options.kind}_{name}" for name in names if options.get(name)]:
        options.warn(f"{path.name} is read as {form}, so {' and '.join(unused)} had no effect.")
