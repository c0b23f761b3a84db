"""Compiled sums over one slot's routes. The referee decides what is allowed."""

import numpy as np
from numba import njit

# Routes as (source, host, model, requests).
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@njit(cache=True)
def find_delays(
    routes: Arrays,
    replica: np.ndarray,
    replica_delay: np.ndarray,
    longest: np.ndarray,
    delay: np.ndarray,
) -> bool:
    """Fill `delay`, or return False at the first route that needs a closer look.

    `replica` is (edges, models), with -1 for no host, and `longest` is each model's legal delay.
    """
    source, host, model, requests = routes
    edges, models = replica.shape
    for route in range(len(requests)):
        j, k, n = source[route], host[route], model[route]
        if not (0 <= j < edges and 0 <= k < edges and 0 <= n < models and replica[k, n] >= 0):
            return False
        delay[route] = replica_delay[j, replica[k, n]]
        if not (delay[route] <= longest[n] and 0 <= requests[route] < np.inf):
            return False
    return True


@njit(cache=True)
def add_up(
    routes: Arrays,
    demand: np.ndarray,
    request_gflop: np.ndarray,
    energy_per_gflop: np.ndarray,
    zone: np.ndarray,
    before: tuple[np.ndarray, np.ndarray],
    allowed: tuple[float, float, np.ndarray, np.ndarray, np.ndarray],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> bool:
    """Fill `sums`: requests unserved, this slot's load, and the frame's load and energy so far.

    `before` has the last two as they were. Returns whether all are within what is `allowed`: the
    tolerance and usual size of a demand, and the most for each of the other three.
    """
    source, host, model, requests = routes
    unserved, load, frame_load, frame_energy = sums
    tolerance, usual, most_load, most_frame_load, most_energy = allowed
    for each in (unserved.ravel(), load, frame_energy):
        each.fill(0.0)
    for route in range(len(requests)):
        k, n = host[route], model[route]
        unserved[source[route], n] += requests[route]
        load[k] += requests[route] * request_gflop[n]
    within = True
    for edge in range(len(load)):
        for n in range(demand.shape[1]):
            unserved[edge, n] = demand[edge, n] - unserved[edge, n]
            within &= -unserved[edge, n] <= tolerance * max(demand[edge, n], usual)
        frame_load[edge] = before[0][edge] + load[edge]
        frame_energy[zone[edge]] += load[edge] * energy_per_gflop[edge]
        within &= load[edge] <= most_load[edge] and frame_load[edge] <= most_frame_load[edge]
    for each_zone in range(len(frame_energy)):
        frame_energy[each_zone] += before[1][each_zone]
        within &= frame_energy[each_zone] <= most_energy[each_zone]
    return within


@njit(cache=True, error_model="numpy")
def book(
    routes: Arrays,
    delay: np.ndarray,
    demand: np.ndarray,
    unserved: np.ndarray,
    system: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    records: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    frame: int,
) -> tuple[float, float]:
    """Add legal routes to a schedule's `records`.

    Returns the requests that arrived, and the served ones weighted by their accuracy.
    """
    source, host, model, requests = routes
    request_gflop, energy_per_gflop, zone, accuracy, slo = system
    hosted_energy, imported_energy, inference_delay, dropped, histogram = records
    arrived, accurate, bins = 0.0, 0.0, len(histogram)
    for route in range(len(requests)):
        k, n, count = host[route], model[route], requests[route]
        energy = count * request_gflop[n] * energy_per_gflop[k]
        hosted_energy[frame, zone[k], n] += energy
        if zone[k] != zone[source[route]]:
            imported_energy[frame, zone[k]] += energy
        inference_delay[frame, n] += count * delay[route]
        accurate += count * accuracy[k, n]
        histogram[max(0, min(int(bins * delay[route] / slo[n]), bins - 1))] += count
    for edge in range(demand.shape[0]):
        for n in range(demand.shape[1]):
            arrived += demand[edge, n]
            # Splitting a source between hosts leaves rounding error, which is no dropped request.
            if unserved[edge, n] > 1e-12 * demand[edge, n]:
                dropped[frame, n] += unserved[edge, n]
    return arrived, accurate
