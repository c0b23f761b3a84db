"""The paper's two models. Both end in logits: the softmax is part of the loss."""

import math

import torch
from torch import nn

from envs.federated.convolution import PooledConvolution
from envs.federated.readers import CLASSES
from envs.streams import stream


def build_model(name: str, image_shape: tuple[int, ...], seed: int) -> nn.Sequential:
    """An untrained "LeNet-5" or "CNN" for square images of (rows, columns, channels)."""
    side, _, channels = image_shape
    with torch.random.fork_rng(devices=[]):  # building layers draws from the caller's generator
        model = {"LeNet-5": _lenet, "CNN": _cnn}[name](side, channels)
    random = stream(seed, "federated weights")
    layers = [layer for layer in model if isinstance(layer, nn.Conv2d | nn.Linear)]
    for layer in layers:
        # He's variance before a ReLU; small logits, so that the first steps do not overshoot.
        gain = 0.1 if layer is layers[-1] else math.sqrt(2)
        weights = random.normal(0, gain / math.sqrt(layer.weight[0].numel()), layer.weight.shape)
        layer.load_state_dict(
            {"weight": torch.from_numpy(weights), "bias": torch.zeros(len(weights))}
        )
    return model


def _lenet(side: int, channels: int) -> nn.Sequential:
    return nn.Sequential(
        PooledConvolution(channels, 6, side=5, padding=(32 - side) // 2),
        PooledConvolution(6, 16, side=5, padding=0),
        nn.Flatten(),
        nn.Linear(16 * 5 * 5, 120),
        nn.ReLU(),
        nn.Linear(120, 84),
        nn.ReLU(),
        nn.Linear(84, CLASSES),
    )


def _cnn(side: int, channels: int) -> nn.Sequential:
    return nn.Sequential(
        PooledConvolution(channels, 16, side=3, padding=1),
        PooledConvolution(16, 32, side=3, padding=1),
        nn.Flatten(),
        nn.Linear(32 * (side // 4) ** 2, CLASSES),
    )
