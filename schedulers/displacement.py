"""Where a frame's inference goes when some zones have an event, estimated zone by zone."""

import numpy as np

from envs.observations import Frame, System
from schedulers.lp import LinearProgram

# Only the order of these costs matters. The first aim is to serve a request, then to do so outside
# events, then in its own zone, and last without crowding any one zone.
_DROPPED, _IN_EVENT, _AWAY, _CROWDED = 20.0, 3.0, 1.0, 0.5


def reach(system: System, replica_delay: np.ndarray) -> np.ndarray:
    """(edges, models, zones) Whether some host in the zone is within the SLO, at these delays."""
    legal = replica_delay <= system.slo[system.replica_model]
    legal &= system.capacity[system.replica_edge] > 0
    group = system.replica_model * system.zones + system.zone[system.replica_edge]
    hosts = legal @ np.eye(system.models * system.zones)[group]
    return hosts.reshape(system.edges, system.models, system.zones) > 0


def displace(
    system: System, frame: Frame, demand: np.ndarray, rate: np.ndarray, event: np.ndarray
) -> np.ndarray:
    """(zones, models) The GFLOP that each zone hosts, if those with an `event` host the least.

    `demand` is (edges, models) GFLOP, and `rate` is (zones, models) energy per GFLOP.
    """
    assert frame.last_delay is not None
    zones, models = system.zones, system.models
    edge, model = np.indices(demand.shape).reshape(2, -1)
    # Requests of one zone and model that reach the same zones are one source.
    traits = np.c_[system.zone[edge], model, reach(system, frame.last_delay).reshape(-1, zones)]
    traits, group = distinct_rows(traits)
    source, zone = np.nonzero(traits[:, 2:])
    unit, arcs = demand.sum(), np.arange(len(source))
    if not (unit and len(arcs)):
        return np.zeros((zones, models))
    model = traits[source, 1]
    cost = _IN_EVENT * event[zone] + _AWAY * (zone != traits[source, 0]) - _DROPPED
    capacity = system.slots * (system.capacity * system.hosts.any(axis=1)) @ system.in_zone / unit
    # After the arcs come the zones' loads beyond half of their capacity.
    program = LinearProgram(
        np.append(cost, np.full(zones, _CROWDED)), np.append(np.ones(len(arcs)), capacity / 2)
    )
    ones, every_zone = np.ones(len(arcs)), np.arange(zones)
    program.add_terms(source, arcs, ones, np.bincount(group, demand.ravel()) / unit)
    capped, scale = np.isfinite(frame.zone_cap), rate.max() or 1.0
    energy, limit = capped[zone] * rate[zone, model] / scale, frame.zone_cap[capped] / scale / unit
    program.add_terms((np.cumsum(capped) - 1)[zone], arcs, energy, limit)
    loads = (
        np.append(zone, every_zone),
        np.arange(len(arcs) + zones),
        np.append(ones, -np.ones(zones)),
    )
    program.add_terms(*loads, capacity / 2)
    flow = unit * np.maximum(program.solve()[0][arcs], 0)
    return np.bincount(zone * models + model, flow, zones * models).reshape(zones, models)


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique(table, axis=0, return_inverse=True)`, but several times faster."""
    order = np.lexsort(table.T[::-1])
    ordered = table[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    group = np.empty(len(table), dtype=int)
    group[order] = np.cumsum(is_new) - 1
    return ordered[is_new], group
