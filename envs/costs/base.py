"""What a cost term is, and how a linear one is billed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

if TYPE_CHECKING:
    from envs.scenario import Scenario
    from envs.schedule import Schedule

_FREE: Any = np.float64(0)


@dataclass(frozen=True, eq=False)
class Rates:
    """The coefficients of a linear cost: what one unit of each quantity in a schedule costs.

    The referee bills these rates and OFFLINE uses them as its objective, so the two always agree.
    A rate may be anything that broadcasts to its shape.

    Attributes:
        grid_energy: (frames, zones) Per unit of energy taken from the grid.
        rounds: (frames, tasks) Per round, in addition to the cost of its energy.
        request_delay: Per second of one request's delay.
        peak: (edges,) Per unit of the edge's highest grid energy in any frame. Not negative.
        discharge: (edges,) Per unit of energy taken out of the edge's battery. Not negative.
    """

    grid_energy: np.ndarray = _FREE
    rounds: np.ndarray = _FREE
    request_delay: float = 0.0
    peak: np.ndarray = _FREE
    discharge: np.ndarray = _FREE

    @classmethod
    def total(cls, parts: Iterable["Rates"], scenario: "Scenario") -> Self:
        """The sum of `parts`, with every array in its full shape."""
        system, parts = scenario.system, list(parts)
        sums = {each.name: sum(getattr(part, each.name) for part in parts) for each in fields(cls)}
        return cls(
            np.broadcast_to(sums["grid_energy"], (system.frames, system.zones)),
            np.broadcast_to(sums["rounds"], (system.frames, len(scenario.tasks))),
            float(sums["request_delay"]),
            np.broadcast_to(sums["peak"], system.edges),
            np.broadcast_to(sums["discharge"], system.edges),
        )

    def bill(self, schedule: "Schedule", frames: slice = slice(None)) -> np.ndarray:
        """The cost of each of `frames`. A frame pays for a peak as far as it raises that peak."""
        cost = self.request_delay * schedule.inference_delay[frames].sum(axis=1)
        if np.ndim(self.grid_energy) or self.grid_energy:
            cost += _by_frame(self.grid_energy, schedule.zone_grid_energy, frames)
        if np.ndim(self.rounds) or self.rounds:
            cost += _by_frame(self.rounds, schedule.rounds, frames)
        if np.any(self.peak):
            cost += _by_frame(self.peak, np.diff(schedule.running_peak, axis=0, prepend=0), frames)
        if np.any(self.discharge):
            cost += _by_frame(self.discharge, np.maximum(-schedule.battery, 0), frames)
        return cost


def _by_frame(rate: np.ndarray, amount: np.ndarray, frames: slice) -> np.ndarray:
    return np.einsum("tk,tk->t", np.broadcast_to(rate, amount.shape)[frames], amount[frames])


class CostTerm:
    """One named part of a run's cost.

    Attributes:
        name: An identifier, such as "demand_charge".
        label: The name in tables and figures.
        description: One sentence for the manual.
    """

    name: str
    label: str
    description: str

    @property
    def column(self) -> str:
        """The term's column in `runs.csv`."""
        return f"{self.name}_cost"

    def rates(self, scenario: "Scenario") -> Rates:
        """The term's linear coefficients. A term that is not linear has none."""
        return Rates()

    def total(self, schedule: "Schedule") -> float:
        """The term's cost over the whole horizon."""
        raise NotImplementedError

    def by_frame(self, schedule: "Schedule", frames: slice = slice(None)) -> np.ndarray:
        """What is paid in each of `frames`. By default, all is paid in the horizon's last frame."""
        is_last = (np.arange(len(schedule.rounds)) == len(schedule.rounds) - 1)[frames]
        return is_last * (self.total(schedule) if is_last.any() else 0.0)


@dataclass(frozen=True)
class LinearCost(CostTerm):
    """A cost term that is fully described by its rates."""

    name: str
    label: str
    description: str
    rates_of: Callable[["Scenario"], Rates]

    def rates(self, scenario: "Scenario") -> Rates:
        return self.rates_of(scenario)

    def total(self, schedule: "Schedule") -> float:
        return float(self.by_frame(schedule).sum())

    def by_frame(self, schedule: "Schedule", frames: slice = slice(None)) -> np.ndarray:
        return self.rates(schedule.scenario).bill(schedule, frames)
