"""The manifest's entries for schedulers and scenarios, and upgrading a manifest of format 1."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from bench.runs.experiment import ScenarioSummary
from envs.errors import InputError
from envs.files import plain
from envs.settings import Settings
from envs.traces import Traces
from envs.world.own import workloads_of
from schedulers.options import changed_options, option_values
from schedulers.registry import built_in_name, make_scheduler, scheduler_classes
from schedulers.spec_syntax import format_spec, parse_spec

FEDAVG_FIGURE = "4e-training-loss"


def describe_schedulers(made: Mapping[str, Any]) -> dict[str, Any]:
    """The keys `schedulers`, `classes`, `specs` and `options`, from schedulers by their labels."""
    return {
        "schedulers": list(made),
        "classes": {name: built_in_name(each) for name, each in made.items()},
        "specs": {name: _spec(each) for name, each in made.items()},
        "options": {name: plain(option_values(each)) for name, each in made.items()},
    }


def _spec(scheduler: Any) -> str | None:
    """The shortest way to ask for a built-in scheduler."""
    name = built_in_name(scheduler)
    options = {
        key: str(value).lower() if isinstance(value, bool) else value
        for key, value in changed_options(scheduler).items()
    }
    return name and format_spec(name, **options)


def papers_proposed(manifest: Mapping[str, Any]) -> str | None:
    """The label of the paper's PROPOSED, by class. Of several, the nearest to the default."""
    names = [name for name, kind in manifest["classes"].items() if kind == "proposed"]
    return min(names, key=lambda name: manifest["specs"][name].count("="), default=None)


def describe_scenario(
    summary: ScenarioSummary, settings: Settings | None, traces: Traces | None
) -> dict[str, Any]:
    """The manifest's entries for one scenario. An instance file has no settings."""
    labels = {
        "starts": summary.starts,
        "currency": summary.currency,
        "zones": summary.zones,
        "fitted": bool(settings and settings.fitted),
        "wired": bool(settings and settings.wired),
    }
    if settings is None:
        return labels
    workloads = [workload.name for workload in workloads_of(settings, traces)]
    return labels | {"settings": settings.model_dump(), "workloads": workloads}


def upgrade(manifest: dict[str, Any], runs: pd.DataFrame) -> dict[str, Any]:
    """A manifest of format 1 with the keys that came later."""
    in_paper = runs.groupby("scheduler")["in_paper"].first()
    classes: dict[str, str | None] = dict.fromkeys(manifest["schedulers"])
    specs = dict(classes)
    options: dict[str, Any] = {name: {} for name in classes}
    for name in classes:
        # Format 1 kept only labels. `in_paper` gives away a user's class under one of our names.
        with suppress(InputError):
            base, given = parse_spec(name)
            kind = scheduler_classes().get(base)
            if kind is not None and kind.in_paper == in_paper.get(name):
                classes[name], specs[name], options[name] = base, name, given
                made = make_scheduler(name)
                specs[name], options[name] = _spec(made), plain(option_values(made))
    said = [text for text in manifest.get("notices", ()) if "Figure 4e" in text]
    later = {
        "experiment": "paper",
        "axes": {axis: manifest[axis] for axis in ("tasks", "noise")},
        "reference_seeds": manifest["seeds"],
        "wired": False,
        "zones": [],
        "classes": classes,
        "specs": specs,
        "options": options,
        "option_axes": {},
        "left_out": {FEDAVG_FIGURE: said[0]} if said else {},
    }
    return later | {"baseline": papers_proposed(later)} | manifest
