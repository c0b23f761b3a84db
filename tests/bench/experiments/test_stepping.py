"""Looking inside a run: steps, recorded values and metrics of one's own."""

import dataclasses

import numpy as np
import pytest

import bench
from bench.experiments.cases import random_instance, with_meters
from bench.runs.metrics import measure
from envs import InputError, RunError
from envs.costs.custom import CustomCost
from envs.storage.instance import from_arrays
from schedulers import Scheduler


class Talkative(Scheduler):
    def reset(self):
        self.frames_seen = 0

    def plan_rounds(self, frame):
        self.frames_seen += 1
        if frame.index % 2:
            self.record(odd=frame.index, growing=np.arange(frame.index))
        return self.fit(frame, frame.pace * self.random.uniform(0, 2))


@pytest.fixture
def week():
    plain = from_arrays(with_meters(random_instance(0)))
    mine = CustomCost("mine", lambda schedule: schedule.rounds.sum())
    return dataclasses.replace(plain, extra_costs=(mine,))


def test_the_steps_are_the_run_frame_by_frame(week):
    scheduler, steps = Talkative(), []
    for step in bench.steps(scheduler, week, seed=3):
        assert scheduler.frames_seen == step.frame.index + 1
        steps.append(step)
    run, schedule = measure(week, Talkative(), name="", seed=3)
    assert sum(step.score for step in steps) == pytest.approx(run.metrics["score"])
    for name in steps[0].costs:
        assert sum(step.costs[name] for step in steps) == pytest.approx(run.metrics[name])
    assert [step.rounds.sum() for step in steps] == schedule.rounds.sum(axis=1).tolist()
    assert np.array([step.grid_energy for step in steps]) == pytest.approx(schedule.grid_energy)
    assert {(len(step.slots), len(step.routes)) for step in steps} == {(2, 2)}
    assert (steps[2].recorded, steps[3].recorded["odd"]) == ({}, 3)


def test_offline_has_no_steps(week):
    with pytest.raises(InputError, match="Use `run`"):
        bench.steps("offline", week)


def test_recorded_values_become_series_with_a_row_for_each_frame(week):
    series = measure(week, Talkative(), name="", seed=0)[0].series
    np.testing.assert_equal(series["recorded:odd"][:4], [np.nan, 1, np.nan, 3])
    assert series["recorded:growing"].shape == (10, 9)
    np.testing.assert_equal(series["recorded:growing"][3, :4], [0, 1, 2, np.nan])


def test_recording_text_is_refused(week):
    class Wordy(Talkative):
        def reset(self):
            self.record(mood="fine")

    with pytest.raises(RunError, match="for mood, and got str"):
        measure(week, Wordy(), name="", seed=0)


def test_a_metric_gives_one_number_and_cannot_change_the_schedule(week):
    def run(function):
        return measure(week, Talkative(), name="", seed=0, extra_metrics={"own": function})

    found, schedule = run(lambda schedule: schedule.grid_energy.max())
    assert found.metrics["own"] == schedule.grid_energy.max()
    assert run(lambda schedule: np.nan)[0].metrics["own"] is None
    with pytest.raises(RunError, match=r"own must return one number.*shape \(10, 4\)"):
        run(lambda schedule: schedule.battery)
    with pytest.raises(ValueError, match="read-only"):
        run(lambda schedule: schedule.rounds.fill(0))
