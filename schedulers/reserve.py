"""How a frame's energy and capacity are split between training and inference."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from envs.observations import Frame, Slot, System, frozen
from schedulers.displacement import displace

INFERENCE_MARGIN = 1.15


@dataclass(frozen=True)
class Room:
    """What training may use in one frame."""

    zone_energy: np.ndarray  # (zones,)
    gflop: np.ndarray  # (edges,)

    @property
    def energy(self) -> float:
        """Summed over zones, so inf unless every zone has a cap."""
        return float(self.zone_energy.sum())


class Reserve:
    """Reserves energy and capacity for `margin` times the expected inference.

    Each model's requests are spread over the hosts in their own zone, in proportion to capacity. A
    zone with an event reserves only what cannot be served elsewhere, and the other zones reserve
    capacity for the rest.
    """

    def __init__(self, system: System, margin: float = INFERENCE_MARGIN) -> None:
        self._system, self._margin = system, margin
        size = system.hosts * system.capacity[:, None]
        at_home = system.in_zone.T[:, :, None] * size
        size = np.where(at_home.any(axis=1, keepdims=True), at_home, size)
        total = size.sum(axis=1, keepdims=True)
        # (zones, edges, models) Each edge's share of what a zone serves.
        self._share = np.divide(size, total, out=np.zeros(size.shape), where=size > 0)
        self._expected = system.expected_demand.sum(axis=1) * system.request_gflop
        load = np.einsum("tzn,zjn->tj", system.in_zone.T @ self._expected, self._share)
        # (frames, zones) and (frames,), without the margin
        self.zone_inference_energy = (load * system.energy_per_gflop) @ system.in_zone
        self.inference_energy = self.zone_inference_energy.sum(axis=1)
        self.gflop_left = np.maximum(system.slots * system.capacity - margin * load, 0)
        self._rate = np.einsum("zjn,j->zn", self._share, system.energy_per_gflop)
        self._last: tuple[Frame, Room] | None = None
        self._last_events: tuple[Frame, np.ndarray] | None = None

    def energy_left(self, frames: int | slice, cap: np.ndarray) -> np.ndarray:
        """What each zone's `cap` leaves to training, with all inference served at home."""
        return np.maximum(cap - self._margin * self.zone_inference_energy[frames], 0.0)

    def events(self, frame: Frame) -> np.ndarray:
        """(1 + notice, zones) Whether each zone has an event: now, and in the announced frames.

        A user's cap may be finite all the time. One that leaves training ample room is no event.
        """
        if self._last_events is None or self._last_events[0] is not frame:
            self._last_events = (frame, frozen(self._events(frame)))
        return self._last_events[1]

    def _events(self, frame: Frame) -> np.ndarray:
        caps = np.concatenate([frame.zone_cap[None], frame.announced_caps])
        if min(caps.flat) == np.inf:
            return np.zeros(caps.shape, dtype=bool)
        frames = slice(frame.index, frame.index + len(caps))
        ample = np.maximum(
            3 * frame.pace @ frame.zone_round_energy, self.zone_inference_energy[frames] / 2
        )
        return self.energy_left(frames, caps) <= ample

    def room(self, frame: Frame) -> Room:
        if self._last is None or self._last[0] is not frame:
            self._last = (frame, self._room(frame))
        return self._last[1]

    def _room(self, frame: Frame) -> Room:
        system, index = self._system, frame.index
        if system.zones == 1 or frame.last_delay is None or not self.events(frame)[0].any():
            return Room(self.energy_left(index, frame.zone_cap), self.gflop_left[index])
        demand, rate = self._margin * self._expected[index], self._rate
        hosted = displace(system, frame, demand, rate, self.events(frame)[0])
        load = np.einsum("zn,zjn->j", hosted, self._share)
        return Room(
            np.maximum(frame.zone_cap - (hosted * rate).sum(axis=1), 0),
            np.maximum(system.slots * system.capacity - load, 0),
        )


def admit(
    frame: Frame, room: Room, *wishes: np.ndarray, order: np.ndarray | None = None
) -> np.ndarray:
    """Whole rounds that fit in `room`. Each array of `wishes` is granted before the next.

    Within one array, tasks are served in `order`, or by default by earliest deadline.
    """
    if order is None:
        order = frame.deadline.argsort(kind="stable")
    wanted = np.minimum(wishes, frame.max_rounds).astype(np.int64)
    needs = np.concatenate([frame.zone_round_energy, frame.round_gflop], axis=1)
    return _admit(wanted, order, needs, np.concatenate([room.zone_energy, room.gflop]))


@njit(cache=True)
def _admit(
    wishes: np.ndarray, order: np.ndarray, needs: np.ndarray, left: np.ndarray
) -> np.ndarray:
    rounds = np.zeros(wishes.shape[1], np.int64)
    for wish in wishes:
        for task in order:
            most = float(wish[task] - rounds[task])
            if most <= 0:
                continue
            for resource in range(len(left)):
                if needs[task, resource] > 0:
                    most = min(most, left[resource] / needs[task, resource])
            # The nudge keeps an exact fit from being lost to rounding error.
            granted = np.int64(most + 1e-9)
            if granted > 0:
                rounds[task] += granted
                for resource in range(len(left)):
                    left[resource] -= granted * needs[task, resource]
    return rounds


def zone_budgets(slot: Slot) -> np.ndarray:
    """(zones,) This slot's share of each zone's remaining energy, in proportion to demand."""
    left, system = slot.zone_energy_left, slot.system
    if min(left.tolist()) == np.inf:
        return left
    now = slot.demand @ system.request_gflop @ system.in_zone
    later = system.expected_zone_gflop[slot.frame, slot.index + 1 :].sum(axis=0)
    if min(now.tolist()) <= 0:
        if not now.any():
            return np.where(left == np.inf, left, 0.0)
        # A zone with no requests of its own may still serve the others'.
        now, later = np.where(now > 0, now, now.sum()), np.where(now > 0, later, later.sum())
    return left * now / (now + later)


def slot_budget(slot: Slot) -> float:
    """`zone_budgets`, summed over zones."""
    return sum(zone_budgets(slot).tolist())
