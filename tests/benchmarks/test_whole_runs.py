"""Whole commands, each in a process of its own, so that its peak memory is its own."""

import json
import subprocess
import sys

import pytest

SMALL = ["edges=6", "frames=12", "slots=2", "tasks=8"]
# A child's peak memory starts from its parent's, so the parent must be small, unlike pytest.
PARENT = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
RUNS = {
    "proposed": ("proposed", []),
    "planner": ("planner", []),
    "offline": ("offline[gap=0.005]", []),
    "proposed-1000-edges": ("proposed", ["edges=1000", "tasks=500"]),
    "planner-1000-edges": ("planner", ["edges=1000", "tasks=500"]),
    "offline-1000-edges": ("offline[gap=0.01]", ["edges=1000", "tasks=500"]),
}


def run(scheduler, settings, traces):
    """The run's figures, and the process's peak memory in GB."""
    command = [sys.executable, "-m", "bench", "run", "--json", "--no-regret"]
    command += ["--scheduler", scheduler, *(f"--set={each}" for each in settings)]
    command += ["--traces", str(traces)] if traces else []
    figures, peak = subprocess.check_output([sys.executable, "-c", PARENT, *command]).splitlines()
    return json.loads(figures), int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


@pytest.mark.parametrize("name", RUNS)
def test_one_week(benchmark, note, name, trace_folder, timed):
    scheduler, settings = RUNS[name]
    benchmark.group = "One week: the whole command"
    if timed:
        run(scheduler, SMALL, None)  # compiles what is not yet in numba's cache
    figures, memory = benchmark.pedantic(
        run, (scheduler, settings if timed else SMALL, trace_folder)
    )
    note("seconds in the run", figures["seconds"])
    note("peak GB", memory)
    note("share of requests dropped", figures["dropped_requests"] / figures["requests"])
    if "offline" in scheduler:
        note("gap", figures["gap"])
        assert figures["gap"] <= 0.01
    assert figures["energy"] > 0


@pytest.mark.parametrize("scheduler", ["proposed", "greedy", "oasdr", "lyno"])
def test_ten_times_the_size(benchmark, note, scheduler, timed):
    """On synthetic traces, which have no end. More frames bring tasks in proportion."""
    from bench.runs.metrics import measure
    from envs import Settings, build_scenario
    from schedulers import make_scheduler

    def seconds(**changes):
        scenario = build_scenario(base.replace(**changes))
        return measure(scenario, make_scheduler(scheduler), name="", seed=0)[0].figures["seconds"]

    base = Settings() if timed else Settings(edges=6, frames=6, slots=1, tasks=8)
    benchmark.group = "Ten times the size: all three runs"
    tasks = 10 * base.tasks
    seconds()
    usual, longer, busier = benchmark.pedantic(
        lambda: (
            seconds(),
            seconds(frames=10 * base.frames, tasks=tasks),
            seconds(tasks=tasks, reference_tasks=tasks, capacity_tasks=tasks * 5 // 3),
        )
    )
    note("time for ten times the frames", longer / usual)
    note("time for ten times the tasks", busier / usual)
    assert min(usual, longer, busier) > 0
