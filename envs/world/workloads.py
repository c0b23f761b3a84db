"""The kinds of task: which model runs on which data, and how large each is."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Workload:
    """One model on one data set. It is both a kind of training task and an inference task."""

    name: str
    parameters: int
    forward_flop: float  # two per multiply-add of the convolutions and dense layers
    request_bits: float
    slo: float  # seconds
    samples: float | None = None  # per client and round; None leaves it to the settings
    share: float | None = None  # of the requests; None leaves it to the settings


_KB = 8000
_MNIST_BITS = 28 * 28 * 8
_CIFAR_BITS = 32 * 32 * 3 * 8
_PHOTO_BITS = 224 * 224 * 3 * 8

WORKLOADS = {
    "paper": (
        Workload("MNIST LeNet-5", 61_706, 833_040, _MNIST_BITS, 0.2),
        Workload("MNIST CNN", 20_490, 2_063_488, _MNIST_BITS, 0.2),
        Workload("CIFAR-10 LeNet-5", 62_006, 1_303_440, _CIFAR_BITS, 0.4),
        Workload("CIFAR-10 CNN", 25_578, 3_284_992, _CIFAR_BITS, 0.4),
    ),
    # Rounded sizes of the ImageNet ResNets (He et al., 2016) on 224 x 224 images.
    "resnet": (
        Workload("ResNet-18", 11_700_000, 3_600_000_000, _PHOTO_BITS, 0.1),
        Workload("ResNet-34", 21_800_000, 7_200_000_000, _PHOTO_BITS, 0.1),
        Workload("ResNet-50", 25_600_000, 7_600_000_000, _PHOTO_BITS, 0.2),
        Workload("ResNet-101", 44_500_000, 15_200_000_000, _PHOTO_BITS, 0.2),
    ),
    # Approximate sizes for models of each class. The language model sends only adapters.
    "fleet": (
        Workload("Image classifier", 25_600_000, 8_200_000_000, 50 * _KB, 0.02, 40_000),
        Workload("Object detector", 25_900_000, 79_000_000_000, 100 * _KB, 0.06, 6_000),
        Workload("Speech recogniser", 244_000_000, 500_000_000_000, 500 * _KB, 0.5, 1_000),
        Workload("Language model", 20_000_000, 4_000_000_000_000, 4 * _KB, 2.0, 200),
    ),
}


def rounds_needed(edges: int, clients: int, local_steps: int, epsilon: float = 0.01) -> int:
    """The paper's Q of section 2.1, with sigma = L = mu = 1 and G = 0.01 as in section 4.1."""
    gradient_squared = 0.01**2
    sampling = 4 * (edges - clients) / (clients * max(edges - 1, 1))
    variance = sum(1 / j**2 for j in range(1, edges + 1)) + gradient_squared * (
        8 * (local_steps - 1) ** 2 + sampling * local_steps**2 + 8
    )
    return max(1, math.ceil(2 * variance / epsilon - local_steps))
