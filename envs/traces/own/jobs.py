"""Reading the training jobs in tasks/, and placing them in frames."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import EPOCH, HOUR, SUNDAY, Hourly, local_hour, spell_hour, warn
from envs.traces.own import units
from envs.traces.own.sheet import ColumnSpec, ColumnTable, listed
from envs.traces.settings import Options
from envs.traces.tables.dates import is_stamp, read_stamps
from envs.traces.tables.names import seconds_in, words
from envs.traces.tables.numbers import is_number
from envs.traces.tables.numeric_times import from_excel_days, read_numeric_pairs
from envs.traces.tables.table import TableSource

_WHEN = "frame|hours?|h|time|timestamp|date|at|utc|s|secs?|seconds?|ms|us|mins?|minutes?"
_WHEN += "|milliseconds|microseconds"
_COLUMNS = {
    "arrival": ColumnSpec(
        "arrival", "|arrival|arrives|arrived|release|start|submit(ted)?|submission", _WHEN
    ),
    "deadline": ColumnSpec("deadline", "deadline|due", _WHEN),
    "model": ColumnSpec("model", "model|model name|workload|kind"),
    "rounds": ColumnSpec("rounds", "rounds|rounds needed", units.MULTIPLE, units.count),
    "clients": ColumnSpec("clients", "clients|edges|sites"),
}
_REQUIRED = ("arrival", "deadline", "model", "rounds")
_FRAMES_IN_A_MONTH, _FRAMES_IN_A_YEAR = 744, 8784


@dataclass(frozen=True)
class TrainingJob:
    """One row of tasks/.

    Integers are the first and last frame of its window. Floats are instants, in hours since the
    start of frame 0, and datetimes are instants too.
    """

    arrival: int | float | datetime
    deadline: int | float | datetime
    model: str
    rounds: int
    clients: tuple[str, ...]  # names, or their count; empty if the row gives none
    where: str = field(default="", compare=False)


def read_jobs(paths: Sequence[TableSource], options: Options) -> tuple[TrainingJob, ...]:
    """The jobs, in the order of the file. An impossible row raises `InputError` with its line."""
    sheet = ColumnTable.read(paths, _COLUMNS, _REQUIRED, options)
    arrivals, deadlines = (sheet.texts(key, required=True) for key in ("arrival", "deadline"))
    columns: list[list] = [
        *_windows(sheet, arrivals + deadlines, options),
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
    return tuple(map(TrainingJob, *columns))


def first_hour(jobs: Sequence[TrainingJob]) -> int | None:
    """The local hour in which the first of dated jobs arrives."""
    times = [job.arrival for job in jobs if isinstance(job.arrival, datetime)]
    return local_hour(min(times)) if times else None


def place(
    jobs: Sequence[TrainingJob], frames: int, lead: tuple[Hourly, int] | None, hour: int
) -> tuple[TrainingJob, ...]:
    """The jobs whose whole window is in the horizon, with that window in frames.

    Frame 0 is an index of the `lead` series, or without one the local `hour`. A job that is given
    by two instants may train in the frames that lie wholly between them.
    """
    placed, dated = list(jobs), first_hour(jobs) is not None
    hours = [t for job in jobs for t in (job.arrival, job.deadline) if isinstance(t, float)]
    if dated:
        times = [t for job in jobs for t in (job.arrival, job.deadline) if isinstance(t, datetime)]
        hours = [_hours_since_start(time, lead, hour, min(times)) for time in times]
    if hours:
        placed = [
            replace(job, arrival=math.ceil(begin), deadline=math.floor(end) - 1)
            for job, begin, end in zip(jobs, hours[::2], hours[1::2], strict=True)
        ]
    inside: list[TrainingJob] = []
    outside: list[TrainingJob] = []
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


def window(job: TrainingJob) -> tuple[int, int]:
    """The first and the last frame of a job that has been placed."""
    assert isinstance(job.arrival, int)
    assert isinstance(job.deadline, int)
    return job.arrival, job.deadline


def _windows(sheet: ColumnTable, cells: list[str], options: Options) -> list[list]:
    """The arrivals and the deadlines, from the `cells` of the first followed by the second."""

    def where(cell: int) -> str:
        return sheet.table.where(cell % len(sheet))

    keys = ("arrival", "deadline")
    chosen = options.get("time_unit")
    if is_stamp(cells[0]) and not (chosen and is_number(cells[0])):
        if chosen:
            options.warn(f"{sheet.table.name} has dates, so the time unit was not used.")
        return _dates(sheet, *read_stamps(cells, where, options, None), where)
    numbers = np.array([sheet.numbers(key, zero=True) for key in keys], dtype=float)
    stated = [seconds_in(sheet.header(key)) for key in keys]
    scales = [seconds_in(chosen or "") or own or stated[0] or stated[1] for own in stated]
    is_excel = 36_526 <= numbers.min() <= numbers.max() < 73_000 and np.ptp(numbers) < 2000
    if is_excel and not any(scales):  # days from the year 2000 on
        wall = from_excel_days(numbers.ravel())
        first = EPOCH + timedelta(seconds=wall.min())
        options.warn(
            f"{sheet.table.name}: times were read as Excel's day numbers, from {first:%Y-%m-%d}. "
            f"If they count something else, say so with {options.how('time_unit', 'UNIT')}."
        )
        return _dates(sheet, wall, np.full(len(wall), np.nan), where)
    if numbers.min() * (scales[0] or 1) >= 1e8 and scales[0] != HOUR:  # Unix time
        seconds = read_numeric_pairs(sheet.table, sheet.header("arrival"), cells, options)
        return _dates(sheet, seconds.ravel(), np.zeros(len(cells)), where)
    if chosen or any(scale not in (None, HOUR) for scale in scales):
        return (numbers * np.array(scales)[:, None] / HOUR).tolist()
    return _frames(sheet, numbers, options, named=any(scales))


def _frames(
    sheet: ColumnTable, numbers: np.ndarray, options: Options, *, named: bool
) -> list[list[int]]:
    """Numbers as frames. Unless a header has `named` that unit, they must be plausible ones."""
    remedy = (
        f"If they are times since the start, name their unit with "
        f"{options.how('time_unit', 'UNIT')}: seconds, milliseconds, microseconds, minutes or "
        "hours. If they are frames, call the columns 'arrival frame' and 'deadline frame'."
    )
    if (fractional := (numbers % 1 != 0).any(axis=0)).any():
        raise InputError(
            f"{sheet.table.where(int(fractional.argmax()))}: an arrival or deadline in frames "
            f"must be a whole number. {remedy}"
        )
    problem = f"{sheet.table.name} gives no unit for its times, which reach {numbers.max():,.0f}."
    if not named and numbers.max() > _FRAMES_IN_A_YEAR:
        raise InputError(f"{problem} {remedy}")
    says_time = "time" in words(sheet.header("arrival"))
    if not named and (says_time or numbers.max() > _FRAMES_IN_A_MONTH):
        options.warn(f"{problem} They were read as frames. {remedy}")
    return numbers.astype(int).tolist()


def _dates(
    sheet: ColumnTable, wall: np.ndarray, offsets: np.ndarray, where: Callable[[int], str]
) -> list[list[datetime]]:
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
    """A time without an offset is on the clock of `lead`, or else on that of the first job."""
    if lead is None:
        start = (SUNDAY + timedelta(hours=hour)).replace(tzinfo=earliest.tzinfo)
        return (time - start) / timedelta(hours=1)
    series, first = lead
    if time.tzinfo and series.zoned:
        return (time.timestamp() - series.first) / HOUR - first
    index = int(series.locate(np.array([local_hour(time)]))[0])
    return index - first + (60 * time.minute + time.second) / HOUR
