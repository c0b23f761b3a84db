"""Compiled sums over one slot's routes. The referee decides what is allowed."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

# Routes as (source, host, model, requests).
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# These helpers allocate nothing and are never called from Python, so they compile quickly.
_compiled = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


@njit(cache=True, no_cfunc_wrapper=True)
def book(
    routes: Arrays,
    are_legal: bool,
    slot: tuple[int, int, np.ndarray, np.ndarray],
    system: tuple,
    allowed: tuple,
    sums: tuple,
    records: tuple,
) -> tuple[bool, bool, float]:
    """Add one slot's routes to the frame's `sums` and to a schedule's `records`.

    Args:
        routes: The routes of the slot.
        are_legal: Whether the caller has already checked each route by itself.
        slot: The numbers of the frame and the slot, and the slot's demand and replica delays.
        system: The arrays that describe the edges and the models.
        allowed: The limits, with their tolerance.
        sums: The slot's unserved requests and load, and the frame's load and energy so far.
        records: The schedule's arrays, and last the load at which each edge counts as full.

    Returns:
        Whether the routes were booked, whether the sums are within their limits, and the served
        requests weighted by accuracy. Nothing is booked if a route is illegal by itself.
    """
    if not (are_legal or _each_is_legal(routes, slot[3], system[0], allowed[0])):
        return False, False, 0.0
    within = _add_up(routes, slot, system, allowed, sums, np.zeros(len(sums[3])))
    return True, within, _record(routes, slot, system, sums, records)


@_compiled
def _each_is_legal(
    routes: Arrays, replica_delay: np.ndarray, replica: np.ndarray, longest: np.ndarray
) -> bool:
    """`replica` is (edges, models), with -1 for no host. `longest` is each model's legal delay."""
    source, host, model, requests = routes
    edges, models = replica.shape
    for route in range(len(requests)):
        j, k, n = source[route], host[route], model[route]
        if not (0 <= j < edges and 0 <= k < edges and 0 <= n < models and replica[k, n] >= 0):
            return False
        if not (replica_delay[j, replica[k, n]] <= longest[n] and 0 <= requests[route] < np.inf):
            return False
    return True


@_compiled
def _add_up(
    routes: Arrays, slot: tuple, system: tuple, allowed: tuple, sums: tuple, energy: np.ndarray
) -> bool:
    """Update `sums`, and return whether they are allowed. `energy` is zeros, one for each zone."""
    source, host, model, requests = routes
    frame, _, demand, _ = slot
    _, request_gflop, energy_per_gflop, zone, _, _ = system
    _, tolerance, usual_demand, most_load, most_frame_load, most_energy = allowed
    unserved, load, frame_load, frame_energy = sums
    unserved[:], load[:] = 0.0, 0.0
    for route in range(len(requests)):
        k, n = host[route], model[route]
        unserved[source[route], n] += requests[route]
        load[k] += requests[route] * request_gflop[n]
    within = True
    for edge in range(len(load)):
        for n in range(demand.shape[1]):
            unserved[edge, n] = demand[edge, n] - unserved[edge, n]
            within &= -unserved[edge, n] <= tolerance * max(demand[edge, n], usual_demand)
        frame_load[edge] += load[edge]
        energy[zone[edge]] += load[edge] * energy_per_gflop[edge]
        within &= load[edge] <= most_load[edge] and frame_load[edge] <= most_frame_load[edge]
    for each_zone in range(len(energy)):
        frame_energy[each_zone] += energy[each_zone]
        within &= frame_energy[each_zone] <= most_energy[frame, each_zone]
    return within


@_compiled
def _record(routes: Arrays, slot: tuple, system: tuple, sums: tuple, records: tuple) -> float:
    """Add the routes to `records`. Returns the served requests, weighted by their accuracy."""
    source, host, model, requests = routes
    frame, index, demand, replica_delay = slot
    replica, request_gflop, energy_per_gflop, zone, accuracy, slo = system
    unserved, load, _, _ = sums
    hosted_energy, imported_energy, delays, dropped, histogram, arrived, was_full, full = records
    accurate, bins = 0.0, len(histogram)
    for route in range(len(requests)):
        j, k, n, count = source[route], host[route], model[route], requests[route]
        energy = count * request_gflop[n] * energy_per_gflop[k]
        delay = replica_delay[j, replica[k, n]]
        hosted_energy[frame, zone[k], n] += energy
        if zone[k] != zone[j]:
            imported_energy[frame, zone[k]] += energy
        delays[frame, n] += count * delay
        accurate += count * accuracy[k, n]
        histogram[max(0, min(int(bins * delay / slo[n]), bins - 1))] += count
    total, any_full = 0.0, False
    for edge in range(demand.shape[0]):
        any_full |= load[edge] >= full[edge]
        for n in range(demand.shape[1]):
            total += demand[edge, n]
            # Splitting a source between hosts leaves rounding error, which is no dropped request.
            if unserved[edge, n] > 1e-12 * demand[edge, n]:
                dropped[frame, n] += unserved[edge, n]
    arrived[frame, index], was_full[frame, index] = total, any_full
    return accurate


@njit(cache=True, no_cfunc_wrapper=True)
def fill_edge_state(out: tuple, load: np.ndarray, training_load: np.ndarray, frame: tuple) -> None:
    """Fill `out` with a `Slot`'s `capacity_left`, `capacity` and `grid_energy`."""
    capacity_left, capacity, grid_energy = out
    frame_capacity, even_capacity, fixed_energy, energy_per_gflop = frame
    for edge in range(len(load)):
        capacity_left[edge] = max(frame_capacity[edge] - load[edge], 0.0)
        capacity[edge] = min(even_capacity[edge], capacity_left[edge])
        inference = (load[edge] - training_load[edge]) * energy_per_gflop[edge]
        grid_energy[edge] = fixed_energy[edge] + inference
