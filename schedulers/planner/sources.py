"""Inference as the planner sees it: a few sources of requests, and the edges that serve each."""

from typing import NamedTuple

import numpy as np

from envs.observations import Frame, System
from schedulers.displacement import reach
from schedulers.planning import expected_delay


class Sources(NamedTuple):
    """A source is one zone's requests for one model that can reach the same zones. All in GFLOP."""

    demand: np.ndarray  # (horizon, sources)
    drop_cost: np.ndarray  # (sources,)
    source: np.ndarray  # (arcs,) in rising order
    host: np.ndarray  # (arcs,)
    delay_cost: np.ndarray  # (arcs,)


def find_sources(system: System, frame: Frame, demand: np.ndarray) -> Sources:
    """Group (horizon, edges, models) GFLOP of `demand` by the delays of the last slot."""
    delay, models = expected_delay(system, frame), system.replica_model
    edge, model = np.indices((system.edges, system.models)).reshape(2, -1)
    traits = np.c_[model, system.zone[edge], reach(system, delay).reshape(-1, system.zones)]
    traits, group = np.unique(traits, axis=0, return_inverse=True)
    member = np.eye(len(traits))[group.ravel()]
    has_edge = member.reshape(system.edges, system.models, -1).sum(axis=1).T

    legal = (delay <= system.slo[models]) & (system.capacity[system.replica_edge] > 0)
    reaching = has_edge @ legal * (traits[:, :1] == models)
    source, replica = np.nonzero(reaching)
    seconds = (has_edge @ np.where(legal, delay, 0))[source, replica] / reaching[source, replica]
    per_gflop = 1 / np.where(system.request_gflop > 0, system.request_gflop, np.inf)
    return Sources(
        demand=demand.reshape(len(demand), -1) @ member,
        drop_cost=(system.drop_penalty * per_gflop)[traits[:, 0]],
        source=source.copy(),
        host=system.replica_edge[replica],
        delay_cost=system.inference_delay_weight * seconds * per_gflop[models[replica]],
    )
