"""Each built-in scheduler's score on a small synthetic scenario of each track.

A change that moves one of these scores also changes published results: see
docs/development/contributing.md.
"""

from functools import cache
from pathlib import Path

import pytest

import bench
from envs.simulator import simulate
from schedulers import make_scheduler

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
    "wait-awhile": 5.711291983e-03,
    "roro": 3.902638735e-03,
    "offline[gap=1e-7,solver=highs]": 1.898521216e-03,
}

# On `fleet` and `emergency`, with each track's tuned options. Computed with release 0.2.
ZONED_SCORES = {
    "even": (9.045195410, 9.396558776),
    "greedy": (10.41658244, 10.73380944),
    "proposed": (9.231430320, 9.383767985),
    "proposed[costs=current]": (9.231430320, 9.383767985),
    "oasdr": (8.651528039, 9.493960142),
    "oasdr[costs=current]": (8.706079756, 9.488744028),
    "oasdr[routing=own]": (8.649599994, 9.237124418),
    "lyno": (8.724221793, 9.318834668),
    "lyno[costs=current]": (8.801318858, 9.332094763),
    "lyno[routing=own]": (8.721582777, 9.316140577),
    "rl": (8.748841384, 9.256425585),
    "rl[costs=current]": (8.558393185, 9.272878504),
    "rl[routing=own]": (8.836419973, 9.304219047),
    "threshold": (8.372174185, 8.954719352),
    "mpc": (8.388602883, 8.960663999),
    "planner": (8.346606507, 8.879813132),
    # New in release 0.3.
    "wait-awhile": (8.373758964, 8.920189106),
    "roro": (8.674950607, 9.111131666),
}
# On `utility`, with its tuned options. Computed with release 0.3.
METERED_SCORES = {
    "even": 12.48615657,
    "greedy": 14.96965552,
    "proposed": 12.542661,
    "proposed[costs=current]": 12.542661,
    "oasdr": 13.10346272,
    "oasdr[costs=current]": 12.99863707,
    "oasdr[routing=own]": 13.2875529,
    "lyno": 12.7146038,
    "lyno[costs=current]": 12.65990213,
    "lyno[routing=own]": 13.49393453,
    "rl": 13.10530273,
    "rl[costs=current]": 13.19657518,
    "rl[routing=own]": 13.40579149,
    "threshold": 12.3800407,
    "mpc": 10.67674441,
    "planner": 10.30969317,
    "wait-awhile": 12.16606142,
    "roro": 12.16011238,
}
ZONED_OPTIMA = {"fleet": 8.166058482, "emergency": 8.661997165, "utility": 9.632999226}


@pytest.fixture(scope="module")
def week():
    sizes = {"tasks": 40, "reference_tasks": 40, "capacity_tasks": 60}
    return bench.make_scenario(0, edges=10, frames=48, slots=2, **sizes)


@pytest.mark.parametrize("spec", SCORES)
def test_a_scheduler_keeps_its_score(spec, week, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "fixtures" / "files-format-1")
    score = bench.run(spec, week, regret=False).runs["score"].item()
    assert score == pytest.approx(SCORES[spec], rel=1e-6)


@cache
def small_scenario(track):
    sizes = {"edges": 8, "frames": 60, "slots": 1, "tasks": 16, "window_min": 24, "window_max": 72}
    return bench.make_scenario(2_000_000, preset=track, **sizes)


def tuned_score(spec, track):
    spec = f"{spec[:-1]},tuned={track}]" if "[" in spec else f"{spec}[tuned={track}]"
    return simulate(small_scenario(track), make_scheduler(spec), name=spec)[0].totals()["score"]


def tolerance(spec):
    """With zones, the planner's search for prices amplifies rounding, which varies by processor."""
    return 5e-3 if spec == "planner" else 1e-6


@pytest.mark.parametrize("spec", ZONED_SCORES)
def test_a_scheduler_keeps_its_scores_with_several_zones(spec):
    scores = [tuned_score(spec, track) for track in ("fleet", "emergency")]
    assert scores == pytest.approx(ZONED_SCORES[spec], rel=tolerance(spec))


@pytest.mark.parametrize("spec", METERED_SCORES)
def test_a_scheduler_keeps_its_score_with_meters(spec):
    assert tuned_score(spec, "utility") == pytest.approx(METERED_SCORES[spec], rel=tolerance(spec))


@pytest.mark.parametrize("track", ZONED_OPTIMA)
def test_offline_keeps_its_optimum_with_several_zones(track):
    solution = make_scheduler("offline[gap=1e-7,solver=highs]").solve(small_scenario(track))[0]
    assert solution.lower_bound == pytest.approx(ZONED_OPTIMA[track], rel=1e-6)
