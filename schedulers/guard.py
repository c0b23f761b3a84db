"""The deadline guard: the fewest rounds that keep a task able to finish."""

import numpy as np

from envs.observations import Frame

_DAY = 24
_SPARE_FRAMES = 2
_LONGEST_EVENT = 12


class Guard:
    """Counts only the frames before a deadline that are likely to be free of events."""

    def __init__(self) -> None:
        self._days = np.zeros(_DAY)
        self._events = np.zeros(_DAY)

    def observe(self, frame: Frame) -> None:
        self._days[frame.index % _DAY] += 1
        self._events[frame.index % _DAY] += np.isfinite(frame.cap)

    def least_rounds(self, frame: Frame, strength: float) -> np.ndarray:
        """What each task must run now, if later it can run at `1 / strength` times its pace."""
        if strength == 0 or not len(frame.pace):
            return np.zeros(len(frame.pace), dtype=int)
        ahead = np.arange(1, frame.frames_left.max() + 1)
        # An hour of the day that has had an event is not counted on, nor the rest of this event.
        usable = self._events[(frame.index + ahead) % _DAY] == 0
        if np.isfinite(frame.cap):
            usable &= ahead > _LONGEST_EVENT
        frames = np.append(0, np.cumsum(usable))[frame.frames_left]
        later = frame.pace / strength * np.maximum(frames - _SPARE_FRAMES, 0)
        return np.ceil(np.maximum(frame.rounds_left - later, 0)).astype(int)
