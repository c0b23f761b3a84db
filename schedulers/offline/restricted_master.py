"""The master problem of column generation: everything except the routes themselves.

Routing enters only through the GFLOP of inference that it puts on each edge in each frame, called
the load. Each frame's load is a convex combination of the loads of the routing plans found so far.
docs/background/offline.md has the equations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from envs.costs.custom import LinearForm
from envs.scenario import Scenario
from schedulers.lp import SparseProgram, solve_by_interior_point
from schedulers.offline.solution import battery_for, site_cost

# Few capacity rows ever bind, so a row joins the problem only when its edge is this full.
_NEARLY_FULL = 0.9
# A variable without bounds is assumed to stay within this many times its size. Its reduced cost is
# within the solver's tolerance of 0, so this only takes a small safety margin off the bound.
_REACH = 10.0


@dataclass(frozen=True, eq=False)
class RoutingPlan:
    """One way to route all the slots of one frame. It is a column of the master problem."""

    frame: int
    load: np.ndarray  # (edges,) GFLOP
    cost: float  # of delay and of dropped requests, but not of energy
    arc: np.ndarray  # source * edges + host, where `Layout` numbers the sources
    flow: np.ndarray  # GFLOP on each arc


@dataclass(frozen=True, eq=False)
class MasterSolution:
    """An optimum of the master problem for a given list of plans."""

    score: float
    values: np.ndarray  # of the master's own variables, scaled
    weights: np.ndarray  # of the plans
    duals: np.ndarray  # of the master's rows, scaled
    is_feasible: bool  # false if it breaks a capacity row that was not yet in the problem


class RestrictedMaster:
    """The linear program over rounds, batteries, peaks, users' costs and the weights of plans.

    Args:
        scenario: The scenario to solve.
        form: The users' costs, if there are any.
        usual: A typical plan for each frame, which sets the scale of the numbers.
        solver: "highs" or "gurobi".
    """

    def __init__(
        self, scenario: Scenario, form: LinearForm | None, usual: list[RoutingPlan], solver: str
    ) -> None:
        self._scenario, self._solver = scenario, solver
        system, tasks, rates = scenario.system, scenario.tasks, scenario.rates
        frames, entries = system.frames, tasks.entries
        self._batteries = np.flatnonzero((system.battery_energy > 0) & (system.battery_power > 0))
        self._peaks = np.flatnonzero(rates.peak)
        energy, gflop, self.cost_unit = _units(scenario, usual)

        power = np.tile(system.battery_power[self._batteries], frames)
        pace = np.where(tasks.even_pace > 0, tasks.even_pace, 1.0)
        most = np.minimum(tasks.rounds[entries.task], entries.pick(tasks.round_limit))
        # The upper bound and the typical size of each group of variables. The load comes last.
        groups: dict[str, tuple[np.ndarray, Any]] = {
            "rounds": (most, pace[entries.task]),
            "shortfall": (tasks.rounds, pace),
            "charge": (power, energy),
            "discharge": (power, energy),
            "stored": (np.tile(system.battery_energy[self._batteries], frames), energy),
            "peak": (np.full(len(self._peaks), np.inf), energy),
            "auxiliary": (np.full(form.auxiliaries if form else 0, np.inf), 1.0),
            "load": (np.full(frames * system.edges, np.inf), gflop),
        }
        ends = np.cumsum([len(upper) for upper, _ in groups.values()])
        self._at = dict(zip(groups, map(slice, np.append(0, ends), ends), strict=False))
        self._size = np.concatenate([np.full(len(upper), size) for upper, size in groups.values()])
        cost, rows = self._formulate(form)
        self._scale_auxiliaries(rows)

        rows = rows @ sparse.diags_array(self._size)
        largest = _largest_in_rows(rows)
        rows = sparse.diags_array(1 / largest) @ rows
        self._limit /= largest
        cost = cost * self._size / self.cost_unit
        own, load = slice(self._at["load"].start), self._at["load"]
        self._cost, self._rows = cost[own], sparse.csr_array(rows[:, own])
        self._load_cost, self._load_rows = cost[load] / gflop, rows[:, load] / gflop
        self._upper = (np.concatenate([upper for upper, _ in groups.values()]) / self._size)[own]
        self._lower = np.zeros(len(self._upper))
        self._lower[self._at["auxiliary"]] = -np.inf

    def _formulate(self, form: LinearForm | None) -> tuple[np.ndarray, Any]:
        """The objective and the rows, in the scenario's units. It also sets the rows' limits."""
        scenario = self._scenario
        system, tasks, rates = scenario.system, scenario.tasks, scenario.rates
        frames, edges, entries = system.frames, system.edges, tasks.entries
        identity = sparse.eye_array(len(self._size), format="csr")
        rounds, shortfall, charge, discharge, stored, peak, auxiliary, load = (
            identity[group] for group in self._at.values()
        )

        def each_frame(matrix: Any) -> Any:
            return sparse.kron(sparse.eye_array(frames), matrix, format="csr")

        def times(by_edge: np.ndarray) -> Any:
            return sparse.diags_array(np.tile(by_edge, frames))

        def training(per_round: np.ndarray) -> Any:
            """(frames * edges, variables) from an amount per round for each (entry, edge)."""
            entry, edge = np.nonzero(per_round)
            where = (entries.frame[entry] * edges + edge, entry)
            return (
                sparse.csr_array((per_round[entry, edge], where), (frames * edges, len(per_round)))
                @ rounds
            )

        on_edge = each_frame(np.eye(edges)[:, self._batteries])
        battery = on_edge @ (charge - discharge)
        # Grid energy is `drawn` plus the site load.
        drawn = training(scenario.round_edge_energy(entries.frame, entries.task))
        drawn += times(system.energy_per_gflop) @ load + battery
        site_load = scenario.site_load.ravel()

        energy_rate = rates.grid_energy[:, system.zone].ravel()
        cost = energy_rate @ drawn + entries.pick(rates.rounds) @ rounds
        cost += tasks.shortfall_penalty @ shortfall + rates.peak[self._peaks] @ peak
        cost += np.tile(rates.discharge[self._batteries], frames) @ discharge
        self._constant = site_cost(scenario)

        count, cells = len(entries.task), stored.shape[0]
        of_task = sparse.csr_array(
            (np.ones(count), (entries.task, range(count))), (len(tasks), count)
        )
        before = sparse.kron(sparse.eye_array(frames, k=-1), np.eye(len(self._batteries)))
        gained = times(system.battery_efficiency[self._batteries]) @ charge - discharge
        has_peak = np.tile(rates.peak != 0, frames)
        peak_of_row = peak[np.tile(np.arange(len(self._peaks)), frames)]
        capped = np.isfinite(scenario.zone_cap).ravel()
        # Each block is (rows, limits, whether they are equalities).
        blocks: list[tuple[Any, np.ndarray, Any]] = [
            (of_task @ rounds + shortfall, tasks.rounds, True),
            (stored - before @ stored - gained, np.zeros(cells), True),
            (drawn[has_peak] - peak_of_row, -site_load[has_peak], False),
            (
                each_frame(system.in_zone.T)[capped] @ drawn,
                scenario.zone_cap.ravel()[capped],
                False,
            ),
        ]
        if form:
            inputs = sparse.vstack([rounds, drawn, battery, auxiliary], format="csr")
            fixed = np.zeros(inputs.shape[0])
            fixed[count : count + len(site_load)] = site_load
            blocks.append((form.rows @ inputs, form.limit - form.rows @ fixed, form.is_equality))
            cost += form.cost @ inputs
            self._constant += form.constant + form.cost @ fixed
        # A plan already respects each slot's capacity, so only edges that train need this row.
        gflop = training(tasks.round_gflop[entries.task])
        trains = np.diff(gflop.indptr) > 0
        capacity = np.tile(system.slots * system.capacity, frames)
        blocks.append(((gflop + load)[trains], capacity[trains], False))

        self._limit = np.concatenate([limit for _, limit, _ in blocks], dtype=float)
        self._is_equality = np.concatenate([np.full(len(b), equal) for _, b, equal in blocks])
        self._is_active = np.arange(len(self._limit)) < len(self._limit) - trains.sum()
        return cost, sparse.vstack([rows for rows, _, _ in blocks], format="csr")

    def _scale_auxiliaries(self, rows: Any) -> None:
        """Give each auxiliary variable the size of the variables that share its rows."""
        group, weights = self._at["auxiliary"], abs(rows)
        links = sparse.csr_array(weights[:, group].T)
        links.eliminate_zeros()
        links.data = 1 / links.data
        self._size[group] = 0
        for _ in range(8):  # one pass for each level of nesting in the user's expression
            of_row = _largest_in_rows(weights @ sparse.diags_array(self._size), empty=0)
            found = _largest_in_rows(links @ sparse.diags_array(of_row), empty=0)
            self._size[group] = np.where(self._size[group] > 0, self._size[group], found)
        self._size[self._size == 0] = 1.0

    def solve(self, plans: list[RoutingPlan], tolerance: float) -> MasterSolution:
        """Solve to a relative `tolerance`. At 0, the solution is an exact vertex."""
        system, active = self._scenario.system, self._is_active.copy()
        frames, edges, count = system.frames, system.edges, len(plans)
        frame = np.array([plan.frame for plan in plans])
        cells = (frame[:, None] * edges + np.arange(edges)).ravel()
        loads = sparse.csc_array(
            (np.concatenate([plan.load for plan in plans]), cells, edges * np.arange(count + 1)),
            (frames * edges, count),
        )
        costs = np.array([plan.cost for plan in plans]) / self.cost_unit + self._load_cost @ loads
        convexity = sparse.csr_array((np.ones(count), (frame, np.arange(count))), (frames, count))
        blocks = [[self._rows[active], self._load_rows[active] @ loads], [None, convexity]]
        program = SparseProgram(
            cost=np.append(self._cost, costs),
            lower=np.append(self._lower, np.zeros(count)),
            upper=np.append(self._upper, np.full(count, np.inf)),
            rows=sparse.block_array(blocks, format="csr"),
            limit=np.append(self._limit[active], np.ones(frames)),
            is_equality=np.append(self._is_equality[active], np.ones(frames, dtype=bool)),
        )
        point, prices = solve_by_interior_point(program, self._solver, tolerance)
        values, weights = point[:-count], np.maximum(point[-count:], 0)
        duals = np.zeros(len(active))
        duals[active] = prices[:-frames]
        used = self._rows @ values + self._load_rows @ (loads @ weights)
        self._is_active |= used > _NEARLY_FULL * self._limit
        is_feasible = not (used > self._limit * (1 + 1e-9))[~active].any()
        score = self._constant + self.cost_unit * float(program.cost @ point)
        return MasterSolution(score, values, weights, duals, is_feasible)

    def solve_exactly(self, plans: list[RoutingPlan]) -> MasterSolution:
        """An optimal vertex that respects every capacity row."""
        solution = self.solve(plans, 0)
        return solution if solution.is_feasible else self.solve_exactly(plans)

    def load_prices(self, duals: np.ndarray) -> np.ndarray:
        """(frames, edges) What one more GFLOP of inference costs at these `duals`."""
        prices = self.cost_unit * (self._load_cost + duals @ self._load_rows)
        return prices.reshape(self._scenario.system.frames, -1)

    def lower_bound(self, duals: np.ndarray, routing: float, near: MasterSolution) -> float:
        """The Lagrangian bound, given the least cost of all `routing` at `load_prices(duals)`."""
        reduced = self._cost + duals @ self._rows
        best = np.where(reduced > 0, self._lower, self._upper)
        best = np.where(np.isinf(best), np.sign(best) * _REACH * (1 + np.abs(near.values)), best)
        return self._constant + routing + self.cost_unit * (reduced @ best - duals @ self._limit)

    def forbid_waste(self, solution: MasterSolution) -> bool:
        """If a battery charges and discharges at once, fix every battery's directions.

        Returns whether it did. `lower_bound` is then no longer a bound for the whole problem.
        """
        charge, discharge = self._at["charge"], self._at["discharge"]
        if not (np.minimum(solution.values[charge], solution.values[discharge]) > 1e-9).any():
            return False
        charging = self.battery(solution)[:, self._batteries].ravel() >= 0
        self._upper[charge] *= charging
        self._upper[discharge] *= ~charging
        return True

    def rounds(self, solution: MasterSolution) -> np.ndarray:
        """(frames, tasks) The rounds in `solution`."""
        tasks = self._scenario.tasks
        table = np.zeros(tasks.round_delay.shape)
        table[tasks.entries.frame, tasks.entries.task] = self._unscaled(solution, "rounds")
        return table

    def battery(self, solution: MasterSolution) -> np.ndarray:
        """(frames, edges) The legal battery decisions that follow `solution`."""
        system = self._scenario.system
        stored = np.zeros((system.frames, system.edges))
        stored[:, self._batteries] = self._unscaled(solution, "stored").reshape(system.frames, -1)
        return battery_for(system, stored)

    def _unscaled(self, solution: MasterSolution, group: str) -> np.ndarray:
        at = self._at[group]
        return np.clip(solution.values[at], 0, self._upper[at]) * self._size[at]


def _units(scenario: Scenario, usual: list[RoutingPlan]) -> tuple[float, float, float]:
    """The typical energy, load and cost of one edge in one frame."""
    system, tasks, rates = scenario.system, scenario.tasks, scenario.rates
    cells = system.frames * system.edges
    load = np.array([plan.load for plan in usual])
    energy = (np.sum(load @ system.energy_per_gflop) + tasks.energy_at_pace.sum()) / cells
    energy = energy or system.battery_power.mean() or np.abs(scenario.site_load).mean() or 1.0
    cost = energy * (np.abs(rates.grid_energy).mean() + rates.peak.mean() / system.frames)
    cost += np.abs(tasks.entries.pick(rates.rounds)) @ tasks.even_pace[tasks.entries.task] / cells
    cost = cost or sum(plan.cost for plan in usual) / cells or tasks.shortfall_penalty.sum() or 1.0
    return float(energy), float(load.mean() or system.capacity.mean() or 1.0), float(cost)


def _largest_in_rows(matrix: Any, empty: float = 1.0) -> np.ndarray:
    """(rows,) The largest absolute value in each row, or `empty` for a row of zeros."""
    entries, largest = sparse.coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return np.where(largest > 0, largest, empty)
