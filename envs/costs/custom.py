"""A cost term that a user writes once, as a function of the schedule.

The referee calls the function with arrays. OFFLINE calls it with CVXPY variables, and CVXPY turns
the result into the rows and columns of a linear program. CVXPY is imported only for that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from envs.costs.base import CostTerm, LinearCost
from envs.errors import InputError, require_extra

if TYPE_CHECKING:
    from envs.scenario import Scenario
    from envs.schedule import Schedule

_GUIDE = "See docs/how-to/add-a-cost.md."
_ATOMS = "cp.sum, cp.abs, cp.pos, cp.max, cp.maximum, cp.norm1 and cp.sum_largest"


@dataclass(frozen=True, eq=False)
class CostInputs:
    """The `schedule` that a user's cost function receives, as arrays or as CVXPY expressions.

    Attributes:
        rounds: (frames, tasks) The training rounds of each task.
        grid_energy: (frames, edges) The energy that each edge takes from the grid.
        battery: (frames, edges) Energy put into each battery. Negative values are energy taken out.
        scenario: The scenario, which holds only constants.
    """

    rounds: Any
    grid_energy: Any
    battery: Any
    scenario: "Scenario"

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"a cost cannot use schedule.{name}, only rounds, grid_energy, battery and scenario"
        )


@dataclass(frozen=True)
class CustomCost(CostTerm):
    """A convex piecewise-linear cost that the referee bills and OFFLINE minimises.

    Args:
        name: An identifier. The term's column in `runs.csv` is this name followed by `_cost`.
        function: Takes a `CostInputs` and returns one number, in the scenario's currency.

    Raises:
        InputError: The name is not an identifier, or a built-in term already has it.
    """

    name: str
    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        from envs.costs import BUILT_IN_TERMS

        if not self.name.isidentifier():
            raise InputError(
                f"A cost cannot be named {self.name!r}. Define it with `def`, and use only "
                "letters, digits and underscores in its name."
            )
        if self.name in {term.name for term in BUILT_IN_TERMS}:
            raise InputError(f"A built-in cost is already named {self.name!r}. Rename yours.")

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.name.replace("_", " ").capitalize()

    @property
    def description(self) -> str:  # type: ignore[override]
        lines = (self.function.__doc__ or "").strip().splitlines()
        return lines[0] if lines else "A cost that the user added."

    def total(self, schedule: "Schedule") -> float:
        arrays = (schedule.rounds, schedule.grid_energy, schedule.battery)
        return self._evaluate(arrays, schedule.scenario)

    def validate(self, scenario: "Scenario") -> None:
        """Check that OFFLINE can minimise this term on `scenario`.

        Raises:
            InputError: The function fails, is not convex, is not piecewise linear, or means
                something different for arrays than for variables. The message says which.
        """
        _canonicalise([self], scenario)

    def _call(self, values: Sequence[Any], scenario: "Scenario", given: str) -> Any:
        try:
            return self.function(CostInputs(values[0], values[1], values[2], scenario))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The cost {self.name!r} failed when it was called with {given} "
                f"({type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}). It must "
                f"work with both arrays and CVXPY variables, so build it from {_ATOMS}. {_GUIDE}"
            ) from error

    def _evaluate(self, arrays: Sequence[np.ndarray], scenario: "Scenario") -> float:
        result = self._call([np.array(array) for array in arrays], scenario, "arrays")
        value = np.asarray(getattr(result, "value", result))
        if value.size != 1:
            raise InputError(
                f"The cost {self.name!r} returned shape {value.shape}, but must return one number. "
                "Add up its parts with cp.sum."
            )
        if value.dtype.kind not in "iuf" or not np.isfinite(value).all():
            raise InputError(
                f"The cost {self.name!r} returned {value.item()!r}, but must return a finite "
                f"number for every schedule, and may not create variables of its own. {_GUIDE}"
            )
        return float(value.item())

    def _expression(self, variables: Sequence[Any], scenario: "Scenario") -> Any:
        """The term as a convex CVXPY expression of the rounds, grid energy and battery."""
        import cvxpy as cp
        from cvxpy.atoms.affine.wraps import nonneg_wrap

        rounds = nonneg_wrap(variables[0]) if variables[0].size else variables[0]
        result = self._call([rounds, *variables[1:]], scenario, "CVXPY variables")
        if isinstance(result, cp.Expression) and not result.is_convex():
            raise InputError(
                f"The cost {self.name!r} is not convex by CVXPY's rules, so OFFLINE cannot bound "
                f"it. Build it from {_ATOMS}, with weights that are not negative. {_GUIDE}"
            )
        for sample in _sample_schedules(scenario):
            billed = self._evaluate(sample, scenario)
            for variable, array in zip(variables, sample, strict=True):
                if variable.size:
                    variable.value = array
            value = np.asarray(getattr(result, "value", result))
            if value.size != 1 or not np.isclose(value.item(), billed, rtol=1e-8, atol=1e-12):
                raise InputError(
                    f"The cost {self.name!r} gives different values for arrays and for CVXPY "
                    "variables, so OFFLINE would minimise something other than the bill. Use "
                    "cp.multiply instead of * between arrays, give reshape and flatten an order, "
                    f"and use no random numbers. {_GUIDE}"
                )
        return cp.sum(result)


def _sample_schedules(scenario: "Scenario") -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Random rounds, grid energy and battery: of the usual size, and large enough to pass kinks."""
    system, random = scenario.system, np.random.default_rng(0)
    energy = scenario.baseline.sum(axis=1).mean() / system.edges or 1.0
    pace, by_edge = scenario.tasks.pace, (system.frames, system.edges)
    return [
        (
            size * pace * random.uniform(0, 2, pace.shape),
            size * energy * random.uniform(0, 2, by_edge),
            size * energy * random.uniform(-1, 1, by_edge),
        )
        for size in (1, 30)
    ]


@dataclass(frozen=True, eq=False)
class LinearForm:
    """Piecewise-linear terms as a linear program, which is also called their epigraph form.

    Let v hold the rounds of each of `tasks.entries`, the grid energy and then the battery by frame
    and edge, and `auxiliaries` free variables. The terms add up to the smallest value over the
    auxiliaries of `cost @ v + constant`, subject to `rows @ v <= limit`, with equality where
    `is_equality` is true.
    """

    cost: np.ndarray
    constant: float
    rows: Any  # a scipy.sparse.csr_array
    limit: np.ndarray
    is_equality: np.ndarray
    auxiliaries: int


def linear_form(scenario: "Scenario") -> LinearForm | None:
    """The scenario's terms that `scenario.rates` does not cover, or None if there are none.

    Raises:
        InputError: A term cannot be written as a linear program.
    """
    from envs.costs import terms_of

    terms = []
    for term in terms_of(scenario):
        if isinstance(term, CustomCost):
            terms.append(term)
        elif not isinstance(term, LinearCost):
            raise InputError(
                f"OFFLINE cannot bound the cost {term.name!r}, because it is neither a LinearCost "
                f"nor a CustomCost. {_GUIDE}"
            )
    return _without_constant_parts(_canonicalise(terms, scenario)) if terms else None


def _canonicalise(terms: list[CustomCost], scenario: "Scenario") -> LinearForm:
    require_extra("costs", "A cost of your own", "cvxpy")
    import cvxpy as cp
    from scipy import sparse

    system, entries = scenario.system, scenario.tasks.entries
    frames, edges = system.frames, system.edges
    shapes = [(frames, len(scenario.tasks)), (frames, edges), (frames, edges)]
    variables: list[Any] = [cp.Variable(shape) if shape[1] else np.zeros(shape) for shape in shapes]
    expressions = [term._expression(variables, scenario) for term in terms]
    for variable in variables:
        if variable.size:
            variable.value = None  # some of CVXPY's atoms fail on a value left from the checks
    # This empty row makes CVXPY keep every variable, even one that the cost does not use.
    keep = sum(0 * variable[0, 0] for variable in variables if variable.size) <= 1
    problem = cp.Problem(cp.Minimize(sum(expressions)), [keep])
    names = ", ".join(repr(term.name) for term in terms)
    try:
        # The matrices for SCS have no bounds on variables, which keeps this form simple.
        data, _, inverse = problem.get_problem_data(
            cp.SCS,
            canon_backend=cp.SCIPY_CANON_BACKEND,
            ignore_dpp=True,
            solver_opts={"use_quad_obj": False},
        )
    except (ValueError, cp.error.SolverError) as error:
        raise InputError(f"CVXPY cannot compile the cost {names}: {error} {_GUIDE}") from error
    matrix, limit = sparse.csr_array(data["A"]), data["b"]
    if data["dims"].zero + data["dims"].nonneg < len(limit):
        raise InputError(
            f"The cost {names} is convex but not piecewise linear, so OFFLINE cannot write it as "
            "a linear program. Replace each curve, such as a square or a 2-norm, by the "
            f"cp.maximum of a few straight lines. {_GUIDE}"
        )

    # CVXPY stores a matrix variable column by column.
    offset = data["param_prob"].var_id_to_col
    starts = [offset[variable.id] if variable.size else 0 for variable in variables]
    by_edge = np.arange(frames * edges).reshape(edges, frames).T.ravel()
    is_auxiliary = np.ones(matrix.shape[1], dtype=bool)
    for start, variable in zip(starts, variables, strict=True):
        is_auxiliary[start : start + variable.size] = False
    columns = np.r_[
        starts[0] + entries.task * frames + entries.frame,
        starts[1] + by_edge,
        starts[2] + by_edge,
        np.flatnonzero(is_auxiliary),
    ]
    matrix.eliminate_zeros()
    return LinearForm(
        cost=data["c"][columns],
        constant=float(inverse[-1]["offset"]),
        rows=matrix[:, columns],
        limit=limit,
        is_equality=np.arange(len(limit)) < data["dims"].zero,
        auxiliaries=int(is_auxiliary.sum()),
    )


def _without_constant_parts(form: LinearForm) -> LinearForm:
    """Move the auxiliaries that no decision affects into the constant.

    A term on the rounds has most of its rows outside the tasks' windows, where rounds are 0.
    """
    from scipy import optimize, sparse
    from scipy.sparse.csgraph import connected_components

    height, width = form.rows.shape
    links = sparse.coo_array(form.rows)
    graph = sparse.coo_array((links.data, (links.col, width + links.row)), (width + height,) * 2)
    part = connected_components(graph, directed=False)[1]
    is_live = np.isin(part, part[: width - form.auxiliaries])
    columns, rows, constant = is_live[:width], is_live[width:], form.constant
    if unit := np.abs(form.cost[~columns]).max(initial=0):
        limit = form.limit[~rows]
        fixed = optimize.LinearConstraint(
            form.rows[~rows][:, ~columns], np.where(form.is_equality[~rows], limit, -np.inf), limit
        )
        least = optimize.milp(
            form.cost[~columns] / unit, constraints=fixed, bounds=optimize.Bounds(-np.inf, np.inf)
        )
        constant += unit * least.fun
    return LinearForm(
        form.cost[columns],
        constant,
        form.rows[rows][:, columns],
        form.limit[rows],
        form.is_equality[rows],
        form.auxiliaries - int((~columns).sum()),
    )
