"""The control that shows what learning adds."""

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler, Weighs
from schedulers.costs import rounds_behind
from schedulers.guard import guard_option


class Even(Scheduler):
    """Every task at its pace, catching up after an event; Algorithm 3 routes."""

    guard: float = guard_option(0.48)

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))
