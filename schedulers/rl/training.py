"""What training with DQN and with DDPG have in common: the weeks, the loop and the replay buffer.

Many tasks decide at once and rewards need hindsight, so whole weeks are played and added to the
buffer here. Stable-Baselines3 supplies the networks and makes every gradient step.
"""

import logging
import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from threadpoolctl import threadpool_limits

from envs.scenario import Scenario
from envs.settings import Settings
from envs.streams import FIRST_TRAINING_SEED, FIRST_TUNING_SEED, stream
from envs.world.generator import build_scenario
from schedulers.rl.features import BOUND
from schedulers.rl.network import Network
from schedulers.tuned import Track

FIRST_VALIDATION_SEED = FIRST_TUNING_SEED - 1000

_log = logging.getLogger(__name__)

_CHECKPOINTS = 10
_MOST_VALIDATION_WEEKS = 6
_LEARNING_RATES = (2e-3, 5e-5)


class Transitions(NamedTuple):
    features: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_features: np.ndarray
    ended: np.ndarray  # the share of the next state's value that does not count


class _Spaces(gymnasium.Env):
    """Tells Stable-Baselines3 the sizes of its networks."""

    def __init__(self, features: int, actions: gymnasium.Space) -> None:
        self.observation_space = gymnasium.spaces.Box(-BOUND, BOUND, (features,), np.float32)
        self.action_space = actions


class Learner:
    """Alternates between playing a fresh synthetic week and learning from all weeks so far."""

    steps_per_week: ClassVar[int]
    slots: ClassVar[int]
    hidden: ClassVar[Any] = [64, 64]  # Stable-Baselines3's net_arch
    model: OffPolicyAlgorithm

    def __init__(self, seed: int, track: Track) -> None:
        preset = None if track == "paper" else track
        self._settings = Settings(preset=preset, slots=self.slots)
        self.random = stream(seed, type(self).__name__)
        self.progress = 0.0
        self._added = 0

    def layers(self) -> torch.nn.Module:
        """The part of the model that acts."""
        raise NotImplementedError

    def explore(self, week: Scenario) -> Transitions:
        raise NotImplementedError

    def score(self, week: Scenario, network: Network | None) -> float:
        """The part of the score that `network` decides, or that its default does."""
        raise NotImplementedError

    def update(self, steps: int) -> None:
        self.model.train(steps, self.model.batch_size)

    def build(self, algorithm: Any, features: int, actions: gymnasium.Space, **more: Any) -> Any:
        model = algorithm(
            "MlpPolicy",
            _Spaces(features, actions),
            learning_rate=lambda _: float(np.interp(self.progress, (0, 1), _LEARNING_RATES)),
            policy_kwargs={"net_arch": self.hidden},
            seed=int(self.random.integers(2**31)),
            device="cpu",
            **more,
        )
        model.set_logger(Logger(None, []))
        return model

    def network(self, curve: list[tuple[int, float]] | None = None) -> Network:
        linear = [each for each in self.layers().modules() if isinstance(each, torch.nn.Linear)]
        layers = (torch.vstack([each.weight.T, each.bias]).detach().double() for each in linear)
        return Network(tuple(each.numpy() for each in layers), np.reshape(curve or [], (-1, 2)))

    def learn(self, steps: int) -> Network:
        """Make `steps` gradient steps. The validation weeks only draw the curve."""
        weeks = math.ceil(steps / self.steps_per_week)
        validation = [
            build_scenario(self._settings, seed=FIRST_VALIDATION_SEED + index)
            for index in range(min(_MOST_VALIDATION_WEEKS, math.ceil(weeks / 20)))
        ]
        defaults = [self.score(week, None) for week in validation]

        def validate() -> float:
            scores = [self.score(week, self.network()) for week in validation]
            return float(np.mean(np.divide(scores, defaults)))

        curve = [(0, validate())] if weeks else []
        between = max(math.ceil(weeks / _CHECKPOINTS), 5)
        for week in range(1, weeks + 1):
            self._remember(self.explore(self.draw_week()))
            done = min(week * self.steps_per_week, steps)
            batch = done - (week - 1) * self.steps_per_week
            self.update(batch)
            self.progress = done / steps
            if week % between == 0 or week == weeks:
                curve.append((done, validate()))
                _log.info("rl: %s of %s steps.", f"{done:,}", f"{steps:,}")
        return self.network(curve)

    def draw_week(self) -> Scenario:
        """A synthetic week of the track, which no evaluation or tuning uses."""
        if self._settings.preset:
            tasks = round(self._settings.tasks * self.random.uniform(0.6, 1.4))
            settings = self._settings.replace(tasks=tasks)
        else:
            settings = self._settings.replace(
                edges=int(self.random.choice([12, 20, 35, 50, 50])),
                tasks=int(self.random.integers(50, 501)),
                noise=self.random.uniform(-184, -154),
                channel=self.random.choice(
                    ["varying", "fixed-plan", "steady"], p=[0.8, 0.1, 0.1]
                ).item(),
            )
        seed = int(self.random.integers(FIRST_TRAINING_SEED, FIRST_VALIDATION_SEED))
        return build_scenario(settings, seed=seed)

    def _remember(self, new: Transitions) -> None:
        """Add transitions to the replay buffer, as its `add` does, but all at once."""
        buffer = self.model.replay_buffer
        assert buffer is not None
        rows = (self._added + np.arange(len(new.rewards))) % buffer.buffer_size
        buffer.observations[rows, 0] = new.features
        buffer.actions[rows, 0] = new.actions.reshape(len(rows), buffer.action_dim)
        buffer.rewards[rows, 0] = new.rewards
        buffer.next_observations[rows, 0] = new.next_features
        buffer.dones[rows, 0] = new.ended
        self._added += len(rows)
        buffer.pos = self._added % buffer.buffer_size
        buffer.full = self._added >= buffer.buffer_size


def decay(optimizer: torch.optim.Optimizer, strength: float) -> None:
    """Set one optimizer's weight decay. A policy's arguments would set it for all of them."""
    for group in optimizer.param_groups:
        group["weight_decay"] = strength


@contextmanager
def isolated() -> Iterator[None]:
    """Use one thread so that results repeat, and restore the global random generators after."""
    threads, python_state = torch.get_num_threads(), random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad(), threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
