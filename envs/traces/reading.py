"""The files of one kind, each given to the reader of its form."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from envs.traces.hourly import Hourly
from envs.traces.publishers import google, tfl
from envs.traces.settings import Options
from envs.traces.sites import read_sites
from envs.traces.tables.series import read_series
from envs.traces.tables.table import read_table


def read_kind(
    paths: Sequence[Path], options: Options
) -> np.ndarray | Hourly | list[tfl.StationDay]:
    """Read the files of one kind: sites as an array, TfL's counts by station, or else a series."""
    head = read_table(paths[0], options)
    if options.kind == "arrivals" and google.is_job_events(head):
        return google.read_submissions(paths, options)
    tables = [head, *(read_table(path, options) for path in paths[1:])]
    if options.kind == "sites":
        return read_sites(tables, options)
    if options.kind == "requests" and tfl.is_tfl(head):
        return tfl.read_days(tables, options)
    return read_series(tables, options)
