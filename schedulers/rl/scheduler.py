"""RL, adapted from its description in section 4.1 of the paper."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from envs.errors import InputError, MissingExtraError, require_extra
from envs.observations import Frame, Routes, Slot
from schedulers.costs import rounds_behind
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.rl.agent import ROUNDS_ACTIONS, ROUTING_ACTIONS, Agent
from schedulers.rl.cache import FULL_STEPS, QUICK_STEPS, Recipe, say, trained
from schedulers.rl.network import Network, read_network

Chooser = Literal["learned", "untrained", "random", "default"]


class Rl(Tunable, Agent):
    """DQN decides which tasks train in a frame; DDPG sets the price and energy share of routing."""

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "rl"

    guard: float = guard_option(TUNED)
    rounds: Chooser = option("learned", "Or untrained, random, or default: every task at its pace.")
    routes: Chooser = option("learned", "Or untrained, random, or default: at the last price.")
    steps: int | None = option(
        None, f"DQN's gradient steps: {FULL_STEPS:,}, or {QUICK_STEPS} if quick.", ge=1
    )
    training_seed: int = option(0, "Fixes the first weights and the training weeks.", ge=0)
    policy: str | None = option(None, "A file written by `train`, to use instead of training.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.policy is not None and (self.steps is not None or self.training_seed):
            raise InputError("With a policy file, rl trains nothing. Drop steps and training_seed.")
        self.networks: dict[str, Network] | None = None  # by their names in a policy file

    @classmethod
    def unavailable(cls) -> str | None:
        try:
            require_extra("learn", "The scheduler rl", "torch", "stable_baselines3", "gymnasium")
        except MissingExtraError as error:
            return str(error)
        return None

    def prepare(self, quick: bool = False) -> None:
        steps = self.steps or (QUICK_STEPS if quick else FULL_STEPS)
        if quick and not (self.steps or self.policy) and "learned" in (self.rounds, self.routes):
            say(f"rl[costs={self.costs}] has the small budget: {steps} of {FULL_STEPS:,} steps.")
        networks = {}
        for chooser, recipe in (
            (self.rounds, Recipe(steps, self.training_seed, self.costs)),
            (self.routes, Recipe.for_actor(steps, self.training_seed)),
        ):
            if chooser == "untrained":
                networks[recipe.name] = trained(replace(recipe, steps=0))
            elif chooser == "learned" and self.policy is not None:
                networks[recipe.name] = read_network(Path(self.policy).expanduser(), recipe.name)
            elif chooser == "learned":
                networks[recipe.name] = trained(recipe)
        self.networks = networks

    def fingerprint(self) -> str:
        digests = [network.digest() for network in self._ready().values()]
        return hashlib.sha256("".join(digests).encode()).hexdigest()

    def reset(self) -> None:
        self._q_network = self._ready().get(f"rounds_{self.costs}")
        self._actor = self._ready().get("routing")

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        if self._q_network is not None:
            return self.rounds_for(frame, self._q_network.best_actions(self.describe_tasks(frame)))
        if self.rounds == "random":
            actions = self.random.integers(ROUNDS_ACTIONS, size=len(frame.pace))
            return self.rounds_for(frame, actions)
        return self.fit(frame, rounds_behind(frame))

    def route_requests(self, slot: Slot) -> Routes:
        if self._actor is not None:
            return self.routes_for(slot, self._actor.action(self.describe_slot(slot)))
        if self.routes == "random":
            return self.routes_for(slot, self.random.uniform(-1, 1, ROUTING_ACTIONS))
        return self.route(slot)

    def _ready(self) -> dict[str, Network]:
        if self.networks is None:
            self.prepare()
        return self.networks or {}
