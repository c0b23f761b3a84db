"""The paper's schedulers on metered scenarios, and the values that they record."""

import numpy as np
import pytest

from bench.experiments.cases import roomy_instance
from bench.runs.metrics import measure
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from tests.schedulers.metered_instances import metered_arrays, solve

SPECS = [
    "proposed", "proposed[literal=true]", "proposed[clusters=2]", "greedy", "oasdr", "lyno",
    "oasdr[routing=own]", "lyno[routing=own]",
]  # fmt: skip


def run(scenario, spec):
    return measure(scenario, make_scheduler(spec), name=spec, seed=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_referee_accepts_each_run_and_none_beats_the_bound(seed):
    scenario = from_arrays(metered_arrays(seed, frames=12))
    bound = solve(scenario, "solver=highs")["lower_bound"]
    for spec in SPECS:
        assert run(scenario, spec)[0].metrics["score"] > bound, spec


def test_proposed_records_the_dual_of_each_open_task():
    scenario = from_arrays(roomy_instance())
    result, schedule = run(scenario, "proposed[alpha=0.1,mu=0.5]")
    dual, tasks = result.series["recorded:dual"], scenario.tasks
    assert np.isnan(dual[~tasks.window]).all()
    # Equation 6, for the first task.
    expected = np.maximum(dual[:10, 0] + 0.5 * (tasks.even_pace[0] - schedule.rounds[:10, 0]), 0)
    assert dual[1:11, 0] == pytest.approx(expected)
    assert expected.max() > 0


def test_lyno_records_its_queues():
    scenario = from_arrays(roomy_instance())
    series = run(scenario, "lyno[routing=own,budget=0.1,v=10,threshold=0.5]")[0].series
    assert series["recorded:energy_queue"][0] == 0 < series["recorded:energy_queue"][-1]
    assert series["recorded:backlog"][0, 0] == pytest.approx(10 * 0.5 + 1)
    assert series["recorded:host_queue"][1:].sum(axis=1).min() > 0
