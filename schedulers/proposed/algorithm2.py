"""Algorithm 2: randomised rounding that never raises the energy."""

import math

import numpy as np

_WHOLE = 1e-9


def round_pairwise(
    rounds: np.ndarray, energy: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Whole rounds, found by trading fractions between pairs of tasks at equal energy.

    Lines 7 and 8 print floors where ceilings are meant. Each trade keeps both expectations. Line 4
    floors the one fraction that is left, which keeps the cap and biases that task down.
    """
    whole = np.floor(rounds + _WHOLE)
    fraction, weight = np.maximum(rounds - whole, 0).tolist(), energy.tolist()
    chances = random.random(len(fraction)).tolist()
    held = None  # the task whose fraction is still open
    for task, chance in enumerate(chances):
        if fraction[task] < _WHOLE:
            continue
        if weight[task] == 0:
            fraction[task] = float(chance < fraction[task])
        elif held is None:
            held = task
        else:
            q = weight[held] / weight[task]
            up = min(1 - fraction[held], fraction[task] / q)
            down = min((1 - fraction[task]) / q, fraction[held])
            change = up if chance < down / (up + down) else -down
            fraction[held] += change
            fraction[task] -= q * change
            still_open = [each for each in (held, task) if _WHOLE < fraction[each] < 1 - _WHOLE]
            held = still_open[0] if still_open else None
    return whole.astype(int) + np.array([math.floor(part + _WHOLE) for part in fraction], dtype=int)
