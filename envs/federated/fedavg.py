"""Federated averaging: every client runs local SGD, and the server averages their models."""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from envs.errors import RunError
from envs.federated.models import build_model
from envs.federated.plan import GRADIENT_LIMIT, TrainingPlan
from envs.federated.readers import Images

_MEASURING_BATCH = 125


class Point(NamedTuple):
    """The global model after a number of rounds."""

    round: int
    loss: float  # mean cross-entropy on training images
    accuracy: float  # on all test images, from 0 to 1


class Federation:
    """One global model, and the clients that hold its training images."""

    def __init__(self, model_name: str, train: Images, test: Images, plan: TrainingPlan) -> None:
        self.model = build_model(model_name, train.pixels.shape[1:], plan.seed)
        self._train, self._test, self._plan = train, test, plan
        self._shares = plan.deal(train.labels)
        self._loss_sample = plan.loss_sample(len(train.labels))
        self._mean, self._deviation = _channel_moments(train.pixels)

    def run_round(self, number: int, pool: Executor) -> None:
        """Replace the model by the clients' average, weighted by how many images each holds."""
        trained = list(pool.map(lambda j: self._train_client(number, j), range(len(self._shares))))
        weights = torch.tensor([len(share) / len(self._train.labels) for share in self._shares])
        with torch.no_grad():
            for parameter, *local in zip(self.model.parameters(), *trained, strict=True):
                parameter.copy_(torch.tensordot(weights, torch.stack(local), dims=1))

    def measure(self, number: int, pool: Executor) -> Point:
        """The model's training loss and test accuracy now."""
        logits = self._predict(self._train, self._loss_sample, pool)
        loss = cross_entropy(logits, torch.from_numpy(self._train.labels[self._loss_sample]))
        guesses = self._predict(self._test, np.arange(len(self._test.labels)), pool).argmax(1)
        return Point(number, loss.item(), float(np.mean(guesses.numpy() == self._test.labels)))

    def _train_client(self, number: int, client: int) -> list[nn.Parameter]:
        model = copy.deepcopy(self.model)
        parameters = list(model.parameters())
        batches = self._plan.batches(self._shares[client], number, client)
        for batch, rate in zip(batches, self._plan.step_sizes(), strict=True):
            logits = model(self._inputs(self._train.pixels[batch]))
            loss = cross_entropy(logits, torch.from_numpy(self._train.labels[batch]))
            gradients = torch.autograd.grad(loss, parameters)
            norm = math.hypot(*(gradient.norm().item() for gradient in gradients))
            step = rate / max(1.0, norm / GRADIENT_LIMIT)
            with torch.no_grad():
                for parameter, gradient in zip(parameters, gradients, strict=True):
                    parameter.sub_(gradient, alpha=step)
        return parameters

    def _predict(self, images: Images, chosen: np.ndarray, pool: Executor) -> torch.Tensor:
        @torch.no_grad()
        def logits(batch: np.ndarray) -> torch.Tensor:
            return self.model(self._inputs(images.pixels[batch]))

        batches = np.array_split(chosen, math.ceil(len(chosen) / _MEASURING_BATCH))
        return torch.cat(list(pool.map(logits, batches)))

    def _inputs(self, pixels: np.ndarray) -> torch.Tensor:
        standard = (torch.from_numpy(pixels).float() - self._mean) / self._deviation
        # Channels stay last in memory, which is the layout that `PooledConvolution` works in.
        return standard.permute(0, 3, 1, 2)


def train_curve(
    model_name: str,
    train: Images,
    test: Images,
    plan: TrainingPlan,
    *,
    threads: int = 1,
    after_round: Callable[[int], None] | None = None,
) -> list[Point]:
    """Train from scratch, measuring at `plan.measured_rounds()`. `threads` changes no result."""
    measured = set(plan.measured_rounds())
    with _client_pool(threads) as pool:
        federation = Federation(model_name, train, test, plan)
        curve = [federation.measure(0, pool)]
        for number in range(1, plan.rounds + 1):
            federation.run_round(number, pool)
            if number in measured:
                curve.append(federation.measure(number, pool))
                if not math.isfinite(curve[-1].loss):
                    raise RunError(
                        f"Training of the {model_name} diverged by round {number}. "
                        "Try another seed, or clients that are more alike."
                    )
            if after_round is not None:
                after_round(number)
    return curve


@contextmanager
def _client_pool(threads: int) -> Iterator[Executor]:
    """Threads that take whole clients. Splitting an operation would change its rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    pool = ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(before)


def _channel_moments(pixels: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Each channel's mean and deviation, from histograms: no float copy of the set is made."""
    levels = torch.arange(256, dtype=torch.float64)
    planes = torch.from_numpy(pixels).flatten(end_dim=-2).T
    counts = torch.stack([torch.bincount(plane, minlength=256) for plane in planes])
    frequencies = counts.double() / planes.shape[1]
    mean = frequencies @ levels
    deviation = (frequencies @ levels**2 - mean**2).clamp(min=1).sqrt()
    # Spread over a whole image, since broadcasting along three channels is slow.
    shape = pixels.shape[1:]
    return mean.float().expand(shape).contiguous(), deviation.float().expand(shape).contiguous()
