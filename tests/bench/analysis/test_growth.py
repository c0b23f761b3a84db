"""The rule for regret and fit, on curves whose answer is known."""

import numpy as np
import pandas as pd
import pytest

from bench.analysis.claims.growth import SUBLINEAR, growth, growth_of
from bench.analysis.claims.verdicts import judge
from bench.experiments.horizons import shorter
from envs import Settings, build_scenario

pytestmark = pytest.mark.filterwarnings("error")
T = np.array([42, 84, 168])


def judged(curve, work=T, seeds=5, scatter=0.0, seed=0):
    sizes = 1 + np.arange(seeds)[:, None] / 10  # seeds differ in size
    noise = np.random.default_rng(seed).normal(0, scatter, (seeds, len(T)))
    values, works = (pd.DataFrame(sizes * each, columns=T) for each in (curve + noise, work))
    return judge(growth(values, works), SUBLINEAR)


@pytest.mark.parametrize(
    ("curve", "exponent", "verdict"),
    [
        (np.sqrt(T), 0.5, "holds"),
        (T ** (2 / 3), 2 / 3, "holds"),
        (0 * T + 7, 0, "holds"),
        (0 * T, 0, "holds"),
        (1e-14 * T**2, 0, "holds"),  # round-off
        (-0.3 * T, 0, "holds"),
        (np.array([9, 3, -5]), 0, "holds"),
        (0.1 * T, 1, "does not hold"),
        (0.01 * T**1.5, 1.5, "does not hold"),
        (0.001 * T, 1, "inconclusive"),  # a thousandth of the work
        (np.sqrt(T) - 6, 1.928, "inconclusive"),  # sublinear, whatever its exponent so far
        (np.array([-4, 3, 9]), np.nan, "inconclusive"),
    ],
)
def test_known_curves(curve, exponent, verdict):
    found = judged(curve)
    assert found.found.mean == pytest.approx(exponent, abs=1e-3, nan_ok=True)
    assert found.verdict == verdict


def test_work_that_ramps_up_is_not_taken_for_growth():
    ramp = T**1.8
    assert judged(ramp, ramp).found.mean == 1
    assert judged(ramp**0.8, ramp).verdict == "holds"


@pytest.mark.parametrize("curve", [0 * T, np.sqrt(T), T**0.9 / 4])
def test_scatter_never_refutes_a_sublinear_curve(curve):
    assert "does not hold" not in {judged(curve, scatter=2, seed=n).verdict for n in range(20)}


def test_scatter_does_not_hide_a_clear_answer():
    assert judged(np.sqrt(T), scatter=0.2).verdict == "holds"
    assert judged(0.01 * T**1.5, scatter=0.2).verdict == "does not hold"


def test_near_zero_holds_only_if_that_is_known_closely():
    assert judged(0 * T - 0.03, scatter=0.1, seeds=30).verdict == "holds"
    assert judged(0 * T, scatter=30, seeds=30).verdict == "inconclusive"


def test_without_enough_to_go_on_there_is_no_verdict():
    assert judged(0.1 * T, seeds=1).verdict == "inconclusive"
    assert judged(0.1 * T, -T).verdict == "inconclusive"
    assert judged(np.array([1, np.nan, 2])).verdict == "inconclusive"
    one, two = (pd.DataFrame([T[:n], 2 * T[:n]], columns=T[:n]) for n in (1, 2))
    assert judge(growth(one, one), SUBLINEAR).verdict == "not measured"
    assert judge(growth(two, two), SUBLINEAR).verdict == "inconclusive"


def test_regret_is_set_against_the_optima_and_fit_against_doing_nothing():
    runs = pd.DataFrame({"frames": T, "seed": 0, "tasks": 100, "rounds": 100 * T})
    runs = runs.assign(unfinished_rounds=0, requests=1, dropped_requests=0)
    runs = runs.assign(regret=T, cost=5 * T, fit=np.linalg.norm([T / 20] * 100, axis=0))
    assert "25, 25, 25% of the cost of the per-frame optima" in growth_of(runs, "regret").note
    assert "5, 5, 5% of the fit of a scheduler that runs nothing" in growth_of(runs, "fit").note


@pytest.mark.parametrize(("frames", "tasks"), [(168, 40), (672, 240)])
def test_a_shorter_horizon_has_the_same_load(frames, tasks):
    reference = Settings(edges=4, slots=1, frames=frames, tasks=tasks, rounds=80)
    reference = reference.replace(reference_tasks=40, capacity_tasks=40)
    quarter, half = shorter(reference)
    assert (quarter.frames, half.frames) == (frames / 4, frames / 2)

    def rounds_per_frame_of_arrivals(settings):
        arrivals = settings.frames - 68 * min(1, settings.frames / 168)
        return build_scenario(settings).tasks.rounds.sum() / arrivals

    loads = [rounds_per_frame_of_arrivals(each) for each in (quarter, half)]
    assert loads == pytest.approx([tasks * 80 / (frames - 68)] * 2, rel=0.02)


def test_a_horizon_of_a_few_frames_is_not_shortened():
    assert shorter(Settings(frames=12)) == shorter(Settings(tasks=0)) == []


def test_a_shorter_horizon_counts_the_clients_as_the_generator_does():
    reference = Settings(edges=20, zones=2, local_share=1.0, tasks=8, slots=1)
    rounds = build_scenario(reference).tasks.rounds.max()
    assert shorter(reference)[1].rounds == round(rounds / 2)
