"""A market for each edge's capacity and each zone's capped energy, in each frame of each future.

Tasks and requests answer its prices, each for itself, and a price rises while they ask for more
than there is. Near the balance, a task's cost of waiting includes what it would push out.

Futures are the last axis of every array here, so that the loops over them are vectorised.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from schedulers.planner.sources import Sources

_FIRST_STEP, _LEAST_STEP, _GROWTH, _SHRINKAGE = 0.04, 0.004, 1.4, 0.5
_NEAR_BALANCE = 0.05
# Answers change gradually over this share of a cost, so that a balance exists.
_REQUESTS_SOFTNESS, _NEWCOMERS_SOFTNESS = 0.1, 0.15

_compiled = njit(cache=True, fastmath={"reassoc", "contract", "nsz", "nnan"}, error_model="numpy")


class Jobs(NamedTuple):
    """The open tasks. A chunk is the rounds that one frame can take."""

    cost: np.ndarray  # (frames, tasks, futures) of a round, before the market's prices
    needs: np.ndarray  # (tasks, resources) of a round
    frames_left: np.ndarray
    chunk_rounds: np.ndarray
    chunks: np.ndarray  # how many are left; the first to run may be a part of one
    penalty: np.ndarray  # per round
    softness: np.ndarray  # the difference in a round's cost over which a task changes its mind
    blocked: np.ndarray  # (frames,) the chance that a task cannot run
    ruin: np.ndarray  # (frames, tasks) the chance of being shut out for good after the frame
    persistence: float  # the chance of staying in one future from a frame to the next


class Grid(NamedTuple):
    """What is on offer. The resources are each edge's GFLOP, and then each zone's energy."""

    tariff: np.ndarray  # (frames, zones, futures)
    limit: np.ndarray  # (frames, resources, futures)
    unit: np.ndarray  # (resources,) a usual cost of each
    zone: np.ndarray  # (edges,)
    energy_per_gflop: np.ndarray  # (edges,)


class Newcomers(NamedTuple):
    """Tasks yet to arrive. They run at twice their pace below an edge's `bar`, and not above it."""

    pace: np.ndarray  # (frames, edges) GFLOP
    bar: np.ndarray  # (edges,) a cost per GFLOP


@_compiled
def balance(
    grid: Grid,
    jobs: Jobs,
    sources: Sources,
    newcomers: Newcomers,
    price: np.ndarray,
    step: np.ndarray,
    passes: int,
) -> np.ndarray:
    """Move the (frames, resources, futures) `price` and its `step` toward balance, in place.

    Returns:
        The (tasks, chunks) cost per round of waiting, as the mean of the later passes.
    """
    horizon, _, futures = price.shape
    edges = len(grid.zone)
    charge, used = np.empty((horizon, edges, futures)), np.empty(price.shape)
    waiting = np.zeros((len(jobs.chunks), int(np.ceil(jobs.chunks.max()))))
    for done in range(passes):
        for frame in range(horizon):
            for edge in range(edges):
                zone, rate = grid.zone[edge], grid.energy_per_gflop[edge]
                bar, pace = newcomers.bar[edge], newcomers.pace[frame, edge]
                sharpness = 1 / (_NEWCOMERS_SOFTNESS * grid.unit[edge])
                for future in range(futures):
                    tariff = grid.tariff[frame, zone, future] + price[frame, edges + zone, future]
                    asked = charge[frame, edge, future] = price[frame, edge, future] + rate * tariff
                    used[frame, edge, future] = pace * min(max(1 + (bar - asked) * sharpness, 0), 2)
        answer_of_requests(sources, charge, _REQUESTS_SOFTNESS * grid.unit[0], used)
        used[:, edges:] = 0
        for frame in range(horizon):
            for edge in range(edges):
                zone, rate = edges + grid.zone[edge], grid.energy_per_gflop[edge]
                for future in range(futures):
                    used[frame, zone, future] += rate * used[frame, edge, future]
        weight = (done >= passes // 2) / (passes - passes // 2)
        waiting += weight * answer_of_tasks(jobs, price, used)
        adjust(price, step, used, grid.limit, grid.unit)
    return waiting


@_compiled
def answer_of_tasks(jobs: Jobs, price: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Find each task's best policy as in stopping.py, and add what it expects to take to `used`.

    From one frame to the next a task stays in its future, or lands in any. So a dear spell lasts,
    but no task can be sure which future it is in. Frame 0 is the present, and gives no hint.

    Returns:
        The (tasks, chunks) cost per round of waiting in frame 0, the last chunk to run first.
    """
    horizon, tasks, futures = jobs.cost.shape
    most = int(np.ceil(jobs.chunks.max()))
    waiting, runs = np.zeros((tasks, most)), np.empty((horizon, most + 1, futures))
    value, left = np.empty((most + 1, futures)), np.empty((most + 1, futures))
    cost, running = np.empty(futures), np.empty(futures)
    for task in range(tasks):
        chunks, last = int(np.ceil(jobs.chunks[task])), jobs.frames_left[task]
        penalty, sharpness = jobs.penalty[task], 1 / jobs.softness[task]
        needed = np.flatnonzero(jobs.needs[task])
        value[0], value[1:] = -1e300, penalty
        for frame in range(last, -1, -1):
            for future in range(futures):
                cost[future] = jobs.cost[frame, task, future]
            for resource in needed:
                need = jobs.needs[task, resource]
                for future in range(futures):
                    cost[future] += need * price[frame, resource, future]
            stays, ruin = jobs.persistence * (frame > 0), jobs.ruin[frame, task]
            _blend(value, 1, chunks, stays * (1 - ruin), (1 - stays) * (1 - ruin), ruin * penalty)
            if frame == 0:
                for chunk in range(chunks):
                    waiting[task, chunk] = value[chunk + 1, 0]
            free = 1 - jobs.blocked[frame]
            for chunk in range(chunks, 0, -1):
                lower, higher, run = value[chunk - 1], value[chunk], runs[frame, chunk]
                for future in range(futures):
                    high, now = higher[future], cost[future]
                    run[future] = free * min(max(0.5 + (high - now) * sharpness, 0.0), 1.0)
                    higher[future] = high + free * (min(max(now, lower[future]), high) - high)

        left[:] = 0.0  # the chance that so many chunks are left
        left[chunks - 1], left[chunks] = chunks - jobs.chunks[task], jobs.chunks[task] - chunks + 1
        for frame in range(last + 1):
            fewest = max(chunks - 1 - frame, 1)
            _blend(left, fewest, chunks, jobs.persistence, 1 - jobs.persistence, 0.0)
            running[:] = 0.0
            for chunk in range(fewest, chunks + 1):
                lower, higher, run = left[chunk - 1], left[chunk], runs[frame, chunk]
                for future in range(futures):
                    leaving = higher[future] * run[future]
                    running[future] += leaving
                    higher[future] -= leaving
                    lower[future] += leaving
            for resource in needed:
                need = jobs.needs[task, resource] * jobs.chunk_rounds[task]
                for future in range(futures):
                    used[frame, resource, future] += need * running[future]
    return waiting


@_compiled
def _blend(
    values: np.ndarray, first: int, last: int, own: float, common: float, extra: float
) -> None:
    """Mix each value of these rows with its row's mean."""
    futures = values.shape[1]
    for row in range(first, last + 1):
        total = 0.0
        for future in range(futures):
            total += values[row, future]
        shared = common * total / futures + extra
        for future in range(futures):
            values[row, future] = own * values[row, future] + shared


@_compiled
def answer_of_requests(
    sources: Sources, charge: np.ndarray, softness: float, load: np.ndarray
) -> None:
    """Add to `load` the GFLOP sent to each edge, at a (frames, edges, futures) `charge` for one.

    A source is split among the choices within about `softness` of its best. Dropping is one.
    """
    horizon, _, futures = charge.shape
    total = np.empty(futures)
    bar, weight = np.empty(futures), np.empty((len(sources.host), futures))
    first = np.searchsorted(sources.source, np.arange(len(sources.drop_cost) + 1))
    for frame in range(horizon):
        for source, drop in enumerate(sources.drop_cost):
            bar[:] = drop
            for arc in range(first[source], first[source + 1]):
                host, delay = sources.host[arc], sources.delay_cost[arc]
                for future in range(futures):
                    bar[future] = min(bar[future], charge[frame, host, future] + delay)
            for future in range(futures):
                bar[future] += max(softness, _REQUESTS_SOFTNESS * abs(bar[future]))
                total[future] = max(bar[future] - drop, 0)
            for arc in range(first[source], first[source + 1]):
                host, delay = sources.host[arc], sources.delay_cost[arc]
                for future in range(futures):
                    weight[arc, future] = max(bar[future] - charge[frame, host, future] - delay, 0)
                    total[future] += weight[arc, future]
            for future in range(futures):
                total[future] = sources.demand[frame, source] / total[future]
            for arc in range(first[source], first[source + 1]):
                host = sources.host[arc]
                for future in range(futures):
                    load[frame, host, future] += weight[arc, future] * total[future]


@_compiled
def adjust(
    price: np.ndarray, step: np.ndarray, used: np.ndarray, limit: np.ndarray, unit: np.ndarray
) -> None:
    """Move each (frames, resources, futures) `price` toward balance, in place.

    Prices span from nothing to a penalty, so each has its own `step`, which grows while it keeps
    its sign. `unit` is a usual cost of each resource.
    """
    horizon, resources, futures = price.shape
    for frame in range(horizon):
        for resource in range(resources):
            for future in range(futures):
                at = (frame, resource, future)
                if limit[at] == np.inf or (price[at] == 0 and used[at] <= limit[at]):
                    price[at] = step[at] = 0.0
                    continue
                excess = (used[at] - limit[at]) / (limit[at] + 1e-300)
                size = abs(step[at]) * (_GROWTH if step[at] * excess > 0 else _SHRINKAGE)
                scale = unit[resource] + price[at]
                size = (
                    min(max(size, _LEAST_STEP * scale), scale / 2) if size else _FIRST_STEP * scale
                )
                step[at] = size if excess > 0 else -size
                price[at] = max(price[at] + step[at] * min(abs(excess) / _NEAR_BALANCE, 1), 0)
