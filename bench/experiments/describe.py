"""The manifest's description of an experiment's schedulers, scenarios and software."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any

from bench.experiments.config import Runner
from bench.runs.experiment import AnyCase, Case, FileCase
from bench.runs.manifest import describe_scenario, describe_schedulers, papers_proposed
from bench.runs.record import SCORING_VERSION
from bench.runs.spec import SchedulerSpec, name_all
from bench.runs.summaries import ScenarioSummaries

_PACKAGES = (
    *("edgeflex", "numpy", "scipy", "pandas", "numba", "highspy", "pulp", "gurobipy"),
    *("torch", "stable-baselines3", "matplotlib", "cvxpy"),
)


def describe_experiment(
    runner: Runner,
    kind: str,
    cases: Sequence[AnyCase],
    lineup: Mapping[str, SchedulerSpec],
    baseline: str | None,
) -> dict[str, Any]:
    """The manifest's keys that sweeps and suites share. If cases differ, the first is used."""
    who = describe_schedulers({name: spec.prototype for name, spec in lineup.items()})
    return {
        "scoring_version": SCORING_VERSION,
        "experiment": kind,
        **who,
        "options": options_in(runner, cases[0], lineup),
        "baseline": baseline or (None if kind == "suite" else papers_proposed(who)),
        "named": list(name_all(runner.config.schedulers or ())),
        "quick": runner.quick,
        **describe_cases(cases, runner.summaries),
        "traces": runner.sources() or None,
        "versions": _versions(),
    }


def options_in(
    runner: Runner, case: AnyCase, lineup: Mapping[str, SchedulerSpec]
) -> dict[str, Any]:
    """Every option's value in one case, by scheduler."""
    return describe_schedulers(runner.schedulers_in(case, lineup))["options"]


def describe_cases(cases: Sequence[AnyCase], summaries: ScenarioSummaries) -> dict[str, Any]:
    """The first case's scenario, with a currency and flags that hold for all of them."""
    files = {c.labels["instance"]: c.instance.checksum for c in cases if isinstance(c, FileCase)}
    if files:
        unknown: dict[str, Any] = {"traces": None, "starts": {}, "currency": None, "zones": []}
        return unknown | {"fitted": False, "wired": False, "instances": files}
    generated = [case for case in cases if isinstance(case, Case)]
    first, currencies = generated[0], {summaries.of(case).currency for case in generated}
    return describe_scenario(summaries.of(first), first.settings, first.traces) | {
        "traces": first.traces.sources,
        "currency": currencies.pop() if len(currencies) == 1 else None,
        "fitted": any(case.settings.fitted for case in generated),
        "wired": all(case.settings.wired for case in generated),
    }


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
