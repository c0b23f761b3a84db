"""Making an actor's split of requests legal. Nothing here reads a price or a cost."""

import numpy as np
from numba import njit

from envs.observations import Slot
from schedulers.reserve import zone_budgets
from schedulers.rl.features import ratio

_TILTS = 2.0 ** np.arange(8)  # the last outweighs any difference between actions
_DUST = 1e-9


def split_within_limits(
    slot: Slot, supply: np.ndarray, source: np.ndarray, host: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """(arcs,) GFLOP: each source's `supply` by its arcs' weights. Arcs are in order of `source`.

    What a host or a zone cannot take goes to the source's other arcs, by the same weights. Sources
    with the fewest arcs go first. If some still find no room, the weights are tilted away from the
    limits in their way, harder and harder. Later slots' energy is the last resort.
    """
    system = slot.system
    rate, zone = system.energy_per_gflop, system.zone
    bounds = source.searchsorted(np.arange(len(supply) + 1))
    arcs = ((bounds[1:] - bounds[:-1]).argsort(kind="stable"), bounds, host, zone, rate)
    budget, tries = zone_budgets(slot), []
    for tilt in _TILTS:
        flow, left = np.zeros(len(weight)), supply.copy()
        room, energy = slot.capacity.copy(), budget.copy()
        _pour(flow, left, room, energy, weight, *arcs)
        if not (stranded := left > _DUST * supply).any():
            return flow
        tries.append((flow, left, room, energy, weight))
        wanted = np.bincount(host, stranded[source], system.edges) > 0
        spent = (wanted @ system.in_zone > 0) & (energy <= 0)
        in_the_way = np.where(spent[zone], ratio(rate, rate.max()), wanted)
        weight = weight * np.exp(-tilt * in_the_way[host])
    flow, left, room, energy, weight = min(tries, key=lambda each: each[1].sum())
    capped = np.isfinite(budget)
    energy[capped] += slot.zone_energy_left[capped] - budget[capped]
    _pour(flow, left, room, energy, weight, *arcs)
    return flow


@njit(cache=True)
def _pour(
    flow: np.ndarray,
    left: np.ndarray,
    room: np.ndarray,
    energy: np.ndarray,
    weight: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    host: np.ndarray,
    zone: np.ndarray,
    rate: np.ndarray,
) -> None:
    """Move GFLOP from `left` to `flow`, and take it from the hosts' `room` and zones' `energy`."""
    draw = np.empty(len(energy))
    is_open = np.empty(len(flow), np.bool_)
    for source in order:
        arcs = range(bounds[source], bounds[source + 1])
        while left[source] > 0:  # each turn ends the source, fills a host or empties a zone
            total, level, draw[:] = 0.0, np.inf, 0.0
            full_host = empty_zone = -1
            for arc in arcs:
                edge = host[arc]
                is_open[arc] = room[edge] > 0 and (energy[zone[edge]] > 0 or rate[edge] == 0)
                if is_open[arc]:
                    total += weight[arc]
                    draw[zone[edge]] += weight[arc] * rate[edge]
                    if room[edge] < level * weight[arc]:
                        level, full_host = room[edge] / weight[arc], edge
            if total == 0:
                break
            for each in range(len(energy)):
                if draw[each] > 0 and energy[each] < level * draw[each]:
                    level, full_host, empty_zone = energy[each] / draw[each], -1, each
            ends = left[source] <= level * total
            level = min(level, left[source] / total)
            for arc in arcs:
                if is_open[arc]:
                    flow[arc] += level * weight[arc]
                    room[host[arc]] -= level * weight[arc]
            for each in range(len(energy)):
                energy[each] -= level * draw[each]
            left[source] -= level * total
            # Set outright, or rounding error would leave a drop for another turn.
            if ends:
                left[source] = 0
            elif full_host >= 0:
                room[full_host] = 0
            else:
                energy[empty_zone] = 0
