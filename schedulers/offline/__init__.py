"""The two comparators that know the future: OFFLINE, and the per-frame optima of regret."""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from envs.errors import InputError
from envs.scenario import Scenario
from envs.simulator import replay
from schedulers.base import Weighs
from schedulers.lp import (
    GurobiFailedError,
    GurobiProgram,
    LicenceError,
    LinearProgram,
    gurobi_installed,
)
from schedulers.options import Configurable, option

if TYPE_CHECKING:
    from schedulers.offline.decomposition import Solution

__all__ = ["Offline", "frame_optima"]

# A plan this close in score is well within 0.1% in cost, though it may trade cost for penalty.
_FRAME_OPTIMA_GAP = 2e-5


class Offline(Configurable):
    """The relaxed optimum in hindsight, with a certified lower bound."""

    in_paper: ClassVar[bool] = True
    weighs: ClassVar[Weighs] = "hindsight"

    gap: float | None = option(
        None, "Stop this close to the bound, relatively: 0.005, or 0.001 with zones.", ge=0, lt=1
    )
    solver: Literal["auto", "gurobi", "highs", "cbc"] = option(
        "auto", "auto (Gurobi if its licence admits the model, else HiGHS), gurobi, highs or cbc."
    )
    integer: bool = option(False, "Whole rounds. For small cases only.")
    method: Literal["auto", "decomposition", "whole"] = option(
        "auto", "decomposition, or the whole problem in PuLP, which integer and cbc need."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "decomposition" and (self.integer or self.solver == "cbc"):
            raise InputError("integer=true and solver=cbc need method=whole or method=auto.")

    def solve(self, scenario: Scenario) -> tuple["Solution", str]:
        """The plan, and the name of the solver that found it."""
        if self.solver != "auto":
            return self._solve_with(scenario, self.solver), self.solver
        if gurobi_installed():
            try:
                return self._solve_with(scenario, "gurobi"), "gurobi"
            except (LicenceError, GurobiFailedError):
                pass
        return self._solve_with(scenario, "highs"), "highs"

    def gap_for(self, scenario: Scenario) -> float:
        """With zones or wires, good schedulers differ by about 1%, so the default is finer."""
        fine = scenario.system.zones > 1 or (scenario.settings and scenario.settings.wired)
        return (0.001 if fine else 0.005) if self.gap is None else self.gap

    def _solve_with(self, scenario: Scenario, solver: str) -> "Solution":
        gap = self.gap_for(scenario)
        if self.method == "whole" or self.integer or solver == "cbc":
            from schedulers.offline.formulation import solve_whole

            return solve_whole(scenario, solver, gap, integer=self.integer)
        from schedulers.offline.decomposition import decompose

        tasks = scenario.tasks
        most = np.minimum(tasks.rounds[tasks.entries.task], tasks.entries.pick(tasks.round_limit))
        program = GurobiProgram if solver == "gurobi" else LinearProgram
        if solver == "gurobi":
            # Ask the licence about the master's width now, not after a pass over every slot.
            width = len(most) + scenario.system.frames + len(tasks)
            program(np.zeros(width), np.ones(width)).solve()
        return decompose(scenario, most, gap, program, name="OFFLINE")


def frame_optima(scenario: Scenario) -> np.ndarray:
    """(frames,) The cost of each frame's own optimum, with every task held to at most its pace.

    Under that bound no frame affects another, so one decomposition solves them all.
    """
    from schedulers.offline.decomposition import decompose

    tasks, name = scenario.tasks, "The per-frame optimum"
    most = np.minimum(tasks.even_pace[tasks.entries.task], tasks.entries.pick(tasks.round_limit))
    solution = decompose(scenario, most, _FRAME_OPTIMA_GAP, name=name, of_cost=True)
    return replay(scenario, solution.rounds, solution.routes, name=name, relaxed=True).cost
