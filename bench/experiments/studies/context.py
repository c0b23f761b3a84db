"""What a study is, and what it has to work with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bench.experiments.axes import Axes
from bench.experiments.config import QUICK_SETTINGS, RunConfig, Runner
from bench.experiments.studies.means import with_shares
from bench.runs.entrants import SchedulerSet
from bench.runs.experiment import Case, over_seeds
from envs.errors import InputError
from envs.settings import Settings
from plots import Panel

_QUICK_SEEDS = 2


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
    more_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # like `shown`, by title


@dataclass(frozen=True)
class Study:
    """A question, and the function that answers it."""

    question: str
    conduct: Callable[["Context"], Findings]
    takes_schedulers: bool = False
    seeds: int = 3
    defaults: Mapping[str, Any] = field(default_factory=dict)  # settings, below the user's
    quick_defaults: Mapping[str, Any] = field(default_factory=lambda: QUICK_SETTINGS)


class Context(Runner):
    """A runner with a study's settings and seeds."""

    def __init__(self, study: Study, config: RunConfig) -> None:
        super().__init__(config)
        self._defaults = {**study.defaults, **(study.quick_defaults if self.quick else {})}
        self.settings = self.settings_under(config.given.get("preset"))
        self.seeds = config.seed_list(min(study.seeds, _QUICK_SEEDS) if self.quick else study.seeds)
        self.traces = self.traces_for(self.settings)
        self.series: dict[str, dict[str, np.ndarray]] = {}
        if self.quick:
            self.notice(
                "This is a reduced run (--quick), with smaller and fewer scenarios and short "
                "training. It is a first look; do not quote its numbers."
            )

    def settings_under(self, preset: str | None) -> Settings:
        """The user's settings over `preset`, at a sweep's reference point, so as to share runs."""
        return Axes.choose(self.world(self._defaults, preset=preset)).reference

    def grid(self, **values: Sequence[Any]) -> list[Case]:
        """A case for each combination of these settings' values, labelled with them."""
        points = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
        return [self.case(self.settings.replace(**point), **point) for point in points]

    def channels(self) -> list[Case]:
        """The scenario with a channel that changes, and with a steady one. Wires have neither."""
        if self.settings.wired:
            return [self.case(self.settings, channel="wired")]
        changing = "varying" if self.settings.channel == "steady" else self.settings.channel
        return self.grid(channel=[changing, "steady"])

    def while_traces_last(self, cases: Sequence[Case], unit: str) -> list[Case]:
        """Of cases whose label `unit` grows, those that the traces can supply."""
        for number, case in enumerate(cases):
            try:
                self.inputs(case.settings)
            except InputError as error:
                if not number:
                    raise
                self.notice(f"Stopped before {case.labels[unit]} {unit}. {error}")
                return list(cases[:number])
        return list(cases)

    def run(self, cases: Sequence[Case], lineup: SchedulerSet, **how: Any) -> pd.DataFrame:
        """Every scheduler on every case and seed. The column `case` numbers the cases."""
        numbered = [
            replace(case, labels={**case.labels, "case": n}) for n, case in enumerate(cases)
        ]
        evaluation = self.evaluate(
            over_seeds(self.apply_tuned_options(numbered, lineup), self.seeds), lineup, **how
        )
        self.series |= evaluation.series
        return with_shares(evaluation.runs)


def without_events(case: Case) -> Case:
    """The same scenario with no cap at all."""
    zones = tuple(replace(zone, caps=None) for zone in case.traces.zones)
    traces = replace(case.traces, caps=None, zones=zones)
    return replace(case, settings=case.settings.replace(event_share=0), traces=traces)
