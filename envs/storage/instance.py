"""Instance files: a whole scenario as plain arrays."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from envs.errors import DataWarning, InputError
from envs.limits import require_memory
from envs.observations import System, frozen
from envs.scenario import Scenario, Tasks, mean_tariff
from envs.settings import MAX_EDGES, MAX_FRAMES, MAX_SLOTS, MAX_TASKS
from envs.storage.arrays import read_arrays, write_arrays

FORMAT = 3

_AXES = {
    "T": ("frames", 1, MAX_FRAMES),
    "D": ("slots", 1, MAX_SLOTS),
    "J": ("edges", 1, MAX_EDGES),
    "N": ("models", 1, 1_000),
    "I": ("tasks", 0, MAX_TASKS),
    "P": ("past prices", 1, 10**7),
    "Z": ("zones", 1, MAX_EDGES),
    "L": ("announced frames", 1, 10**7),
}
_RULES: dict[str, tuple[str, Callable[[np.ndarray], Any]]] = {
    "finite": ("finite", np.isfinite),
    "amount": ("finite and not negative", lambda a: np.isfinite(a) & (a >= 0)),
    "positive": ("finite and above 0", lambda a: np.isfinite(a) & (a > 0)),
    "bound": ("0 or more, or inf", lambda a: a >= 0),
    "count": ("a whole number, not negative", lambda a: (a >= 0) & (a < 2**53) & (a == np.rint(a))),
    "limit": ("a whole number, not negative, or inf", lambda a: (a >= 0) & (a == np.rint(a))),
    "kind": ("a whole number from 0 to 999", lambda a: (a >= 0) & (a < 1000) & (a == np.rint(a))),
    "flag": ("0 or 1", lambda a: (a == 0) | (a == 1)),
    "efficiency": ("above 0 and at most 1", lambda a: (a > 0) & (a <= 1)),
    "share": ("from 0 to 1", lambda a: (a >= 0) & (a <= 1)),
}
_ARRAYS = {
    "price": ("T", "finite"),
    "cap": ("T", "bound"),
    "past_price": ("P", "finite"),
    "energy_per_gflop": ("J", "amount"),
    "capacity": ("J", "amount"),
    "request_gflop": ("N", "positive"),
    "slo": ("N", "positive"),
    "drop_penalty": ("N", "amount"),
    "hosts": ("JN", "flag"),
    "accuracy": ("JN", "share"),
    "demand": ("TDJN", "amount"),
    "expected_demand": ("TDJN", "amount"),
    "delay": ("TDJJN", "bound"),
    "arrival": ("I", "count"),
    "deadline": ("I", "count"),
    "rounds": ("I", "count"),
    "task_kind": ("I", "kind"),
    "shortfall_penalty": ("I", "amount"),
    "round_energy": ("TI", "amount"),
    "round_delay": ("TI", "amount"),
    "round_gflop": ("IJ", "amount"),
    "training_delay_weight": ("", "amount"),
    "inference_delay_weight": ("", "amount"),
}
_ZONED_ARRAYS = _ARRAYS | {
    "price": ("TZ", "finite"),
    "cap": ("TZ", "bound"),
    "past_price": ("PZ", "finite"),
    "round_energy": ("TIZ", "amount"),
    "zone": ("J", "count"),
    "carbon": ("TZ", "amount"),
    "past_carbon": ("PZ", "amount"),
    "max_rounds": ("TI", "limit"),
    "carbon_price": ("", "amount"),
    "price_notice": ("", "count"),
    "event_notice": ("", "count"),
}
_EDGE_METERS = {
    "demand_charge": ("J", "amount"),
    "battery_energy": ("J", "amount"),
    "battery_power": ("J", "amount"),
    "battery_efficiency": ("J", "efficiency"),
    "battery_wear": ("J", "amount"),
}
_METER_SERIES = {"event_price": ("TZ", "amount"), "site_load": ("TJ", "finite")}
_FORECASTS = {"price_forecast": ("TLZ", "finite"), "carbon_forecast": ("TLZ", "amount")}
_FORMATS = {
    1: _ARRAYS,
    2: _ZONED_ARRAYS,
    3: _ZONED_ARRAYS | _EDGE_METERS | _METER_SERIES | _FORECASTS,
}
_CARBON = ("carbon", "past_carbon")  # absent where there is no data
_OPTIONAL = (*_CARBON, *_FORECASTS)
_UNUSED_ADVICE = {
    1: "Format 1 has no such array. Zones, carbon, max_rounds and notices need format 2, and "
    "meters, batteries and forecasts need format 3.",
    2: "Format 2 has no such array. Meters, batteries and forecasts need format 3. "
    "docs/reference/instance-files.md lists the arrays of each format.",
    3: "docs/reference/instance-files.md lists the arrays of an instance.",
}
_STORED_AS = {"count": int, "kind": int, "flag": bool}
_SYSTEM = (
    "energy_per_gflop", "capacity", "hosts", "accuracy", "request_gflop", "slo", "drop_penalty",
    "expected_demand",
)  # fmt: skip
_WEIGHTS = ("training_delay_weight", "inference_delay_weight")
_TERMS = ("carbon_price", "price_notice", "event_notice")
_TASKS = (
    "arrival", "deadline", "rounds", "shortfall_penalty", "round_energy", "round_delay",
    "round_gflop",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class _StoredTraffic:
    system: System
    demands: np.ndarray
    delays: np.ndarray

    def demand(self, frame: int) -> np.ndarray:
        return frozen(self.demands[frame])

    def replica_delay(self, frame: int, slot: int) -> np.ndarray:
        system = self.system
        return frozen(self.delays[frame, slot][:, system.replica_edge, system.replica_model])

    def dense_delay(self, frame: int) -> np.ndarray:
        return self.delays[frame]


def read_instance(path: Path | str) -> Scenario:
    """Read an instance file of any format. docs/reference/instance-files.md lists its arrays.

    Args:
        path: A NumPy `.npz` file.

    Returns:
        Its scenario. A `DataWarning` names any array that was not used.

    Raises:
        InputError: The file is missing, damaged or too large, or an array is absent or malformed.
    """
    version = read_arrays(Path(path), ["format"])["format"]
    if version.size != 1 or version.item() not in _FORMATS:
        raise InputError(
            f"{path}: format is {version}, and this edgeflex reads formats 1 to {FORMAT}."
        )
    names, advice = _FORMATS[version.item()], _UNUSED_ADVICE[version.item()]
    needed = [name for name in names if name not in _OPTIONAL]
    optional = ["format", *(name for name in names if name in _OPTIONAL)]
    arrays = read_arrays(Path(path), needed, optional, others=advice)
    return from_arrays(arrays, str(path))


def write_instance(scenario: Scenario, path: Path | str) -> None:
    """Write a scenario as an instance file, in the oldest format that can hold it.

    A file holds no code, so it leaves out the user's own cost terms.

    Args:
        scenario: A generated one, or one that was read.
        path: The `.npz` file to write. It appears whole or not at all.

    Raises:
        InputError: The dense array of delays would not fit in memory.

    >>> import tempfile
    >>> from envs import Settings, build_scenario
    >>> scenario = build_scenario(Settings(preset="fleet", edges=8, frames=6, slots=1, tasks=2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_instance(scenario, f"{folder}/week.npz")
    ...     read_instance(f"{folder}/week.npz").system.zones
    4
    """
    arrays = to_arrays(scenario)
    write_arrays(Path(path), {"format": _format_of(arrays), **arrays})


def _format_of(arrays: dict[str, Any]) -> int:
    if any(name in arrays for name in _FORMATS[3].keys() - _FORMATS[2].keys()):
        return 3
    return 2 if "zone" in arrays else 1


def dense_bytes(system: System) -> float:
    """The size of an array over frames, slots, edges, edges and models."""
    return 8.0 * system.frames * system.slots * system.edges**2 * system.models


def to_arrays(scenario: Scenario) -> dict[str, Any]:
    system, traffic = scenario.system, scenario.traffic
    require_memory(
        2 * dense_bytes(system), "The dense array of delays", "Use fewer edges, frames or slots."
    )
    arrays = {
        "past_price": system.past_price,
        **{name: getattr(system, name) for name in _SYSTEM + _WEIGHTS},
        **{name: getattr(scenario.tasks, name) for name in _TASKS},
        "task_kind": scenario.tasks.kind,
        "price": scenario.price,
        "cap": scenario.cap,
        "demand": np.array([traffic.demand(frame) for frame in range(system.frames)]),
        "delay": np.array([traffic.dense_delay(frame) for frame in range(system.frames)]),
    }
    terms = {name: getattr(system, name) for name in _TERMS}
    forecasts = {name: each for name in _FORECASTS if (each := getattr(scenario, name)) is not None}
    if scenario.metered or forecasts:
        arrays |= {name: getattr(system, name) for name in _EDGE_METERS}
        arrays |= {name: getattr(scenario, name) for name in _METER_SERIES} | forecasts
    limited = np.isfinite(scenario.tasks.round_limit).any()
    zoned = system.zones > 1 or scenario.carbon is not None or limited or any(terms.values())
    if not zoned and _format_of(arrays) == 1:
        return arrays
    if scenario.carbon is not None:
        arrays |= {name: getattr(scenario, name) for name in _CARBON}
    return {
        **arrays,
        **terms,
        "zone": system.zone,
        "price": scenario.zone_price,
        "cap": scenario.zone_cap,
        "past_price": scenario.zone_past_price,
        "round_energy": scenario.tasks.zone_round_energy,
        "max_rounds": scenario.tasks.round_limit,
    }


def from_arrays(given: dict[str, Any], origin: str = "The instance") -> Scenario:
    """Check the arrays of an instance and make its scenario. Their names tell the format."""
    arrays = _checked(given, origin)
    frames = len(arrays["price"])
    wrong = (arrays["deadline"] < arrays["arrival"]) | (arrays["deadline"] >= frames)
    if wrong.any():
        task = int(wrong.argmax())
        raise InputError(
            f"{origin}: task {task} has arrival {arrays['arrival'][task]} and deadline "
            f"{arrays['deadline'][task]}. It needs arrival <= deadline <= {frames - 1}."
        )
    terms: dict[str, Any] = {
        name: arrays[name].item() for name in (*_WEIGHTS, *_TERMS) if name in arrays
    }
    past_price = arrays["past_price"]
    if "zone" in arrays:
        _check_zones(arrays, origin)
        terms["zone"] = arrays["zone"]
        terms["zone_names"] = tuple(f"zone {each}" for each in range(past_price.shape[1]))
        past_carbon = arrays.get("past_carbon")
        past_price = mean_tariff(arrays["zone"], past_price, past_carbon, terms["carbon_price"])
    terms |= {name: arrays[name] for name in (*_SYSTEM, *_EDGE_METERS) if name in arrays}
    system = System(past_price=past_price, **terms)
    tasks = Tasks(
        kind=arrays["task_kind"],
        max_rounds=arrays.get("max_rounds"),
        **{name: arrays[name] for name in _TASKS},
    )
    series: dict[str, Any] = {name: arrays.get(name) for name in (*_METER_SERIES, *_FORECASTS)}
    scenario = Scenario(
        system,
        tasks,
        _StoredTraffic(system, arrays["demand"], arrays["delay"]),
        arrays["price"],
        arrays["cap"],
        carbon=arrays.get("carbon"),
        past_price=arrays["past_price"] if "zone" in arrays else None,
        past_carbon=arrays.get("past_carbon"),
        **series,
    )
    _check_forecasts(scenario, origin)
    if scenario.metered:
        _check_meters(scenario, origin)
    return scenario


def _check_meters(scenario: Scenario, origin: str) -> None:
    system, tasks = scenario.system, scenario.tasks
    computes = (tasks.round_gflop * system.energy_per_gflop) @ system.in_zone > 0
    unmetered = (tasks.zone_round_energy * tasks.window[..., None]).any(axis=0) & ~computes
    if unmetered.any():
        task, zone = np.argwhere(unmetered)[0]
        raise InputError(
            f"{origin}: task {task} has round_energy in zone {zone}, but computes nothing there. "
            "A round's energy is divided among a zone's meters in proportion to round_gflop * "
            "energy_per_gflop, so that product must be above 0 at one of the zone's edges."
        )


def _check_forecasts(scenario: Scenario, origin: str) -> None:
    notice = scenario.system.price_notice
    for name in _FORECASTS:
        if (forecast := getattr(scenario, name)) is not None and forecast.shape[1] != notice:
            raise InputError(
                f"{origin}: {name} has {forecast.shape[1]} announced frames, but price_notice is "
                f"{notice}. Its shape must be (frames, price_notice, zones)."
            )
    if scenario.carbon_forecast is not None and scenario.carbon is None:
        raise InputError(f"{origin} has carbon_forecast, but lacks carbon and past_carbon.")


def _check_zones(arrays: dict[str, np.ndarray], origin: str) -> None:
    zone, zones = arrays["zone"], arrays["price"].shape[1]
    if zone.max() >= zones:
        raise InputError(
            f"{origin}: zone[{zone.argmax()}] is {zone.max()}, but price has {zones} zones. "
            f"Number them from 0 to {zones - 1}."
        )
    absent = [name for name in _CARBON if name not in arrays]
    if len(absent) == 1:
        raise InputError(
            f"{origin} lacks {absent[0]}. Give both carbon and past_carbon, or neither."
        )
    if absent and arrays["carbon_price"] > 0:
        message = f"{origin}: carbon_price is not used, as there is no array carbon."
        warnings.warn(message, DataWarning, stacklevel=4)


def _checked(given: dict[str, Any], origin: str) -> dict[str, np.ndarray]:
    sizes: dict[str, tuple[int, str]] = {}
    arrays: dict[str, np.ndarray] = {}
    for name, (axes, rule) in _FORMATS[_format_of(given)].items():
        if name in _OPTIONAL and name not in given:
            continue
        array = np.asarray(given[name], dtype=float)
        if not axes and array.size == 1:
            array = array.reshape(())  # other languages write a scalar as 1 x 1
        labels = ", ".join(_AXES[axis][0] for axis in axes)
        if array.ndim != len(axes):
            raise InputError(f"{origin}: {name} has shape {array.shape}. It must be ({labels}).")
        for axis, size in zip(axes, array.shape, strict=True):
            label, least, most = _AXES[axis]
            known, source = sizes.setdefault(axis, (size, name))
            if size != known:
                raise InputError(
                    f"{origin}: {name} has {size} {label}, but {source} has {known}. "
                    f"The shape of {name} must be ({labels})."
                )
            if not least <= size <= most:
                raise InputError(f"{origin}: {name} has {size} {label}. Use {least} to {most:,}.")
        wording, holds = _RULES[rule]
        if not (valid := np.asarray(holds(array))).all():
            index = np.unravel_index(valid.argmin(), array.shape)
            where = str(list(map(int, index))) if index else ""
            raise InputError(f"{origin}: {name}{where} is {array[index]:g}. It must be {wording}.")
        arrays[name] = array.astype(_STORED_AS.get(rule, float), copy=False)
    return arrays
