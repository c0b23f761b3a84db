"""The harness from Python.

import bench

scenario = bench.make_scenario(edges=20, tasks=100)
results = bench.run(["proposed", "greedy", "offline"], scenario)
print(results.runs[["scheduler", "score", "ratio"]])
bench.draw(results).savefig("week.png")
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.drawing import draw
    from bench.folder import load_sweep
    from bench.record import Results
    from bench.single import make_scenario, run
    from bench.sweeps import sweep

__all__ = ["Results", "draw", "load_sweep", "make_scenario", "run", "sweep"]

# A name is loaded on first use, so that `--help` answers at once.
_HOMES = {
    "Results": "record",
    "draw": "drawing",
    "load_sweep": "folder",
    "make_scenario": "single",
    "run": "single",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
