"""The whole problem in PuLP, in the paper's notation, for small cases, whole rounds and export.

It differs from the paper's problem P in the same ways as the referee. (1a) and (1d) are equalities
with a shortfall u and dropped requests v, each at a penalty. (1c) and (1e) decide which y exist.
(1b) has a row for each capped zone, and a limit on a frame's rounds is an upper bound on x.

A meter adds the grid energy g, its peak p, and a battery's charge c, discharge d and stored
energy s. The users' costs add the auxiliary variables a.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pulp

from envs.costs.custom import LinearForm, linear_form
from envs.errors import InputError, RunError
from envs.files import atomic_path
from envs.limits import require_memory
from envs.observations import Routes
from envs.scenario import Scenario
from schedulers.lp import GUROBI_PARAMETERS, GurobiFailedError, gurobi_errors
from schedulers.offline.solution import (
    Solution,
    battery_for,
    route_count,
    site_cost,
    warn_if_waste_matters,
)

_BYTES_PER_VARIABLE = 2000
_AT_MOST, _EQUAL = pulp.LpConstraintLE, pulp.LpConstraintEQ


@dataclass(frozen=True)
class Units:
    """The amounts that 1 stands for in the model, because solvers work best near 1."""

    cost: float = 1.0
    requests: float = 1.0
    energy: float = 1.0

    @classmethod
    def natural(cls, scenario: Scenario) -> "Units":
        system, tasks = scenario.system, scenario.tasks
        demand = np.mean([scenario.traffic.demand(t).mean() for t in range(system.frames)])
        energy = system.request_gflop.mean() * system.energy_per_gflop.mean()
        cost = demand * energy * np.abs(scenario.rates.grid_energy).mean()
        cost += np.abs(scenario.round_cost).sum() / max(scenario.round_cost.size, 1)
        penalty = demand * system.drop_penalty.sum() + tasks.shortfall_penalty.sum()
        per_edge = scenario.baseline.sum(axis=1).mean() / system.edges
        return cls(float(cost or penalty or 1.0), float(demand or 1.0), float(per_edge or 1.0))


Terms = list[tuple[Any, float]]  # a linear expression, as variables with their coefficients


class Formulation:
    """The PuLP `problem`, and the variables from which a plan is read."""

    def __init__(
        self, scenario: Scenario, form: LinearForm | None, *, integer: bool, units: Units
    ) -> None:
        variables = route_count(scenario.system)
        require_memory(
            _BYTES_PER_VARIABLE * float(variables + scenario.tasks.window.sum()),
            f"The whole problem, with up to {variables:,} variables,",
            "Use fewer edges, frames or slots, or use plain `offline`, which decomposes it.",
        )
        self.problem = pulp.LpProblem("edgeflex", pulp.LpMinimize)
        self.x: dict[tuple[Any, Any], Any] = {}  # by (t, i)
        self.y: dict[tuple[int, ...], Any] = {}  # by (t, tau, j, k, n)
        self.s: dict[tuple[int, int], Any] = {}  # by (t, k)
        self.switches: dict[tuple[int, int], tuple[Any, Any]] = {}  # c and d, where waste may pay
        self._scenario, self._form, self._integer, self._units = scenario, form, integer, units
        self._objective: dict[Any, float] = defaultdict(float)
        self._constant = site_cost(scenario)
        self._battery: dict[tuple[int, int], Terms] = defaultdict(list)
        self._grid: dict[tuple[int, int], Any] = {}

        self._add_tasks()
        self._add_batteries()
        for t in range(scenario.system.frames):
            self._add_frame(t)
        self._add_peaks()
        if form:
            self._add_custom_costs(form)
        if self._constant:
            # PuLP writes no constant to a file, so a variable that is fixed at 1 carries it.
            one = self._new("one")
            self._require("constant", (), [(one, 1)], _EQUAL, 1)
            self._pay([(one, self._constant)])
        self.problem.setObjective(
            pulp.LpAffineExpression(
                [(each, float(cost / units.cost)) for each, cost in self._objective.items()]
            )
        )

    def _new(
        self, letter: str, *index: int, whole: bool = False, most: Any = np.inf, free: bool = False
    ) -> Any:
        name = "_".join([letter, *map(str, index)])
        kind = pulp.LpInteger if whole else pulp.LpContinuous
        upper = float(most) if most < np.inf else None
        return self.problem.add_variable(name, None if free else 0, upper, cat=kind)

    def _require(
        self, label: str, index: tuple[int, ...], terms: Terms, sense: int, limit: float
    ) -> None:
        """Add a row, divided by its largest coefficient."""
        if largest := max((abs(weight) for _, weight in terms), default=0):
            row = pulp.LpAffineExpression([(each, float(w / largest)) for each, w in terms if w])
            name = "_".join([label, *map(str, index)])
            self.problem.addConstraint(pulp.LpConstraint(row, sense, name, float(limit / largest)))

    def _pay(self, terms: Terms, rate: float = 1.0) -> None:
        for variable, weight in terms:
            self._objective[variable] += rate * weight

    def _add_tasks(self) -> None:
        scenario, tasks, x = self._scenario, self._scenario.tasks, self.x
        for i in range(len(tasks)):
            window = range(tasks.arrival[i], tasks.deadline[i] + 1)
            for t in window:
                x[t, i] = self._new("x", t, i, whole=self._integer, most=tasks.round_limit[t, i])
            u = self._new("u", i)
            self._pay([(x[t, i], scenario.round_cost[t, i]) for t in window])
            self._pay([(u, tasks.shortfall_penalty[i])])
            done = [(u, 1.0), *((x[t, i], 1.0) for t in window)]
            self._require("c1a", (i,), done, _EQUAL, tasks.rounds[i])

    def _add_batteries(self) -> None:
        system, rates, unit = self._scenario.system, self._scenario.rates, self._units.energy
        for k in np.flatnonzero(system.battery_energy).tolist():
            power, efficiency = system.battery_power[k] / unit, system.battery_efficiency[k]
            for t in range(system.frames):
                c, d = self._new("c", t, k, most=power), self._new("d", t, k, most=power)
                s = self.s[t, k] = self._new("s", t, k, most=system.battery_energy[k] / unit)
                before = [(self.s[t - 1, k], 1.0)] if t else []
                self._require(
                    "stored", (t, k), [*before, (c, efficiency), (d, -1), (s, -1)], _EQUAL, 0
                )
                self._battery[t, k] = [(c, unit), (d, -unit)]
                rate = rates.grid_energy[t, system.zone[k]]
                self._pay(self._battery[t, k], rate)
                self._pay([(d, unit)], rates.discharge[k])
                # Charging and discharging at once only wastes energy, so it is forbidden only
                # where wasting energy might lower the cost.
                waste_cost = (1 - efficiency) * rate + efficiency * rates.discharge[k]
                if waste_cost < 0 or (self._form and efficiency < 1):
                    self.switches[t, k] = (c, d)
                    if self._integer:
                        on = self._new("charging", t, k, whole=True, most=1)
                        self._require("charge", (t, k), [(c, 1), (on, -power)], _AT_MOST, 0)
                        self._require("discharge", (t, k), [(d, 1), (on, power)], _AT_MOST, power)

    def _add_frame(self, t: int) -> None:
        scenario, units, x = self._scenario, self._units, self.x
        system, tasks, rates = scenario.system, scenario.tasks, scenario.rates
        gamma, size = system.energy_per_gflop, system.request_gflop * units.requests  # S_n
        open_tasks, rate = np.flatnonzero(tasks.window[t]), rates.grid_energy[t, system.zone]
        z = {
            (tau, k): self._new("z", t, tau, k) for tau, k in np.ndindex(system.slots, system.edges)
        }
        for k in range(system.edges):
            load = [(x[t, i], tasks.round_gflop[i, k]) for i in open_tasks]
            spread = [(z[tau, k], -size.mean()) for tau in range(system.slots)]
            self._require("c1fg", (t, k), load + spread, _EQUAL, 0)

        # Each edge's energy for inference and for its battery.
        energy = [list(self._battery[t, k]) for k in range(system.edges)]
        slots = zip(scenario.traffic.demand(t), scenario.traffic.dense_delay(t), strict=True)
        for tau, (w, delay) in enumerate(slots):
            served = defaultdict(list)
            for j, n in np.argwhere(w > 0).tolist():
                v = self._new("v", t, tau, j, n)
                self._objective[v] = system.drop_penalty[n] * units.requests
                sent = [(v, 1.0)]
                legal = system.hosts[:, n] & (delay[j, :, n] <= system.slo[n])
                for k in np.flatnonzero(legal).tolist():
                    route = self.y[t, tau, j, k, n] = self._new("y", t, tau, j, k, n)
                    waiting = rates.request_delay * delay[j, k, n] * units.requests
                    self._objective[route] = rate[k] * gamma[k] * size[n] + waiting
                    energy[k].append((route, gamma[k] * size[n]))
                    served[k].append((route, size[n]))
                    sent.append((route, 1))
                self._require("c1d", (t, tau, j, n), sent, _EQUAL, w[j, n] / units.requests)
            for k in range(system.edges):
                load = [(z[tau, k], size.mean()), *served[k]]
                self._require("c1h", (t, tau, k), load, _AT_MOST, system.capacity[k])

        for zone in np.flatnonzero(np.isfinite(scenario.zone_cap[t])).tolist():
            used = [(x[t, i], tasks.zone_round_energy[t, i, zone]) for i in open_tasks]
            used += [term for k in np.flatnonzero(system.zone == zone) for term in energy[k]]
            index = (t, zone) if system.zones > 1 else (t,)
            self._require("c1b", index, used, _AT_MOST, scenario.zone_cap[t, zone])
        if self._form or rates.peak.any():
            for k, per_round in enumerate(scenario.round_edge_energy(t, open_tasks).T):
                g = self._grid[t, k] = self._new("g", t, k, free=True)
                used = [(x[t, i], each) for i, each in zip(open_tasks, per_round, strict=True)]
                used += [*energy[k], (g, -units.energy)]
                self._require("meter", (t, k), used, _EQUAL, -scenario.site_load[t, k])

    def _add_peaks(self) -> None:
        system, rates = self._scenario.system, self._scenario.rates
        for k in np.flatnonzero(rates.peak).tolist():
            p = self._new("p", k)
            self._pay([(p, self._units.energy)], rates.peak[k])
            for t in range(system.frames):
                self._require("peak", (t, k), [(self._grid[t, k], 1), (p, -1)], _AT_MOST, 0)

    def _add_custom_costs(self, form: LinearForm) -> None:
        system, entries = self._scenario.system, self._scenario.tasks.entries
        cells = list(np.ndindex(system.frames, system.edges))
        inputs: list[Terms] = [
            *([(self.x[t, i], 1.0)] for t, i in zip(entries.frame, entries.task, strict=True)),
            *([(self._grid[t, k], self._units.energy)] for t, k in cells),
            *(self._battery[t, k] for t, k in cells),
            *([(self._new("a", index, free=True), 1.0)] for index in range(form.auxiliaries)),
        ]
        for column in np.flatnonzero(form.cost):
            self._pay(inputs[column], form.cost[column])
        self._constant += form.constant
        for row, span in enumerate(map(slice, form.rows.indptr, form.rows.indptr[1:])):
            pairs = zip(form.rows.indices[span], form.rows.data[span], strict=True)
            terms = [(each, w * factor) for column, factor in pairs for each, w in inputs[column]]
            sense = _EQUAL if form.is_equality[row] else _AT_MOST
            self._require("custom", (row,), terms, sense, form.limit[row])


def export_problem(scenario: Scenario, path: Path | str) -> None:
    """Write the problem with whole rounds to an `.lp` or `.mps` file. It minimises the score."""
    path = Path(path)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"Cannot write a problem to {path}. Use the ending .lp or .mps.")
    problem = Formulation(scenario, linear_form(scenario), integer=True, units=Units()).problem
    with atomic_path(path) as partial:
        (problem.writeLP if path.suffix.lower() == ".lp" else problem.writeMPS)(str(partial))


def solve_whole(
    scenario: Scenario, form: LinearForm | None, solver: str, gap: float, *, integer: bool
) -> Solution:
    """Solve with gurobi, highs or cbc. The bound of an integer problem is the solver's own."""
    system, units = scenario.system, Units.natural(scenario)
    model = Formulation(scenario, form, integer=integer, units=units)
    # Peaks and batteries make the problem degenerate, which slows the simplex method badly.
    interior = not integer and (form is not None or not scenario.frames_are_independent)

    def battery() -> np.ndarray:
        stored = np.zeros((system.frames, system.edges))
        for index, variable in model.s.items():
            stored[index] = variable.value() * units.energy
        return battery_for(system, stored)

    bound = _solve(model.problem, solver, gap, interior)
    if any(min(c.value(), d.value()) > 1e-9 for c, d in model.switches.values()) and not integer:
        # The bound stands, but a legal plan must choose one direction in each frame.
        charging = battery() >= 0
        for index, (c, d) in model.switches.items():
            (d if charging[index] else c).upBound = 0
        score = _solve(model.problem, solver, gap, interior)
        warn_if_waste_matters(score * units.cost, bound * units.cost, gap)

    rounds = np.zeros(scenario.tasks.window.shape)
    for index, variable in model.x.items():
        rounds[index] = max(variable.value(), 0)
    routes = np.zeros((system.frames * system.slots, system.edges, system.edges, system.models))
    for (t, tau, j, k, n), variable in model.y.items():
        routes[t * system.slots + tau, j, k, n] = max(variable.value(), 0) * units.requests
    rounds = np.rint(rounds) if integer else rounds
    return Solution(rounds, map(Routes.from_dense, routes), bound * units.cost, battery())


def _solve(problem: Any, solver: str, gap: float, interior: bool) -> float:
    """Solve a PuLP problem in place, and return the solver's lower bound."""
    bound = np.inf
    if solver == "gurobi":
        with gurobi_errors():
            import gurobipy

            # If PuLP opens the environment and the licence fails, its destructor raises.
            with gurobipy.Env(params=GUROBI_PARAMETERS) as env:
                problem.solve(pulp.GUROBI(msg=False, gapRel=gap, env=env))
                if problem.isMIP() and problem.sol_status == pulp.LpSolutionOptimal:
                    bound = problem.solverModel.ObjBound
    elif solver == "highs":
        method = {"solver": "ipm"} if interior else {}
        problem.solve(pulp.HiGHS(msg=False, gapRel=gap, gapAbs=0, **method))
        if problem.isMIP():
            bound = problem.solverModel.getInfo().mip_dual_bound
    else:
        problem.solve(pulp.PULP_CBC_CMD(msg=False, gapRel=0))  # it reports no bound of its own
    # PuLP's `status` calls a time-out optimal; `sol_status` does not.
    if problem.sol_status != pulp.LpSolutionOptimal:
        failure = GurobiFailedError if solver == "gurobi" else RunError
        raise failure(f"{solver} found no optimum: {pulp.LpSolution[problem.sol_status]}.")
    return min(bound, sum(cost * (each.value() or 0) for each, cost in problem.objective.items()))
