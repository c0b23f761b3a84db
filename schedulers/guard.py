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
        self.events: list[bool] = []  # for each frame so far

    def observe(self, frame: Frame) -> None:
        # A user's cap may be finite all the time. One that leaves training ample room is no event.
        room = self._reserve.room(frame.index, frame.cap).energy
        inference = self._reserve.inference_energy[frame.index]
        self.events.append(room <= max(3 * frame.pace @ frame.round_energy, inference / 2))

    def least_rounds(self, frame: Frame, strength: float) -> np.ndarray:
        """What each task must run now, if later it can run at `1 / strength` times its pace."""
        if strength == 0 or not len(frame.pace):
            return np.zeros(len(frame.pace), dtype=int)
        # Not counted on: an hour of the day that had an event this week, and this event's rest.
        ago = np.flatnonzero(self.events[: -_WEEK - 1 : -1])
        ahead = np.arange(1, frame.frames_left.max() + 1)
        usable = np.bincount(-ago % DAY, minlength=DAY)[ahead % DAY] == 0
        if self.events[-1]:
            usable &= ahead > LONGEST_EVENT
        frames = np.append(0, np.cumsum(usable))[frame.frames_left]
        frames = np.maximum(frames - _SPARE_FRAMES, 0) + _ANY_FRAME * frame.frames_left
        later = frame.pace / strength * frames
        return np.ceil(np.maximum(frame.rounds_left - later, 0)).astype(int)
