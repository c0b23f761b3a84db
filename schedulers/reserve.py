"""How a frame's energy and capacity are split between training and inference."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from envs.observations import Frame, Slot, System

INFERENCE_MARGIN = 1.15


@dataclass(frozen=True)
class Room:
    """What training may use in one frame."""

    energy: float
    gflop: np.ndarray  # (edges,)


class Reserve:
    """Keeps `margin` x the expected inference, spread over each model's hosts by capacity."""

    def __init__(self, system: System, margin: float = INFERENCE_MARGIN) -> None:
        size = system.hosts * system.capacity[:, None]
        share = np.divide(size, size.sum(axis=0), out=np.zeros(size.shape), where=size > 0)
        load = system.expected_gflop.sum(axis=1) @ share.T
        self.inference_energy = load @ system.energy_per_gflop  # (frames,) without the margin
        self.gflop_left = np.maximum(system.slots * system.capacity - margin * load, 0)
        self._margin = margin

    def room(self, frame: int, cap: float) -> Room:
        energy = max(cap - self._margin * self.inference_energy[frame], 0.0)
        return Room(float(energy), self.gflop_left[frame])


def admit(
    frame: Frame, room: Room, *wishes: np.ndarray, order: np.ndarray | None = None
) -> np.ndarray:
    """Whole rounds that fit `room`: each of `wishes` in turn, by `order` or earliest deadline."""
    if order is None:
        order = np.argsort(frame.deadline, kind="stable")
    wanted = np.array(wishes, dtype=np.int64)
    return _admit(
        wanted, order, frame.round_energy, frame.round_gflop, room.energy, room.gflop.copy()
    )


@njit(cache=True)
def _admit(
    wishes: np.ndarray,
    order: np.ndarray,
    round_energy: np.ndarray,
    round_gflop: np.ndarray,
    energy: float,
    gflop: np.ndarray,
) -> np.ndarray:
    rounds = np.zeros(wishes.shape[1], np.int64)
    for wish in wishes:
        for task in order:
            most = float(wish[task] - rounds[task])
            if most <= 0:
                continue
            if round_energy[task] > 0:
                most = min(most, energy / round_energy[task])
            for edge in range(len(gflop)):
                if round_gflop[task, edge] > 0:
                    most = min(most, gflop[edge] / round_gflop[task, edge])
            # The nudge keeps an exact fit from being lost to rounding error.
            granted = np.int64(most + 1e-9)
            if granted > 0:
                rounds[task] += granted
                energy -= granted * round_energy[task]
                for edge in range(len(gflop)):
                    gflop[edge] -= granted * round_gflop[task, edge]
    return rounds


def slot_budget(slot: Slot) -> float:
    """This slot's share of the frame's remaining energy: its load against that still expected."""
    if slot.energy_left == np.inf:
        return np.inf
    now = float((slot.demand @ slot.system.request_gflop).sum())
    later = float(slot.system.expected_gflop[slot.frame, slot.index + 1 :].sum())
    return slot.energy_left * now / (now + later) if now > 0 else 0.0
