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
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss, used.ru_utime + used.ru_stime)
"""
LARGE = ["edges=1000", "tasks=500"]
MANY_ZONES = ["preset=emergency", "edges=256", "zones=16"]
YEAR = ["preset=emergency", "frames=8760", "slots=1", "tasks=1000"]
RUNS = {
    "proposed": ("proposed", []),
    "planner": ("planner", []),
    "offline": ("offline[gap=0.005]", []),
    "even-fleet": ("even", ["preset=fleet"]),
    "offline-fleet": ("offline", ["preset=fleet"]),
    "even-emergency": ("even", ["preset=emergency"]),
    "offline-emergency": ("offline", ["preset=emergency"]),
    "even-16-zones": ("even", MANY_ZONES),
    "offline-16-zones": ("offline", MANY_ZONES),
    "even-year": ("even", YEAR),
    "offline-year": ("offline", YEAR),
    "proposed-1000-edges": ("proposed", LARGE),
    "planner-1000-edges": ("planner", LARGE),
    "offline-1000-edges": ("offline[gap=0.01]", LARGE),
}


def run(scheduler, settings, traces):
    """The run's figures, and the process's peak memory in GB and its CPU seconds."""
    command = [sys.executable, "-m", "bench", "run", "--json", "--no-regret"]
    command += ["--scheduler", scheduler, *(f"--set={each}" for each in settings)]
    command += ["--traces", str(traces)] if traces else []
    figures, used = subprocess.check_output([sys.executable, "-c", PARENT, *command]).splitlines()
    peak, seconds = map(float, used.split())
    return json.loads(figures), peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), seconds


@pytest.mark.parametrize("name", RUNS)
def test_a_whole_command(benchmark, note, name, trace_folder, timed):
    scheduler, settings = RUNS[name]
    if not timed and name not in ("proposed", "offline-emergency"):
        pytest.skip("two of these show that the benchmark works")
    benchmark.group = "The whole command"
    small = [each for each in settings if each.startswith("preset")] + SMALL
    if timed:
        run(scheduler, small, None)  # compiles what is not yet in numba's cache
    traces = None if settings in (MANY_ZONES, YEAR) else trace_folder
    figures, memory, seconds = benchmark.pedantic(
        run, (scheduler, settings if timed else small, traces)
    )
    note("CPU seconds of the command", seconds)
    note("seconds in the run", figures["seconds"])
    note("peak GB", memory)
    note("share of requests dropped", figures["dropped_requests"] / figures["requests"])
    if "offline" in scheduler:
        note("gap", figures["gap"])
        assert figures["gap"] <= 0.01
    assert figures["energy"] > 0
