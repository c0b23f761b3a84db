from pathlib import Path

import pytest

from bench.experiments.config import QUICK_SETTINGS, RunConfig
from bench.experiments.points import Axes
from envs import InputError, Settings

TASKS, NOISE = [100, 200, 300, 400, 500], [-174, -169, -164, -159, -154]


@pytest.mark.parametrize(
    ("settings", "given", "tasks", "noise", "reference"),
    [
        ({}, {}, TASKS, NOISE, (300, -174)),
        ({}, {"quick": True}, [100, 300], [-174, -154], (300, -174)),
        ({"tasks": 200}, {}, [200], NOISE, (200, -174)),
        ({"noise": -160}, {}, TASKS, [-160], (300, -160)),
        ({}, {"tasks": [20, 10, 20]}, [10, 20], NOISE, (20, -174)),
        ({}, {"noise": [-150, -164]}, TASKS, [-164, -150], (300, -164)),
        ({"tasks": 50}, {"tasks": [100], "noise": [-174]}, [50, 100], [-174], (50, -174)),
        ({"reference_tasks": 30}, {}, [10, 20, 30, 40, 50], NOISE, (30, -174)),
    ],
)
def test_the_axes_follow_what_was_asked(settings, given, tasks, noise, reference):
    axes = Axes.choose(Settings(**settings), **given)
    assert (axes.tasks, axes.noise) == (tasks, noise)
    assert (axes.reference.tasks, axes.reference.noise) == reference
    points = [(point.tasks, point.noise) for point in axes.points()]
    assert len(points) == len(tasks) + len(noise) - 1
    assert set(points) == {(n, reference[1]) for n in tasks} | {(reference[0], x) for x in noise}


@pytest.mark.parametrize("given", [{"tasks": []}, {"tasks": [-1]}, {"noise": [float("nan")]}])
def test_a_bad_point_is_named(given):
    with pytest.raises(InputError, match=next(iter(given))):
        Axes.choose(Settings(), **given)


def test_a_wired_preset_sweeps_only_tasks_unless_the_user_set_them():
    fleet = Settings(preset="fleet")
    assert [point.tasks for point in Axes.choose(fleet, set_by_user=[]).points()] == [60, 120, 180]
    assert len(Axes.choose(fleet, set_by_user=["tasks"]).points()) == 1
    with pytest.raises(InputError, match="Leave out --noise"):
        Axes.choose(fleet, noise=[-174])


def test_quick_sizes_yield_to_the_preset_and_to_settings():
    settings = RunConfig(
        Path(), given={"preset": "metro", "edges": 7, "bandwidth": 1e6}, quick=True
    ).settings()
    assert (settings.edges, settings.slots) == (7, QUICK_SETTINGS["slots"])
    assert (settings.workloads, settings.bandwidth) == ("resnet", 1e6)


@pytest.mark.parametrize("seeds", [0, -1, 2_000_000, [1_000_000], [-1], []])
def test_reserved_and_impossible_seeds_are_refused(seeds):
    with pytest.raises(InputError, match="seeds"):
        RunConfig(Path(), seeds=seeds).seed_list(3)
