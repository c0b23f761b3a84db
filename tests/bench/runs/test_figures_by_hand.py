"""The figures of a run that describe it, beside its score, on instances worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from bench.runs.metrics import measure, schedule_run
from envs import Routes
from envs.simulator import replay
from envs.storage.instance import from_arrays
from schedulers import Scheduler
from schedulers.offline import Offline

FRAMES = 4


def one_edge(**changes):
    """A request and a round take 1 GFLOP and 1 unit of energy. Two tasks need 4 and 2 rounds."""
    demand = np.reshape([1.0, 1.0, 1.0, 5.0], (FRAMES, 1, 1, 1))
    plain = {
        "hosts": [[1]], "request_gflop": [1], "slo": [1], "capacity": [7], "accuracy": [[1]],
        "energy_per_gflop": [1], "demand": demand, "expected_demand": demand, "drop_penalty": [10],
        "delay": np.zeros((FRAMES, 1, 1, 1, 1)), "price": [1] * FRAMES, "past_price": [1],
        "cap": [np.inf] * FRAMES, "arrival": [0, 1], "deadline": [3, 2], "rounds": [4, 2],
        "task_kind": [0, 0], "round_energy": np.ones((FRAMES, 2)), "round_gflop": [[1], [1]],
        "round_delay": np.zeros((FRAMES, 2)), "shortfall_penalty": [100, 100],
        "training_delay_weight": 0, "inference_delay_weight": 0,
    }  # fmt: skip
    return from_arrays({name: np.array(each, float) for name, each in (plain | changes).items()})


def run_of(first, second=(0, 1, 1, 0), served=(1, 1, 1, 5), **changes):
    scenario, here = one_edge(**changes), np.zeros(1, int)
    routes = [Routes(here, here, here, np.array([float(each)])) for each in served]
    return schedule_run(replay(scenario, np.c_[first, second], routes, name=""), "", 0)


def test_the_example_is_the_first_task_to_arrive():
    run = run_of([3, 0, 0, 1])
    assert run.series["example_rounds"][:, 0].tolist() == [3, 0, 0, 1]
    assert run.metrics["last_arrival"] == 1


def test_penalties_fall_in_the_frame_of_the_drop_or_the_deadline():
    run = run_of([3, 0, 0, 1], second=[0, 1, 0, 0], served=[0, 1, 1, 3])
    assert run.series["penalty"].tolist() == [10, 0, 100, 20]


@pytest.mark.parametrize(("rounds", "share"), [([2, 0, 0, 2], 1), ([3, 0, 0, 1], 0)])
def test_a_host_is_full_when_training_and_requests_together_fill_it(rounds, share):
    assert run_of(rounds).metrics["capacity_bound_share"] == share


@pytest.mark.parametrize(("rounds", "share"), [([3, 0, 0, 1], 1), ([1, 1, 1, 1], 0)])
def test_a_cap_binds_when_training_takes_what_it_leaves(rounds, share):
    cap = [4.2, np.inf, np.inf, np.inf]
    assert run_of(rounds, cap=cap).metrics["cap_bound_share"] == share


def test_the_guard_s_share_is_of_the_rounds_that_it_added():
    class OnlyTheSecond(Scheduler):
        def plan_rounds(self, frame):
            return self.fit(frame, frame.rounds_left * (frame.task_ids == 1))

    run = measure(one_edge(capacity=[50]), OnlyTheSecond(), name="", seed=0)[0]
    assert run.metrics["forced_share"] == pytest.approx(4 / 6)


def test_offline_reports_its_bound_and_its_distance_above_it():
    class Loose(Offline):
        def solve(self, scenario):
            solution, solver = super().solve(scenario)
            return replace(solution, lower_bound=7), solver

    figures = measure(one_edge(), Loose(), name="", seed=0)[0].metrics
    assert [figures[key] for key in ("score", "lower_bound", "gap")] == pytest.approx([14, 7, 0.5])
