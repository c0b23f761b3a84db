"""Estimates how a frame's slots should share its cap, from their energy in earlier solutions."""

import numpy as np


class Curves:
    """The energy that each slot uses in each zone, as it falls with the zone's multiplier.

    The best shares are those at which all slots have one multiplier. This class only estimates
    them, so its caller checks the result against a bound.
    """

    def __init__(self) -> None:
        self._multipliers: list[np.ndarray] = []
        self._energies: list[np.ndarray] = []

    def add(self, multiplier: np.ndarray, energy: np.ndarray) -> None:
        """Note (slots, zones) `energy`, used at a `multiplier` that broadcasts to it."""
        self._multipliers.append(np.broadcast_to(multiplier, energy.shape))
        self._energies.append(energy)

    def split(self, budget: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (zones,) multipliers that would meet `budget`, and its (slots, zones) parts."""
        order = np.argsort(self._multipliers, axis=0)
        seen = np.take_along_axis(np.array(self._multipliers), order, axis=0).T
        used = np.take_along_axis(np.array(self._energies), order, axis=0).T
        multiplier, parts = np.zeros(len(budget)), np.full(self._energies[0].shape, np.inf)
        for zone in np.flatnonzero(budget < np.inf):
            grid = np.unique(seen[zone])[::-1]
            curves = [
                np.interp(grid, *points) for points in zip(seen[zone], used[zone], strict=True)
            ]
            total = np.maximum.accumulate(np.sum(curves, axis=0))
            multiplier[zone] = np.interp(budget[zone], total, grid)
            wanted = np.array([np.interp(budget[zone], total, curve) for curve in curves])
            shares = wanted / wanted.sum() if wanted.any() else 1 / len(wanted)
            parts[:, zone] = budget[zone] * shares
        return multiplier, parts
