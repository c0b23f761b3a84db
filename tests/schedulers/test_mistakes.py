"""Slips in a user's scheduler that would otherwise give a wrong number in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

from bench.experiments.cases import random_instance
from envs import DataWarning, RunError
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler

INF = np.inf


@pytest.mark.parametrize(
    ("name", "hook"),
    [
        *(
            (name, "route_requests")
            for name in ("route_request", "routeRequests", "_route_requests")
        ),
        ("PlanRounds", "plan_rounds"),
        ("Reset", "reset"),
        ("rest", "reset"),
        ("finger_print", "fingerprint"),
        ("perpare", "prepare"),
    ],
)
def test_a_misspelt_hook_is_named(name, hook):
    parent = type("Parent", (Scheduler,), {name: lambda self: None, "__module__": "mine"})
    with pytest.warns(DataWarning, match=f"Mine.{name} is never called.*hook {hook},"):
        type("Mine", (parent,), {"__module__": "mine"})()


def test_helpers_and_overrides_are_no_misspelt_hooks():
    class Mine(Scheduler):
        def plan_rounds(self, frame):
            return [self._reset() for _ in frame.pace]

        def plan_round(self): ...

        def _reset(self): ...

        def route(self, slot): ...

    with warnings.catch_warnings(action="error"):
        assert Mine().guard == 0.3


def test_fit_names_a_wrong_shape():
    class Wide(Scheduler):
        def plan_rounds(self, frame):
            return self.fit(frame, np.ones(99))

    with pytest.raises(RunError, match=r"got shape \(99,\)") as caught:
        simulate(from_arrays(random_instance(0)), Wide(), name="")
    assert "NaN" not in str(caught.value)


@pytest.mark.parametrize("through_fit", [True, False])
def test_a_sorted_series_is_read_by_task_id(through_fit):
    class Sorter(Scheduler):
        order: str = "array"

        def plan_rounds(self, frame):
            wanted = (frame.task_ids + frame.index) % 2
            if self.order != "array":
                index = frame.task_ids + 100 * (self.order == "other")
                wanted = pd.Series(wanted, index).sort_values()
            return self.fit(frame, wanted) if through_fit else wanted

    scenario = from_arrays(random_instance(0, tasks=8) | {"cap": np.full(10, INF)})
    plain, by_id = (simulate(scenario, Sorter(order=each), name="")[0] for each in ("array", "id"))
    assert np.array_equal(plain.rounds, by_id.rounds)
    with pytest.raises(RunError, match=r"index=frame\.task_ids"):
        simulate(scenario, Sorter(order="other"), name="")
