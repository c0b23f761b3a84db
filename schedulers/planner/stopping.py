"""The expected cost of postponing a round: optimal stopping, with a shadow price on capacity.

A task's remaining rounds are divided into equal chunks, and a later frame can run one chunk. Let
v[k] be the expected cost per round of the k-th chunk from some frame on, and c that frame's cost:

    v[k] <- E[ median(v[k - 1], c, v[k]) ],

The recursion runs backwards from the shortfall penalty after the deadline. This is the sequential
stochastic assignment problem of Derman, Lieberman and Ross (1972).
"""

from typing import NamedTuple

import numpy as np
from numba import njit


class Outlook(NamedTuple):
    """The forecast for the open tasks. Its frame 0 is the frame after the present one."""

    price: np.ndarray  # (horizon, states)
    blocked: np.ndarray  # (horizon,) the chance that a task cannot run
    lockout_probability: np.ndarray  # (horizon,) of never running again, by frames to the deadline
    inference_load: np.ndarray  # (horizon,)
    energy: np.ndarray  # (tasks, samples)
    delay_cost: np.ndarray  # (tasks, samples)
    displacement: np.ndarray  # (tasks,) a round's cost to inference, per unit of its load
    usage: np.ndarray  # (tasks,) a round's share of the scarce capacity
    penalty: np.ndarray  # (tasks,)
    frames_left: np.ndarray  # (tasks,)
    chunks: np.ndarray  # (tasks,)
    chunk_rounds: np.ndarray  # (tasks,)


@njit(cache=True, error_model="numpy")
def waiting_costs(outlook: Outlook, shadow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (tasks, chunks) cost per round of waiting, and the capacity that waiting would use.

    `shadow` and the use are (horizon, states): the price of capacity, and the share of it used.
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
                        # A tie runs now, regardless of rounding error.
                        cheaper += cost[state, sample] < high + 1e-9 * abs(high)
                    runs[frame, chunk, state] = free * cheaper / samples
                value[chunk] = high + free * (total / (states * samples) - high)
                lockout = outlook.lockout_probability[frames - 1 - frame]
                value[chunk] += lockout * (outlook.penalty[task] - value[chunk])
        for chunk in range(chunks):  # assigning a slice would take seconds to compile
            waiting[task, chunk] = value[chunk + 1]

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
