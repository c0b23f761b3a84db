"""The present frame, exactly: one LP over the chunks that would save, and the frame's inference."""

import numpy as np
from scipy import sparse

from envs.observations import Frame
from schedulers.planner.market import Grid, Jobs
from schedulers.planner.sources import Sources
from schedulers.planning import cheapest


def best_rounds(
    frame: Frame, grid: Grid, jobs: Jobs, sources: Sources, waiting: np.ndarray
) -> np.ndarray:
    """(tasks,) The rounds that save most against the (tasks, chunks) cost of `waiting`."""
    bounds = np.arange(waiting.shape[1] + 1) * jobs.chunk_rounds[:, None]
    left = frame.rounds_left[:, None]
    rounds = np.diff(np.clip(bounds, left - frame.max_rounds[:, None], left))
    now = jobs.cost[0, :, 0]
    saving = waiting - now[:, None] + 1e-6 * jobs.softness[:, None]  # a tie runs
    task, chunk = np.nonzero((rounds > 1e-9) & (saving > 0))
    if not len(task):
        return np.zeros(len(now))

    demand, arcs = sources.demand[0], np.arange(len(sources.host))
    zone, rate = grid.zone[sources.host], grid.energy_per_gflop[sources.host]
    serving = grid.tariff[0, zone, 0] * rate + sources.delay_cost
    cost = np.append(-saving[task, chunk], serving - sources.drop_cost[sources.source])
    most = np.append(rounds[task, chunk], demand[sources.source])

    edges, resources = len(grid.zone), len(grid.unit)
    column, resource = np.nonzero(jobs.needs[task])
    row = np.concatenate([resource, sources.host, edges + zone, resources + sources.source])
    uses = np.concatenate([jobs.needs[task[column], resource], 0 * rate + 1, rate, 0 * rate + 1])
    column = np.append(column, np.tile(len(task) + arcs, 3))
    limit = np.append(grid.limit[0, :, 0], demand)
    plan = cheapest(
        cost, most, sparse.csr_array((uses, (row, column)), (len(limit), len(most))), limit
    )
    return np.bincount(task, plan[: len(task)], len(now))
