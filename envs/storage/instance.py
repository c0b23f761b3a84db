"""Instance files: a whole scenario as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from envs.errors import InputError
from envs.limits import require_memory
from envs.observations import System, frozen
from envs.scenario import Scenario, Tasks
from envs.settings import MAX_EDGES, MAX_FRAMES, MAX_SLOTS, MAX_TASKS
from envs.storage.arrays import read_arrays, write_arrays

FORMAT = 1

_AXES = {
    "T": ("frames", 1, MAX_FRAMES),
    "D": ("slots", 1, MAX_SLOTS),
    "J": ("edges", 1, MAX_EDGES),
    "N": ("models", 1, 1_000),
    "I": ("tasks", 0, MAX_TASKS),
    "P": ("past prices", 1, 10**7),
}
_RULES: dict[str, tuple[str, Callable[[np.ndarray], Any]]] = {
    "finite": ("finite", np.isfinite),
    "amount": ("finite and not negative", lambda a: np.isfinite(a) & (a >= 0)),
    "positive": ("finite and above 0", lambda a: np.isfinite(a) & (a > 0)),
    "bound": ("0 or more, or inf", lambda a: a >= 0),
    "count": ("a whole number, not negative", lambda a: (a >= 0) & (a < 2**53) & (a == np.rint(a))),
    "kind": ("a whole number from 0 to 999", lambda a: (a >= 0) & (a < 1000) & (a == np.rint(a))),
    "flag": ("0 or 1", lambda a: (a == 0) | (a == 1)),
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
_STORED_AS = {"count": int, "kind": int, "flag": bool}
_SYSTEM = (
    "energy_per_gflop", "capacity", "hosts", "accuracy", "request_gflop", "slo", "drop_penalty",
    "expected_demand", "past_price",
)  # fmt: skip
_WEIGHTS = ("training_delay_weight", "inference_delay_weight")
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
    """The scenario in an instance file."""
    version = read_arrays(Path(path), ["format"])["format"]
    if version.size != 1 or version.item() != FORMAT:
        raise InputError(f"{path}: format is {version}, and this edgeflex reads format {FORMAT}.")
    return from_arrays(read_arrays(Path(path), _ARRAYS), str(path))


def write_instance(scenario: Scenario, path: Path | str) -> None:
    """Write `scenario` as an instance file, if its dense delays fit in memory."""
    write_arrays(Path(path), {"format": FORMAT, **to_arrays(scenario)})


def dense_bytes(system: System) -> float:
    """The size of an array over frames, slots, edges, edges and models."""
    return 8.0 * system.frames * system.slots * system.edges**2 * system.models


def to_arrays(scenario: Scenario) -> dict[str, Any]:
    system, traffic = scenario.system, scenario.traffic
    require_memory(
        2 * dense_bytes(system), "The dense array of delays", "Use fewer edges, frames or slots."
    )
    return {
        **{name: getattr(system, name) for name in _SYSTEM + _WEIGHTS},
        **{name: getattr(scenario.tasks, name) for name in _TASKS},
        "task_kind": scenario.tasks.kind,
        "price": scenario.price,
        "cap": scenario.cap,
        "demand": np.array([traffic.demand(frame) for frame in range(system.frames)]),
        "delay": np.array([traffic.dense_delay(frame) for frame in range(system.frames)]),
    }


def from_arrays(given: dict[str, Any], origin: str = "The instance") -> Scenario:
    """Check the arrays of an instance and make its scenario."""
    arrays = _checked(given, origin)
    frames = len(arrays["price"])
    wrong = (arrays["deadline"] < arrays["arrival"]) | (arrays["deadline"] >= frames)
    if wrong.any():
        task = int(wrong.argmax())
        raise InputError(
            f"{origin}: task {task} has arrival {arrays['arrival'][task]} and deadline "
            f"{arrays['deadline'][task]}. It needs arrival <= deadline <= {frames - 1}."
        )
    system = System(
        **{name: arrays[name] for name in _SYSTEM},
        training_delay_weight=float(arrays["training_delay_weight"]),
        inference_delay_weight=float(arrays["inference_delay_weight"]),
    )
    tasks = Tasks(kind=arrays["task_kind"], **{name: arrays[name] for name in _TASKS})
    traffic = _StoredTraffic(system, arrays["demand"], arrays["delay"])
    return Scenario(system, tasks, traffic, arrays["price"], arrays["cap"])


def _checked(given: dict[str, Any], origin: str) -> dict[str, np.ndarray]:
    sizes: dict[str, tuple[int, str]] = {}
    arrays: dict[str, np.ndarray] = {}
    for name, (axes, rule) in _ARRAYS.items():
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
