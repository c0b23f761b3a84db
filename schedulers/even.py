"""The control that shows what learning adds."""

from typing import ClassVar

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler, Weighs
from schedulers.costs import rounds_behind
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable


class Even(Tunable, Scheduler):
    """Every task at its pace, catching up after an event; Algorithm 3 routes."""

    tuned_as: ClassVar[str] = "even"

    guard: float = guard_option(TUNED)

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))
