"""Grouping edges that are near each other, for section 3.7 of the paper."""

import numpy as np

from envs.observations import Slot


def group_edges(slot: Slot, clusters: int) -> np.ndarray:
    """(edges,) Up to `clusters` groups by Ward's method: on position, or else on delays."""
    from scipy.cluster import hierarchy

    system = slot.system
    if clusters >= system.edges:
        return np.arange(system.edges)
    if system.positions is not None:
        latitude, longitude = np.radians(system.positions).T
        across = np.cos(latitude)
        points = np.c_[across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    elif slot.replica_delay.size:
        points = np.minimum(slot.replica_delay, system.slo[system.replica_model])
        # A weak transmitter is slow to every host, which says nothing about its position.
        points -= points.mean(axis=1, keepdims=True)
    else:
        return np.zeros(system.edges, dtype=int)
    return hierarchy.fcluster(hierarchy.ward(points), clusters, "maxclust").astype(int) - 1
