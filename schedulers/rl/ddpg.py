"""Training the actor that steers routing.

An episode is a frame. A slot's reward is what its routes save against Algorithm 3 at the last
price with no limit on energy. That baseline takes out the noise of demand and delays, and since
earlier actions cannot move it, energy spent early is still paid for later.
"""

from typing import ClassVar

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import DDPG

from envs.observations import Frame, Routes, Slot
from envs.scenario import Scenario
from envs.simulator import simulate
from schedulers.costs import rounds_behind, routed_energy
from schedulers.rl.agent import ROUTING_ACTIONS, Agent
from schedulers.rl.features import SLOT_FEATURES
from schedulers.rl.network import Network
from schedulers.rl.training import Learner, Transitions, decay
from schedulers.routing.algorithm3 import Router
from schedulers.tuned import Track

_NOISE = 0.5
_ACTOR_DECAY = 3e-3  # pulls the actor toward the default, unless it gains consistently
_REWARD_SCALE = 50  # a better price saves a fraction of a percent
_WORST_REWARD = -5.0  # otherwise a few dropped requests would hide that saving


class PacedPlayer(Agent):
    """Plays a week with tasks at their pace. With `noise` it explores, and keeps its choices."""

    network: Network | None = None
    noise: float = 0.0

    def reset(self) -> None:
        self.choices: list[tuple[np.ndarray, ...]] = []

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return self.fit(frame, rounds_behind(frame))


class ActorLearner(Learner):
    """DDPG for a decision of each slot, which `player` makes."""

    player: ClassVar[type[PacedPlayer]]
    model: DDPG

    def layers(self) -> torch.nn.Module:
        return self.model.actor

    def score(self, week: Scenario, network: Network | None) -> float:
        schedule, _ = simulate(week, self.player(network=network), name="rl")
        penalties = schedule.dropped @ week.system.drop_penalty
        return float(schedule.inference_cost.sum() + penalties.sum())

    def choices(self, week: Scenario, noise: float) -> list[tuple[np.ndarray, ...]]:
        """What the actor chooses in each slot of `week`, when it explores."""
        player = self.player(network=self.network(), noise=noise)
        simulate(week, player, name="rl", seed=int(self.random.integers(2**31)))
        return player.choices


class _PricePlayer(PacedPlayer):
    def reset(self) -> None:
        super().reset()
        self._baseline = Router()

    def route_requests(self, slot: Slot) -> Routes:
        if self.network is None:
            return self.route_within_peaks(slot)
        features = self.describe_slot(slot)
        action = self.network.action(features)
        if not self.noise:
            return self.routes_for(slot, action)
        action = np.clip(self.random.normal(action, self.noise), -1, 1)
        routes = self.routes_for(slot, action)
        baseline = self._baseline.route(slot, self.round_costs.tariff, np.inf)
        self.choices.append((features, action, _bill(slot, routes), _bill(slot, baseline)))
        return routes


def _bill(slot: Slot, routes: Routes) -> np.ndarray:
    """The energy of `routes` in each zone, and then their cost in delay and dropped requests."""
    system = slot.system
    seconds = routes.requests @ slot.delay[routes.source, routes.host, routes.model]
    dropped = slot.demand.sum(axis=0) - np.bincount(routes.model, routes.requests, system.models)
    rest = system.inference_delay_weight * seconds + dropped @ system.drop_penalty
    return np.append(routed_energy(system, routes), rest)


class RoutingLearner(ActorLearner):
    steps_per_week = 125
    slots = 3
    player = _PricePlayer

    def __init__(self, seed: int, track: Track = "paper") -> None:
        super().__init__(seed, track)
        actions = Box(-1, 1, (ROUTING_ACTIONS,), np.float32)
        self.model = self.build(
            DDPG, SLOT_FEATURES, actions, gamma=1.0, tau=0.02, batch_size=256, buffer_size=100_000
        )
        decay(self.model.actor.optimizer, _ACTOR_DECAY)

    def explore(self, week: Scenario) -> Transitions:
        choices = self.choices(week, _NOISE)
        features, actions, bills, baseline = map(np.array, zip(*choices, strict=True))
        weights = np.column_stack([week.rates.grid_energy, np.ones(len(week.tariff))])
        saved = (np.repeat(weights, self.slots, axis=0) * (baseline - bills)).sum(axis=1)
        usual = baseline.mean(axis=0) @ np.abs(weights).mean(axis=0)
        rewards = np.maximum(_REWARD_SCALE * saved / usual, _WORST_REWARD)
        ended = np.arange(len(rewards)) % self.slots == self.slots - 1
        return Transitions(features, actions, rewards, np.roll(features, -1, axis=0), ended)
