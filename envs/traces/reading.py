"""The files of one kind, each given to the reader of its form."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from envs.traces.hourly import Hourly
from envs.traces.publishers import google, tagged, tfl
from envs.traces.publishers.forms import FORMS
from envs.traces.settings import Options
from envs.traces.sites import read_sites
from envs.traces.tables.series import read_series
from envs.traces.tables.table import read_table


def read_kind(
    paths: Sequence[Path], options: Options
) -> np.ndarray | Hourly | list[tfl.StationDay]:
    """Read the files of one kind: sites as an array, TfL's counts by station, or else a series."""
    head = read_table(paths[0], options)
    is_log = options.get("time_column") or options.get("time_unit")
    if options.kind == "arrivals" and not is_log and google.is_job_events(head):
        _warn_of_unused(paths[0], "Google's job events", options)
        return google.read_submissions(paths, options)
    tables = [head, *(read_table(path, options) for path in paths[1:])]
    if options.kind == "sites":
        return read_sites(tables, options)
    if options.kind == "requests" and tfl.is_tfl(head):
        _warn_of_unused(paths[0], "TfL's station counts", options)
        return tfl.read_days(tables, options)
    return read_series([tagged.untagged(table, options) for table in tables], FORMS, options)


def _warn_of_unused(path: Path, form: str, options: Options) -> None:
    names = ("where", "interval", "column", "time_column", "time_unit", "edge_column")
    if unused := [f"{options.kind}_{name}" for name in names if options.get(name)]:
        options.warn(f"{path.name} is read as {form}, which take no {' or '.join(unused)}.")
