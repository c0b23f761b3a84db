"""The agents of the Gymnasium environments. With `act` defined, each is a scheduler too."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from envs.errors import InputError
from envs.observations import Frame, Routes, Slot
from schedulers.costs import rounds_behind
from schedulers.reserve import zone_budgets
from schedulers.rl.agent import ROUTING_ACTIONS, Agent
from schedulers.rl.features import (
    BOUND,
    PRICE_FEATURES,
    SLOT_FEATURES,
    TASK_FEATURES,
    bounded,
    ratio,
)
from schedulers.rl.zone_features import NOTICE_FEATURES, ZONE_FEATURES, zone_features

if TYPE_CHECKING:
    from envs.gym import FrameEnv, SlotEnv

__all__ = ["FrameAgent", "SlotAgent", "ZonedFrameAgent", "ZonedSlotAgent"]

_COST_BANDS = (0.25, 0.5, 1.0)  # a round's weighed cost over its task's usual one
_URGENT_FRAMES = 12
_GROUPS = 2 * (len(_COST_BANDS) + 1)
_STEEPNESS = 4  # the largest action asks for 2^4 times the even rate


class _GymAgent(Agent):
    observation_bound = BOUND
    observation_size: ClassVar[int]
    action_size: ClassVar[int]

    def space_sizes(self, zones: int) -> tuple[int, int]:
        """The lengths of an observation and of an action, in a world of so many zones."""
        return self.observation_size, self.action_size

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action of a trained model. Define it to use the agent as a scheduler.

        Args:
            observation: What the environment would have returned.

        Returns:
            Numbers from -1 to 1, as the environment's `step` takes them.

        Raises:
            NotImplementedError: A subclass has not defined it.
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(self, observation).")


class FrameAgent(_GymAgent):
    """Actions set the rate of each group of tasks, by cost and urgency; Algorithm 3 routes.

    The agent of `edgeflex/Frame-v0`. Its spaces are the same in every world.

    Args:
        costs: Whose channel the groups and features rest on: the "last" frame's, or "current".
        guard: Strength of the deadline guard, from 0 to 1.

    Raises:
        InputError: An option is of the wrong type, or outside its bounds.

    >>> class Steady(FrameAgent):
    ...     def act(self, observation):
    ...         return np.zeros(self.action_size)
    >>> Steady(costs="current").space_sizes(zones=4)
    (32, 8)
    """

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
                    np.bincount(FrameAgent._groups(self, frame), minlength=_GROUPS) / count,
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
    """Actions set the price and energy share of Algorithm 3; every task trains at its pace.

    The agent of `edgeflex/Slot-v0`. Its spaces are the same in every world.

    Args:
        guard: Strength of the deadline guard, from 0 to 1.

    Raises:
        InputError: An option is of the wrong type, or outside its bounds.
    """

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


class ZonedFrameAgent(FrameAgent):
    """A `FrameAgent` that also sees each zone and what is announced, and acts by zone.

    The agent of `edgeflex/Frame-v1`. An action has 8 rates for each zone in turn, and a task
    belongs to the zone in which its rounds use most energy. Options are those of `FrameAgent`.
    """

    def space_sizes(self, zones: int) -> tuple[int, int]:
        by_zone = ZONE_FEATURES + _GROUPS
        return self.observation_size + NOTICE_FEATURES + zones * by_zone, zones * _GROUPS

    def observation(self, frame: Frame) -> np.ndarray:
        groups = np.bincount(self._groups(frame), minlength=self.system.zones * _GROUPS)
        zones = zone_features(self.system, frame, self.features, self._reserve)
        return bounded(
            np.hstack([super().observation(frame), zones, ratio(groups, groups.sum(), 0)])
        )

    def _groups(self, frame: Frame) -> np.ndarray:
        return super()._groups(frame) + _GROUPS * self.round_costs.zone_share.argmax(axis=1)


class ZonedSlotAgent(SlotAgent):
    """A `SlotAgent` that also sees each zone and what is announced, and acts by zone.

    The agent of `edgeflex/Slot-v1`. An action has a price shift and an energy share for each zone
    in turn. Options are those of `SlotAgent`.
    """

    def space_sizes(self, zones: int) -> tuple[int, int]:
        by_zone = ZONE_FEATURES + 2
        return self.observation_size + NOTICE_FEATURES + zones * by_zone, zones * ROUTING_ACTIONS

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        self._zones = zone_features(self.system, frame, self.features, self._reserve)

    def observation(self, slot: Slot) -> np.ndarray:
        system = self.system
        load = slot.demand @ system.request_gflop @ system.in_zone
        energy_use = ratio(load * system.energy_per_gflop.mean(), zone_budgets(slot), BOUND)
        capacity_use = ratio(load, slot.capacity @ system.in_zone, BOUND)
        return bounded(
            np.hstack([super().observation(slot), self._zones, energy_use, capacity_use])
        )

    def decide(self, slot: Slot, action: np.ndarray) -> Routes:
        return self.routes_for(slot, np.reshape(action, (self.system.zones, ROUTING_ACTIONS)).T)


def make_frame_env(agent: FrameAgent | None = None, **arguments: Any) -> "FrameEnv":
    """The entry point of edgeflex/Frame-v0."""
    from envs.gym import FrameEnv

    return FrameEnv(agent or FrameAgent(), **arguments)


def make_slot_env(agent: SlotAgent | None = None, **arguments: Any) -> "SlotEnv":
    """The entry point of edgeflex/Slot-v0."""
    from envs.gym import SlotEnv

    return SlotEnv(agent or SlotAgent(), **arguments)


def make_zoned_frame_env(agent: ZonedFrameAgent | None = None, **arguments: Any) -> "FrameEnv":
    """The entry point of edgeflex/Frame-v1."""
    return make_frame_env(_zoned(agent, ZonedFrameAgent), **arguments)


def make_zoned_slot_env(agent: ZonedSlotAgent | None = None, **arguments: Any) -> "SlotEnv":
    """The entry point of edgeflex/Slot-v1."""
    return make_slot_env(_zoned(agent, ZonedSlotAgent), **arguments)


def _zoned(agent: Any, kind: type) -> Any:
    if agent is not None and not isinstance(agent, kind):
        raise InputError(
            f"The agent {type(agent).__name__} sees no zones. Give this -v1 environment a "
            f"schedulers.gym.{kind.__name__}, or use -v0."
        )
    return agent or kind()
