"""The deadline guard: the fewest rounds that keep a task able to finish."""

from typing import Any

import numpy as np
from numba import njit

from envs.observations import Frame
from schedulers.options import option
from schedulers.reserve import Reserve

DAY = 24
_WEEK = 7 * DAY
_SPARE_FRAMES = 2
LONGEST_EVENT = 12
_ANY_FRAME = 0.02  # every later frame counts this much, so that the guard fades with its strength


def guard_option(default: Any) -> Any:
    """Declare the option `guard`. All schedulers tune it over the same range."""
    help = "The strength of the deadline guard, which adds rounds to late tasks. 0 turns it off."
    return option(default, help, ge=0, le=1, search=(0.002, 0.5), log=True)


class Guard:
    """Finds the rounds that a task must run now, relying only on frames likely to have no event."""

    def __init__(self, reserve: Reserve) -> None:
        self._reserve = reserve
        self.events: list[np.ndarray] = []  # (zones,) for each frame so far
        self._last_event = np.empty((DAY, 0))  # the latest frame with one, by hour and zone
        self._limits = np.zeros((2, 0))  # the sum and the count of those seen, by task id

    def observe(self, frame: Frame) -> None:
        self._known = self._reserve.events(frame)
        if not self.events:
            self._last_event = np.full((DAY, len(frame.zone_cap)), -np.inf)
        self._last_event[len(self.events) % DAY, self._known[0]] = len(self.events)
        self.events.append(self._known[0])
        limited = np.isfinite(frame.max_rounds)
        if limited.any() or self._limits.size:
            if (needed := frame.task_ids.max(initial=0) + 1) > self._limits.shape[1]:
                self._limits = np.hstack([self._limits, np.zeros((2, needed))])
            self._limits[0, frame.task_ids[limited]] += frame.max_rounds[limited]
            self._limits[1, frame.task_ids] += limited

    def usual_limit(self, frame: Frame) -> np.ndarray:
        """(tasks,) The mean of each task's finite `max_rounds` so far, or inf if it had none."""
        if not self._limits.size:
            return frame.max_rounds
        total, count = self._limits[:, frame.task_ids]
        return np.divide(total, count, out=np.full(len(total), np.inf), where=count > 0)

    def least_rounds(self, frame: Frame, strength: float) -> np.ndarray:
        """What each task must run now, if later it can run at `1 / strength` times its pace.

        Under a limit on rounds it can run no faster than that. There the strength sets how many
        of the doubtful frames count: all of them near 0, and none from 0.5.
        """
        if strength == 0 or not len(frame.pace):
            return np.zeros(len(frame.pace), dtype=int)
        now, left = len(self.events) - 1, frame.frames_left
        recent_hours = self._last_event > now - _WEEK
        likely, open_frames = _count_frames(
            left, frame.zone_round_energy, self._known, recent_hours, now
        )
        safe = np.maximum(likely - _SPARE_FRAMES, 0)
        possible = frame.pace / strength * (safe + _ANY_FRAME * left)
        limit = self.usual_limit(frame)
        if (limited := np.isfinite(limit)).any():
            frames = safe + (1 - min(np.sqrt(2 * strength), 1)) * (open_frames - safe)
            possible[limited] = np.minimum(possible[limited], limit[limited] * frames[limited])
        return np.ceil(np.maximum(frame.rounds_left - possible, 0)).astype(int)


@njit(cache=True)
def _count_frames(
    frames_left: np.ndarray,
    energy: np.ndarray,
    known: np.ndarray,
    recent_hours: np.ndarray,
    now: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(tasks,) each: the later frames likely to be free of events, and those not known to have one.

    `known` has the events of this frame and of the announced ones. After those, an event counts as
    likely while the last known one may continue, and in the hours of the day that recently had one.
    `recent_hours` marks those hours, with the shape (hours, zones).
    """
    tasks, zones = energy.shape
    likely, not_barred = np.zeros(tasks, np.int64), np.zeros(tasks, np.int64)
    for task in range(tasks):
        for ahead in range(1, frames_left[task] + 1):
            announced, event_likely = ahead < len(known), False
            for zone in range(zones):
                if zones > 1 and energy[task, zone] <= 0:
                    continue
                if announced:
                    event_likely |= known[ahead, zone]
                else:
                    event_likely |= recent_hours[(now + ahead) % DAY, zone]
                    event_likely |= ahead <= LONGEST_EVENT and known[-1, zone]
            likely[task] += not event_likely
            not_barred[task] += not (event_likely and announced)
    return likely, not_barred
