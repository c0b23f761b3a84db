"""Decisions files: a whole plan as dense arrays, for refereeing work done elsewhere."""

from pathlib import Path

import numpy as np

from envs.errors import InputError
from envs.limits import require_memory
from envs.observations import Routes
from envs.scenario import Scenario
from envs.schedule import Schedule
from envs.simulator import replay
from envs.storage.arrays import read_arrays, write_arrays
from envs.storage.instance import dense_bytes


def _shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
    system = scenario.system
    return {
        "rounds": (system.frames, len(scenario.tasks)),
        "routes": (system.frames, system.slots, system.edges, system.edges, system.models),
        "battery": (system.frames, system.edges),
    }


def require_room_for_decisions(scenario: Scenario) -> None:
    require_memory(
        2 * dense_bytes(scenario.system),
        "A decisions file for this scenario",
        "Leave out --decisions, or use fewer edges, frames or slots.",
    )


def write_decisions(schedule: Schedule, path: Path | str) -> None:
    """Write the plan in `schedule`, which must have kept its routes."""
    if schedule.routes is None:
        raise ValueError("This schedule has no routes. Run with keep_routes=True.")
    require_room_for_decisions(schedule.scenario)
    system = schedule.scenario.system
    routes = np.array([slot.to_dense(system.edges, system.models) for slot in schedule.routes])
    whole = schedule.rounds.astype(int)
    write_arrays(
        Path(path),
        {
            "rounds": whole if np.array_equal(whole, schedule.rounds) else schedule.rounds,
            "routes": routes.reshape(_shapes(schedule.scenario)["routes"]),
            **({"battery": schedule.battery} if system.has_batteries else {}),
        },
    )


def score_decisions(scenario: Scenario, path: Path | str, relaxed: bool = False) -> Schedule:
    """Referee a decisions file. `relaxed` admits fractional rounds."""
    shapes = _shapes(scenario)
    advice = "A decisions file holds rounds, routes and optionally battery."
    arrays = read_arrays(Path(path), ["rounds", "routes"], ["battery"], others=advice)
    for name, shape in shapes.items():
        if name in arrays and arrays[name].shape != shape:
            raise InputError(
                f"{path}: {name} has shape {arrays[name].shape}, but this instance needs {shape}."
            )
    routes = (Routes.from_dense(slot) for frame in arrays["routes"] for slot in frame)
    battery, name = arrays.get("battery"), Path(path).name
    return replay(scenario, arrays["rounds"], routes, battery, name=name, relaxed=relaxed)
