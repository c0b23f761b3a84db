"""Even pacing: the control that shows how much the other schedulers gain."""

from typing import ClassVar

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler, Weighs
from schedulers.costs import rounds_behind
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable


class Even(Tunable, Scheduler):
    """Trains every task at its even pace, and catches up after an event."""

    tuned_as: ClassVar[str] = "even"

    guard: float = guard_option(TUNED)

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))
