"""A convolution, 2 x 2 max pooling and a ReLU, as one compiled layer.

It takes about half the time of torch's three layers. Those are made for many more channels,
and their backward pass multiplies mostly by zeros: pooling passes a gradient to one pixel in
four, and the ReLU blocks about half of those.

The NumPy arrays here have their channels last: image or filter, row, column, channel.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import nn

from envs.federated.vectors import add_multiple, load, store

_BLOCKED = 4  # in place of a square's corner, 0 to 3, where the ReLU passes no gradient
_FILTERS_AT_ONCE = 16  # the sums for four corners then fit in AVX2's registers


class PooledConvolution(nn.Conv2d):
    """`nn.Conv2d` with square filters, then `nn.MaxPool2d(2)`, then `nn.ReLU`, in float32."""

    def __init__(self, inputs: int, outputs: int, side: int, padding: int) -> None:
        super().__init__(inputs, outputs, side, padding=padding)

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        # The kernels check neither types nor bounds.
        if {input.dtype, self.weight.dtype} != {torch.float32}:
            raise ValueError("The images and the weights must be float32.")
        if input.shape[1] != self.in_channels:
            raise ValueError(f"The images have {input.shape[1]} channels, not {self.in_channels}.")
        return _Passes.apply(input, self.weight, self.bias, self.padding[0])


class _Passes(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, images: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor, padding: int
    ) -> torch.Tensor:
        count, inputs, rows, columns = images.shape
        ctx.inside = np.s_[:, padding : padding + rows, padding : padding + columns]
        ctx.padded = np.zeros((count, rows + 2 * padding, columns + 2 * padding, inputs), "float32")
        ctx.padded[ctx.inside] = _channels_last(images)
        ctx.filters = _channels_last(weight).copy()
        pooled, ctx.corners = _forward(len(weight), weight.shape[2], inputs)(
            ctx.padded, np.moveaxis(ctx.filters, 0, -1).copy(), bias.detach().numpy()
        )
        return _channels_first(pooled)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradient = np.ascontiguousarray(_channels_last(gradients[0]))
        by_pixel = np.zeros_like(ctx.padded) if ctx.needs_input_grad[0] else None
        by_weight, by_bias = _backward(*ctx.filters.shape[2:])(
            gradient, ctx.corners, ctx.padded, ctx.filters, by_pixel
        )
        by_image = None if by_pixel is None else _channels_first(by_pixel[ctx.inside])
        return by_image, _channels_first(by_weight), torch.from_numpy(by_bias), None


def _channels_last(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().transpose(0, 2, 3, 1)


def _channels_first(array: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(array.transpose(0, 3, 1, 2))


@cache
def _forward(outputs: int, side: int, inputs: int) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """The forward pass for one shape of layer, since the lengths of vectors must be constants."""
    block = outputs if outputs < _FILTERS_AT_ONCE else math.gcd(outputs, _FILTERS_AT_ONCE)
    span = side * inputs  # one row of a filter, and the pixels under it, are contiguous

    def forward(
        images: np.ndarray, weights: np.ndarray, bias: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and the corner that each came from. `weights` has the filters last."""
        count, height, width, _ = images.shape
        rows, columns = (height - side + 1) // 2, (width - side + 1) // 2
        size, down = rows * columns * outputs, width * inputs
        pooled, corners = np.empty((count, size), np.float32), np.empty((count, size), np.uint8)
        pixels, sums = images.ravel(), np.empty((4, size), np.float32)
        for image in range(count):
            for row, column, part in np.ndindex(rows, columns, outputs // block):
                a = b = c = d = load(bias, part * block, block)
                for line in range(side):
                    start = (image * height + 2 * row + line) * down + 2 * column * inputs
                    for step in range(span):
                        weight = load(weights, (line * span + step) * outputs + part * block, block)
                        at = start + step  # as uint64 below, to skip the test for a negative index
                        a = add_multiple(a, pixels[np.uint64(at)], weight)
                        b = add_multiple(b, pixels[np.uint64(at + inputs)], weight)
                        c = add_multiple(c, pixels[np.uint64(at + down)], weight)
                        d = add_multiple(d, pixels[np.uint64(at + down + inputs)], weight)
                place = (row * columns + column) * outputs + part * block
                store(sums, place, a)
                store(sums, place + size, b)
                store(sums, place + 2 * size, c)
                store(sums, place + 3 * size, d)
            for place in range(size):
                best, chosen = np.float32(0), np.uint8(_BLOCKED)
                for corner in range(4):
                    value = sums[corner, place]
                    if (value > best) | np.isnan(value):  # divergence must show in the loss
                        best, chosen = value, np.uint8(corner)
                pooled[image, place], corners[image, place] = best, chosen
        shape = (count, rows, columns, outputs)
        return pooled.reshape(shape), corners.reshape(shape)

    return _compiled(forward, outputs, side, inputs)


@cache
def _backward(side: int, inputs: int) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
    """The backward pass for one shape of filter."""
    span = side * inputs

    def backward(
        gradient: np.ndarray,
        corners: np.ndarray,
        images: np.ndarray,
        filters: np.ndarray,
        by_pixel: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of the filters and biases. That of the images is added to `by_pixel`."""
        by_weight, by_bias = np.zeros_like(filters), np.zeros(len(filters), np.float32)
        height, width = images.shape[1:3]
        active = np.empty(len(filters), np.uint32)
        for image, row, column in np.ndindex(gradient.shape[:3]):
            count = 0
            for channel in range(len(filters)):  # without a branch, which would be unpredictable
                active[np.uint64(count)] = channel
                count += corners[image, row, column, channel] != _BLOCKED
            for number in range(count):
                output = active[number]
                corner = corners[image, row, column, output]
                factor = gradient[image, row, column, output]
                by_bias[output] += factor
                top, left = image * height + 2 * row + corner // 2, 2 * column + corner % 2
                for line in range(side):
                    pixel = ((top + line) * width + left) * inputs
                    weight = (output * side + line) * span
                    total, seen = load(by_weight, weight, span), load(images, pixel, span)
                    store(by_weight, weight, add_multiple(total, factor, seen))
                    if by_pixel is not None:
                        total, used = load(by_pixel, pixel, span), load(filters, weight, span)
                        store(by_pixel, pixel, add_multiple(total, factor, used))
        return by_weight, by_bias

    return _compiled(backward, side, inputs)


def _compiled(kernel: Callable[..., Any], *shape: int) -> Callable[..., Any]:
    # numba names cache files and symbols after the function, so each shape needs its own name.
    kernel.__qualname__ = "_".join(map(str, (kernel.__name__, *shape)))
    return njit(cache=True, nogil=True)(kernel)
