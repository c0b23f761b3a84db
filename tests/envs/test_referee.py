import numpy as np
import pytest

from bench.experiments.cases import random_instance
from bench.runs.metrics import measure
from envs import LimitError, Routes
from envs.simulator import Simulator, replay
from envs.storage.instance import from_arrays
from schedulers import make_scheduler


def referee(rounds=(), routes=(), relaxed=False, **changes):
    """Two frames of two slots. Edge 0 hosts the one model, and the task may train in frame 1."""
    arrays = random_instance(0, frames=2, slots=2, edges=3, models=1, tasks=1) | {
        "hosts": [[1], [0], [0]], "request_gflop": [1.0], "slo": [0.2], "capacity": [10.0] * 3,
        "energy_per_gflop": [1.0] * 3, "cap": [np.inf, 30.0], "demand": np.full((2, 2, 3, 1), 8.0),
        "delay": np.broadcast_to(np.array([0.1, 0.2, 0.3])[:, None, None], (2, 2, 3, 3, 1)),
        "arrival": [1], "deadline": [1], "rounds": [9], "round_energy": [[2.0], [2.0]],
        "round_gflop": [[1.0, 0, 0]],
    }  # fmt: skip
    x, y = np.zeros((2, 1)), np.zeros((2, 2, 3, 3, 1))
    for frame, count in dict(rounds).items():
        x[frame] = count
    for index, requests in dict(routes).items():
        y[index] = requests
    slots = map(Routes.from_dense, y.reshape(4, 3, 3, 1))
    return replay(from_arrays(arrays | changes), x, slots, name="Mine", relaxed=relaxed)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"rounds": {1: 1.5}}, "whole numbers.*frame 1.*0.5"),
        ({"rounds": {1: -1}}, "not negative.*frame 1.*excess is 1 "),
        ({"rounds": {0: 2}}, "window.*frame 0.*excess is 2 "),
        ({"rounds": {1: 10}}, "than needed.*frame 1.*excess is 1 "),
        ({"rounds": {1: np.nan}}, "finite"),
        ({"routes": {(0, 1, 0, 0): 9}}, "than arrived.*frame 0, slot 1.*excess is 1 "),
        ({"routes": {(0, 0, 0, 0): -1}}, "not negative"),
        ({"routes": {(0, 0, 0, 0): np.nan}}, "finite"),
        ({"routes": {(0, 0, 0, 1): 1}}, "hosts the model.*to edge 1"),
        ({"routes": {(1, 0, 2, 0): 1}}, "SLO.*frame 1.*excess is 0.1 s"),
        (
            {"routes": {(0, 0, 0, 0): 8, (0, 0, 1, 0): 5}},
            "capacity per slot.*excess is 3 at edge 0",
        ),
        (
            {"rounds": {1: 6}, "routes": {(1, 0, 0, 0): 8, (1, 1, 0, 0): 8}},
            "per frame.*excess is 2 ",
        ),
        ({"rounds": {1: 9}, "round_gflop": [[0, 3.0, 0]]}, "per frame.*excess is 7 at edge 1"),
        ({"rounds": {1: 9}, "cap": [0, 17.0]}, "energy cap.*excess is 1 "),
        ({"rounds": {1: 2}, "routes": {(1, 1, 0, 0): 8}, "cap": [0, 10.0]}, "cap.*excess is 2 "),
    ],
)
def test_a_breach_of_each_hard_limit_is_rejected(plan, message):
    with pytest.raises(LimitError, match=f"^Mine broke the limit.*{message}"):
        referee(**plan)


def test_limits_may_be_met_exactly_and_missed_by_rounding_error():
    routes = {(1, 0, 0, 0): 8 * (1 + 5e-7), (1, 0, 1, 0): 2, (1, 1, 0, 0): 1, (1, 1, 2, 1): 1e-9}
    totals = referee({1: 9 + 1e-7}, routes, cap=[0, 29.0]).totals()
    assert totals["unfinished_rounds"] == 0
    assert totals["dropped_requests"] == pytest.approx(96 - 11)


def test_relaxed_admits_fractions_and_nothing_else():
    assert referee({1: 1.5}, relaxed=True).totals()["unfinished_rounds"] == 7.5
    with pytest.raises(LimitError, match="than needed"):
        referee({1: 9.5}, relaxed=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_books_agree_with_the_dense_formulas(seed):
    a = random_instance(seed)
    run, schedule = measure(
        from_arrays(a), make_scheduler("lyno"), name="", seed=0, keep_routes=True
    )
    x, y = (
        schedule.rounds,
        np.reshape([slot.to_dense(4, 2) for slot in schedule.routes], a["delay"].shape),
    )
    inference = np.einsum("tdjkn,k,n->t", y, a["energy_per_gflop"], a["request_gflop"])
    waiting = a["inference_delay_weight"] * (y * a["delay"]).sum()
    dropped, undone = a["demand"] - y.sum(axis=3), a["rounds"] - x.sum(axis=0)
    expected = {
        "energy_cost": a["price"] @ (inference + (x * a["round_energy"]).sum(axis=1)),
        "training_delay_cost": a["training_delay_weight"] * (x * a["round_delay"]).sum(),
        "inference_delay_cost": waiting,
        "penalty": (dropped * a["drop_penalty"]).sum() + undone @ a["shortfall_penalty"],
        "fit": np.linalg.norm(undone),
        "efficiency": (y * a["accuracy"]).sum() / (a["price"] @ inference + waiting),
    }
    assert {key: run.metrics[key] for key in expected} == pytest.approx(expected)
    histogram = np.histogram(a["delay"] / a["slo"], bins=20, range=(0, 1), weights=y)[0]
    assert run.series["slo_histogram"] == pytest.approx(histogram)


@pytest.mark.parametrize("rounds", [None, "many", np.zeros(99), 3])
def test_rounds_of_the_wrong_form_are_rejected(rounds):
    with pytest.raises(LimitError, match="one number per open task"):
        Simulator(from_arrays(random_instance(0)), "Mine").train(rounds)


@pytest.mark.parametrize("host", [-1, 4, 0.5])
def test_a_route_to_no_edge_is_rejected(host):
    simulator = Simulator(from_arrays(random_instance(0)), "Mine")
    simulator.train(0 * simulator.frame().pace)
    with pytest.raises(LimitError, match="well formed"):
        simulator.route(Routes([0], [host], [0], [1.0]))


def test_what_a_scheduler_sees_is_immutable_and_leads_nowhere():
    simulator = Simulator(from_arrays(random_instance(0)), "Mine")
    frame = simulator.frame()
    simulator.train(0 * frame.pace)
    slot = simulator.slot()
    values = [*vars(frame).values(), *vars(slot).values(), *vars(slot.system).values(), slot.delay]
    arrays = [value for value in values if isinstance(value, np.ndarray)]
    assert len(arrays) > 20
    for array in arrays:
        assert len(array.base) == array.nbytes or array.base == bytes(8)  # or a table of zeros
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
