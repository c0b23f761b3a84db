"""The parts that all studies share: their definition, their runner and their findings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bench.experiments.config import QUICK_SETTINGS, RunConfig, Runner
from bench.experiments.points import Axes
from bench.experiments.studies.means import with_shares
from bench.runs.experiment import Case, over_seeds
from bench.runs.spec import SchedulerSet
from envs.errors import InputError
from envs.settings import Settings
from plots import Panel

_QUICK_SEEDS = 2


@dataclass(frozen=True)
class Findings:
    """The tables, figure and text that a study produces."""

    table: pd.DataFrame  # NAME.csv
    shown: pd.DataFrame  # the main columns as text, for the terminal and the report
    caption: str  # how to read them; study.json has it under "reading"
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
    defaults: Mapping[str, Any] = field(default_factory=dict)  # the user's settings override them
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
                "This is a reduced run (--quick), with smaller and fewer scenarios. Models are "
                "trained only briefly. Use it for a first look, and do not quote its numbers."
            )

    def settings_under(self, preset: str | None) -> Settings:
        """Return `preset` with the user's settings, at a sweep's reference point to share runs."""
        return Axes.choose(self.sized_settings(self._defaults, preset=preset)).reference

    def grid(self, **values: Sequence[Any]) -> list[Case]:
        """Return a labelled case for each combination of these settings' values."""
        points = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
        return [self.case(self.settings.replace(**point), **point) for point in points]

    def channels(self) -> list[Case]:
        """Return cases with a changing and a steady radio channel, or one case if wired."""
        if self.settings.wired:
            return [self.case(self.settings, channel="wired")]
        changing = "varying" if self.settings.channel == "steady" else self.settings.channel
        return self.grid(channel=[changing, "steady"])

    def while_traces_last(self, cases: Sequence[Case], unit: str) -> list[Case]:
        """Return the leading cases for which there is enough data. `unit` labels their size."""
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
        """Run every scheduler on every case and seed. The column `case` numbers the cases."""
        numbered = [
            replace(case, labels={**case.labels, "case": n}) for n, case in enumerate(cases)
        ]
        evaluation = self.evaluate(
            over_seeds(self.apply_tuned_options(numbered, lineup), self.seeds), lineup, **how
        )
        self.series |= evaluation.series
        return with_shares(evaluation.runs)


def without_events(case: Case) -> Case:
    """Return the same case without any demand-response event."""
    zones = tuple(replace(zone, caps=None) for zone in case.traces.zones)
    # Listed events stay, without any effect, because their dates may decide the start.
    events = case.traces.events and tuple(
        replace(event, cap=np.inf, reduction=None, price=None) for event in case.traces.events
    )
    traces = replace(case.traces, caps=None, zones=zones, events=events)
    return replace(case, settings=case.settings.replace(event_share=0), traces=traces)
