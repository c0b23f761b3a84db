"""What `mpc` and `planner` share besides forecasts: where requests can go, and an LP."""

import numpy as np
from scipy import sparse

from envs.observations import Frame, System
from schedulers.lp import LinearProgram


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
