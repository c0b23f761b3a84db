"""Small synthetic instances, as arrays, with the corner cases that `check` tries."""

from collections.abc import Callable
from typing import Any

import numpy as np

Arrays = dict[str, Any]

_BY_TASK = ("arrival", "deadline", "rounds", "task_kind", "shortfall_penalty", "round_gflop")
_BY_FRAME_AND_TASK = ("round_energy", "round_delay", "max_rounds")


def random_instance(
    seed: int, frames: int = 10, slots: int = 2, edges: int = 4, models: int = 2, tasks: int = 5
) -> Arrays:
    """An instance in which caps, capacity and SLOs all bind now and then."""
    random = np.random.default_rng(seed)
    uniform = random.uniform
    expected = uniform(0, 20, (frames, slots, edges, models))
    arrival = random.integers(frames, size=tasks)
    hosts = random.random((edges, models)) < 0.5
    hosts[random.integers(edges, size=models), np.arange(models)] = True
    usual_energy = 1.0 * slots * edges * models + 2.0 * tasks
    return {
        "price": uniform(0.2, 2, frames),
        "cap": np.where(
            random.random(frames) < 0.3, uniform(0.5, 1.5, frames) * usual_energy, np.inf
        ),
        "past_price": uniform(0.2, 2, random.integers(1, 30)),
        "energy_per_gflop": uniform(0.5, 1.5, edges),
        "capacity": uniform(0.5, 4, edges) * models + 4 / slots,
        "hosts": hosts,
        "accuracy": uniform(0.8, 1, (edges, models)),
        "request_gflop": uniform(0.05, 0.15, models),
        "slo": uniform(0.2, 0.3, models),
        "drop_penalty": uniform(5, 15, models),
        "demand": random.poisson(expected).astype(float),
        "expected_demand": expected,
        "delay": uniform(0.01, 0.3, (frames, slots, edges, edges, models)),
        "arrival": arrival,
        "deadline": random.integers(arrival, frames),
        "rounds": random.integers(1, 25, tasks),
        "task_kind": random.integers(models, size=tasks),
        "shortfall_penalty": uniform(50, 150, tasks),
        "round_energy": uniform(0.5, 2, (frames, tasks)),
        "round_delay": uniform(1, 10, (frames, tasks)),
        "round_gflop": uniform(0.1, 0.6, (tasks, edges)) * (random.random((tasks, edges)) < 0.7),
        "training_delay_weight": 0.2,
        "inference_delay_weight": 1.0,
    }


def roomy_instance(edges: int = 4) -> Arrays:
    """Long windows and ample room, so that rounds are the scheduler's choice, not the guard's."""
    arrays = random_instance(0, frames=48, edges=edges, tasks=16)
    arrival = np.arange(16) * 2
    return arrays | {
        "cap": np.where(np.arange(48) == 30, 60.0, np.inf),
        "capacity": arrays["capacity"] * 30,
        "arrival": arrival,
        "deadline": np.minimum(arrival + 30, 47),
        "rounds": arrays["rounds"] + 150,
    }


def with_zones(arrays: Arrays, zones: int = 3, seed: int = 0) -> Arrays:
    """`arrays` in format 2: with zones, carbon, notices, and for most tasks a limit on rounds."""
    if "zone" in arrays:
        return {name: np.copy(value) if np.ndim(value) else value for name, value in arrays.items()}
    random = np.random.default_rng(seed)
    uniform, zone = random.uniform, np.arange(len(arrays["capacity"])) % zones
    frames, past = (len(arrays["price"]), zones), (len(arrays["past_price"]), zones)
    share = arrays["round_gflop"] @ np.eye(zones)[zone] + 1e-9 * (np.arange(zones) == 0)
    pace = arrays["rounds"] / (arrays["deadline"] - arrays["arrival"] + 1)
    limit = np.ceil(pace * uniform(1, 4, arrays["round_delay"].shape))
    cap = arrays["cap"][:, None] / zones * uniform(0.2, 1.2, frames)
    return arrays | {
        "zone": zone,
        "price": arrays["price"][:, None] * uniform(0.5, 1.5, frames),
        "past_price": arrays["past_price"][:, None] * uniform(0.5, 1.5, past),
        "carbon": uniform(0.1, 0.9, frames),
        "past_carbon": uniform(0.1, 0.9, past),
        "carbon_price": 0.3,
        "cap": np.where(random.random(frames) < 0.8, cap, np.inf),
        "round_energy": arrays["round_energy"][..., None]
        * share
        / share.sum(axis=1, keepdims=True),
        "max_rounds": np.where(np.arange(len(pace)) % 4 == 3, np.inf, limit),
        "price_notice": 2,
        "event_notice": 1,
    }


def with_meters(arrays: Arrays, seed: int = 0, **changes: float) -> Arrays:
    """`arrays` in format 3, with a different meter and battery at each edge.

    Each of `changes` multiplies the array of that name.
    """
    arrays = with_zones(arrays, seed=seed)
    random, edges = np.random.default_rng(seed), len(arrays["capacity"])
    uniform, by_zone = random.uniform, arrays["price"].shape

    def mostly(low: float, high: float) -> np.ndarray:
        return uniform(low, high, edges) * (np.arange(edges) != random.integers(1, edges + 2))

    meters = {
        "demand_charge": mostly(1, 8),
        "event_price": uniform(2, 6, by_zone) * (random.random(by_zone) < 0.2),
        "site_load": uniform(-1, 3, (by_zone[0], edges)),
        "battery_energy": mostly(1, 8),
        "battery_power": uniform(1, 4, edges),
        "battery_efficiency": np.minimum(uniform(0.6, 1.1, edges), 1),
        "battery_wear": mostly(0.01, 0.2),
    }
    # A round may use energy only in zones where it also computes.
    computes = arrays["round_gflop"] @ np.eye(by_zone[1])[arrays["zone"]] > 0
    meters = {name: values * changes.get(name, 1) for name, values in meters.items()}
    return arrays | meters | {"round_energy": arrays["round_energy"] * computes}


def with_tasks(arrays: Arrays, kept: np.ndarray) -> Arrays:
    """`arrays` with only the tasks at the indices `kept`, which may repeat."""
    return (
        arrays
        | {name: arrays[name][kept] for name in _BY_TASK}
        | {name: arrays[name][:, kept] for name in _BY_FRAME_AND_TASK if name in arrays}
    )


def with_other_future(arrays: Arrays, frame: int, seed: int) -> Arrays:
    """`arrays` with all changed that a scheduler cannot know by the end of `frame`'s last slot."""
    random = np.random.default_rng(seed)
    arrived = np.flatnonzero(arrays["arrival"] <= frame)
    later = np.flatnonzero(arrays["arrival"] > frame)
    # Tasks yet to come are doubled and moved to the front, so that even their number differs.
    changed = with_tasks(arrays, np.concatenate([later, later, arrived]))
    changed["rounds"][: 2 * len(later)] += 7
    tariffs = frame + arrays.get("price_notice", 0)
    caps = frame + 1 + arrays.get("event_notice", 0)
    starts = dict.fromkeys(("demand", "delay", "site_load", *_BY_FRAME_AND_TASK), frame + 1)
    starts |= {"price": tariffs, "carbon": tariffs, "cap": caps, "event_price": caps}
    for name, start in starts.items():
        if name in arrays:
            values = changed[name] = changed[name].copy()
            values[start:] *= random.uniform(0.2, 3, values[start:].shape)
    if "max_rounds" in arrays:
        changed["max_rounds"] = np.ceil(changed["max_rounds"])
    changed["price"][tariffs:] *= -1
    changed["cap"][caps::2] = 3.0
    if "event_price" in arrays:
        changed["event_price"][caps::2] += 5.0
    return changed


def _with_no_rounds_now_and_then(arrays: Arrays) -> Arrays:
    zoned = with_zones(arrays)
    zoned["max_rounds"][::2] = zoned["max_rounds"][:, :1] = 0
    return zoned


def _with_a_zone_that_lacks_a_model(arrays: Arrays) -> Arrays:
    zoned = with_zones(arrays)
    hosts = arrays["hosts"].copy()
    hosts[:, 0] = zoned["zone"] != 0
    return zoned | {"hosts": hosts}


def _with_one_zone_shut(arrays: Arrays) -> Arrays:
    zoned = with_zones(arrays)
    zoned["cap"][:, min(1, zoned["cap"].shape[1] - 1)] = 0
    return zoned


def _with_a_full_battery(arrays: Arrays) -> Arrays:
    """One frame's charging fills these batteries many times over, and they start empty."""
    metered = with_meters(arrays, battery_energy=0.01, demand_charge=0, event_price=0)
    return metered | {"price": -metered["price"], "cap": np.full(metered["cap"].shape, np.inf)}


def _with_negative_site_load(arrays: Arrays) -> Arrays:
    metered = with_meters(arrays)
    return metered | {"site_load": -20 * np.abs(metered["site_load"])}


def _with_batteries_and_a_cap_of_0(arrays: Arrays) -> Arrays:
    metered = with_meters(arrays)
    metered["cap"][1::3] = 0
    return metered


CORNERS: dict[str, Callable[[Arrays], Arrays]] = {
    "an ordinary instance": lambda arrays: arrays,
    "zero demand": lambda arrays: (
        arrays | {"demand": arrays["demand"] * 0, "expected_demand": arrays["demand"] * 0}
    ),
    "demand that nobody expected": lambda arrays: (
        arrays | {"expected_demand": arrays["demand"] * 0}
    ),
    "no tasks": lambda arrays: with_tasks(arrays, np.arange(0)),
    "a cap of 0": lambda arrays: arrays | {"cap": np.zeros_like(arrays["cap"])},
    "negative prices": lambda arrays: (
        arrays | {"price": -arrays["price"], "past_price": -arrays["past_price"]}
    ),
    "prices of 0": lambda arrays: (
        arrays | {"price": arrays["price"] * 0, "past_price": arrays["past_price"] * 0}
    ),
    "a model that nobody hosts": lambda arrays: (
        arrays | {"hosts": arrays["hosts"] & (np.arange(arrays["hosts"].shape[1]) > 0)}
    ),
    "edges with no capacity": lambda arrays: (
        arrays | {"capacity": arrays["capacity"] * (np.arange(len(arrays["capacity"])) % 2)}
    ),
    "one-frame windows": lambda arrays: arrays | {"deadline": arrays["arrival"]},
    "zones": with_zones,
    "a zone that lacks a model": _with_a_zone_that_lacks_a_model,
    "a cap of 0 in one zone": _with_one_zone_shut,
    "a limit of 0 rounds": _with_no_rounds_now_and_then,
    "meters and batteries": with_meters,
    "a battery that is soon full": _with_a_full_battery,
    "a demand charge but no battery": lambda arrays: with_meters(arrays, battery_energy=0),
    "negative site load": _with_negative_site_load,
    "batteries and a cap of 0": _with_batteries_and_a_cap_of_0,
}
