"""What `mpc` and `planner` share: a coarse model of inference, and a scaled linear program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from envs.observations import Frame, System
from schedulers.displacement import distinct_rows, reach
from schedulers.lp import LinearProgram


class RequestGroups(NamedTuple):
    """Expected inference as a transportation problem, from groups of requests to their hosts.

    An arc joins a group to an edge that can serve it within the SLO. Amounts are in GFLOP, and
    costs are per GFLOP.
    """

    demand: np.ndarray  # (frames, groups)
    drop_cost: np.ndarray  # (groups,)
    group: np.ndarray  # (arcs,) in ascending order
    host: np.ndarray  # (arcs,)
    delay_cost: np.ndarray  # (arcs,)


def expected_delay(system: System, frame: Frame) -> np.ndarray:
    """(edges, replicas) The last slot's delays. In frame 0, requests stay in their own zone."""
    if frame.last_delay is not None:
        return frame.last_delay
    return np.where(system.zone[:, None] == system.zone[system.replica_edge], 0.0, np.inf)


def group_requests(
    system: System, frame: Frame, demand: np.ndarray, *, by_origin: bool = True
) -> RequestGroups:
    """Group the requests for one model that can reach the same zones within their SLO.

    Args:
        system: The scheduler's system.
        frame: The present frame, which has the latest delays.
        demand: (frames, edges, models) GFLOP.
        by_origin: Whether requests from different zones are kept apart. Their delay costs are then
            more exact, but there are more groups.
    """
    delay, models = expected_delay(system, frame), system.replica_model
    edge, model = np.indices((system.edges, system.models)).reshape(2, -1)
    reached = reach(system, delay).reshape(-1, system.zones)
    keys, index = distinct_rows(np.c_[model, system.zone[edge] * by_origin, reached])
    member = np.eye(len(keys))[index]
    has_edge = member.reshape(system.edges, system.models, -1).sum(axis=1).T

    legal = (delay <= system.slo[models]) & (system.capacity[system.replica_edge] > 0)
    reaching = has_edge @ legal * (keys[:, :1] == models)
    group, replica = np.nonzero(reaching)
    seconds = (has_edge @ np.where(legal, delay, 0))[group, replica] / reaching[group, replica]
    per_gflop = 1 / np.where(system.request_gflop > 0, system.request_gflop, np.inf)
    return RequestGroups(
        demand=demand.reshape(len(demand), -1) @ member,
        drop_cost=(system.drop_penalty * per_gflop)[keys[:, 0]],
        group=group.copy(),
        host=system.replica_edge[replica],
        delay_cost=system.inference_delay_weight * seconds * per_gflop[models[replica]],
    )


def minimise(
    cost: np.ndarray, upper: np.ndarray, rows: sparse.csr_array, limit: np.ndarray
) -> np.ndarray:
    """The x that minimises `cost @ x`, subject to `0 <= x <= upper` and `rows @ x <= limit`."""
    largest = abs(rows) @ upper
    highest = largest if rows.data.min(initial=0) >= 0 else (largest + rows @ upper) / 2
    binding = np.flatnonzero((highest > limit * (1 + 1e-9)) & (largest > 0))
    # The solver's tolerances are absolute, so variables and rows are scaled to at most 1.
    rows = rows[binding]
    rows.data *= upper[rows.indices] / np.repeat(largest[binding], np.diff(rows.indptr))
    cost = cost * upper
    program = LinearProgram(cost / (np.abs(cost).mean() or 1.0), np.ones(len(cost)))
    program.add_rows(rows, limit[binding] / largest[binding])
    return np.clip(program.solve()[0], 0, 1) * upper
