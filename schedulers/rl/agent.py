"""Turning observations into features, and actions into legal decisions."""

import numpy as np

from envs.observations import Frame, Routes, Slot, System
from schedulers.costs import RoundCostScheduler
from schedulers.reserve import zone_budgets
from schedulers.rl.features import TaskFeatures, slot_features

# A task waits or runs at full speed. Cost is linear in rounds, so other rates would only add noise.
ROUNDS_ACTIONS = 2
ROUTING_ACTIONS = 2

_MOST_BUDGET_FACTOR = 1.1  # within the reserve's margin for inference
_AMPLE_CAP = 3  # times a frame's usual energy: a cap above that is no event


class Agent(RoundCostScheduler):
    """What training and the trained scheduler share: features, and the meaning of actions."""

    def start(self, system: System, random: np.random.Generator) -> None:
        self.features = TaskFeatures(system.zones)
        self._energy_per_request = system.request_gflop * system.energy_per_gflop.mean()
        super().start(system, random)

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        training = (frame.pace * self.round_costs.mean_energy) @ self.round_costs.zone_share
        usual = self._reserve.zone_inference_energy[frame.index] + training
        events = frame.zone_cap <= _AMPLE_CAP * usual
        self.features.observe(frame, self.round_costs, events)
        self._price_range = (np.abs(self.round_costs.tariff) + self.round_costs.mean_tariff) / 2

    def describe_tasks(self, frame: Frame) -> np.ndarray:
        return self.features.describe(frame, self.room(frame).gflop)

    def rounds_for(self, frame: Frame, actions: np.ndarray) -> np.ndarray:
        """Legal rounds from each task's action: 0 waits, and 1 asks for all that is left."""
        return self.fit(frame, actions * frame.rounds_left)

    def describe_slot(self, slot: Slot) -> np.ndarray:
        features = self.features
        return slot_features(slot, features.prices, features.event, self._energy_per_request)

    def routes_for(self, slot: Slot, action: np.ndarray) -> Routes:
        """Algorithm 3 at a shifted price and a scaled share of energy. (0, 0) is the default."""
        shift, share = np.minimum(np.maximum(action, -1.0, dtype=float), 1.0)  # numbers, or by zone
        price = self.round_costs.tariff + shift * self._price_range
        return self.route_within_peaks(slot, price, zone_budgets(slot) * _MOST_BUDGET_FACTOR**share)
