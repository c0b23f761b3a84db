"""An hourly series, held in UTC together with its local clock."""

import warnings
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import cached_property

import numpy as np

from envs.errors import DataWarning, InputError
from envs.traces.settings import Options, parse_start

HOUR = 3600
DAY = 24
WEEK = 168
LONGEST_FILLED_GAP = 2
EPOCH = datetime(1970, 1, 1)
# Local hours count from this Sunday, so that `hour % WEEK` is the hour of the week.
SUNDAY = datetime(1970, 1, 4)


def local_hour(time: datetime) -> int:
    """The hour that a wall clock shows at `time`."""
    return (time.replace(tzinfo=None) - SUNDAY) // timedelta(hours=1)


def spell_hour(hour: int) -> str:
    """A local hour as a value for a `*_start` setting."""
    time = SUNDAY + timedelta(hours=int(hour))
    return time.isoformat(timespec="minutes").removesuffix("T00:00")


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The (first, one past last) index of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def warn(message: str) -> None:
    """Tell the user what was done with their data."""
    warnings.warn(message, DataWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class Hourly:
    """A series of consecutive hours, indexed from 0."""

    name: str  # the files, for messages
    first: int  # Unix time at which hour 0 begins
    offsets: np.ndarray  # (hours,) seconds by which the local clock is ahead of UTC
    values: np.ndarray  # (hours, ...), NaN in a gap too long to fill
    filled: np.ndarray  # (hours,) True where the file had no value
    unit: str = ""
    dated: bool = True  # False if the file only counts hours from its beginning
    zoned: bool = True  # False if the file has only a wall clock
    daily: bool = False  # True if it has only times of day, and so is a typical day
    columns: tuple[str, ...] = ()
    held: bool = False  # True if `filled` hours repeat the last value, and are not interpolated

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def clock(self) -> np.ndarray:
        """(hours,) the local hour of each: it skips one in spring and repeats one in autumn."""
        since_sunday = self.first - int((SUNDAY - EPOCH).total_seconds())
        return (since_sunday + self.offsets) // HOUR + np.arange(len(self))

    @cached_property
    def missing(self) -> np.ndarray:
        """(hours,) True in the gaps that were too long to fill."""
        return np.isnan(self.values.reshape(len(self), -1)).any(axis=1)

    def holding_last_value(self) -> "Hourly":
        """A copy whose filled hours repeat the last known value, and so reveal no later one."""
        known = np.maximum.accumulate(np.where(self.filled, 0, np.arange(len(self))))
        return replace(self, values=self.values[known], held=True)

    def time(self, index: int) -> datetime:
        """When an hour begins, in local time. The index may lie outside the series."""
        offset = timedelta(seconds=int(self.offsets[min(max(index, 0), len(self) - 1)]))
        time = EPOCH + timedelta(seconds=self.first + int(index) * HOUR) + offset
        return time.replace(tzinfo=timezone(offset) if self.zoned else None)

    def spell(self, index: int) -> str:
        """When an hour begins, for a message."""
        return self.time(index).isoformat(timespec="minutes") if self.dated else f"hour {index}"

    def span(self, first: int = 0, end: int | None = None) -> str:
        """A stretch of hours, by default all of them, for a message."""
        return f"from {self.spell(first)} to {self.spell(len(self) if end is None else end)}"

    def locate(self, hours: np.ndarray) -> np.ndarray:
        """The index of each local hour, which is out of range where the series does not reach.

        An hour that the clock skips reads as the next. Of an hour that it repeats, the first is
        taken, and the second too if `hours` repeats it.
        """
        inside = np.clip(hours, self.clock[0], self.clock[-1])
        again = np.diff(hours, prepend=hours[0] - 1) == 0
        earliest = np.searchsorted(self.clock, inside)
        latest = np.maximum(earliest, np.searchsorted(self.clock, inside, side="right") - 1)
        return np.where(again, latest, earliest) + hours - inside

    def start_index(self, options: Options) -> int:
        """The index of the start that the user set, which may be out of range."""
        start = parse_start(options.get("start"))
        if not self.dated:
            raise InputError(
                f"{self.name} has no dates, so it always begins with its first hour. "
                f"Leave out {options.how('start', options.get('start'))}."
            )
        if start.tzinfo and self.zoned:
            index, rest = divmod(start.timestamp() - self.first, HOUR)
        else:
            index = self.locate(np.array([local_hour(start)]))[0]
            rest = start.minute or start.second
        if rest:
            raise InputError(
                f"The start {options.get('start')} falls within an hour of {self.name}. "
                f"Give a whole local hour with {options.how('start', 'WHEN')}."
            )
        return int(index)

    def covers(self, indices: np.ndarray) -> bool:
        """Whether the series reaches from the first of `indices` to the last."""
        return bool(indices.min() >= 0 and indices.max() < len(self))

    def gaps(self, indices: np.ndarray) -> str:
        """The long gaps that `indices` touch, in words. Empty if there is none."""
        return self._stretches(self.missing, indices)

    def take(self, indices: np.ndarray, remedy: str) -> np.ndarray:
        """The values at `indices`, which must all be there. Filled ones get a warning."""
        if not self.covers(indices):
            raise InputError(
                f"{self.name} is too short: it runs {self.span()}, but the hours "
                f"{self.span(indices.min(), indices.max() + 1)} are needed. {remedy}"
            )
        if gaps := self.gaps(indices):
            raise InputError(
                f"{self.name} has a gap {gaps}, and only gaps of up to "
                f"{LONGEST_FILLED_GAP} hours are filled. {remedy}"
            )
        if filled := self._stretches(self.filled, indices):
            how = "with the last known value" if self.held else "by linear interpolation"
            warn(f"{self.name} has a gap {filled}. It was filled {how}.")
        return self.values[indices]

    def _stretches(self, mask: np.ndarray, indices: np.ndarray) -> str:
        touched = indices[mask[indices]]
        found = [
            f"of {end - first} h {self.span(first, end)}"
            for first, end in (runs(mask) if len(touched) else ())
            if ((touched >= first) & (touched < end)).any()
        ]
        more = f" and {len(found) - 3} more" if len(found) > 3 else ""
        return ", ".join(found[:3]) + more
