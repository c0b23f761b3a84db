"""The two references that know the future: OFFLINE, and the per-frame optima that regret uses."""

from typing import ClassVar, Literal

import numpy as np

from envs.costs.custom import LinearForm, linear_form
from envs.errors import InputError
from envs.scenario import Scenario
from envs.simulator import replay
from schedulers.base import Weighs
from schedulers.lp import (
    FREE_GUROBI_SIZE,
    GurobiFailedError,
    GurobiProgram,
    LicenceError,
    LinearProgram,
    gurobi_installed,
)
from schedulers.offline.solution import Solution, route_count
from schedulers.options import Configurable, option

__all__ = ["Offline", "Solution", "frame_optima"]

# A plan this close in score is well within 0.1% in cost, though it may trade cost for penalty.
_FRAME_OPTIMA_GAP = 2e-5
_FINE_GAP, _MOST_ROUTES = 1e-3, 500_000


class Offline(Configurable):
    """The best plan with perfect knowledge of the future, and a lower bound on any score."""

    in_paper: ClassVar[bool] = True
    weighs: ClassVar[Weighs] = "hindsight"

    gap: float | None = option(
        None,
        "Stop when the score is within this fraction of the lower bound. The default is 0.005, "
        "or 0.001 with zones or wired links if there is no meter and no cost of your own.",
        ge=0,
        lt=1,
    )
    solver: Literal["auto", "gurobi", "highs", "cbc"] = option(
        "auto", "gurobi, highs or cbc. auto uses Gurobi if its licence allows, and otherwise HiGHS."
    )
    integer: bool = option(False, "Require whole rounds. This is practical only for small cases.")
    method: Literal["auto", "decomposition", "whole"] = option(
        "auto",
        "decomposition, or whole for one large problem in PuLP. auto uses whole for integer, for "
        "cbc, and for a gap below 0.001 on a small case with peaks, batteries or your own cost.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "decomposition" and (self.integer or self.solver == "cbc"):
            raise InputError("integer=true and solver=cbc need method=whole or method=auto.")

    def solve(self, scenario: Scenario) -> tuple[Solution, str]:
        """Return the plan with its lower bound, and the name of the solver that found it.

        Raises:
            InputError: One of the scenario's cost terms cannot be written as a linear program.
        """
        form = linear_form(scenario)
        if self.solver != "auto":
            return self._solve_with(scenario, form, self.solver), self.solver
        if gurobi_installed():
            try:
                return self._solve_with(scenario, form, "gurobi"), "gurobi"
            except (LicenceError, GurobiFailedError):
                pass
        return self._solve_with(scenario, form, "highs"), "highs"

    def gap_for(self, scenario: Scenario) -> float:
        """The gap to aim for on `scenario`."""
        if self.gap is not None:
            return self.gap
        if scenario.metered or scenario.extra_costs:
            return 0.005
        # With zones or wired links, good schedulers differ by only about 1%.
        fine = scenario.system.zones > 1 or (scenario.settings and scenario.settings.wired)
        return 0.001 if fine else 0.005

    def _solve_with(self, scenario: Scenario, form: LinearForm | None, solver: str) -> Solution:
        gap, tasks = self.gap_for(scenario), scenario.tasks
        coupled = form is not None or scenario.rates.peak.any() or scenario.system.has_batteries
        if solver == "gurobi":
            # Test the licence now, and not after the slow work of building the model.
            width = len(tasks.entries.task) + scenario.system.frames + len(tasks)
            width = min(width, FREE_GUROBI_SIZE + 1)
            GurobiProgram(np.zeros(width), np.ones(width)).solve()
        # Column generation closes the last part of a gap slowly.
        nearly_exact = coupled and gap < _FINE_GAP and route_count(scenario.system) <= _MOST_ROUTES
        whole = self.method == "whole" or (self.method == "auto" and nearly_exact)
        if whole or self.integer or solver == "cbc":
            from schedulers.offline.formulation import solve_whole

            return solve_whole(scenario, form, solver, gap, integer=self.integer)
        if coupled:
            from schedulers.offline.column_generation import generate_columns

            return generate_columns(scenario, form, gap, solver)
        from schedulers.offline.decomposition import decompose

        most = np.minimum(tasks.rounds[tasks.entries.task], tasks.entries.pick(tasks.round_limit))
        program = GurobiProgram if solver == "gurobi" else LinearProgram
        return decompose(scenario, most, gap, program, name="OFFLINE")


def frame_optima(scenario: Scenario) -> np.ndarray:
    """(frames,) The cost of each frame's own optimum, with every task held to at most its pace.

    Under that bound no frame affects another, so one decomposition solves them all.

    Raises:
        InputError: A demand charge, a battery or a user's cost ties the frames together.
    """
    if not scenario.frames_are_independent:
        raise InputError(
            "Regret is undefined with a demand charge, a battery or a cost of your own, because "
            "the frames are no longer independent. Compare with OFFLINE instead."
        )
    from schedulers.offline.decomposition import decompose

    tasks, name = scenario.tasks, "The per-frame optimum"
    most = np.minimum(tasks.even_pace[tasks.entries.task], tasks.entries.pick(tasks.round_limit))
    solution = decompose(scenario, most, _FRAME_OPTIMA_GAP, name=name, of_cost=True)
    return replay(scenario, solution.rounds, solution.routes, name=name, relaxed=True).cost
