"""Each built-in scheduler's score on a small synthetic week of the paper's world.

A change that moves one of these changes published results: see docs/development/contributing.md.
"""

from pathlib import Path

import pytest

import bench

SCORES = {
    "even": 2.856048895e-03,
    "greedy": 3.000638215e-03,
    "proposed": 2.412253634e-03,
    "proposed[costs=current]": 2.091949733e-03,
    "proposed[printed_steps=true]": 3.371438073e-03,
    "oasdr": 2.366193271e-03,
    "oasdr[costs=current]": 2.091980139e-03,
    "lyno": 4.604515778e-03,
    "lyno[costs=current]": 4.966940779e-03,
    "planner": 2.030410238e-03,
    "rl[policy=policy.npz]": 4.367919339e-03,
    "rl[policy=policy.npz,costs=current]": 2.059740148e-03,
    "threshold": 2.292983911e-03,
    "mpc": 2.061173747e-03,
    "oasdr[routing=own]": 2.384924214e-03,
    "lyno[routing=own,host_v=1]": 4.639785600e-03,
    "rl": 2.558188142e-03,
    "rl[routing=own]": 2.566023838e-03,
    "offline[gap=1e-7,solver=highs]": 1.898521216e-03,
}


@pytest.fixture(scope="module")
def week():
    sizes = {"tasks": 40, "reference_tasks": 40, "capacity_tasks": 60}
    return bench.make_scenario(0, edges=10, frames=48, slots=2, **sizes)


@pytest.mark.parametrize("spec", SCORES)
def test_a_scheduler_keeps_its_score(spec, week, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "fixtures" / "files-format-1")
    score = bench.run(spec, week, regret=False).runs["score"].item()
    assert score == pytest.approx(SCORES[spec], rel=1e-6)
