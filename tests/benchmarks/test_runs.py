"""CPU seconds of runs, without starting Python or building the scenario. On synthetic traces."""

import time
from dataclasses import replace

import pytest

from bench.runs.metrics import measure
from envs import Settings, build_scenario
from envs.streams import FIRST_TRAINING_SEED
from schedulers import make_scheduler
from schedulers.offline import frame_optima

SMALL = {"edges": 8, "frames": 6, "slots": 2, "tasks": 8}
EVENTS = {"frames": 6, "tasks": 20, "event_share": 0.5}
ONE_EVENT = EVENTS | {"edges": 1000, "frames": 2}
ZONED = {"preset": "emergency", "edges": 256, "frames": 8, "tasks": 30}


def build(**settings):
    return build_scenario(Settings(**settings), seed=FIRST_TRAINING_SEED)


def seconds(work, scenario):
    began = time.process_time()
    if work == "comparator":
        assert frame_optima(scenario).any()
    else:
        assert measure(scenario, make_scheduler(work), name="", seed=0)[0].metrics["energy"] > 0
    return time.process_time() - began


def compile_for(work, settings):
    seconds(work, build(preset=settings.get("preset", "paper"), **SMALL))


def with_half_the_capacity(scenario):
    return replace(scenario, system=replace(scenario.system, capacity=scenario.system.capacity / 2))


def with_negative_prices(scenario):
    return replace(scenario, price=scenario.price - 3 * scenario.price.mean())


# The usual settings, and what makes them hard: other settings, or a change to the scenario.
HARD = {
    "deep-caps": (EVENTS | {"edges": 400}, {"event_inference": 0.85}),
    "deep-caps-1000-edges": (ONE_EVENT, {"event_inference": 0.85}),
    "scarce-capacity": (EVENTS | {"edges": 400}, with_half_the_capacity),
    "negative-prices": (EVENTS | {"edges": 400}, with_negative_prices),
    "16-zones": (ZONED, {"zones": 16}),
    "64-zones": (ZONED, {"zones": 64}),
}


@pytest.mark.parametrize("work", ["proposed", "even", "offline", "comparator"])
@pytest.mark.parametrize("preset", ["paper", "fleet", "emergency"])
def test_a_week(benchmark, note, timed, preset, work):
    """The first run on a scenario also draws its traffic, which later ones share."""
    benchmark.group = "A week: two runs"
    scenario = build(preset=preset, **({} if timed else SMALL))
    if timed:
        compile_for(work, {"preset": preset})
    first, later = benchmark.pedantic(lambda: [seconds(work, scenario) for _ in range(2)])
    note("CPU seconds of the first", first)
    note("of a later one", later)


@pytest.mark.parametrize("work", ["proposed", "offline", "comparator"])
@pytest.mark.parametrize("case", HARD)
def test_a_hard_case_against_the_usual(benchmark, note, timed, case, work):
    benchmark.group = "Hard cases: with the usual one"
    settings, change = HARD[case]
    if timed:
        compile_for(work, settings)
    else:
        settings = settings | SMALL | {"edges": 128 if case.endswith("zones") else 8, "frames": 2}
    hard = change(build(**settings)) if callable(change) else build(**settings | change)
    both = (build(**settings), hard)
    usual, harder = benchmark.pedantic(lambda: [seconds(work, each) for each in both])
    note("CPU seconds of the usual", usual)
    note("of the hard", harder)


@pytest.mark.parametrize("work", ["proposed", "offline", "comparator"])
def test_ten_times_the_size(benchmark, note, timed, work):
    """More frames bring tasks in proportion."""
    benchmark.group = "Ten times the size: all three runs"
    base = {"frames": 168, "tasks": 300, "slots": 2} if timed else SMALL
    tasks = 10 * base["tasks"]
    longer = {"frames": 10 * base["frames"], "tasks": tasks}
    busier = {"tasks": tasks, "reference_tasks": tasks, "capacity_tasks": tasks * 5 // 3}
    scenarios = [build(**base | changes) for changes in ({}, longer, busier)]
    compile_for(work, base)
    usual, long, busy = benchmark.pedantic(lambda: [seconds(work, each) for each in scenarios])
    note("time for ten times the frames", long / usual)
    note("time for ten times the tasks", busy / usual)
