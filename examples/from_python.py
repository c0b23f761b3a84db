"""Compare a scheduler of one's own with built-in ones, on a small synthetic scenario.

The same lines work in a notebook. Run this with: python examples/from_python.py
"""

import numpy as np

import bench
from envs import Frame
from schedulers import Scheduler


class GoodChannel(Scheduler):
    """Give twice the pace to the half of the tasks whose rounds are quickest in this frame."""

    weighs = "current"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        rank = frame.round_delay.argsort().argsort()
        return self.fit(frame, 2 * frame.pace * (rank < len(rank) / 2))


scenario = bench.make_scenario(seed=0, edges=12, frames=72, slots=3, tasks=100)
results = bench.run([GoodChannel, "proposed", "even", "offline"], scenario)
print(results.runs[["scheduler", "score", "ratio", "unfinished_rounds", "dropped_requests"]])
bench.draw(results, "week").savefig("week.png")
