"""The settings of a FedAvg run, and its random choices: who holds which image, and every batch."""

import math
from dataclasses import dataclass

import numpy as np

from envs.errors import InputError
from envs.streams import stream

# Recorded with the curves. Raise it when a change to this package changes any of them.
TRAINING_VERSION = 3
# The loss is measured on at most this many training images, so large sets cost little more.
LOSS_IMAGES = 5_000
# A longer gradient is shortened to this norm, so that one steep batch cannot undo a round.
GRADIENT_LIMIT = 2.0

_EARLY_ROUNDS = 10
_MEASURE_EVERY = 5


@dataclass(frozen=True)
class TrainingPlan:
    """How to train. Clients and local steps are the paper's; the batch is the scenario's."""

    rounds: int
    clients: int = 30
    local_steps: int = 5
    batch_size: int = 64
    learning_rate: float = 0.2  # of a round's first local step
    concentration: float | None = None  # of the Dirichlet split by label; None is IID
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("rounds", "clients", "local_steps", "batch_size"):
            if getattr(self, name) < 1:
                raise InputError(f"{name} must be at least 1, not {getattr(self, name)}.")
        if self.seed < 0:
            raise InputError(f"The seed must be 0 or more, not {self.seed}.")
        if not 0 < self.learning_rate < math.inf:
            raise InputError(f"The learning rate must be above 0, not {self.learning_rate}.")
        if self.concentration is not None and not 0 < self.concentration < math.inf:
            raise InputError(
                f"The non-IID concentration must be a number above 0, not {self.concentration}. "
                "Try 0.1 for very unlike clients, or 1 for mildly unlike ones."
            )

    def step_sizes(self) -> list[float]:
        """The learning rate of each local step of a round, falling in a line towards zero.

        At a constant rate, a client's weights still oscillate at the end of its round. Similar
        clients oscillate together, so their average would oscillate too.
        """
        steps = self.local_steps
        return [self.learning_rate * (steps - step) / steps for step in range(steps)]

    def measured_rounds(self) -> list[int]:
        """The rounds after which to measure: all early ones, then a few, and the last."""
        return [
            done
            for done in range(self.rounds + 1)
            if done <= _EARLY_ROUNDS or done % _MEASURE_EVERY == 0 or done == self.rounds
        ]

    def deal(self, labels: np.ndarray) -> list[np.ndarray]:
        """Each client's share of the images, as indices. No share is empty and none overlap."""
        if len(labels) < self.clients:
            raise InputError(
                f"{len(labels)} training images are too few for {self.clients} clients. "
                "Run `python -m bench fetch DIR` for the whole data set."
            )
        random = stream(self.seed, "federated shares")
        order = random.permutation(len(labels))
        if self.concentration is None:
            return np.array_split(order, self.clients)
        owners = np.empty(len(labels), dtype=int)
        for label in np.unique(labels):
            odds = random.dirichlet(np.full(self.clients, self.concentration))
            members = labels == label
            owners[members] = random.choice(self.clients, members.sum(), p=odds)
        owners[order[: self.clients]] = np.arange(self.clients)  # one each, whatever the odds
        return [np.flatnonzero(owners == client) for client in range(self.clients)]

    def batches(self, share: np.ndarray, round_number: int, client: int) -> list[np.ndarray]:
        """One client's batches in one round. A share smaller than a batch is used whole."""
        random = stream(self.seed, "federated batches", round_number, client)
        size = min(self.batch_size, len(share))
        return [random.choice(share, size, replace=False) for _ in range(self.local_steps)]

    def loss_sample(self, count: int) -> np.ndarray:
        """Which of `count` training images the loss is measured on, in every round."""
        return np.sort(stream(self.seed, "federated loss").permutation(count)[:LOSS_IMAGES])
