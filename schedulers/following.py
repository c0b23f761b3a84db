"""From a plan that has already weighed training against inference to legal rounds."""

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler
from schedulers.reserve import Room, admit


def follow_plan(scheduler: Scheduler, frame: Frame, plan: np.ndarray) -> np.ndarray:
    """As `fit`, but `plan` may go into the reserve for inference. The guard's rounds may not."""
    system, room = scheduler.system, scheduler.room(frame)
    hard = Room(frame.zone_cap, system.slots * system.capacity)
    planned = admit(frame, hard, np.clip(np.rint(plan), 0, frame.rounds_left))
    room = Room(
        np.maximum(room.zone_energy, planned @ frame.zone_round_energy),
        np.maximum(room.gflop, planned @ frame.round_gflop),
    )
    rounds = admit(frame, room, planned, scheduler._guard.least_rounds(frame, scheduler.guard))
    scheduler.forced_rounds += float(np.maximum(rounds - planned, 0).sum())
    return rounds
