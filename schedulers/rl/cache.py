"""Each network is trained once, on first need, and then read from the cache."""

import ast
import hashlib
import math
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from envs.errors import DataWarning, InputError
from envs.files import cache_folder
from schedulers.rl.network import POLICY_FORMAT, Network, read_network, write_policy

FULL_STEPS = 10_000
QUICK_STEPS = 400

_ACTOR_SHARE = 1 / 3
_ROOT = Path(__file__).resolve().parents[2]
# The code that decides what is learned, and the files among it that do not.
_SOURCES = (
    "envs/*.py", "envs/world/*.py", "envs/traces/*.py", "schedulers/base.py",
    "schedulers/costs.py",
    "schedulers/guard.py", "schedulers/reserve.py", "schedulers/routing/*.py", "schedulers/rl/*.py",
)  # fmt: skip
_UNUSED = {
    "gym.py", "presets.py", "show.py", "scheduler.py", "cache.py",
}  # fmt: skip


@dataclass(frozen=True)
class Recipe:
    """All that one network depends on, besides code."""

    steps: int
    seed: int
    costs: Literal["last", "current"] | None = None  # None for the actor, which serves both

    @classmethod
    def for_actor(cls, steps: int, seed: int) -> "Recipe":
        """The actor that goes with a Q-network of `steps`."""
        return cls(math.ceil(steps * _ACTOR_SHARE), seed)

    @property
    def name(self) -> str:
        return f"rounds_{self.costs}" if self.costs else "routing"

    @property
    def title(self) -> str:
        return f"DQN for rounds, costs={self.costs}" if self.costs else "DDPG for routing"


def trained(recipe: Recipe) -> Network:
    """The network of `recipe`. Of several processes that need it, one trains and the rest wait."""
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
                say(f"rl: waiting for another process to train {recipe.title}.")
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


def say(message: str) -> None:
    Console(stderr=True).print(message, markup=False, highlight=False, soft_wrap=True)


def _train(recipe: Recipe) -> Network:
    console = Console(stderr=True, quiet=not recipe.steps)
    if recipe.steps:
        say(f"rl: training {recipe.title}, for {recipe.steps:,} steps on synthetic weeks.")
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task(recipe.title, total=recipe.steps)
        from schedulers.rl.ddpg import RoutingLearner
        from schedulers.rl.dqn import RoundsLearner
        from schedulers.rl.training import isolated

        with isolated():
            learner = (
                RoundsLearner(recipe.seed, recipe.costs)
                if recipe.costs
                else RoutingLearner(recipe.seed)
            )
            return learner.learn(recipe.steps, partial(bar.advance, task))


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
