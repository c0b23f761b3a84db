"""RL, adapted from its description in section 4.1 of the paper."""

import hashlib
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from envs.errors import InputError
from envs.observations import Frame, Routes, Slot
from schedulers.costs import OwnRouting, rounds_behind
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.rl.agent import ROUNDS_ACTIONS, ROUTING_ACTIONS, Agent
from schedulers.rl.cache import NetworkSpec, budget, require_training, trained
from schedulers.rl.network import Network, read_network
from schedulers.rl.split import Splitter

SHIPPED = Path(__file__).with_name("policies")  # TRACK.npz, made by `train --track TRACK --ship`

# The guard that tuning chose on the paper's track is too weak for weeks that stay expensive. This
# strength was the best of five on 36 synthetic tuning weeks; docs/background/rl.md has the numbers.
_SAFE_GUARD = 0.15

Chooser = Literal["learned", "untrained", "random", "default"]


class Rl(Tunable, Agent):
    """Reinforcement learning: DQN decides which tasks train, and DDPG steers the routing.

    It uses the policy that is shipped for the track `tuned`, unless you give it a policy file, or
    `steps` or a `training_seed` to train with.
    """

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "rl"

    routing: OwnRouting = option(  # type: ignore[assignment]
        "kernel",
        "`kernel` or `highs` solves Algorithm 3 at a price that DDPG steers. With `own`, DDPG "
        "splits the requests between hosts itself.",
    )
    guard: float = guard_option(TUNED)
    deadlines: Literal["tuned", "safe"] = option(
        "tuned",
        "`safe` uses a stronger deadline guard on the paper's track, so that rounds are finished "
        "in expensive weeks too. It changes nothing on other tracks, or if you set `guard`.",
    )
    rounds: Chooser = option(
        "learned",
        "What decides the rounds: the `learned` network, an `untrained` one, `random` actions, or "
        "`default`, which trains every task at its even pace.",
    )
    routes: Chooser = option(
        "learned",
        "What decides the routes: the `learned` network, an `untrained` one, `random` actions, or "
        "the `default` routing.",
    )
    steps: int | None = option(None, "Train a new policy with this many steps of DQN.", ge=1)
    training_seed: int = option(0, "Train a new policy from this seed, if it is not 0.", ge=0)
    policy: str | None = option(None, "A policy file from `train`, to replace the shipped one.")

    @classmethod
    def _tuned_defaults(cls, options: dict[str, Any]) -> dict[str, float]:
        values = super()._tuned_defaults(options)
        is_safe = options["deadlines"] == "safe" and options["tuned"] == "paper"
        return values | {"guard": max(values["guard"], _SAFE_GUARD)} if is_safe else values

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.policy is not None and (self.steps is not None or self.training_seed):
            raise InputError("With a policy file, rl trains nothing. Drop steps and training_seed.")
        self.networks: dict[str, Network] | None = None  # by their names in a policy file
        if any(self._is_trained_here(chooser) for chooser in self._choosers().values()):
            require_training()

    def prepare(self, quick: bool = False) -> None:
        shipped = SHIPPED / f"{self.tuned}.npz"
        file = shipped if self.policy is None else Path(self.policy).expanduser()
        networks = {}
        for name, chooser in self._choosers().items():
            if self._is_trained_here(chooser):
                steps = budget(self.steps, quick, self.tuned) if chooser == "learned" else 0
                networks[name] = trained(
                    NetworkSpec.within(steps, name, self.training_seed, self.tuned)
                )
            elif chooser == "learned":
                networks[name] = read_network(file, name)
        self.networks = networks

    def fingerprint(self) -> str:
        digests = [network.digest() for network in self._ready().values()]
        return hashlib.sha256("".join(digests).encode()).hexdigest()

    def reset(self) -> None:
        self._q_network, self._actor = map(self._ready().get, self._choosers())
        self._splitter = Splitter(self.system)

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        if self._q_network is not None:
            return self.rounds_for(frame, self._q_network.best_actions(self.describe_tasks(frame)))
        if self.rounds == "random":
            actions = self.random.integers(ROUNDS_ACTIONS, size=len(frame.pace))
            return self.rounds_for(frame, actions)
        return self.fit(frame, rounds_behind(frame))

    def route_requests(self, slot: Slot) -> Routes:
        if self.routing == "own" and self.routes != "default":
            features = self._splitter.describe(slot, self.round_costs)
            if self._actor is None:
                return self._splitter.route(self.random.uniform(-1, 1, len(features)))
            return self._splitter.route(self._actor.action(features)[:, 0])
        if self._actor is not None:
            return self.routes_for(slot, self._actor.action(self.describe_slot(slot)))
        if self.routes == "random":
            return self.routes_for(slot, self.random.uniform(-1, 1, ROUTING_ACTIONS))
        return self.route_within_peaks(slot)

    def _choosers(self) -> dict[str, Chooser]:
        """What decides the rounds and the routes, under the networks' names in a policy file."""
        actor = "split" if self.routing == "own" else "routing"
        return {f"rounds_{self.costs}": self.rounds, actor: self.routes}

    def _is_trained_here(self, chooser: Chooser) -> bool:
        asked = self.steps is not None or self.training_seed != 0
        return chooser == "untrained" or (chooser == "learned" and asked)

    def _ready(self) -> dict[str, Network]:
        if self.networks is None:
            self.prepare()
        return self.networks or {}
