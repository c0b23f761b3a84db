"""The round costs that a scheduler weighs: the last frame's, or with `costs=current` this one's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from envs.observations import Frame, Routes, System
from schedulers.base import Scheduler, Weighs
from schedulers.options import option


class TaskTable:
    """Numbers kept for each task, by task id. A new task starts with zeros."""

    def __init__(self, *shape: int) -> None:
        self._values = np.zeros((64, *shape))

    def __getitem__(self, ids: np.ndarray) -> np.ndarray:
        self._grow(ids)
        return self._values[ids]

    def __setitem__(self, ids: np.ndarray, values: np.ndarray) -> None:
        self._grow(ids)
        self._values[ids] = values

    def _grow(self, ids: np.ndarray) -> None:
        while ids.max(initial=0) >= len(self._values):
            self._values = np.concatenate([self._values, np.zeros_like(self._values)])


@dataclass(frozen=True)
class RoundCosts:
    """Per round of each open task. A task with nothing to weigh yet is not `known`."""

    energy: np.ndarray
    delay_cost: np.ndarray
    mean_energy: np.ndarray  # over the frames weighed so far
    mean_delay_cost: np.ndarray
    known: np.ndarray
    last_price: float
    mean_price: float  # absolute, over all prices so far

    def relative(self, energy_weight: float = 1.0, surcharge: float = 0.0) -> np.ndarray:
        """Each cost over its task's mean cost at the mean price; 1 where it is not known."""
        cost = (energy_weight * self.last_price + surcharge) * self.energy + self.delay_cost
        usual = energy_weight * self.mean_price * self.mean_energy + self.mean_delay_cost
        return np.divide(cost, usual, out=np.ones(len(cost)), where=self.known & (usual > 0))


class CostWeigher(Scheduler):
    """A scheduler with the option `costs`. It finds what it may weigh in `self.round_costs`."""

    costs: Literal["last", "current"] = option(
        "last", "Weigh the last frame's channel, or current."
    )

    @property
    def weighs(self) -> Weighs:
        return self.costs

    def start(self, system: System, random: np.random.Generator) -> None:
        self._latest = TaskTable(3)  # energy, delay cost, and a 1 that counts the frame
        self._sums = TaskTable(3)
        super().start(system, random)

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        ids = frame.task_ids
        delay_cost = self.system.training_delay_weight * frame.round_delay
        now = np.column_stack([frame.round_energy, delay_cost, np.ones(len(ids))])
        weighed = now if self.costs == "current" else self._latest[ids]
        self._latest[ids] = now
        self._sums[ids] += weighed
        energy, delay, count = self._sums[ids].T
        self.round_costs = RoundCosts(
            energy=weighed[:, 0],
            delay_cost=weighed[:, 1],
            mean_energy=energy / np.maximum(count, 1),
            mean_delay_cost=delay / np.maximum(count, 1),
            known=count > 0,
            last_price=float(frame.prices[-1]),
            mean_price=float(np.abs(frame.prices).mean()),
        )

    def usual_energy(self, frame: Frame) -> float:
        """The frame's expected inference energy, plus training at pace on a usual channel."""
        training = frame.pace @ self.round_costs.mean_energy
        return float(self._reserve.inference_energy[frame.index] + training)


def routed_energy(system: System, routes: Routes) -> float:
    gflop = routes.requests * system.request_gflop[routes.model]
    return float(gflop @ system.energy_per_gflop[routes.host])


def rounds_behind(frame: Frame) -> np.ndarray:
    """The rounds that would put each task exactly on its pace by the end of this frame."""
    return frame.rounds_left - frame.pace * frame.frames_left
