"""Algorithm 1: one primal-dual step on the fractional rounds."""

import numpy as np

_MOST_SWEEPS = 200
_SETTLED = 1e-7  # rounds


def ascend(dual: np.ndarray, pace: np.ndarray, rounds: np.ndarray, step: float) -> np.ndarray:
    """Equation 6: lambda <- [lambda + mu g]+, where g = pace - rounds."""
    return np.maximum(dual + step * (pace - rounds), 0)


def descend(
    rounds: np.ndarray,
    gradient: np.ndarray,
    dual: np.ndarray,
    step: float,
    energy: np.ndarray,
    cap: np.ndarray,
    most: np.ndarray,
) -> np.ndarray:
    """Problem 7: minimise (gradient - dual) x + |x - rounds|^2 / (2 step).

    The limits are 0 <= x <= most and x @ energy <= cap, with a column of `energy` for each zone. So
    x is the projection of a gradient step. Each capped zone's multiplier is found exactly in turn,
    given the others'. That settles at once unless tasks span several zones whose caps bind.
    """
    target = rounds - step * (gradient - dual)
    multipliers = np.zeros(len(cap))
    capped = np.flatnonzero(np.isfinite(cap))
    for _ in range(_MOST_SWEEPS if len(capped) > 1 else 1):
        before = multipliers.copy()
        for zone in capped:
            multipliers[zone] = 0
            rest = target - energy @ multipliers
            multipliers[zone] = _multiplier(rest, energy[:, zone], cap[zone], most)
        if (energy @ np.abs(multipliers - before)).max(initial=0) <= _SETTLED:
            break
    return np.clip(target - energy @ multipliers, 0, most)


def _multiplier(target: np.ndarray, energy: np.ndarray, cap: float, most: np.ndarray) -> float:
    """The least m at which clip(target - m x energy) keeps `cap`. Its use is piecewise linear."""

    def at(multiplier: float) -> np.ndarray:
        return np.clip(target - multiplier * energy, 0, most)

    if energy @ at(0) <= cap:
        return 0.0
    draws = energy > 0
    kinks = np.concatenate([target[draws], (target - most)[draws]]) / np.tile(energy[draws], 2)
    kinks = np.append(0, np.unique(kinks[kinks > 0]))
    low, high = 0, len(kinks) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if energy @ at(kinks[middle]) > cap else (low, middle)
    above, below = energy @ at(kinks[low]), energy @ at(kinks[high])
    share = min((above - cap) / (above - below), 1.0) if above > below else 1.0
    return float(kinks[low] + share * (kinks[high] - kinks[low]))
