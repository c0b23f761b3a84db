"""The whole problem P in PuLP, in the paper's notation: for small cases, integers and export.

It differs from the printed problem as the referee does. (1a) and (1d) are equalities with a
shortfall u and dropped requests v, at a penalty; (1c) and (1e) decide which y exist. (1b) has
a row for each capped zone, and a limit on a frame's rounds is an upper bound on x.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pulp

from envs.errors import InputError, RunError
from envs.files import atomic_path
from envs.limits import require_memory
from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.lp import GurobiFailedError, gurobi_errors
from schedulers.offline.decomposition import Solution

_BYTES_PER_VARIABLE = 2000


@dataclass(frozen=True)
class Units:
    """What 1 stands for in the model. A solver's tolerances suit numbers near 1."""

    cost: float = 1.0
    requests: float = 1.0

    @classmethod
    def natural(cls, scenario: Scenario) -> "Units":
        system, tasks = scenario.system, scenario.tasks
        demand = np.mean([scenario.traffic.demand(t).mean() for t in range(system.frames)])
        energy = system.request_gflop.mean() * system.energy_per_gflop.mean()
        cost = demand * energy * np.abs(scenario.tariff).mean()
        cost += np.abs(scenario.round_cost).sum() / max(scenario.round_cost.size, 1)
        penalty = demand * system.drop_penalty.sum() + tasks.shortfall_penalty.sum()
        return cls(float(cost or penalty or 1.0), float(demand or 1.0))


@dataclass(frozen=True)
class Formulation:
    problem: Any
    x: dict[tuple[int, int], Any]  # by (t, i)
    y: dict[tuple[int, int, int, int, int], Any]  # by (t, tau, j, k, n)


def formulate(scenario: Scenario, *, integer: bool, units: Units) -> Formulation:
    system, tasks = scenario.system, scenario.tasks
    variables = system.frames * system.slots * system.edges * (system.hosts.sum() + system.models)
    require_memory(
        _BYTES_PER_VARIABLE * float(variables + tasks.window.sum()),
        f"The whole problem, with up to {variables:,} variables,",
        "Use fewer edges, frames or slots; plain `offline` decomposes it instead.",
    )
    problem = pulp.LpProblem("edgeflex", pulp.LpMinimize)
    gamma, capacity = system.energy_per_gflop, system.capacity
    size = system.request_gflop * units.requests  # S_n
    objective = []
    x: dict[Any, Any] = {}
    y: dict[Any, Any] = {}

    def new(letter: str, *index: int, whole: bool = False, most: float = np.inf) -> Any:
        name = "_".join([letter, *map(str, index)])
        kind = pulp.LpInteger if whole else pulp.LpContinuous
        return problem.add_variable(name, 0, float(most) if most < np.inf else None, cat=kind)

    def require(
        label: str, index: tuple[int, ...], terms: list[Any], sense: int, limit: float
    ) -> None:
        """Add a row, divided by its largest coefficient."""
        if largest := max((abs(weight) for _, weight in terms), default=0):
            row = pulp.LpAffineExpression([(each, float(w / largest)) for each, w in terms if w])
            name = "_".join([label, *map(str, index)])
            problem.addConstraint(pulp.LpConstraint(row, sense, name, float(limit / largest)))

    at_most, equal = pulp.LpConstraintLE, pulp.LpConstraintEQ
    for i in range(len(tasks)):
        window = range(tasks.arrival[i], tasks.deadline[i] + 1)
        x |= {(t, i): new("x", t, i, whole=integer, most=tasks.round_limit[t, i]) for t in window}
        u = new("u", i)
        objective += [(x[t, i], scenario.round_cost[t, i]) for t in window]
        objective.append((u, tasks.shortfall_penalty[i]))
        require("c1a", (i,), [(u, 1)] + [(x[t, i], 1) for t in window], equal, tasks.rounds[i])

    for t in range(system.frames):
        open_tasks = np.flatnonzero(tasks.window[t])
        energy = [
            [(x[t, i], per_round[i]) for i in open_tasks]
            for per_round in tasks.zone_round_energy[t].T
        ]
        tariff = scenario.tariff[t, system.zone]
        z = {(tau, k): new("z", t, tau, k) for tau, k in np.ndindex(system.slots, system.edges)}
        for k in range(system.edges):
            load = [(x[t, i], tasks.round_gflop[i, k]) for i in open_tasks]
            spread = [(z[tau, k], -size.mean()) for tau in range(system.slots)]
            require("c1fg", (t, k), load + spread, equal, 0)
        for tau, (w, delay) in enumerate(
            zip(scenario.traffic.demand(t), scenario.traffic.dense_delay(t), strict=True)
        ):
            served = defaultdict(list)
            for j, n in np.argwhere(w > 0).tolist():
                v = new("v", t, tau, j, n)
                objective.append((v, system.drop_penalty[n] * units.requests))
                sent = [(v, 1)]
                legal = system.hosts[:, n] & (delay[j, :, n] <= system.slo[n])
                for k in np.flatnonzero(legal).tolist():
                    route = y[t, tau, j, k, n] = new("y", t, tau, j, k, n)
                    waiting = system.inference_delay_weight * delay[j, k, n] * units.requests
                    objective.append((route, tariff[k] * gamma[k] * size[n] + waiting))
                    energy[system.zone[k]].append((route, gamma[k] * size[n]))
                    served[k].append((route, size[n]))
                    sent.append((route, 1))
                require("c1d", (t, tau, j, n), sent, equal, w[j, n] / units.requests)
            for k in range(system.edges):
                load = [(z[tau, k], size.mean()), *served[k]]
                require("c1h", (t, tau, k), load, at_most, capacity[k])
        for zone in np.flatnonzero(np.isfinite(scenario.zone_cap[t])).tolist():
            index = (t, zone) if system.zones > 1 else (t,)
            require("c1b", index, energy[zone], at_most, scenario.zone_cap[t, zone])

    problem.setObjective(
        pulp.LpAffineExpression([(each, float(cost / units.cost)) for each, cost in objective])
    )
    return Formulation(problem, x, y)


def export_problem(scenario: Scenario, path: Path | str) -> None:
    """Write the integer problem as `.lp` or `.mps`. Its objective is the score."""
    path = Path(path)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"Cannot write a problem to {path}. Use the ending .lp or .mps.")
    problem = formulate(scenario, integer=True, units=Units()).problem
    with atomic_path(path) as partial:
        (problem.writeLP if path.suffix.lower() == ".lp" else problem.writeMPS)(str(partial))


def solve_whole(scenario: Scenario, solver: str, gap: float, *, integer: bool) -> Solution:
    """Solve with gurobi, highs or cbc. The bound of an integer problem is the solver's own."""
    system, units = scenario.system, Units.natural(scenario)
    model = formulate(scenario, integer=integer, units=units)
    problem = model.problem
    if solver == "gurobi":
        with gurobi_errors():
            problem.solve(pulp.GUROBI(msg=False, gapRel=gap, manageEnv=True, Threads=1))
    elif solver == "highs":
        problem.solve(pulp.HiGHS(msg=False, gapRel=gap, gapAbs=0))
    else:
        problem.solve(pulp.PULP_CBC_CMD(msg=False, gapRel=0))  # it reports no bound but this one
    # PuLP's `status` calls a time-out optimal; `sol_status` does not.
    if problem.sol_status != pulp.LpSolutionOptimal:
        failure = GurobiFailedError if solver == "gurobi" else RunError
        raise failure(f"{solver} found no optimum: {pulp.LpSolution[problem.sol_status]}.")
    bound = sum(cost * (each.value() or 0) for each, cost in problem.objective.items())
    if integer and model.x and solver == "gurobi":
        bound = min(bound, problem.solverModel.ObjBound)
    elif integer and model.x and solver == "highs":
        bound = min(bound, problem.solverModel.getInfo().mip_dual_bound)

    rounds = np.zeros(scenario.tasks.window.shape)
    for index, variable in model.x.items():
        rounds[index] = max(variable.value(), 0)
    routes = np.zeros((system.frames * system.slots, system.edges, system.edges, system.models))
    for (t, tau, j, k, n), variable in model.y.items():
        routes[t * system.slots + tau, j, k, n] = max(variable.value(), 0) * units.requests
    rounds = np.rint(rounds) if integer else rounds
    return Solution(rounds, map(Routes.from_dense, routes), bound * units.cost)
