"""The agents of the Gymnasium environments. With `act` defined, each is a scheduler too."""

import copy
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from envs.errors import InputError
from envs.observations import Frame, Routes, Slot, System
from schedulers.costs import rounds_behind
from schedulers.meter import expected_inference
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

__all__ = ["BatteryFrameAgent", "FrameAgent", "SlotAgent", "ZonedFrameAgent", "ZonedSlotAgent"]

_COST_BANDS = (0.25, 0.5, 1.0)  # a round's cost divided by its task's usual one
_URGENT_FRAMES = 12
_GROUPS = 2 * (len(_COST_BANDS) + 1)
_STEEPNESS = 4  # the largest action asks for 2^4 times the even rate
_METER_FEATURES, _BATTERY_ACTIONS = 7, 2  # for each zone
_MOST_ZONES_TRIED = 64


class _GymAgent(Agent):
    observation_bound = BOUND
    observation_size: ClassVar[int]
    action_size: ClassVar[int]

    def space_sizes(self, zones: int) -> tuple[int, int]:
        """The lengths of an observation and of an action, for that number of zones."""
        return self.observation_size, self.action_size

    def unsupported(self, system: System) -> str | None:
        """Why the trained model does not fit this system's number of zones, if it does not.

        It tries `act` on blank observations, in a copy of the agent. If no size works, the fault
        lies elsewhere, so the run goes ahead and shows the error.
        """
        sizes = self.space_sizes(system.zones)
        if sizes == self.space_sizes(system.zones + 1):
            return None
        probe = copy.deepcopy(self)
        probe.start(system, np.random.default_rng(0))
        if probe._accepts(*sizes):
            return None
        for zones in range(1, _MOST_ZONES_TRIED + 1):
            if probe._accepts(*self.space_sizes(zones)):
                return (
                    f"its model was trained with {zones} zone{'s' * (zones > 1)}, and this "
                    f"scenario has {system.zones}"
                )
        return None

    def _accepts(self, observed: int, acted: int) -> bool:
        try:
            return np.size(self.act(np.zeros(observed, np.float32))) == acted
        except Exception:  # each library refuses a wrong size with its own kind of error
            return False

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

    The agent of `edgeflex/Frame-v0`. Its spaces are the same in every scenario.

    Args:
        costs: Whether groups and features use the "last" frame's channel or the "current" one.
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

    The agent of `edgeflex/Slot-v0`. Its spaces are the same in every scenario.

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


class BatteryFrameAgent(ZonedFrameAgent):
    """A `ZonedFrameAgent` that also sees the meters, and controls the batteries.

    The agent of `edgeflex/Frame-v2`. An action starts with the rates of `ZonedFrameAgent`. Then
    come two numbers for each zone in turn, which apply to all of the zone's batteries:

    - The power, from -1 (discharge fully) to 1 (charge fully).
    - A ceiling on each edge's expected grid energy, from -1 (zero) through 0 (its peak so far) to 1
      (twice that). A battery charges less, or discharges, to keep its edge below the ceiling. An
      edge without a demand charge has no ceiling.

    The options are those of `FrameAgent`.
    """

    def space_sizes(self, zones: int) -> tuple[int, int]:
        observed, acted = super().space_sizes(zones)
        return observed + zones * _METER_FEATURES, acted + zones * _BATTERY_ACTIONS

    def observation(self, frame: Frame) -> np.ndarray:
        system, unit = self.system, self.features.prices.unit
        usual = self._reserve.zone_inference_energy.mean(axis=0)
        load = expected_inference(system, frame) + frame.site_load
        size, edges = system.battery_energy @ system.in_zone, system.in_zone.sum(axis=0)
        announced = np.reshape(frame.announced_event_prices, (-1, system.zones))
        rows = [
            ratio(frame.stored_energy @ system.in_zone, size, 0),
            np.arcsinh(ratio(size, usual, 0)),
            np.arcsinh(ratio(frame.peak_grid_energy @ system.in_zone, usual, 0)),
            np.arcsinh(ratio(load @ system.in_zone, usual, 0)),
            np.arcsinh(ratio(system.demand_charge @ system.in_zone, edges * unit, 0)) / 2,
            np.arcsinh(ratio(frame.event_price, unit, 0)) / 2,
            np.arcsinh(ratio(announced.max(axis=0, initial=0), unit, 0)) / 2,
        ]
        return bounded(np.hstack([super().observation(frame), *np.transpose(rows)]))

    def decide(self, frame: Frame, action: np.ndarray) -> np.ndarray:
        action, rates = np.asarray(action, dtype=float), self.system.zones * _GROUPS
        self._battery_action = np.clip(action[rates:], -1, 1).reshape(-1, _BATTERY_ACTIONS)
        return super().decide(frame, action[:rates])

    def plan_battery(self, frame: Frame, rounds: np.ndarray) -> np.ndarray:
        system = self.system
        if self.battery == "idle":
            return np.zeros(system.edges)
        power, ceiling = self._battery_action[system.zone].T
        load = rounds @ frame.edge_round_energy + frame.site_load
        headroom = (1 + ceiling) * frame.peak_grid_energy - load - expected_inference(system, frame)
        headroom[system.demand_charge == 0] = np.inf
        return self.fit_battery(frame, rounds, np.minimum(power * system.battery_power, headroom))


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
    return make_frame_env(_of_kind(agent, ZonedFrameAgent, "-v1"), **arguments)


def make_zoned_slot_env(agent: ZonedSlotAgent | None = None, **arguments: Any) -> "SlotEnv":
    """The entry point of edgeflex/Slot-v1."""
    return make_slot_env(_of_kind(agent, ZonedSlotAgent, "-v1"), **arguments)


def make_battery_frame_env(agent: BatteryFrameAgent | None = None, **arguments: Any) -> "FrameEnv":
    """The entry point of edgeflex/Frame-v2."""
    return make_frame_env(_of_kind(agent, BatteryFrameAgent, "-v2"), **arguments)


def _of_kind(agent: Any, kind: type, version: str) -> Any:
    if agent is not None and not isinstance(agent, kind):
        raise InputError(
            f"The agent {type(agent).__name__} belongs to another environment. Give this "
            f"{version} environment a schedulers.gym.{kind.__name__}, or use an earlier version."
        )
    return agent or kind()
