"""Propagation delay: distance, times a jitter for each slot and direction.

The jitter is a hash of the seed, the slot and the pair of edges. So any delay can be had on demand,
and requests and training rounds see the same network without anyone storing it.
"""

import numpy as np
from numba import njit

from envs.settings import Settings
from envs.streams import stream

_EARTH_RADIUS_KM = 6371.0


def great_circle_km(positions: np.ndarray) -> np.ndarray:
    """(edges, edges) distances from (edges, 2) latitudes and longitudes."""
    latitude, longitude = np.radians(positions).T
    haversine = np.sin((latitude[:, None] - latitude) / 2) ** 2 + (
        np.outer(np.cos(latitude), np.cos(latitude))
        * np.sin((longitude[:, None] - longitude) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


class Propagation:
    """Round-trip times, q_jk + q_kj."""

    def __init__(self, settings: Settings, positions: np.ndarray, seed: int) -> None:
        milliseconds = great_circle_km(positions) * settings.propagation_per_km
        shrink = settings.propagation_limit / max(milliseconds.max(), settings.propagation_limit)
        self.mean_round_trip = 2e-3 * shrink * milliseconds
        self.jitter = settings.propagation_jitter
        self.keys = stream(seed, "propagation").integers(
            2**64, size=(settings.frames, settings.slots), dtype=np.uint64
        )

    def round_trip(
        self, frame: int, slots: slice, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """The mean over `slots`, for index arrays that broadcast."""
        first, second = np.broadcast_arrays(first, second)
        factor = _mean_factor(
            self.keys[frame, slots], first.flatten(), second.flatten(), self.jitter
        )
        return self.mean_round_trip[first, second] * factor.reshape(first.shape)


@njit(cache=True, inline="always")
def _factor(key: np.uint64, first: int, second: int, jitter: float) -> float:
    """The mean of two uniform samples around 1, one per direction, from the SplitMix64 mixer."""
    pair = np.uint64(min(first, second) << 32 | max(first, second))
    bits = key + pair * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    both = np.int64(bits >> np.uint64(32)) + np.int64(bits & np.uint64(0xFFFFFFFF))
    return 1.0 + jitter * (float(both) / 2.0**32 - 1.0)


@njit(cache=True)
def _mean_factor(
    keys: np.ndarray, first: np.ndarray, second: np.ndarray, jitter: float
) -> np.ndarray:
    total = np.zeros(len(first))
    for key in keys:
        for pair in range(len(first)):
            total[pair] += _factor(key, first[pair], second[pair], jitter)
    return total / len(keys)


@njit(cache=True)
def add_round_trip(
    base: np.ndarray, mean_round_trip: np.ndarray, host: np.ndarray, key: np.uint64, jitter: float
) -> np.ndarray:
    """`base` plus one slot's round trips, all (edges, replicas), in a single pass."""
    delay = np.empty_like(base)
    for edge in range(base.shape[0]):
        for replica in range(base.shape[1]):
            factor = _factor(key, edge, host[replica], jitter)
            delay[edge, replica] = base[edge, replica] + mean_round_trip[edge, replica] * factor
    return delay
