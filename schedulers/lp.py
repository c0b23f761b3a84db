"""Solving linear programs with HiGHS or Gurobi. No other module uses their own interfaces."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from envs.errors import InputError, RunError, require_extra

_TOO_LARGE, _NO_LICENCE = 10010, 10009
FREE_GUROBI_SIZE = 2000  # the most variables that the free licence allows
_FEASIBILITY = 1e-9
# What to change, one after another, while HiGHS finds no optimum. A warm start can stall on a badly
# scaled basis, and older releases sometimes end a solvable program with the status "unknown".
_RETRIES: tuple[dict[str, Any], ...] = (
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"presolve": "off"},
    {"solver": "ipm"},
)
# One thread, because a sweep already has a worker on each core.
GUROBI_PARAMETERS = {"OutputFlag": 0, "Threads": 1}


class LicenceError(InputError):
    """Gurobi is installed, but its licence does not allow solving this model."""


class GurobiFailedError(RunError):
    """Gurobi could not be reached, or found no answer."""


def gurobi_installed() -> bool:
    return importlib.util.find_spec("gurobipy") is not None


@contextmanager
def gurobi_errors() -> Iterator[None]:
    """Turn Gurobi's errors into messages that say what to do."""
    require_extra("gurobi", "solver=gurobi", "gurobipy")
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == _TOO_LARGE:
            raise LicenceError(
                "Gurobi's licence refuses a model this large (the free one stops at "
                f"{FREE_GUROBI_SIZE:,} variables or rows). Use solver=highs or solver=auto, or a "
                "full licence."
            ) from None
        if error.errno == _NO_LICENCE or "licen" in str(error).lower():
            raise LicenceError(
                f"Gurobi has no usable licence ({error}). Use solver=highs."
            ) from None
        raise GurobiFailedError(f"Gurobi failed: {error}. Use solver=highs.") from None


class LinearProgram:
    """Minimise `cost @ x` for `0 <= x <= upper` and rows `A @ x <= b`, with HiGHS.

    Scale the numbers to about 1 first: the solver's tolerances are absolute.
    """

    def __init__(self, cost: np.ndarray, upper: np.ndarray) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY)
        self._highs.setOptionValue("dual_feasibility_tolerance", _FEASIBILITY)
        self._highs.addVars(len(cost), np.zeros(len(cost)), upper)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(self, rows: Any, limit: np.ndarray) -> None:
        """Add a `scipy.sparse.csr_array` of rows."""
        unbounded = np.full(len(limit), -np.inf)
        self._highs.addRows(
            len(limit), unbounded, limit, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )

    def add_terms(
        self, row: np.ndarray, column: np.ndarray, weight: np.ndarray, limit: np.ndarray
    ) -> None:
        """Add rows from their non-zero terms, which is quicker than SciPy for a small program."""
        order = np.argsort(row, kind="stable")
        order = order[weight[order] != 0]
        starts = np.searchsorted(row[order], range(len(limit)))
        unbounded = np.full(len(limit), -np.inf)
        self._highs.addRows(
            len(limit), unbounded, limit, len(order), starts, column[order], weight[order]
        )

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the optimal x, and each row's dual value as a price that is 0 or more."""
        self._highs.run()
        for options in _RETRIES:
            if self._highs.getModelStatus() == self._optimal:
                break
            self._highs.clearSolver()
            for name, value in options.items():
                self._highs.setOptionValue(name, value)
            self._highs.run()
        if (status := self._highs.getModelStatus()) != self._optimal:
            raise RunError(f"HiGHS found no optimum: {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0)


class GurobiProgram(LinearProgram):
    """A `LinearProgram` that is solved with Gurobi."""

    def __init__(self, cost: np.ndarray, upper: np.ndarray) -> None:
        with gurobi_errors():
            import gurobipy

            self._model: Any = gurobipy.Model(env=gurobipy.Env(params=GUROBI_PARAMETERS))
            self._model.Params.FeasibilityTol = self._model.Params.OptimalityTol = _FEASIBILITY
            self._optimal = gurobipy.GRB.OPTIMAL
            self._x = self._model.addMVar(len(cost), ub=upper, obj=cost)

    def add_rows(self, rows: Any, limit: np.ndarray) -> None:
        if len(limit):
            with gurobi_errors():
                self._model.addMConstr(rows, self._x, "<", limit)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        with gurobi_errors():
            self._model.optimize()
        if self._model.Status != self._optimal:
            raise GurobiFailedError(f"Gurobi found no optimum: status {self._model.Status}.")
        duals = self._model.getAttr("Pi", self._model.getConstrs())
        return np.array(self._x.X), np.maximum(-np.array(duals, dtype=float), 0)


@dataclass(frozen=True, eq=False)
class SparseProgram:
    """Minimise `cost @ x` for `lower <= x <= upper` and `rows @ x <= limit`.

    `rows` is a `scipy.sparse.csr_array`. A row holds with equality where `is_equality` is true.
    """

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: Any
    limit: np.ndarray
    is_equality: np.ndarray

    def violation(self, x: np.ndarray) -> float:
        """The most by which `x` breaks any row."""
        excess = self.rows @ x - self.limit
        return float(np.where(self.is_equality, np.abs(excess), excess).max(initial=0))


def solve_by_interior_point(
    program: SparseProgram, solver: str, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and each row's dual value as a price, which is 0 or more for an inequality.

    Args:
        program: The linear program, with numbers scaled to about 1.
        solver: "highs" or "gurobi".
        tolerance: The relative duality gap at which to stop. At 0, crossover gives an exact vertex.
    """
    solve = _gurobi_barrier if solver == "gurobi" else _highs_interior_point
    x, duals = solve(program, tolerance)
    return x, np.where(program.is_equality, -duals, np.maximum(-duals, 0))


def _highs_interior_point(
    program: SparseProgram, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    import highspy

    highs: Any = highspy.Highs()
    rows, limit, width = program.rows, program.limit, len(program.cost)
    highs.setOptionValue("output_flag", False)
    highs.addVars(width, program.lower, program.upper)
    highs.changeColsCost(width, np.arange(width, dtype=np.int32), program.cost)
    least = np.where(program.is_equality, limit, -np.inf)
    highs.addRows(len(limit), least, limit, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def run(feasibility: float, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        for side in ("primal", "dual"):
            options[f"{side}_feasibility_tolerance"] = feasibility
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.clearSolver()
        highs.run()
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    if tolerance:
        # Presolve cannot recover good duals from a point that is not a vertex.
        interior = {"run_crossover": "off", "presolve": "off"}
        x, duals = run(1e-8, solver="ipm", ipm_optimality_tolerance=tolerance, **interior)
        # HiGHS calls such a point's status unknown, so check it here.
        reduced = program.cost - duals @ rows
        unbounded = np.isinf(np.where(reduced > 0, program.lower, program.upper))
        is_valid = highs.getSolution().dual_valid and program.violation(x) <= 1e-5
        if is_valid and np.abs(reduced[unbounded]).max(initial=0) <= 1e-5:
            return x, duals
    vertex = {"run_crossover": "on", "presolve": "on", "ipm_optimality_tolerance": 1e-8}
    for feasibility, solver in ((_FEASIBILITY, "ipm"), (1e-7, "simplex")):
        x, duals = run(feasibility, solver=solver, **vertex)
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            return x, duals
    raise RunError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}.")


def _gurobi_barrier(program: SparseProgram, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    with gurobi_errors():
        import gurobipy

        parameters: dict[str, Any] = {"FeasibilityTol": _FEASIBILITY, "OptimalityTol": _FEASIBILITY}
        if tolerance:
            # Gurobi's one tolerance also covers feasibility, so it stays at its tight default.
            parameters |= {"Method": 2, "Crossover": 0}
        with (
            gurobipy.Env(params=GUROBI_PARAMETERS | parameters) as env,
            gurobipy.Model(env=env) as model,
        ):
            size, senses = len(program.cost), np.where(program.is_equality, "=", "<")
            x = model.addMVar(size, lb=program.lower, ub=program.upper, obj=program.cost)
            rows = model.addMConstr(program.rows, x, senses, program.limit)
            model.optimize()
            if (status := model.Status) == gurobipy.GRB.OPTIMAL:
                return np.array(x.X), np.array(rows.Pi)
    if tolerance:
        return _gurobi_barrier(program, 0)
    raise GurobiFailedError(f"Gurobi found no optimum: status {status}.")
