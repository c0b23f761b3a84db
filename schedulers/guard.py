"""The deadline guard: the fewest rounds that keep a task able to finish."""

import math
from typing import Any

import numpy as np
from numba import njit

from envs.observations import Frame, frozen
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
        if self._limits.size or min(frame.max_rounds.tolist(), default=np.inf) < np.inf:
            limited = np.isfinite(frame.max_rounds)
            if (needed := frame.task_ids.max(initial=0) + 1) > self._limits.shape[1]:
                self._limits = np.hstack([self._limits, np.zeros((2, needed))])
            self._limits[0, frame.task_ids[limited]] += frame.max_rounds[limited]
            self._limits[1, frame.task_ids] += limited

    def usual_limit(self, frame: Frame) -> np.ndarray:
        """(tasks,) The mean of each task's finite `max_rounds` so far, or inf if it had none."""
        if not self._limits.size:
            return frame.max_rounds
        total, count = self._limits[:, frame.task_ids]
        # Read-only like `max_rounds`, so that `_least_rounds` is compiled only once.
        return frozen(np.divide(total, count, out=np.full(len(total), np.inf), where=count > 0))

    def least_rounds(self, frame: Frame, strength: float) -> np.ndarray:
        """What each task must run now, if later it can run at `1 / strength` times its pace.

        Under a limit on rounds it can run no faster than that. There the strength sets how many
        of the doubtful frames count: all of them near 0, and none from 0.5.
        """
        if strength == 0 or not len(frame.pace):
            return np.zeros(len(frame.pace), dtype=int)
        tasks = (frame.rounds_left, frame.frames_left, frame.pace, frame.zone_round_energy)
        events = (self._known, self._last_event, len(self.events) - 1)
        return _least_rounds(*tasks, self.usual_limit(frame), *events, float(strength))


@njit(cache=True)
def _least_rounds(
    rounds_left: np.ndarray,
    frames_left: np.ndarray,
    pace: np.ndarray,
    energy: np.ndarray,
    limit: np.ndarray,
    known: np.ndarray,
    last_event: np.ndarray,
    now: int,
    strength: float,
) -> np.ndarray:
    """(tasks,) `Guard.least_rounds`, from a count of the later frames that may be free of events.

    `known` has the events of this frame and of the announced ones. After those, an event counts as
    likely while the last known one may continue, and in the hours of the day that had one in the
    past week. `last_event` is the latest frame with an event, with the shape (hours, zones).
    """
    tasks, zones = energy.shape
    least = np.empty(tasks, np.int64)
    for task in range(tasks):
        likely = not_barred = 0  # frames likely to have no event, and those not known to have one
        for ahead in range(1, frames_left[task] + 1):
            announced, event_likely = ahead < len(known), False
            for zone in range(zones):
                if zones > 1 and energy[task, zone] <= 0:
                    continue
                if announced:
                    event_likely |= known[ahead, zone]
                else:
                    event_likely |= last_event[(now + ahead) % DAY, zone] > now - _WEEK
                    event_likely |= ahead <= LONGEST_EVENT and known[-1, zone]
            likely += not event_likely
            not_barred += not (event_likely and announced)
        safe = max(likely - _SPARE_FRAMES, 0)
        possible = pace[task] / strength * (safe + _ANY_FRAME * frames_left[task])
        if limit[task] < np.inf:
            frames = safe + (1 - min(math.sqrt(2 * strength), 1.0)) * (not_barred - safe)
            possible = min(possible, limit[task] * frames)
        least[task] = math.ceil(max(rounds_left[task] - possible, 0.0))
    return least
