"""Run and compare schedulers from Python."""

import importlib
from typing import TYPE_CHECKING, Any

from bench.shadowing import check_at_import, require_ours

check_at_import()

if TYPE_CHECKING:
    from bench.experiments.merging import merge
    from bench.experiments.one_scenario import make_scenario, run
    from bench.experiments.results import Results, load_sweep
    from bench.experiments.stepping import Step, steps
    from bench.experiments.suites import suite
    from bench.experiments.sweeps import sweep
    from bench.experiments.tuning import tune
    from bench.report.drawing import draw

__all__ = [
    "Results",
    "Step",
    "draw",
    "load_sweep",
    "make_scenario",
    "merge",
    "run",
    "steps",
    "suite",
    "sweep",
    "tune",
]

# Each name is imported on first use, so that `--help` starts quickly.
_MODULES = {
    "Results": "experiments.results",
    "Step": "experiments.stepping",
    "draw": "report.drawing",
    "load_sweep": "experiments.results",
    "make_scenario": "experiments.one_scenario",
    "merge": "experiments.merging",
    "run": "experiments.one_scenario",
    "steps": "experiments.stepping",
    "suite": "experiments.suites",
    "sweep": "experiments.sweeps",
    "tune": "experiments.tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    if name in ("draw", "merge", "suite", "sweep"):
        require_ours("plots")
    return getattr(importlib.import_module(f"bench.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
