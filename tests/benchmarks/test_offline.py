"""CPU seconds and peak memory of OFFLINE with meters and with users' costs, on synthetic traces."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest

from bench.runs.metrics import measure
from envs import Settings, build_scenario
from envs.costs.custom import CustomCost
from envs.streams import FIRST_TRAINING_SEED
from schedulers import make_scheduler

SMALL = {"edges": 8, "frames": 6, "slots": 2, "tasks": 8}
# The settings, and the name of a cost in examples/costs.py.
CASES = {
    "utility-week": ({"preset": "utility"}, None),
    "utility-30-days": ({"preset": "utility", "frames": 720, "tasks": 257}, None),
    "utility-32-edges": ({"preset": "utility", "edges": 32}, None),
    "utility-128-edges": ({"preset": "utility", "edges": 128}, None),
    "fleet-switching": ({"preset": "fleet"}, "switching"),
    "fleet-carbon-budget": ({"preset": "fleet"}, "carbon_budget"),
}
# With 128 edges, the default gap takes too long for a benchmark.
GAPS = {"utility-128-edges": 0.03}


def solve(settings, cost, gap):
    """Return the CPU seconds, including the referee's, and the gap that was reached."""
    scenario = build_scenario(Settings(**settings), seed=FIRST_TRAINING_SEED)
    if cost:
        function = getattr(pytest.importorskip("examples.costs"), cost)
        scenario = replace(scenario, extra_costs=(CustomCost(cost, function),))
    began = time.process_time()
    run, _ = measure(
        scenario, make_scheduler(f"offline[solver=highs,gap={gap}]"), name="offline", seed=0
    )
    return time.process_time() - began, run.metrics["gap"]


def solve_in_new_process(settings, cost, gap):
    """The same after compiling, with the peak memory in MB. This needs Linux."""
    import resource

    solve(settings | SMALL, cost, gap)
    return *solve(settings, cost, gap), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


@pytest.mark.parametrize("case", CASES)
def test_offline(benchmark, note, timed, case):
    benchmark.group = "OFFLINE with meters and users' costs"
    (settings, cost), aim = CASES[case], GAPS.get(case, 0.005)
    if timed:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gap, memory = benchmark.pedantic(
                lambda: pool.submit(solve_in_new_process, settings, cost, aim).result()
            )
        note("CPU seconds", seconds)
        note("peak MB", memory)
    elif len(settings) > 1:
        pytest.skip("At the small size, this is the same case as utility-week.")
    else:
        _, gap = benchmark.pedantic(solve, (settings | SMALL, cost, aim))
    assert gap <= aim
