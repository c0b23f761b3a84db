"""A network that is not shipped is trained once, on first need, and then read from the cache."""

import ast
import hashlib
import logging
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from envs.errors import DataWarning, InputError, require_extra
from envs.files import cache_folder
from schedulers.rl.network import POLICY_FORMAT, Network, read_network, write_policy
from schedulers.tuned import Track

_log = logging.getLogger(__name__)

FULL_STEPS = {"paper": 10_000, "fleet": 3_000, "emergency": 3_000}  # of each Q-network
QUICK_STEPS = 400

_MOST_SPLIT_STEPS = 2_000
_TITLES = {
    "rounds_last": "DQN for rounds, costs=last",
    "rounds_current": "DQN for rounds, costs=current",
    "routing": "DDPG for Algorithm 3's price",
    "split": "DDPG for the split between hosts",
}
_ROOT = Path(__file__).resolve().parents[2]
# The code that decides what is learned, and the files among it that do not.
_SOURCES = (
    "envs/*.py", "envs/world/*.py", "envs/traces/*.py", "schedulers/base.py",
    "schedulers/costs.py", "schedulers/displacement.py", "schedulers/guard.py",
    "schedulers/reserve.py", "schedulers/routing/*.py", "schedulers/rl/*.py",
)  # fmt: skip
_UNUSED = {"gym.py", "show.py", "scheduler.py", "cache.py"}


@dataclass(frozen=True)
class Recipe:
    """All that one network depends on, besides code."""

    name: str  # in a policy file
    steps: int
    seed: int = 0
    track: Track = "paper"

    @classmethod
    def within(cls, steps: int, name: str, seed: int, track: Track) -> "Recipe":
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


def trained(recipe: Recipe) -> Network:
    """The network of `recipe`. Of several processes that need it, one trains and the rest wait."""
    require_training()
    packages = [version(name) for name in ("numpy", "torch", "stable-baselines3")]
    key = hashlib.sha256(repr((POLICY_FORMAT, recipe, packages, _code_digest())).encode())
    with ExitStack() as stack:
        try:
            path = cache_folder("rl") / f"{recipe.name}-{key.hexdigest()[:24]}.npz"
            with suppress(InputError):
                return read_network(path, recipe.name)
            lock = FileLock(path.with_suffix(".lock"))
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                _log.info("rl: waiting for another process to train %s.", recipe.title)
                stack.enter_context(lock)
        except OSError as error:
            _warn_not_cached(error)
            return _train(recipe)
        with suppress(InputError):  # missing or damaged
            return read_network(path, recipe.name)
        network = _train(recipe)
        try:
            write_policy({recipe.name: network}, path)
        except OSError as error:
            _warn_not_cached(error)
        return network


def _train(recipe: Recipe) -> Network:
    if recipe.steps:
        steps = f"{recipe.steps:,}"
        _log.info("rl: training %s, for %s steps on synthetic weeks.", recipe.title, steps)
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
        return learners[recipe.name](recipe.seed, track=recipe.track).learn(recipe.steps)


def _warn_not_cached(error: OSError) -> None:
    warnings.warn(
        f"A network of rl cannot be cached ({error}). "
        "Set EDGEFLEX_CACHE to a folder that can be written.",
        DataWarning,
        stacklevel=3,
    )


@cache
def _code_digest() -> str:
    """Of syntax trees, so that comments and layout do not count."""
    paths = sorted(path for pattern in _SOURCES for path in _ROOT.glob(pattern))
    trees = [ast.dump(ast.parse(path.read_bytes())) for path in paths if path.name not in _UNUSED]
    return hashlib.sha256("".join(trees).encode()).hexdigest()
