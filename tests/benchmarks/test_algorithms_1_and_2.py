import numpy as np
import pytest

from schedulers.proposed.algorithm1 import descend
from schedulers.proposed.algorithm2 import round_pairwise

SIZES = [100, 500, 5000]


def by_projection(rounds, gradient, dual, step, energy, cap, most):
    return descend(rounds, gradient, dual, step, energy[:, None], np.array([cap]), most)


def with_highs(rounds, gradient, dual, step, energy, cap, most):
    import highspy

    count = len(rounds)
    every = np.arange(count + 1, dtype=np.int32)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(count, np.zeros(count), most)
    highs.changeColsCost(count, every[:-1], gradient - dual - rounds / step)
    highs.addRow(-np.inf, cap, count, every[:-1], energy)
    triangular = highspy.HessianFormat.kTriangular
    highs.passHessian(count, count, triangular, every, every[:-1], np.full(count, 1 / step))
    highs.run()
    return np.array(highs.getSolution().col_value)


def with_gurobi(rounds, gradient, dual, step, energy, cap, most):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        x = model.addMVar(len(rounds), ub=most)
        model.setObjective((gradient - dual - rounds / step) @ x + x @ x / (2 * step))
        model.addConstr(energy @ x <= cap)
        model.optimize()
        return x.X


@pytest.mark.parametrize(
    ("tasks", "solver"),
    [
        *((tasks, by_projection) for tasks in SIZES),
        (100, with_highs),
        (500, with_highs),
        (100, with_gurobi),  # its free licence stops at 200 variables in a QP
    ],
)
def test_algorithm_1(benchmark, tasks, solver):
    benchmark.group = f"Algorithm 1, {tasks} tasks, a binding cap"
    rounds, gradient, dual, energy = np.random.default_rng(0).uniform(0.5, 8, (4, tasks))
    cap = energy @ rounds / 2
    problem = (rounds, gradient, dual, 0.18, energy, cap, np.full(tasks, 300.0))
    assert energy @ benchmark(solver, *problem) == pytest.approx(cap, rel=1e-5)


@pytest.mark.parametrize("tasks", SIZES)
def test_algorithm_2(benchmark, tasks):
    benchmark.group = "Algorithm 2"
    random = np.random.default_rng(0)
    rounds, energy = random.uniform(0.5, 8, (2, tasks))
    assert energy @ benchmark(round_pairwise, rounds, energy, random) <= energy @ rounds
