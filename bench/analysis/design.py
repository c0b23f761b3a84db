"""What an experiment was: its axes, which rows faced the same scenario, and who took part."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bench.runs.record import ExperimentRecord
from envs.errors import unknown_name

REPAIRED_AND_TUNED = "repaired and tuned"


@dataclass(frozen=True)
class Design:
    """The shape of a table of runs, whichever command made it."""

    kind: str  # "paper" (the cross of tasks and noise), "grid", "instances", "suite" or "run"
    axes: dict[str, list[Any]]  # by column of the runs
    reference: dict[str, Any]  # where the leaderboard is made; it pools the other axes
    wired: bool
    specs: dict[str, str | None]  # the built-in scheduler behind each name; None for a user's
    option_axes: dict[str, list[str]]  # the axes that are options, and whose
    baseline: str | None  # whom the experiment was asked to pair the others with

    @classmethod
    def of(cls, results: ExperimentRecord) -> "Design":
        """Read it from the manifest, or from the runs where that is silent."""
        manifest, runs = results.manifest, results.runs
        wired = bool(manifest.get("wired"))
        reference = _without_noise(manifest.get("reference") or {}, wired)
        axes = manifest.get("axes") or {axis: sorted(set(runs[axis])) for axis in reference}
        names = dict.fromkeys([*manifest["schedulers"], *runs["scheduler"]])
        design = cls(
            kind=manifest.get("experiment") or ("paper" if reference else "run"),
            axes=_without_noise(axes, wired),
            reference=reference,
            wired=wired,
            specs={name: _spec(name, results) for name in names},
            option_axes=manifest.get("option_axes") or {},
            baseline=manifest.get("baseline"),
        )
        return design if "baseline" in manifest else replace(design, baseline=design.proposed)

    @property
    def is_papers(self) -> bool:
        """Whether this is the paper's experiment, in its world: only then do its claims apply."""
        return self.kind == "paper" and not self.wired

    @property
    def scenario(self) -> list[str]:
        """The columns in which rows agree if they are to be paired."""
        return ["seed", *self.axes]

    @property
    def world(self) -> list[str]:
        """`scenario` without the schedulers' options, which do not change what is faced."""
        return [column for column in self.scenario if column not in self.option_axes]

    @property
    def world_reference(self) -> dict[str, Any]:
        """`reference` without the schedulers' options."""
        return {axis: value for axis, value in self.reference.items() if axis in self.world}

    @property
    def pooled_axes(self) -> list[str]:
        """The axes that the leaderboard averages over."""
        return [axis for axis in self.axes if axis in self.world and axis not in self.reference]

    @property
    def pools(self) -> bool:
        """Whether the leaderboard averages over more than seeds."""
        return self.kind == "suite" or any(len(self.axes[axis]) > 1 for axis in self.pooled_axes)

    @property
    def proposed(self) -> str | None:
        """What the paper's PROPOSED is called here, if it ran."""
        return self.named("proposed")

    def named(self, spec: str) -> str | None:
        """What the built-in scheduler `spec`, such as "lyno[routing=own]", is called here."""
        wanted = _parts(spec)
        names = [name for name, its in self.specs.items() if its and _parts(its) == wanted]
        return spec if spec in names else next(iter(names), None)

    def built_in(self, name: str) -> tuple[str | None, set[str]]:
        """The built-in scheduler behind `name`, and its changed options as "option=value"."""
        spec = self.specs.get(name)
        return _parts(spec) if spec else (None, set())

    def remark(self, scheduler: str, variant: str) -> str:
        """What tables add to PROPOSED's name, since by default it is not as the paper prints it."""
        built_in, options = self.built_in(scheduler)
        options |= _parts(variant)[1]
        if built_in != "proposed" or "literal=true" in options:
            return ""
        return "repaired" if "printed_steps=true" in options else REPAIRED_AND_TUNED

    def require(self, name: str) -> str:
        """`name`, if a scheduler of that name took part."""
        if name not in self.specs:
            raise unknown_name("scheduler", name, self.specs)
        return name

    def unit(self, runs: pd.DataFrame) -> str:
        """The column whose values are independent draws, over which an interval is taken.

        Seeds within one week or instance share too much to count as several.
        """
        column = {"suite": "week", "instances": "instance"}.get(self.kind)
        return column if column in self.axes and runs[column].nunique() > 1 else "seed"


def _without_noise(by_axis: Mapping[str, Any], wired: bool) -> dict[str, Any]:
    return {axis: value for axis, value in by_axis.items() if not (wired and axis == "noise")}


def _parts(spec: str) -> tuple[str, set[str]]:
    name, _, options = spec.replace(" ", "").partition("[")
    return name, set(filter(None, options.removesuffix("]").lower().split(",")))


def _spec(name: str, results: ExperimentRecord) -> str | None:
    manifest = results.manifest
    if "specs" in manifest:
        return manifest["specs"].get(name)
    _, bracket, options = name.partition("[")
    if "classes" in manifest:
        built_in = manifest["classes"].get(name)
        return built_in and built_in + bracket + options
    return name
