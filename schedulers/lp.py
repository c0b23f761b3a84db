"""Linear programs that grow row by row. The one place that knows Gurobi's API from HiGHS's."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from envs.errors import InputError, RunError, require_extra

_TOO_LARGE, _NO_LICENCE = 10010, 10009
# One thread, as a sweep has a worker on each core already.
GUROBI_PARAMETERS = {"OutputFlag": 0, "Threads": 1}


class LicenceError(InputError):
    """Gurobi is installed, but will not solve this model."""


class GurobiFailedError(RunError):
    """Gurobi could not be reached, or found no answer."""


def gurobi_installed() -> bool:
    return importlib.util.find_spec("gurobipy") is not None


@contextmanager
def gurobi_errors() -> Iterator[None]:
    """Turn Gurobi's refusals into plain messages."""
    require_extra("gurobi", "solver=gurobi", "gurobipy")
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == _TOO_LARGE:
            raise LicenceError(
                "Gurobi's licence refuses a model this large (the free one stops at 2,000 "
                "variables or rows). Use solver=highs or solver=auto, or a full licence."
            ) from None
        if error.errno == _NO_LICENCE or "licen" in str(error).lower():
            raise LicenceError(
                f"Gurobi has no usable licence ({error}). Use solver=highs."
            ) from None
        raise GurobiFailedError(f"Gurobi failed: {error}. Use solver=highs.") from None


class LinearProgram:
    """Minimise `cost @ x` for `lower <= x <= upper` and rows `A @ x <= b`, with HiGHS.

    Scale the numbers to about 1 first: the solver's tolerances are absolute.
    """

    def __init__(
        self, cost: np.ndarray, upper: np.ndarray, lower: np.ndarray | None = None
    ) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        self._highs.addVars(len(cost), np.zeros(len(cost)) if lower is None else lower, upper)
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
        """Add rows, numbered from 0, by their terms. For a small program SciPy would be slower."""
        order = np.argsort(row, kind="stable")
        order = order[weight[order] != 0]
        starts, unbounded = (
            np.searchsorted(row[order], range(len(limit))),
            np.full(len(limit), -np.inf),
        )
        self._highs.addRows(
            len(limit), unbounded, limit, len(order), starts, column[order], weight[order]
        )

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The optimal x, and each row's dual as a price: 0 or more."""
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            # A warm start can stall on a badly scaled basis where a cold one does not.
            self._highs.clearSolver()
            self._highs.setOptionValue("primal_feasibility_tolerance", 1e-7)
            self._highs.setOptionValue("dual_feasibility_tolerance", 1e-7)
            self._highs.run()
        if (status := self._highs.getModelStatus()) != self._optimal:
            raise RunError(f"HiGHS found no optimum: {self._highs.modelStatusToString(status)}.")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0)


class GurobiProgram(LinearProgram):
    """The same with Gurobi."""

    def __init__(
        self, cost: np.ndarray, upper: np.ndarray, lower: np.ndarray | None = None
    ) -> None:
        with gurobi_errors():
            import gurobipy

            self._model: Any = gurobipy.Model(env=gurobipy.Env(params=GUROBI_PARAMETERS))
            self._model.Params.FeasibilityTol = self._model.Params.OptimalityTol = 1e-9
            self._optimal = gurobipy.GRB.OPTIMAL
            lowest = 0.0 if lower is None else lower
            self._x = self._model.addMVar(len(cost), lb=lowest, ub=upper, obj=cost)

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
