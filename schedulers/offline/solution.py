"""What each of OFFLINE's methods returns, and the rules that they share."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from envs.observations import Routes, System
from envs.scenario import Scenario


@dataclass(frozen=True)
class Solution:
    """A legal plan for the whole horizon, and a lower bound on the score of any plan.

    Attributes:
        rounds: (frames, tasks) The training rounds.
        routes: The routes of each slot in turn. They can be read only once.
        lower_bound: No legal plan has a lower score.
        battery: (frames, edges) The energy put into each battery, or None if they stay idle.
    """

    rounds: np.ndarray
    routes: Iterable[Routes]
    lower_bound: float
    battery: np.ndarray | None = None


def site_cost(scenario: Scenario) -> float:
    """The cost of the site load's energy, which no decision changes."""
    return float((scenario.rates.grid_energy[:, scenario.system.zone] * scenario.site_load).sum())


def battery_for(system: System, stored: np.ndarray) -> np.ndarray:
    """(frames, edges) The battery decisions that leave `stored` energy at the end of each frame.

    A linear program may charge and discharge a battery in the same frame. These decisions store
    the same energy without doing so, and never take more from the grid, so every cap still holds.
    """
    change = np.diff(np.clip(stored, 0, system.battery_energy), axis=0, prepend=0)
    battery = np.where(change > 0, change / system.battery_efficiency, change)
    return np.clip(battery, -system.battery_power, system.battery_power)


def warn_of_open_gap(score: float, bound: float, gap: float) -> None:
    """Tell the user that the search stopped before it reached `gap`."""
    warnings.warn(
        f"OFFLINE did not reach the gap of {gap:g}. Its plan scores {score:.6g}, which may be up "
        f"to {score - bound:.3g} above the optimum. The lower bound is still valid.",
        stacklevel=3,
    )


def warn_if_waste_matters(score: float, bound: float, gap: float) -> None:
    """Tell the user if the legal plan's `score` is outside the gap because of the batteries."""
    if score - bound > max(gap, 1e-8) * abs(score):
        warnings.warn(
            f"OFFLINE's plan scores {score:.6g}, which is not within the gap of {gap:g} of its "
            f"lower bound of {bound:.6g}. The bound is valid, but it lets a battery waste energy "
            "by charging and discharging at once. On a small case, integer=true forbids that.",
            stacklevel=3,
        )


def route_count(system: System) -> int:
    """The most variables that routing can need in the whole problem."""
    return int(system.frames * system.slots * system.edges * (system.hosts.sum() + system.models))
