"""What it is worth to put a round off: optimal stopping, with a shadow price on later capacity.

A task's remaining rounds are cut into equal chunks, of which a later frame takes one at most. With
v[k] the expected cost of the k-th chunk's rounds from some frame on, and c that frame's cost,

    v[k] <- E[ median(v[k - 1], c, v[k]) ],

backwards from the shortfall penalty after the deadline. This is the sequential assignment problem
of Derman, Lieberman and Ross (1972).
"""

from typing import NamedTuple

import numpy as np
from numba import njit


class Outlook(NamedTuple):
    """The open tasks' future. Frame 0 here is the one after the present."""

    price: np.ndarray  # (horizon, states)
    blocked: np.ndarray  # (horizon,) the chance that a task cannot run
    ruin: np.ndarray  # (horizon,) by frames to the deadline: the chance of being shut out for good
    inference_load: np.ndarray  # (horizon,)
    energy: np.ndarray  # (tasks, samples)
    delay_cost: np.ndarray  # (tasks, samples)
    displacement: np.ndarray  # (tasks,) a round's cost to inference, per unit of its load
    usage: np.ndarray  # (tasks,) a round's share of the scarce capacity
    penalty: np.ndarray  # (tasks,)
    frames_left: np.ndarray  # (tasks,)
    chunks: np.ndarray  # (tasks,)
    chunk_rounds: np.ndarray  # (tasks,)


@njit(cache=True)
def waiting_costs(outlook: Outlook, shadow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (tasks, chunks) cost per round of waiting, and the capacity that waiting would use.

    `shadow` and the use are (horizon, states): the price of capacity, and its expected share taken.
    """
    tasks, samples = outlook.energy.shape
    horizon, states = shadow.shape
    most = outlook.chunks.max()
    waiting, used = np.full((tasks, most), -np.inf), np.zeros((horizon, states))
    value, left = np.empty(most + 1), np.empty(most + 1)
    runs = np.empty((horizon, most + 1, states))
    cost = np.empty((states, samples))
    for task in range(tasks):
        chunks, frames = outlook.chunks[task], outlook.frames_left[task]
        value[0], value[1:] = -np.inf, outlook.penalty[task]
        for frame in range(frames - 1, -1, -1):
            displaced = outlook.displacement[task] * outlook.inference_load[frame]
            for state in range(states):
                fixed = displaced + shadow[frame, state] * outlook.usage[task]
                for sample in range(samples):
                    energy_cost = outlook.price[frame, state] * outlook.energy[task, sample]
                    cost[state, sample] = fixed + energy_cost + outlook.delay_cost[task, sample]
            free = 1 - outlook.blocked[frame]
            for chunk in range(chunks, 0, -1):
                low, high, total = value[chunk - 1], value[chunk], 0.0
                for state in range(states):
                    cheaper = 0
                    for sample in range(samples):
                        total += min(max(cost[state, sample], low), high)
                        # A tie runs, whichever way rounding error tips it.
                        cheaper += cost[state, sample] < high + 1e-9 * abs(high)
                    runs[frame, chunk, state] = free * cheaper / samples
                value[chunk] = high + free * (total / (states * samples) - high)
                ruin = outlook.ruin[frames - 1 - frame]
                value[chunk] += ruin * (outlook.penalty[task] - value[chunk])
        waiting[task, :chunks] = value[1 : chunks + 1]

        left[:], left[chunks] = 0.0, 1.0  # the chance that so many chunks are left
        share = outlook.usage[task] * outlook.chunk_rounds[task]
        for frame in range(frames):
            for chunk in range(1, chunks + 1):
                leaving = 0.0
                for state in range(states):
                    used[frame, state] += share * left[chunk] * runs[frame, chunk, state]
                    leaving += left[chunk] * runs[frame, chunk, state] / states
                left[chunk] -= leaving
                left[chunk - 1] += leaving
    return waiting, used
