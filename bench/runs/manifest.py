"""What a manifest says of its schedulers and axes, and the same for a manifest of format 1."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from bench.runs.store import plain
from envs.errors import InputError
from schedulers.options import option_values
from schedulers.registry import make_scheduler, parse_spec, scheduler_classes

FEDAVG_FIGURE = "4e-training-loss"


def built_in_name(scheduler: object) -> str | None:
    """The registry's name for exactly this object's class, if the class is one of ours."""
    kind = type(scheduler)
    if not kind.__module__.startswith("schedulers."):
        return None
    return next((name for name, each in scheduler_classes().items() if each is kind), None)


def describe_schedulers(made: Mapping[str, Any]) -> dict[str, Any]:
    """The keys `schedulers`, `classes` and `options`, from scheduler objects by their labels."""
    return {
        "schedulers": list(made),
        "classes": {name: built_in_name(each) for name, each in made.items()},
        "options": {name: plain(option_values(each)) for name, each in made.items()},
    }


def papers_proposed(manifest: Mapping[str, Any]) -> str | None:
    """The label of the paper's PROPOSED, by class. Of several, the nearest to the default."""
    default = plain(option_values(make_scheduler("proposed")))

    def changes(name: str) -> int:
        options = manifest["options"].get(name, {})
        return sum(value != default.get(key) for key, value in options.items())

    names = [name for name, kind in manifest["classes"].items() if kind == "proposed"]
    return min(names, key=changes, default=None)


def upgrade(manifest: dict[str, Any], runs: pd.DataFrame) -> dict[str, Any]:
    """A manifest of format 1 with the keys that came later."""
    in_paper = runs.groupby("scheduler")["in_paper"].first()
    classes: dict[str, str | None] = dict.fromkeys(manifest["schedulers"])
    options: dict[str, Any] = {name: {} for name in classes}
    for name in classes:
        # Format 1 kept only labels. `in_paper` gives away a user's class under one of our names.
        with suppress(InputError):
            base, given = parse_spec(name)
            kind = scheduler_classes().get(base)
            if kind is not None and kind.in_paper == in_paper.get(name):
                classes[name], options[name] = base, given
                options[name] = plain(option_values(make_scheduler(name)))
    said = [text for text in manifest.get("notices", ()) if "Figure 4e" in text]
    later = {
        "experiment": "paper",
        "axes": {axis: manifest[axis] for axis in ("tasks", "noise")},
        "reference_seeds": manifest["seeds"],
        "wired": False,
        "zones": [],
        "classes": classes,
        "options": options,
        "left_out": {FEDAVG_FIGURE: said[0]} if said else {},
    }
    return later | {"baseline": papers_proposed(later)} | manifest
