"""The design of an experiment: its axes, its schedulers, and which runs share a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bench.analysis import wording
from bench.runs.record import ExperimentRecord
from envs.errors import InputError, unknown_name
from schedulers.spec_syntax import format_spec, parse_spec

REPAIRED_AND_TUNED = "repaired and tuned"


@dataclass(frozen=True)
class Design:
    """How a table of runs is laid out, whichever command made it."""

    kind: str  # "paper" (the cross of tasks and noise), "grid", "instances", "suite" or "run"
    axes: dict[str, list[Any]]  # by column of the runs
    reference: dict[str, Any]  # where the leaderboard is made; it pools the other axes
    wired: bool
    specs: dict[str, str | None]  # the built-in scheduler behind each name; None for a user's
    option_axes: dict[str, list[str]]  # the axes that are options, and whose
    baseline: str | None  # the scheduler that the others are compared with
    users: list[str]  # the schedulers that the report leads with and highlights
    user_metrics: list[str]  # columns of the runs
    ratio_column: str  # the leaderboard's main ratio: "total_ratio", or the mean "ratio"
    papers_problem: bool = True  # False with meters or a user's cost

    @classmethod
    def of(cls, results: ExperimentRecord) -> "Design":
        """Read the design from the manifest, and from the runs where the manifest lacks a key."""
        manifest, runs = results.manifest, results.runs
        wired = bool(manifest.get("wired"))
        reference = _without_noise(manifest.get("reference") or {}, wired)
        axes = manifest.get("axes") or {axis: sorted(set(runs[axis])) for axis in reference}
        names = dict.fromkeys([*manifest["schedulers"], *runs["scheduler"]])
        specs = {name: _spec(name, results) for name in names}
        design = cls(
            kind=manifest.get("experiment") or ("paper" if reference else "run"),
            axes=_without_noise(axes, wired),
            reference=reference,
            wired=wired,
            specs=specs,
            option_axes=manifest.get("option_axes") or {},
            baseline=manifest.get("baseline"),
            users=_users(manifest, specs),
            user_metrics=list(manifest.get("metrics") or ()),
            ratio_column="total_ratio" if _suite_version(manifest) >= 2 else "ratio",
            papers_problem=manifest.get("papers_problem", True),
        )
        baseline = design.baseline if "baseline" in manifest else design.proposed
        has_no_runs = baseline in specs and not runs["scheduler"].eq(baseline).any()
        return replace(design, baseline=None if has_no_runs else baseline)

    @property
    def is_papers(self) -> bool:
        """Whether this is the paper's own experiment, to which the paper's claims apply."""
        return self.kind == "paper" and not self.wired and self.papers_problem

    @property
    def run_columns(self) -> list[str]:
        """The columns that identify one run of a scheduler: the seed and every axis."""
        return ["seed", *self.axes]

    @property
    def scenario_columns(self) -> list[str]:
        """The columns that identify a scenario, which exclude the schedulers' options."""
        return [column for column in self.run_columns if column not in self.option_axes]

    @property
    def scenario_reference(self) -> dict[str, Any]:
        """`reference` without the schedulers' options."""
        return {
            axis: value for axis, value in self.reference.items() if axis in self.scenario_columns
        }

    @property
    def pooled_axes(self) -> list[str]:
        """The axes that the leaderboard averages over."""
        return [
            axis
            for axis in self.axes
            if axis in self.scenario_columns and axis not in self.reference
        ]

    @property
    def pools(self) -> bool:
        """Whether the leaderboard averages over more than seeds."""
        return self.kind == "suite" or any(len(self.axes[axis]) > 1 for axis in self.pooled_axes)

    @property
    def proposed(self) -> str | None:
        """What the paper's PROPOSED is called here, if it ran."""
        names = [name for name in self.specs if self.built_in(name) == ("proposed", set())]
        return "proposed" if "proposed" in names else next(iter(names), None)

    def scenario_name(self, run: Mapping[str, Any]) -> str:
        """The scenario of one row of the runs in words, as in "seed 0 and 300 tasks"."""
        return wording.point({column: run[column] for column in self.scenario_columns})

    def built_in(self, name: str) -> tuple[str | None, set[str]]:
        """The built-in scheduler behind `name`, and its changed options as "option=value"."""
        spec = self.specs.get(name)
        return _parts(spec) if spec else (None, set())

    def remark(self, scheduler: str, variant: str) -> str:
        """How this variant of PROPOSED differs from the paper's; empty for other schedulers."""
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
        """The column whose values are the independent samples of a confidence interval.

        Seeds within one week or instance are too alike to count as separate samples.
        """
        column = {"suite": "week", "instances": "instance"}.get(self.kind)
        return column if column in self.axes and runs[column].nunique() > 1 else "seed"


def _users(manifest: Mapping[str, Any], specs: Mapping[str, str | None]) -> list[str]:
    """The user's own classes or, if there are none, the one scheduler that a suite was run for."""
    own = [name for name, spec in specs.items() if spec is None]
    named = [name for name in manifest.get("named") or () if name != "offline"]
    return own or (named if manifest.get("suite") and len(named) == 1 else [])


def _suite_version(manifest: Mapping[str, Any]) -> int:
    """The number in a version such as 2 or "2 (modified)", or 0 if this is not a suite."""
    return int(str((manifest.get("suite") or {}).get("version", 0)).split()[0])


def _without_noise(by_axis: Mapping[str, Any], wired: bool) -> dict[str, Any]:
    return {axis: value for axis, value in by_axis.items() if not (wired and axis == "noise")}


def split_label(label: str) -> tuple[str, dict[str, str]]:
    """The name and options in a scheduler's label. A user's own label need not be a spec."""
    try:
        return parse_spec(label)
    except InputError:
        return label, {}


def _parts(spec: str) -> tuple[str, set[str]]:
    name, options = split_label(spec)
    return name, {f"{key}={value}".lower() for key, value in options.items()}


def _spec(name: str, results: ExperimentRecord) -> str | None:
    manifest = results.manifest
    if "specs" in manifest:
        return manifest["specs"].get(name)
    if "classes" in manifest:
        built_in = manifest["classes"].get(name)
        return built_in and format_spec(built_in, **split_label(name)[1])
    return name
