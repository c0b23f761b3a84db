"""The table of tasks/, and the frames in which its jobs fall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import EPOCH, HOUR, SUNDAY, Hourly, local_hour, spell_hour, warn
from envs.traces.own import units
from envs.traces.own.sheet import Column, Sheet, listed
from envs.traces.settings import Options
from envs.traces.tables.dates import is_stamp, read_stamps

_WHEN = "frame|hour|h|time|date|at|utc"
_COLUMNS = {
    "arrival": Column("arrival", "|arrival|arrives|arrived|release|start|submit(ted)?", _WHEN),
    "deadline": Column("deadline", "deadline|due", _WHEN),
    "model": Column("model", "model|model name|workload|kind"),
    "rounds": Column("rounds", "rounds|rounds needed", units.MULTIPLE, units.count),
    "clients": Column("clients", "clients|edges|sites"),
}
_REQUIRED = ("arrival", "deadline", "model", "rounds")


@dataclass(frozen=True)
class Job:
    """One row of tasks/. Its window is in frames, both included, or else between two times."""

    arrival: int | datetime
    deadline: int | datetime
    model: str
    rounds: int
    clients: tuple[str, ...]  # names, or one number that counts them; none if left open
    where: str = field(default="", compare=False)


def read_jobs(paths: Sequence[Path], options: Options) -> tuple[Job, ...]:
    """The jobs, in the order of the file. An impossible row raises `InputError` with its line."""
    sheet = Sheet.read(paths, _COLUMNS, _REQUIRED, options)
    arrivals, deadlines = (sheet.texts(key, required=True) for key in ("arrival", "deadline"))
    columns: list[list] = [
        *(
            _times(sheet, arrivals + deadlines, options)
            if is_stamp(arrivals[0])
            else _frames(sheet)
        ),
        sheet.texts("model", required=True),
        [round(count or 0) for count in sheet.numbers("rounds", required=True, whole=True)],
        list(map(listed, sheet.texts("clients"))),
        list(map(sheet.table.where, range(len(sheet)))),
    ]
    for row, (arrival, deadline) in enumerate(zip(*columns[:2], strict=True)):
        if deadline < arrival:
            raise InputError(
                f"{sheet.table.where(row)}: the deadline, {deadlines[row]}, is before the "
                f"arrival, {arrivals[row]}. Give when the job is due, not how long it may take."
            )
    sheet.name_unused("(job|task)( id| name)?|id|name")
    return tuple(map(Job, *columns))


def first_hour(jobs: Sequence[Job]) -> int | None:
    """The local hour in which the first of dated jobs arrives."""
    times = [job.arrival for job in jobs if isinstance(job.arrival, datetime)]
    return local_hour(min(times)) if times else None


def place(
    jobs: Sequence[Job], frames: int, lead: tuple[Hourly, int] | None, hour: int
) -> tuple[Job, ...]:
    """The jobs whose whole window is in the horizon, with that window in frames.

    Frame 0 is an index of the `lead` series, or without one the local `hour`. A dated job may
    train in the frames that lie wholly between its two times.
    """
    placed, dated = list(jobs), first_hour(jobs) is not None
    if dated:
        times = [t for job in jobs for t in (job.arrival, job.deadline) if isinstance(t, datetime)]
        hours = [_hours_since_start(time, lead, hour, min(times)) for time in times]
        placed = [
            replace(job, arrival=math.ceil(begin), deadline=math.floor(end) - 1)
            for job, begin, end in zip(jobs, hours[::2], hours[1::2], strict=True)
        ]
    inside: list[Job] = []
    outside: list[Job] = []
    for job in placed:
        arrival, deadline = window(job)
        (inside if arrival >= 0 and deadline < frames else outside).append(job)
        if 0 <= deadline + 1 <= arrival <= frames:
            raise InputError(
                f"{job.where}: no whole frame lies between the arrival and the deadline. Frames "
                "are whole hours, so widen the window."
            )
    if outside:
        start = lead[0].spell(lead[1]) if lead else spell_hour(hour)
        horizon = f"the {frames} hours from {start}" if dated else f"frames 0 to {frames - 1}"
        needed = max(window(job)[1] for job in placed) + 1
        remedy = f"Use --set frames={needed}." if not dated else "Set prices_start and frames."
        if not inside:
            raise InputError(
                f"No job has its whole window within {horizon}; the first is {outside[0].where}. "
                f"{remedy}"
            )
        warn(
            f"Not used: {len(outside)} of the {len(jobs)} jobs, whose windows are not wholly "
            f"within {horizon}. The first is {outside[0].where}. {remedy}"
        )
    return tuple(inside)


def window(job: Job) -> tuple[int, int]:
    """The first and the last frame of a job that has been placed."""
    assert isinstance(job.arrival, int)
    assert isinstance(job.deadline, int)
    return job.arrival, job.deadline


def _frames(sheet: Sheet) -> list[list[int]]:
    return [
        [round(frame or 0) for frame in sheet.numbers(key, zero=True, whole=True)]
        for key in ("arrival", "deadline")
    ]


def _times(sheet: Sheet, cells: list[str], options: Options) -> list[list[datetime]]:
    def where(cell: int) -> str:
        return sheet.table.where(cell % len(sheet))

    wall, offsets = read_stamps(cells, where, options, None)
    if "utc" in (sheet.header("arrival") + sheet.header("deadline")).casefold():
        offsets = np.nan_to_num(offsets)
    if (unzoned := np.isnan(offsets)).any() and not unzoned.all():
        raise InputError(
            f"{where(int(unzoned.argmax()))} has a time without a UTC offset, and other times have "
            "one. Write all of them the same way."
        )
    times = [
        (EPOCH + timedelta(seconds=second)).replace(
            tzinfo=None if math.isnan(offset) else timezone(timedelta(seconds=offset))
        )
        for second, offset in zip(wall.tolist(), offsets.tolist(), strict=True)
    ]
    return [times[: len(sheet)], times[len(sheet) :]]


def _hours_since_start(
    time: datetime, lead: tuple[Hourly, int] | None, hour: int, earliest: datetime
) -> float:
    """A time without an offset is on the lead's clock. With no lead, the first job's is used."""
    if lead is None:
        start = (SUNDAY + timedelta(hours=hour)).replace(tzinfo=earliest.tzinfo)
        return (time - start) / timedelta(hours=1)
    series, first = lead
    if time.tzinfo and series.zoned:
        return (time.timestamp() - series.first) / HOUR - first
    index = int(series.locate(np.array([local_hour(time)]))[0])
    return index - first + (60 * time.minute + time.second) / HOUR
