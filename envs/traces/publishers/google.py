"""Job submissions from the `job_events` table of Google's 2011 cluster trace."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from envs.errors import InputError
from envs.text import read_bytes
from envs.traces.hourly import HOUR, Hourly
from envs.traces.settings import Options
from envs.traces.tables.table import RawTable, TableSource, joint_name, read_table

_SECOND = 1_000_000
_WINDOW_OPENS = 600 * _SECOND
_PUBLISHED_ROW = re.compile(rb"^(\d{1,19}),\d?,(\d{1,18}),([0-8]),.*", re.MULTILINE)
_EVENTS = frozenset("012345678")
# In the real trace the events are seconds apart, so a longer silence is the edge of the data.
_SILENCE = 60 * _SECOND
# Events after the window carry the largest 64-bit time.
_LONGEST_TRACE = 24 * 366 * HOUR * _SECOND


def is_job_events(table: RawTable) -> bool:
    """Whether the rows are a time, a blank or a flag, a job's number, and an event."""
    rows = [[c.removesuffix(".0") for c in row] for row in table.rows[:50] if row[0][:1].isdigit()]
    fitting = [
        row
        for row in rows
        if len(row) >= 4 and not any(row[9:]) and row[3] in _EVENTS and row[2][:1].isdigit()
        if not row[1] or (row[1] in ("0", "1", "2") and len(row) >= 8 and len(row[2]) > 5)
        if not re.search(r"[:/]|\d-", row[0])
    ]
    return len(fitting) * 2 > len(rows)


def read_submissions(paths: Sequence[TableSource], options: Options) -> Hourly:
    """Submissions in each whole hour that the shards cover."""
    names, events = [path.name for path in paths], []
    # A set, so that a shard that is there both packed and unpacked counts once.
    submissions: set[tuple[int, int]] = set()
    for path in paths:
        rows = _published_rows(path) or _resaved_rows(read_table(path, options))
        times = [int(row[0]) - _WINDOW_OPENS for row in rows]
        inside = [time for time in times if 0 <= time < _LONGEST_TRACE]
        events += [min(inside), max(inside)] if inside else []
        submissions.update(
            (time, int(job))
            for time, (_, job, event) in zip(times, rows, strict=True)
            if event == b"0" and 0 <= time < _LONGEST_TRACE
        )
    name = joint_name(paths)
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
    hours = np.array([time for time, _ in submissions]) // hour
    counts = np.bincount(hours, minlength=max(events) // hour + 1).astype(float)
    first = min(events) // hour
    if shards and shards[0] > 0:
        first = -(-(min(events) - _SILENCE) // hour)
    end = (max(events) + _SILENCE) // hour
    whole = counts[first:end] if end > first else counts[min(events) // hour :]
    none = np.zeros(len(whole), dtype=np.int64)
    return Hourly(name, 0, none, whole, none.astype(bool), dated=False, zoned=False)


def _published_rows(path: TableSource) -> list[tuple[bytes, bytes, bytes]]:
    """The time, job and event of each row, quickly, or nothing unless all are as published."""
    content = read_bytes(path) if isinstance(path, Path) else b""
    rows = _PUBLISHED_ROW.findall(content)
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    return rows if len(rows) == lines and b"\r" not in content else []


def _resaved_rows(table: RawTable) -> list[tuple[bytes, bytes, bytes]]:
    """The time, job and event of each row, however the shard was saved."""
    rows = []
    for index, row in enumerate(table.rows):
        time, _, job, event = (cell.removesuffix(".0") for cell in [*row, "", "", ""][:4])
        if re.fullmatch(r"[0-9]{1,19} [0-9]{1,18}", f"{time} {job}") and event in _EVENTS:
            rows.append((time.encode(), job.encode(), event.encode()))
        elif time[:1].isdigit() or event in _EVENTS:
            raise InputError(
                f"{table.where(index)} is not a row of job_events, which has whole microseconds "
                "in column 1 and the event in column 4. Use the shard as Google publishes it."
            )
    return rows
