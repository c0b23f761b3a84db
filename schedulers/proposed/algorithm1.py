"""Algorithm 1: one primal-dual step on the fractional rounds."""

import numpy as np


def ascend(dual: np.ndarray, pace: np.ndarray, rounds: np.ndarray, step: float) -> np.ndarray:
    """Equation 6: lambda <- [lambda + mu g]+, where g = pace - rounds."""
    return np.maximum(dual + step * (pace - rounds), 0)


def descend(
    rounds: np.ndarray,
    gradient: np.ndarray,
    dual: np.ndarray,
    step: float,
    energy: np.ndarray,
    cap: float,
    most: np.ndarray,
) -> np.ndarray:
    """Problem 7: minimise (gradient - dual) x + |x - rounds|^2 / (2 step).

    The limits are 0 <= x <= most and energy @ x <= cap. So x is the projection of a gradient step:
    clip(target - m x energy), where the energy used is piecewise linear in the multiplier m.
    """
    target = rounds - step * (gradient - dual)

    def at(multiplier: float) -> np.ndarray:
        return np.clip(target - multiplier * energy, 0, most)

    if energy @ at(0) <= cap:
        return at(0)
    draws = energy > 0
    kinks = np.concatenate([target[draws], (target - most)[draws]]) / np.tile(energy[draws], 2)
    kinks = np.append(0, np.unique(kinks[kinks > 0]))
    low, high = 0, len(kinks) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if energy @ at(kinks[middle]) > cap else (low, middle)
    above, below = energy @ at(kinks[low]), energy @ at(kinks[high])
    share = min((above - cap) / (above - below), 1.0) if above > below else 1.0
    return at(kinks[low] + share * (kinks[high] - kinks[low]))
