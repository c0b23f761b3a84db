"""Job submissions from the `job_events` table of Google's 2011 cluster trace."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import HOUR, Hourly
from envs.traces.table import Table

_SECOND = 1_000_000
_WINDOW_OPENS = 600 * _SECOND
_AFTER_WINDOW = 2**62  # events after the window carry the largest 64-bit time
_SUBMIT = "0"
_EVENTS = frozenset("012345678")
# In the real trace the events are seconds apart, so a longer silence is the edge of the data.
_SILENCE = 60 * _SECOND
_LONGEST_TRACE = 24 * 366 * HOUR * _SECOND


def is_job_events(table: Table) -> bool:
    """Whether the rows are a time, a blank or a flag, a job's number, and an event."""
    rows = [row for row in table.rows[:50] if row[0][:1].isdigit()]
    fitting = [
        row
        for row in rows
        if len(row) >= 4 and not any(row[9:]) and row[3] in _EVENTS and row[2][:1].isdigit()
        if not row[1] or (row[1] in ("0", "1", "2") and len(row) >= 8 and len(row[2]) > 5)
        if not re.search(r"[:/]|\d-", row[0])
    ]
    return len(fitting) * 2 > len(rows)


def read_submissions(tables: Iterable[Table]) -> Hourly:
    """Submissions in each whole hour that the shards cover."""
    names, events, submissions = [], [], []
    for table in tables:
        names.append(table.name)
        times, is_submission, jobs = _read_shard(table)
        inside = (times >= 0) & (times < _LONGEST_TRACE)
        events += [times[inside].min(), times[inside].max()] if inside.any() else []
        chosen = np.flatnonzero(inside & is_submission)
        submissions += [(int(times[row]), jobs[row]) for row in chosen]
    name = names[0] if len(names) == 1 else f"{names[0]} (with {len(names) - 1} more)"
    if not submissions:
        raise InputError(f"{name} has no submission after the trace's window opens. Add shards.")
    shards = sorted({int(m[1]) for name in names if (m := re.match(r"part-(\d+)-of-", name))})
    for earlier, later in pairwise(shards):
        if later > earlier + 1:
            raise InputError(
                f"The job trace has a gap: part-{earlier + 1:05d} is missing between "
                f"part-{earlier:05d} and part-{later:05d}. Add it, or remove the later shards."
            )
    hour = HOUR * _SECOND
    # A set, so that a shard that is there both packed and unpacked counts once.
    hours = np.array([time for time, _ in set(submissions)]) // hour
    counts = np.bincount(hours, minlength=max(events) // hour + 1).astype(float)
    first = min(events) // hour
    if shards and shards[0] > 0:
        first = -(-(min(events) - _SILENCE) // hour)
    end = (max(events) + _SILENCE) // hour
    whole = counts[first:end] if end > first else counts[min(events) // hour :]
    none = np.zeros(len(whole), dtype=np.int64)
    return Hourly(name, 0, none, whole, none.astype(bool), dated=False, zoned=False)


def _read_shard(table: Table) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each event's microseconds since the window opened, whether it is a submission, its job."""
    rows = []
    for index, row in enumerate(table.rows):
        if len(row) > 3 and row[0].isdecimal() and row[3] in _EVENTS:
            rows.append(row)
        elif row[0][:1].isdigit() or (len(row) > 3 and row[3] in _EVENTS):
            raise InputError(
                f"{table.where(index)} is not a row of job_events, which has whole microseconds "
                "in column 1 and the event in column 4. Use the shard as Google publishes it."
            )
    times = np.array([min(int(row[0][:20]), _AFTER_WINDOW) for row in rows], dtype=np.int64)
    is_submission = np.array([row[3] == _SUBMIT for row in rows], dtype=bool)
    return times - _WINDOW_OPENS, is_submission, [row[2] for row in rows]
