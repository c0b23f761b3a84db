"""The agents of the Gymnasium environments. With `act` defined, each is a scheduler too."""

from typing import TYPE_CHECKING, Any

import numpy as np

from envs.observations import Frame, Routes, Slot
from schedulers.costs import rounds_behind
from schedulers.rl.agent import ROUTING_ACTIONS, Agent
from schedulers.rl.features import BOUND, PRICE_FEATURES, SLOT_FEATURES, TASK_FEATURES, bounded

if TYPE_CHECKING:
    from envs.gym import FrameEnv, SlotEnv

__all__ = ["FrameAgent", "SlotAgent"]

_COST_BANDS = (0.25, 0.5, 1.0)  # a round's weighed cost over its task's usual one
_URGENT_FRAMES = 12
_GROUPS = 2 * (len(_COST_BANDS) + 1)
_STEEPNESS = 4  # the largest action asks for 2^4 times the even rate


class _GymAgent(Agent):
    observation_bound = BOUND

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action of a trained model."""
        raise NotImplementedError(f"{type(self).__name__} must define act(self, observation).")


class FrameAgent(_GymAgent):
    """Actions set the rate of each group of tasks, by cost and urgency; Algorithm 3 routes."""

    observation_size = TASK_FEATURES + _GROUPS + 2
    action_size = _GROUPS

    def observation(self, frame: Frame) -> np.ndarray:
        tasks = self.describe_tasks(frame)
        count = max(len(tasks), 1)
        return bounded(
            np.hstack(
                [
                    self.features.prices.features,
                    tasks[:, PRICE_FEATURES:].sum(axis=0) / count,
                    np.bincount(self._groups(frame), minlength=_GROUPS) / count,
                    self.features.event,
                    frame.index / self.system.frames,
                ]
            )
        )

    def decide(self, frame: Frame, action: np.ndarray) -> np.ndarray:
        """-1 waits, 0 spreads what is left evenly to the deadline, and 1 runs 16 times that."""
        multiples = (1 + np.clip(np.asarray(action, dtype=float), -1, 1)) ** _STEEPNESS
        even_rate = frame.rounds_left / (frame.frames_left + 1)
        return self.fit(frame, multiples[self._groups(frame)] * even_rate)

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.decide(frame, self.act(self.observation(frame)))

    def _groups(self, frame: Frame) -> np.ndarray:
        band = np.digitize(self.features.relative_cost, _COST_BANDS)
        return band + (frame.frames_left < _URGENT_FRAMES) * (len(_COST_BANDS) + 1)


class SlotAgent(_GymAgent):
    """Actions set the price and energy share of Algorithm 3; every task trains at its pace."""

    observation_size = SLOT_FEATURES
    action_size = ROUTING_ACTIONS

    def observation(self, slot: Slot) -> np.ndarray:
        return self.describe_slot(slot)

    def decide(self, slot: Slot, action: np.ndarray) -> Routes:
        return self.routes_for(slot, action)

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))

    def route_requests(self, slot: Slot) -> Routes:
        return self.decide(slot, self.act(self.observation(slot)))


def make_frame_env(agent: FrameAgent | None = None, **arguments: Any) -> "FrameEnv":
    """The entry point of edgeflex/Frame-v0."""
    from envs.gym import FrameEnv

    return FrameEnv(agent or FrameAgent(), **arguments)


def make_slot_env(agent: SlotAgent | None = None, **arguments: Any) -> "SlotEnv":
    """The entry point of edgeflex/Slot-v0."""
    from envs.gym import SlotEnv

    return SlotEnv(agent or SlotAgent(), **arguments)
