"""From what is seen to features, and from actions to legal decisions."""

import numpy as np

from envs.observations import Frame, Routes, Slot, System
from schedulers.costs import CostWeigher
from schedulers.reserve import slot_budget
from schedulers.rl.features import TaskFeatures, slot_features

PACE_MULTIPLES = np.array([0, 1, 4, 12, 64])
ROUTING_ACTIONS = 2

_MOST_BUDGET_FACTOR = 1.25


class Agent(CostWeigher):
    """The plumbing that training and the trained scheduler share."""

    def start(self, system: System, random: np.random.Generator) -> None:
        self.features = TaskFeatures()
        self._energy_per_request = system.request_gflop * system.energy_per_gflop.mean()
        super().start(system, random)

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        self.features.observe(frame, self.round_costs)

    def describe_tasks(self, frame: Frame) -> np.ndarray:
        forced = self._guard.least_rounds(frame, self.guard)
        return self.features.describe(frame, self.room(frame).gflop, forced)

    def rounds_for(self, frame: Frame, actions: np.ndarray) -> np.ndarray:
        """Legal rounds from each task's index into `PACE_MULTIPLES`."""
        return self.fit(frame, np.ceil(PACE_MULTIPLES[actions] * frame.pace))

    def describe_slot(self, slot: Slot) -> np.ndarray:
        usual_energy = float(slot.demand.sum(axis=0) @ self._energy_per_request)
        return slot_features(slot, self.features.prices, usual_energy)

    def routes_for(self, slot: Slot, action: np.ndarray) -> Routes:
        """Algorithm 3 at a shifted price and a scaled share of energy. (0, 0) is the default."""
        shift, share = np.clip(np.asarray(action, dtype=float), -1, 1)
        last = self.round_costs.last_price
        price = last + shift * (abs(last) + self.features.prices.unit) / 2
        return self.route(slot, price, slot_budget(slot) * _MOST_BUDGET_FACTOR**share)
