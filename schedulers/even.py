"""The control that shows what learning adds."""

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler, Weighs
from schedulers.costs import rounds_behind


class Even(Scheduler):
    """Every task at its pace, catching up after an event; Algorithm 3 routes."""

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))
