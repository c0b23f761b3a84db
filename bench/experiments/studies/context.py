"""What a study is, and what it has to work with."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.cli.app import notify
from bench.experiments.axes import Axes
from bench.experiments.studies.means import with_shares
from bench.experiments.sweeps import QUICK_SETTINGS, choose_seeds
from bench.runs.backends import Execution
from bench.runs.engine import Request, evaluate
from bench.runs.folder import STORE
from envs.errors import InputError
from envs.settings import Settings, load_settings
from envs.traces import Inputs, Traces, load_traces
from envs.world.training import Timeline
from plots import Panel
from schedulers.registry import parse_spec, scheduler_classes

_QUICK_SEEDS = 2


@dataclass(frozen=True)
class Choices:
    """What the user asked for."""

    traces: Path | None = None
    config: Path | None = None
    overrides: Sequence[str] = ()
    preset: str | None = None
    schedulers: Sequence[str] = ()
    seeds: int | None = None
    quick: bool = False


@dataclass(frozen=True)
class Findings:
    """What a study found."""

    table: pd.DataFrame  # NAME.csv
    shown: pd.DataFrame  # the same in short, as text
    reading: str  # how to read both
    panels: Sequence[Panel]
    layout: Mapping[str, Any] = field(default_factory=dict)  # keywords for `draw_panels`
    conclusion: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)  # more keys of study.json


@dataclass(frozen=True)
class Study:
    """A question, and the function that answers it."""

    question: str
    conduct: Callable[["Context"], Findings]
    takes_schedulers: bool = False
    seeds: int = 3
    defaults: Mapping[str, Any] = field(default_factory=dict)  # settings, below the user's
    quick_defaults: Mapping[str, Any] = field(default_factory=lambda: QUICK_SETTINGS)


@dataclass(frozen=True)
class Case:
    """One scenario of a study. Its label is the column `case` of its runs."""

    label: str | int
    settings: Settings
    seed_offset: int = 0


class Context:
    """Runs a study's cases, and keeps its notices and failures."""

    def __init__(self, study: Study, choices: Choices, out: Path, execution: Execution) -> None:
        self.choices, self.out, self.execution = choices, out, execution
        self.quick = choices.quick
        self._defaults = {**study.defaults, **(study.quick_defaults if self.quick else {})}
        self.settings = self.settings_under(choices.preset)
        usual = min(study.seeds, _QUICK_SEEDS) if self.quick else study.seeds
        self.seeds = choose_seeds(usual if choices.seeds is None else choices.seeds)
        self.traces = load_traces(choices.traces, self.settings)
        self.series: dict[str, dict[str, np.ndarray]] = {}
        self.notices: list[str] = []
        self.failures: list[str] = []
        notify(self.traces.describe())
        if self.quick:
            self.notice(
                "This is a reduced run (--quick), with smaller and fewer scenarios and short "
                "training. It is a first look; do not quote its numbers."
            )

    def settings_under(self, preset: str | None) -> Settings:
        """The user's settings over `preset`, at a sweep's reference point, so as to share runs."""
        given = load_settings(self.choices.config, self.choices.overrides, preset, self._defaults)
        return Axes.choose(given).reference

    def notice(self, text: str) -> None:
        """Say something now, and again beside the results."""
        self.notices.append(text)
        notify(text)

    def schedulers(self, usual: Sequence[str], *needed: str) -> list[str]:
        """The user's schedulers, or else those of `usual` that can run here; and `needed`."""
        specs = [spec.strip() for spec in self.choices.schedulers]
        if not specs:
            classes = scheduler_classes()
            names = {spec: parse_spec(spec)[0] for spec in usual}
            reasons = {name: classes[name].unavailable() for name in names.values()}
            specs = [spec for spec, name in names.items() if reasons[name] is None]
            for name in filter(reasons.get, reasons):
                self.notice(f"Left out: {name}. {reasons[name]}")
        return list(dict.fromkeys([*specs, *needed]))

    def channels(self) -> list[Case]:
        """The scenario with a channel that changes, and with a steady one."""
        changing = "varying" if self.settings.channel == "steady" else self.settings.channel
        return [Case(name, self.settings.replace(channel=name)) for name in (changing, "steady")]

    def inputs(self, settings: Settings) -> Inputs:
        """What the traces give for `settings`. It raises `InputError` if they fall short."""
        with warnings.catch_warnings(action="ignore"):  # the runs give them
            return self.traces.inputs(
                settings,
                edges=settings.edges,
                frames=settings.frames,
                slots=settings.slots,
                arrival_frames=Timeline.of(settings).arrival_frames,
                seed=self.seeds[0],
            )

    def while_traces_last(self, cases: Sequence[Case], unit: str) -> list[Case]:
        """Of cases that grow, those before the first that the traces cannot supply."""
        for number, case in enumerate(cases):
            try:
                self.inputs(case.settings)
            except InputError as error:
                if not number:
                    raise
                self.notice(f"Stopped before {case.label} {unit}. {error}")
                return list(cases[:number])
        return list(cases)

    def run(
        self,
        cases: Sequence[Case],
        schedulers: Sequence[str],
        *,
        regret: bool = False,
        bound: bool = True,
        traces: Traces | None = None,
    ) -> pd.DataFrame:
        """Every scheduler on every case and seed. A failed run keeps its row, with no figures."""
        asked = [
            (case.label, Request(case.settings, seed + case.seed_offset, scheduler))
            for case in cases
            for seed in self.seeds
            for scheduler in schedulers
        ]
        evaluation = evaluate(
            [request for _, request in asked],
            traces or self.traces,
            self.out / STORE,
            self.execution,
            quick=self.quick,
            regret=regret,
            bound=bound,
        )
        self.series |= evaluation.series
        self.failures += evaluation.failures
        return with_shares(evaluation.runs.assign(case=[label for label, _ in asked]))
