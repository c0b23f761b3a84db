"""Finding the UTC offsets of local times, including on the days when clocks change."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from envs.traces.hourly import DAY, EPOCH, HOUR
from envs.traces.settings import Options
from envs.traces.tables.table import RawTable

_CHANGES_FALL_ON = 15 * 60
_SHAPE_DAYS = 14


@dataclass(frozen=True)
class WallTimes:
    """The local time of each row of a table, and the rows' values."""

    table: RawTable
    wall: np.ndarray  # seconds since 1970, as if the clock were UTC
    naive: np.ndarray  # True where the row does not give its offset
    values: np.ndarray  # (rows, columns), NaN where missing
    series: np.ndarray  # which edge's row it is, in a table that has several for each time
    again: np.ndarray  # True where the file marks autumn's second hour

    @property
    def open(self) -> np.ndarray:
        """The rows that have a value and need an offset."""
        return self.naive & ~np.isnan(self.values).all(axis=1)

    def earlier(self, steps: np.ndarray | int) -> "WallTimes":
        """The times at which the rows begin, if these times mark their ends."""
        return replace(self, wall=self.wall - steps)

    def mismatches(self, zone: tzinfo) -> tuple[int, int]:
        """Count the times that do not exist in the zone, and those that should appear twice."""
        before, after = offsets_at(self.wall, zone)
        once = self.open & (before == after)
        distinct = len(np.unique(self.wall[once] + self.series[once] * 2**33))
        return int(np.sum(self.open & (before < after))), int(once.sum()) - distinct


def offsets_at(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The offsets before and after a clock change at each local time. Usually equal."""
    if isinstance(zone, timezone):
        fixed = np.full(len(wall), int(zone.utcoffset(None).total_seconds()))
        return fixed, fixed
    distinct, rows = np.unique(wall // _CHANGES_FALL_ON, return_inverse=True)
    times = [as_datetime(part * _CHANGES_FALL_ON) for part in distinct.tolist()]
    offsets = [
        [(zone.utcoffset(time.replace(fold=fold)) or timedelta()).total_seconds() for time in times]
        for fold in (0, 1)
    ]
    before, after = np.array(offsets, dtype=np.int64)[:, rows]
    return before, after


def as_datetime(wall: int) -> datetime:
    """A local time in seconds since 1970, as a datetime."""
    return EPOCH + timedelta(seconds=int(wall))


def localise(shown: WallTimes, zone: tzinfo, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Each row's UTC offset, and which rows only pad a day of 23 hours to 24."""
    before, after = offsets_at(shown.wall + _label_shifts(shown, zone, options), zone)
    twice = (before > after) & shown.naive
    if shown.again[twice].any() and not shown.again[~twice].any():
        second = shown.again
    elif options.get("count_rows"):
        second = _second_pass_of_log(shown, twice)
    else:
        second = _second_pass(shown, twice, options)
    never = (before < after) & shown.open
    if never.any():
        _report_skipped(shown, never, bool(second.any()), zone, options)
    return np.where(second, after, before), never


def _label_shifts(shown: WallTimes, zone: tzinfo, options: Options) -> np.ndarray:
    """Seconds to add to each time so that the hour that the file repeats is the zone's.

    When clocks go back, some publishers repeat the label of the hour before or after the one that
    the clocks repeat. The night still has the right number of rows, in the right order.
    """
    wall, shifts = shown.wall, np.zeros_like(shown.wall)
    before, after = offsets_at(wall, zone)
    if options.get("count_rows"):
        return shifts

    def rows_per_time(hour: int) -> float:
        rows = shown.open & (wall // HOUR == hour)
        if shown.again[rows].any() and not shown.again[rows].all():
            return 2
        distinct = {(wall[row], *shown.table.rows[row]) for row in np.flatnonzero(rows)}
        return len(distinct) / max(len(set(zip(wall[rows], shown.series[rows], strict=True))), 1)

    for hour in np.unique(wall[(before > after) & shown.open] // HOUR).tolist():
        counts = [rows_per_time(hour + step) for step in (-1, 0, 1)]
        if counts in ([2, 1, 1], [1, 1, 2]):
            repeated = hour + counts.index(2) - 1
            shifts[np.abs(wall // HOUR - hour) < 3] = (hour - repeated) * HOUR
            options.warn(
                f"On {as_datetime(hour * HOUR):%Y-%m-%d}, {shown.table.name} repeats the hour "
                f"{'after' if repeated > hour else 'before'} the one that the clocks of {zone} "
                "repeat. The rows of that night were read as consecutive hours."
            )
    return shifts


def _second_pass(shown: WallTimes, twice: np.ndarray, options: Options) -> np.ndarray:
    """The rows in the second of autumn's two equal hours, judging by the order of the rows."""
    table, wall = shown.table, shown.wall
    second = np.zeros(len(wall), dtype=bool)
    if not twice.any():
        return second
    by_series = np.argsort(shown.series, kind="stable")
    moves = np.sign(np.diff(wall[by_series][~twice[by_series]]))
    moves = moves[np.diff(shown.series[by_series][~twice[by_series]]) == 0]
    groups: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero(twice)[:: -1 if moves.sum() < 0 else 1]:
        groups.setdefault((wall[row], shown.series[row]), []).append(row)
    differ = None
    for first, *later in groups.values():
        others = [row for row in later if table.rows[row] != table.rows[first]]
        second[others or later] = True  # without others, both hours had the same value
        differ = others[0] if others else differ
    if differ is not None and abs(moves.sum()) < 0.9 * np.count_nonzero(moves):
        options.warn(
            f"{table.name} has {as_datetime(wall[differ]):%Y-%m-%d %H}:00 twice, as clocks go "
            "back, and its rows are not in order. The two hours may be swapped."
        )
    return second


def _second_pass_of_log(shown: WallTimes, twice: np.ndarray) -> np.ndarray:
    """A log's rows in the second of autumn's equal hours. Only a sorted log shows them."""
    wall = shown.wall
    second = np.zeros(len(wall), dtype=bool)
    direction = -1 if wall[-1] < wall[0] else 1
    for day in np.unique(wall[twice] // (24 * HOUR)):
        rows = np.flatnonzero(twice & (wall // (24 * HOUR) == day))[::direction]
        back = np.flatnonzero(np.diff(wall[rows]) < -60)
        if len(back) == 1:
            second[rows[back[0] + 1 :]] = True
    return second


def _report_skipped(
    shown: WallTimes, never: np.ndarray, repeats_an_hour: bool, zone: tzinfo, options: Options
) -> None:
    """Report a value in an hour that clocks skip, as padding or as a sign of a fixed offset."""
    row = int(never.argmax())
    problem = (
        f"{shown.table.where(row)}: {as_datetime(shown.wall[row]):%Y-%m-%d %H:%M} does not exist "
        f"in {zone}, whose clocks skip that hour."
    )
    hours = np.unique(shown.wall[never] // HOUR) * HOUR
    padded = not options.get("count_rows") and (
        2 * sum(_is_filled_in(shown, hour) for hour in hours.tolist()) >= len(hours)
    )
    if padded or repeats_an_hour or _skips_an_hour(shown, zone):
        options.warn(
            f"{problem} The file is in local time, padded to 24 hours a day, so "
            f"{'that row was' if never.sum() == 1 else f'{never.sum()} such rows were'} left out."
        )
        return
    if _keeps_daily_shape(shown, int(shown.wall[row])):
        options.ask(
            "timezone",
            f"{problem} Its days have the same shape before and after, so it seems to be in local "
            "time, padded to 24 hours a day. If so, remove the rows of that hour, and keep "
            "the zone.",
        )
        return
    minutes = int(offsets_at(shown.wall[[row]], zone)[0][0]) // 60
    standard = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02d}:{abs(minutes) % 60:02d}"
    options.ask(
        "timezone",
        f"{problem} The file shows no sign of summer time. If its publisher uses none, give the "
        f"fixed offset with {options.how('timezone', standard)}. If that row only pads a day of "
        "23 hours, remove it and keep the zone.",
    )


def _skips_an_hour(shown: WallTimes, zone: tzinfo) -> bool:
    """Whether, in some spring, the file lacks just the hour that the clocks skip."""
    hours = np.unique(shown.wall[shown.open] // HOUR)
    before, after = offsets_at((hours[:-1][np.diff(hours) == 2] + 1) * HOUR, zone)
    return bool((before < after).any())


def _keeps_daily_shape(shown: WallTimes, change: int) -> bool:
    """Whether the daily profile is unchanged at `change`. At a fixed offset it would shift."""
    shapes = []
    for first in (change - _SHAPE_DAYS * DAY * HOUR, change):
        hour = (shown.wall - first) // HOUR
        rows = shown.open & (hour >= 0) & (hour < _SHAPE_DAYS * DAY)
        counts = np.bincount(hour[rows] % DAY, minlength=DAY)
        if counts.min() < 5:
            return False
        means = np.bincount(hour[rows] % DAY, np.nansum(shown.values[rows], axis=1)) / counts
        shapes.append(means - np.roll(means, 1))
    before, after = shapes
    same, moved = (np.square(before - np.roll(after, lag)).sum() for lag in (0, 1))
    return bool(2 * same < moved and same < 0.5 * np.square(before).sum())


def _is_filled_in(shown: WallTimes, hour: int) -> bool:
    """Whether an hour's values were filled in, in a way that the hours around it were not."""
    rows = np.flatnonzero(shown.open & (np.abs(shown.wall - hour) < 14 * HOUR))
    times, places = np.unique(shown.wall[rows], return_inverse=True)
    values = np.bincount(places, np.nansum(shown.values[rows], axis=1))
    rounding = next((10.0**-d for d in range(7) if np.allclose(values, values.round(d), 0)), 0.0)

    def fillings(begin: int) -> set[str]:
        previous, own, following = (
            values[(times >= begin + shift) & (times < begin + shift + HOUR)]
            for shift in (-HOUR, 0, HOUR)
        )
        made = {"zeros": np.zeros(1), "previous": previous, "next": following}
        made |= {"last value": previous[-1:], "next value": following[:1]}
        found = {way for way, each in made.items() if _same(own, each, 0)}
        if len(previous) and len(following):
            line = np.linspace(previous[-1], following[0], len(own) + 2)[1:-1]
            mean = (previous + following) / 2 if len(previous) == len(following) else line
            if _same(own, line, rounding / 2) or _same(own, mean, rounding / 2):
                found.add("mean")
        return found

    others = [each for each in np.unique(times // HOUR * HOUR).tolist() if each != hour]
    usual = [fillings(each) for each in others[1:-1] or others]
    return any(3 * sum(way in each for each in usual) <= len(usual) for way in fillings(hour))


def _same(values: np.ndarray, others: np.ndarray, within: float) -> bool:
    fits = len(others) in (1, len(values))
    return fits and np.allclose(values, others, rtol=1e-9, atol=within)
