"""The same problem as a general LP for HiGHS: slow, plain, and independent of the kernel."""

import numpy as np
from scipy import sparse

from schedulers.lp import LinearProgram
from schedulers.routing.plans import Plan, Transport


def solve_with_highs(problem: Transport, price: np.ndarray, budget: np.ndarray) -> Plan:
    """The plan that `kernel.solve` finds, for a problem in which every source may be dropped."""
    usage = np.vstack([np.eye(len(budget) - 1)[:, problem.zone] * problem.rate, problem.rate])
    sources = len(problem.supply)
    source = np.repeat(np.arange(sources), np.diff(problem.row_start))
    position = np.arange(len(source)) - problem.row_start[source]
    destination = problem.targets[problem.row_target[source] + position]
    legal = np.isfinite(problem.cost) & (problem.supply[source] > 0)
    source, destination = source[legal], destination[legal]
    cost = problem.cost[legal] + price[destination]
    idle_score = float(problem.supply @ problem.drop_cost)
    if not len(source):
        return Plan(source, destination, np.empty(0), np.zeros(len(budget) - 1), idle_score)

    arc, ones = np.arange(len(source)), np.ones(len(source))
    amount = problem.supply[problem.supply > 0].mean()
    saving = cost - problem.drop_cost[source]
    program = LinearProgram(saving / (np.abs(cost).mean() or 1.0), np.full(len(arc), np.inf))
    supplies = sparse.csr_array((ones, (source, arc)), (sources, len(arc)))
    program.add_rows(supplies, problem.supply / amount)
    loads = sparse.csr_array((ones, (destination, arc)), (len(price), len(arc)))
    program.add_rows(loads, problem.capacity / amount)
    if (capped := np.isfinite(budget)).any() and usage.any():
        energies = sparse.csr_array(usage[capped][:, destination] / usage.max())
        program.add_rows(energies, budget[capped] / usage.max() / amount)
    flow = program.solve()[0] * amount
    used = flow > 0
    energy, score = usage[:-1, destination] @ flow, idle_score + float(flow @ saving)
    return Plan(source[used], destination[used], flow[used], energy, score)
