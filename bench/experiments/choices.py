"""What the user asked for, and the step from that to an experiment and its runs."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.runs.backends import Execution
from bench.runs.engine import Evaluation, evaluate
from bench.runs.entrants import Lineup, SchedulerLike, construct, name_all
from bench.runs.experiment import Case, Experiment, require_evaluation_seeds
from bench.runs.folder import STORE
from envs.errors import InputError
from envs.settings import Settings, load_settings
from envs.traces import Traces, TraceSettings, load_traces
from schedulers.offline import Offline
from schedulers.registry import parse_spec, scheduler_classes

DEFAULT_SCHEDULERS = (
    *("proposed", "greedy", "oasdr", "lyno", "rl", "even", "planner"),
    *(f"{name}[costs=current]" for name in ("proposed", "oasdr", "lyno", "rl")),
)
QUICK_SETTINGS = {"edges": 12, "slots": 2}
MOST_SEEDS = 1000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choices:
    """The options that sweeps, the suite, studies and tuning share."""

    out: Path
    schedulers: Lineup | None = None
    given: Mapping[str, Any] = field(default_factory=dict)  # settings, and perhaps a preset
    traces: Path | None = None
    seeds: int | Sequence[int] | None = None
    quick: bool = False
    execution: Execution = field(default_factory=Execution)

    def settings(self, defaults: Mapping[str, Any] | None = None, /, **changes: Any) -> Settings:
        """`defaults` or the reduced sizes, the preset, the given settings, `changes`: last wins."""
        base = QUICK_SETTINGS if defaults is None and self.quick else defaults
        return load_settings(base=base).replace(**{**self.given, **changes})

    def seed_list(self, usual: int) -> list[int]:
        """The listed seeds, or else the first so many."""
        seeds = usual if self.seeds is None else self.seeds
        count = seeds if isinstance(seeds, int) else len(seeds)
        if not 1 <= count <= MOST_SEEDS:
            raise InputError(f"--seeds is a number of seeds, from 1 to {MOST_SEEDS}, not {count}.")
        chosen = list(range(seeds) if isinstance(seeds, int) else dict.fromkeys(map(int, seeds)))
        require_evaluation_seeds(chosen)
        return chosen


class Runner:
    """Makes the experiments of one command and runs them. It keeps the notices and failures."""

    def __init__(self, choices: Choices) -> None:
        self.choices, self.quick, self.out = choices, choices.quick, choices.out
        self.notices: list[str] = []
        self.failures: list[str] = []
        self._traces: dict[str, Traces] = {}

    def notice(self, text: str, level: int = logging.INFO) -> None:
        """Say something now, and again beside the results."""
        if text not in self.notices:
            self.notices.append(text)
            _log.log(level, text)

    def traces_for(self, settings: Settings) -> Traces:
        """The traces, read once for each way of reading them."""
        reading = {name for name in TraceSettings.model_fields if not name.endswith("_start")}
        key = settings.model_dump_json(include={*reading, "zones"})
        if key not in self._traces:
            self._traces[key] = load_traces(self.choices.traces, settings)
            _log.info(self._traces[key].describe())
        return self._traces[key]

    def case(self, settings: Settings, /, seed: int = 0, **labels: Any) -> Case:
        return Case(settings, self.traces_for(settings), seed, labels)

    def line_up(self, usual: Sequence[str], *needed: str) -> dict[str, SchedulerLike]:
        """The user's schedulers or else those of `usual` that can run here, and then `needed`."""
        given = self.choices.schedulers
        lineup = name_all(self._available(usual) if given is None else given)
        has_offline = any(isinstance(construct(each), Offline) for each in lineup.values())
        for spec in self._available(needed):
            if not (spec == "offline" and has_offline):
                lineup.setdefault(spec, spec)
        return lineup

    def evaluate(self, cases: Sequence[Case], lineup: Lineup, **how: Any) -> Evaluation:
        """Run an `Experiment`, of which `how` gives the other fields."""
        experiment = Experiment(cases, name_all(lineup), self.quick, **how)
        evaluation = evaluate(experiment, self.out / STORE, self.choices.execution)
        self.failures += evaluation.failures.values()
        return evaluation

    def _available(self, specs: Sequence[str]) -> list[str]:
        classes, names = scheduler_classes(), {spec: parse_spec(spec)[0] for spec in specs}
        reasons = {name: classes[name].unavailable() for name in names.values()}
        for name in filter(reasons.get, reasons):
            self.notice(f"Left out: {name}. {reasons[name]}")
        return [spec for spec, name in names.items() if reasons[name] is None]
