"""Training the actor that splits requests between hosts.

An episode is one arc in one slot. Its reward is how much its source saved, compared with giving
its share to the source's other arcs. That isolates one action among thousands made at once.
"""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3 import DDPG

from envs.observations import Routes, Slot
from envs.scenario import Scenario
from schedulers.rl.ddpg import ActorLearner, PacedPlayer
from schedulers.rl.features import ratio
from schedulers.rl.split import ARC_FEATURES, Splitter
from schedulers.rl.training import Transitions, decay
from schedulers.tuned import Track

_NOISE = 0.15
_ACTOR_DECAY = 1e-4  # keeps actions off their bounds, where they no longer rank the hosts
_ARCS_KEPT = 150  # of each slot
_REWARD_SCALE = 10


class _SplitPlayer(PacedPlayer):
    def reset(self) -> None:
        super().reset()
        self._splitter = Splitter(self.system)

    def route_requests(self, slot: Slot) -> Routes:
        if self.network is None:
            return self.route(slot)
        features = self._splitter.describe(slot, self.round_costs)
        actions = self.network.action(features)[:, 0]
        if not self.noise:
            return self._splitter.route(actions)
        actions = np.clip(self.random.normal(actions, self.noise), -1, 1)
        routes = self._splitter.route(actions)
        rewards, had_a_choice = arc_rewards(self._splitter)
        kept = self.random.permutation(np.flatnonzero(had_a_choice))[:_ARCS_KEPT]
        self.choices.append((features[kept], actions[kept], rewards[kept]))
        return routes


def arc_rewards(played: Splitter) -> tuple[np.ndarray, np.ndarray]:
    """Each arc's reward, and whether both it and another arc of its source had room."""
    source, share, cost = played.source, played.share, played.excess
    others = np.bincount(source, share)[source] - share
    others_cost = np.bincount(source, share * cost)[source] - share * cost
    return share * (ratio(others_cost, others, 0) - cost), (share > 0) & (others > 0)


class SplitLearner(ActorLearner):
    steps_per_week = 250
    slots = 1
    hidden: ClassVar[Any] = {"pi": [16, 16], "qf": [64, 64]}  # the actor runs on every arc
    player = _SplitPlayer

    def __init__(self, seed: int, track: Track = "paper") -> None:
        super().__init__(seed, track)
        actions = Box(-1, 1, (1,), np.float32)
        self.model = self.build(DDPG, ARC_FEATURES, actions, batch_size=256, buffer_size=100_000)
        decay(self.model.actor.optimizer, _ACTOR_DECAY)

    def explore(self, week: Scenario) -> Transitions:
        choices = self.choices(week, _NOISE)
        features, actions, rewards = map(np.concatenate, zip(*choices, strict=True))
        rewards = np.arcsinh(_REWARD_SCALE * rewards)
        return Transitions(features, actions, rewards, features, np.ones(len(rewards)))
