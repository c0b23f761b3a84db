"""The deadline guard: the fewest rounds that keep a task able to finish."""

from typing import Any

import numpy as np

from envs.observations import Frame
from schedulers.options import option
from schedulers.reserve import Reserve

DAY = 24
_WEEK = 7 * DAY
_SPARE_FRAMES = 2
LONGEST_EVENT = 12
_ANY_FRAME = 0.02  # every later frame counts this much, so that the guard fades with its strength


def guard_option(default: Any) -> Any:
    """The option `guard`. Each tuned scheduler has its own default, from the same search range."""
    help = "Strength of the deadline guard; 0 is off."
    return option(default, help, ge=0, le=1, search=(0.002, 0.5), log=True)


class Guard:
    """Counts only the frames before a deadline that are likely to be free of events."""

    def __init__(self, reserve: Reserve) -> None:
        self._reserve = reserve
        self.events: list[np.ndarray] = []  # (zones,) for each frame so far
        self._limits: dict[int, tuple[float, int]] = {}  # by task: the sum and count of those seen

    def observe(self, frame: Frame) -> None:
        now, *self._announced = self._reserve.events(frame)
        self.events.append(now)
        limited = np.isfinite(frame.max_rounds)
        for task, limit in zip(frame.task_ids[limited], frame.max_rounds[limited], strict=True):
            total, count = self._limits.get(task, (0.0, 0))
            self._limits[task] = (total + limit, count + 1)

    def usual_limit(self, frame: Frame) -> np.ndarray:
        """(tasks,) The mean of the finite `max_rounds` that each has had; inf if it had none."""
        if not self._limits:
            return frame.max_rounds
        seen = [self._limits.get(task, (np.inf, 1)) for task in frame.task_ids]
        return np.array([total / count for total, count in seen])

    def least_rounds(self, frame: Frame, strength: float) -> np.ndarray:
        """What each task must run now, if later it can run at `1 / strength` times its pace.

        Under a limit on rounds it can run no faster than that. There the strength sets how many
        of the doubtful frames count: all of them near 0, and none from 0.5.
        """
        if strength == 0 or not len(frame.pace):
            return np.zeros(len(frame.pace), dtype=int)
        ahead = np.arange(1, frame.frames_left.max() + 1)
        uses = (frame.zone_round_energy > 0) | (len(frame.zone_cap) == 1)

        def count(barred: np.ndarray) -> np.ndarray:
            free = ~(barred @ uses.T)
            return (free & (ahead[:, None] <= frame.frames_left)).sum(axis=0)

        # Not counted on: an hour of the day that had an event this week, and this event's rest.
        ago, zone = np.nonzero(self.events[: -_WEEK - 1 : -1])
        by_hour = np.zeros((DAY, len(frame.zone_cap)), dtype=bool)
        by_hour[-ago % DAY, zone] = True
        latest = [self.events[-1], *self._announced][-1]
        doubtful = by_hour[ahead % DAY] | np.outer(ahead <= LONGEST_EVENT, latest)
        certain = np.zeros_like(doubtful)
        for later, events in enumerate(self._announced[: len(ahead)]):
            doubtful[later] = certain[later] = events
        safe = np.maximum(count(doubtful) - _SPARE_FRAMES, 0)
        possible = frame.pace / strength * (safe + _ANY_FRAME * frame.frames_left)
        limit = self.usual_limit(frame)
        if (limited := np.isfinite(limit)).any():
            frames = safe + (1 - min(np.sqrt(2 * strength), 1)) * (count(certain) - safe)
            possible[limited] = np.minimum(possible[limited], limit[limited] * frames[limited])
        return np.ceil(np.maximum(frame.rounds_left - possible, 0)).astype(int)
