"""How `LinearProgram` tries again when HiGHS finds no optimum."""

import highspy
import numpy as np
import pytest

from envs.errors import RunError
from schedulers.lp import LinearProgram


def program_with(limit):
    program = LinearProgram(np.array([-1.0, -2.0]), np.ones(2))
    program.add_terms(np.array([0, 0]), np.array([0, 1]), np.ones(2), np.array([limit]))
    return program


@pytest.mark.parametrize("failures", range(4))
def test_each_retry_changes_one_more_setting(monkeypatch, failures):
    tried, run = [], highspy.Highs.run

    def failing_at_first(highs):
        options = highs.getOptions()
        tried.append((options.dual_feasibility_tolerance, options.presolve, options.solver))
        if len(tried) > failures:
            run(highs)

    monkeypatch.setattr(highspy.Highs, "run", failing_at_first)
    assert program_with(1.5).solve()[0] == pytest.approx([0.5, 1])
    settings = [
        (1e-9, "choose", "choose"),
        (1e-7, "choose", "choose"),
        (1e-7, "off", "choose"),
        (1e-7, "off", "ipm"),
    ]
    assert tried == settings[: failures + 1]


def test_an_infeasible_program_is_an_error():
    with pytest.raises(RunError, match="HiGHS found no optimum"):
        program_with(-1.0).solve()
