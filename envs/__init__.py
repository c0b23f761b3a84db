"""Scenarios, the simulator and the referee. Start with `simulator.py` and `referee.py`."""

import importlib
from typing import TYPE_CHECKING, Any

from envs.compiled import ensure_numba_cache

ensure_numba_cache()

if TYPE_CHECKING:
    from envs.errors import DataWarning, InputError, LimitError, RunError
    from envs.observations import Frame, Routes, Slot, System
    from envs.scenario import Scenario
    from envs.settings import Settings, load_settings
    from envs.storage.instance import read_instance, write_instance
    from envs.traces import Trace, load_traces
    from envs.world.generator import build_scenario

__all__ = [
    "DataWarning", "Frame", "InputError", "LimitError", "Routes", "RunError", "Scenario",
    "Settings", "Slot", "System", "Trace", "build_scenario", "load_settings", "load_traces",
    "read_instance", "write_instance",
]  # fmt: skip

# A name is imported on first use, lightest module first, so that `--help` does not wait for numba.
_MODULES = (
    "errors",
    "observations",
    "settings",
    "scenario",
    "storage.instance",
    "traces",
    "world.generator",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module_name in _MODULES:
            module = importlib.import_module(f"envs.{module_name}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'envs' has no attribute {name!r}")
