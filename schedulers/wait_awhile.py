"""The interrupting strategy of Wiesner et al., "Let's Wait Awhile" (2021, arXiv:2110.13234).

docs/background/schedulers.md says what we adapted.
"""

from typing import Any, ClassVar

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler, Weighs
from schedulers.forecast import TariffForecast
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option


def speed_option() -> Any:
    """The option `speed`, for baselines whose papers give each job a highest rate."""
    help = "A task's highest training speed, as a multiple of its even pace."
    return option(TUNED, help, ge=1, search=(1, 50), log=True)


class WaitAwhile(Tunable, Scheduler):
    """Runs each task in the frames of its window that have the lowest forecast tariffs."""

    tuned_as: ClassVar[str] = "wait-awhile"

    guard: float = guard_option(TUNED)
    speed: float = speed_option()

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        horizon = frame.frames_left.max(initial=0) + 1
        tariffs = TariffForecast.at(frame, horizon).expected.copy()
        events = np.vstack([frame.event_price, *frame.announced_event_prices])[:horizon]
        tariffs[: len(events)] += events

        cost = tariffs @ frame.zone_round_energy.T  # (horizon, tasks), of one round
        in_window = np.arange(horizon)[:, None] <= frame.frames_left
        # A tie goes to the present frame, whichever way rounding error tips it.
        cheaper_frames = (in_window & (cost < cost[0] - 1e-9 * np.abs(cost[0]))).sum(axis=0)

        # Run now what the cheaper frames cannot hold. Exceed the rate only to meet the deadline.
        rate = np.minimum(np.ceil(self.speed * frame.pace), self._guard.usual_limit(frame))
        wanted = np.minimum(frame.rounds_left - rate * cheaper_frames, rate)
        return self.fit(frame, np.maximum(wanted, frame.rounds_left - rate * frame.frames_left))
