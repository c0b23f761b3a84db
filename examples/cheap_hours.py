"""A first scheduler. Try it with:

python -m bench check examples/cheap_hours.py:CheapHours
python -m bench run --scheduler "examples/cheap_hours.py:CheapHours[speed=3]"
python -m bench sweep --quick --scheduler examples/cheap_hours.py:CheapHours --scheduler even
"""

import numpy as np

from envs import Frame
from schedulers import Scheduler


class CheapHours(Scheduler):
    """Train faster than the even pace after a cheap hour, and wait after an expensive one."""

    speed: float = 2.0

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        was_cheap = frame.prices[-1] < np.median(frame.prices)
        # `fit` adds what the deadlines demand, and trims to the cap and the edges' capacity.
        return self.fit(frame, self.speed * frame.pace * was_cheap)
