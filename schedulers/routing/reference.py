"""The same problem as a general LP for HiGHS: slow, plain, and independent of the kernel."""

import numpy as np
from scipy import sparse

from schedulers.lp import LinearProgram
from schedulers.routing.budget import Plan
from schedulers.routing.kernel import Transport


def solve_with_highs(problem: Transport, rate: np.ndarray, price: float, budget: float) -> Plan:
    sources = len(problem.supply)
    source = np.repeat(np.arange(sources), np.diff(problem.row_start))
    position = np.arange(len(source)) - problem.row_start[source]
    destination = problem.targets[problem.row_target[source] + position]
    legal = np.isfinite(problem.cost) & (problem.supply[source] > 0)
    source, destination = source[legal], destination[legal]
    cost = problem.cost[legal] + price * rate[destination]
    idle_score = float(problem.supply @ problem.drop_cost)
    if not len(source):
        return Plan(source, destination, np.empty(0), 0.0, idle_score)

    arc, ones = np.arange(len(source)), np.ones(len(source))
    amount = problem.supply[problem.supply > 0].mean()
    saving = cost - problem.drop_cost[source]
    program = LinearProgram(saving / (np.abs(cost).mean() or 1.0), np.full(len(arc), np.inf))
    supplies = sparse.csr_array((ones, (source, arc)), (sources, len(arc)))
    program.add_rows(supplies, problem.supply / amount)
    loads = sparse.csr_array((ones, (destination, arc)), (len(rate), len(arc)))
    program.add_rows(loads, problem.capacity / amount)
    if np.isfinite(budget) and rate.any():
        energies = sparse.csr_array(rate[None, destination] / rate.max())
        program.add_rows(energies, np.array([budget / rate.max() / amount]))
    flow = program.solve()[0] * amount
    used = flow > 0
    energy, score = float(flow @ rate[destination]), idle_score + float(flow @ saving)
    return Plan(source[used], destination[used], flow[used], energy, score)
