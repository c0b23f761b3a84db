"""What `mpc` and `planner` share besides forecasts: where requests can go, an LP, legal rounds."""

import numpy as np
from scipy import sparse

from envs.observations import Frame, System
from schedulers.base import Scheduler
from schedulers.lp import LinearProgram
from schedulers.reserve import Room, admit


def expected_delay(system: System, frame: Frame) -> np.ndarray:
    """(edges, replicas) The last slot's delays. Before any, requests stay in their own zone."""
    if frame.last_delay is not None:
        return frame.last_delay
    return np.where(system.zone[:, None] == system.zone[system.replica_edge], 0.0, np.inf)


def cheapest(
    cost: np.ndarray, most: np.ndarray, rows: sparse.csr_array, limit: np.ndarray
) -> np.ndarray:
    """The x from 0 to `most` of least `cost @ x` with `rows @ x <= limit`. No entry is negative."""
    fullest = rows @ most
    tight = np.flatnonzero(fullest > limit * (1 + 1e-9))
    # The solver sees variables as shares of their bounds, and rows of the most they could hold.
    rows = rows[tight]
    rows.data *= most[rows.indices] / np.repeat(fullest[tight], np.diff(rows.indptr))
    cost = cost * most
    program = LinearProgram(cost / (np.abs(cost).mean() or 1.0), np.ones(len(cost)))
    program.add_rows(rows, limit[tight] / fullest[tight])
    return np.clip(program.solve()[0], 0, 1) * most


def follow_plan(scheduler: Scheduler, frame: Frame, plan: np.ndarray) -> np.ndarray:
    """As `fit`, for a `plan` that has weighed training against inference.

    So it may go into the reserve for inference. The rounds that the guard adds may not.
    """
    hard = Room(frame.zone_cap, scheduler.system.slots * scheduler.system.capacity)
    planned = admit(frame, hard, np.clip(np.rint(plan), 0, frame.rounds_left))
    least = scheduler._guard.least_rounds(frame, scheduler.guard)
    if (least <= planned).all():
        return planned
    room = scheduler.room(frame)
    room = Room(
        np.maximum(room.zone_energy, planned @ frame.zone_round_energy),
        np.maximum(room.gflop, planned @ frame.round_gflop),
    )
    rounds = admit(frame, room, planned, least)
    scheduler.forced_rounds += float(np.maximum(rounds - planned, 0).sum())
    return rounds
