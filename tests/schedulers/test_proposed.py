import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from bench.experiments.cases import random_instance
from envs import Settings, build_scenario
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.proposed.algorithm0 import REPAIRS
from schedulers.proposed.algorithm1 import ascend, descend
from schedulers.proposed.algorithm2 import round_pairwise


def test_the_dual_step_is_equation_6():
    dual = ascend(np.array([1.0, 0.2]), np.array([5.0, 5.0]), np.array([3.0, 9.0]), 0.5)
    assert dual.tolist() == [2.0, 0.0]


@given(
    st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 3), st.sampled_from([0, 0.1, 0.6, 5])
)
def test_the_primal_step_agrees_with_a_general_qp_solver(seed, tasks, zones, tightness):
    random = np.random.default_rng(seed)
    rounds, dual, most = random.uniform(0, 10, (3, tasks))
    gradient, step = random.normal(1, 4, tasks), random.uniform(0.1, 2)
    energy = random.uniform(0.1, 3, (zones, tasks)) * (random.random((zones, tasks)) < 0.7)
    cap = tightness * energy @ rounds
    general = minimize(
        lambda x: (gradient - dual) @ x + ((x - rounds) ** 2).sum() / (2 * step),
        np.zeros(tasks),
        jac=lambda x: gradient - dual + (x - rounds) / step,
        bounds=[(0, each) for each in most],
        constraints={"type": "ineq", "fun": lambda x: cap - energy @ x, "jac": lambda _: -energy},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    ours = descend(rounds, gradient, dual, step, energy.T, cap, most)
    assert ours == pytest.approx(general.x, abs=1e-4)


@given(st.integers(0, 10**6), st.integers(0, 30))
def test_rounding_never_raises_the_energy(seed, tasks):
    random = np.random.default_rng(seed)
    rounds = random.uniform(0, 9, tasks).round(random.integers(0, 4))
    energy = random.lognormal(0, 2, tasks) * (random.random(tasks) < 0.9)
    whole = round_pairwise(rounds, energy, random)
    assert ((whole == np.floor(rounds)) | (whole == np.ceil(rounds))).all()
    assert -energy.max(initial=0) <= energy @ (whole - rounds) <= 1e-9 * energy.sum()


def test_rounding_is_unbiased_but_for_its_last_fraction():
    random = np.random.default_rng(0)

    def bias(rounds, energy):
        rounds, energy = np.array(rounds), np.array(energy)
        return (
            np.mean([round_pairwise(rounds, energy, random) for _ in range(6000)], axis=0) - rounds
        )

    # These fractions add up to whole rounds, so none is left over.
    assert np.abs(bias([1.3, 0.9, 2.6, 4.2], [2.0] * 4)).max() < 0.025
    # With unequal energies, the last task is so heavy that it always holds the last fraction.
    uneven = bias([1.3, 0.9, 2.6, 4.5], [1.0, 3.0, 0.4, 50.0])
    assert np.abs(uneven[:3]).max() < 0.025
    assert uneven[3] == pytest.approx(-0.5)


def test_the_first_frames_follow_the_paper_by_hand():
    arrays = random_instance(0, frames=8, tasks=1) | {
        "arrival": [0], "deadline": [7], "rounds": [80], "cap": np.full(8, np.inf),
        "round_energy": np.ones((8, 1)), "round_delay": np.ones((8, 1)),
        "round_gflop": np.zeros((1, 4)), "price": np.ones(8), "past_price": [1.0],
    }  # fmt: skip

    def first_rounds(repairs):
        scheduler = make_scheduler(f"proposed[literal=true,repairs={repairs}]")
        return simulate(from_arrays(arrays), scheduler, name="")[0].rounds[:5, 0].tolist()

    # Steps are 8^(-1/3) = 0.5 and the gradient is 1, so x is 10, 9.5, 9.125, 8.969 and 9.07.
    assert first_rounds("pace+gradient") == [10, 9, 9, 8, 9]
    # As printed, the pace is 80 / 7 and the gradient is the cost, 1.2. So x is 11.43, 10.83, 10.38,
    # 10.19 and 10.31.
    assert first_rounds("") == [11, 10, 10, 10, 10]
    # With that gradient alone, x is 10, 9.4, 8.95, 8.76 and 8.88.
    assert first_rounds("pace") == [10, 9, 8, 8, 8]


def test_each_repair_changes_the_run_and_all_of_them_make_the_default():
    # Caps that cut into inference, or the slots' shares of energy would not matter.
    scenario = build_scenario(Settings(edges=10, slots=3, event_inference=0.9))

    def score(spec):
        return simulate(scenario, make_scheduler(spec), name=spec)[0].totals()["score"]

    assert score(f"proposed[literal=true,repairs={'+'.join(REPAIRS)}]") == score("proposed")
    default = score("proposed")
    assert score("proposed[literal=true]") > default
    for repair in REPAIRS:
        others = "+".join(each for each in REPAIRS if each != repair)
        assert score(f"proposed[literal=true,repairs={others}]") != default, repair
