"""Training a network that is not shipped. It is trained once, and then read from the cache."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version

import numpy as np

from envs.caching.cache import Value, cached, digest
from envs.caching.sources import digest_sources, find_sources
from envs.errors import require_extra
from schedulers.rl.network import Network
from schedulers.tuned import Track

_log = logging.getLogger(__name__)

# The training steps of each Q-network, by track.
FULL_STEPS = {"paper": 10_000, "fleet": 3_000, "emergency": 3_000, "utility": 3_000}
QUICK_STEPS = 400

_MOST_SPLIT_STEPS = 2_000
_TITLES = {
    "rounds_last": "DQN for rounds, costs=last",
    "rounds_current": "DQN for rounds, costs=current",
    "routing": "DDPG for Algorithm 3's price",
    "split": "DDPG for the split between hosts",
}
_LEARNERS = ("schedulers.rl.dqn", "schedulers.rl.ddpg", "schedulers.rl.ddpg_split")


@dataclass(frozen=True)
class NetworkSpec:
    """Everything that one trained network depends on, besides code."""

    name: str  # in a policy file
    steps: int
    seed: int = 0
    track: Track = "paper"

    @classmethod
    def within(cls, steps: int, name: str, seed: int, track: Track) -> "NetworkSpec":
        """The network `name` of a policy whose Q-networks get `steps`."""
        actors = {"routing": steps / 3, "split": min(steps / 2, _MOST_SPLIT_STEPS)}
        return cls(name, math.ceil(actors.get(name, steps)), seed, track)

    @property
    def title(self) -> str:
        return _TITLES[self.name]


def budget(steps: int | None, quick: bool, track: Track) -> int:
    """A Q-network's steps: those asked for, or else the track's. A small budget is announced."""
    if quick and not steps:
        _log.info("rl has the small budget: %d of %s steps.", QUICK_STEPS, f"{FULL_STEPS[track]:,}")
    return steps or (QUICK_STEPS if quick else FULL_STEPS[track])


def require_training() -> None:
    """Raise unless the packages that training needs are installed."""
    require_extra("learn", "Training rl", "torch", "stable_baselines3", "gymnasium")


def trained(spec: NetworkSpec) -> Network:
    """The network of `spec`. Of several processes that need it, one trains and the rest wait."""
    require_training()
    packages = [version(name) for name in ("numpy", "torch", "stable-baselines3")]

    def train() -> Value:
        network = _train(spec)
        layers = {str(depth): layer for depth, layer in enumerate(network.layers)}
        return {}, {"curve": network.curve, **layers}

    arrays = cached("rl", digest(spec, packages, _learner_code()), train, spec.title)[1]
    curve, *layers = (np.asarray(each, dtype=float) for each in arrays.values())
    return Network(tuple(layers), curve)


def _train(spec: NetworkSpec) -> Network:
    if spec.steps:
        steps = f"{spec.steps:,}"
        _log.info("rl: training %s, for %s steps on synthetic weeks.", spec.title, steps)
    from schedulers.rl.ddpg import RoutingLearner
    from schedulers.rl.ddpg_split import SplitLearner
    from schedulers.rl.dqn import RoundsLearner
    from schedulers.rl.training import Learner, isolated

    learners: dict[str, Callable[..., Learner]] = {
        "rounds_last": partial(RoundsLearner, costs="last"),
        "rounds_current": partial(RoundsLearner, costs="current"),
        "routing": RoutingLearner,
        "split": SplitLearner,
    }
    with isolated():
        return learners[spec.name](spec.seed, track=spec.track).learn(spec.steps)


@cache
def _learner_code() -> str:
    return digest_sources(find_sources(_LEARNERS, skip=("schedulers.rl.scheduler",)))
