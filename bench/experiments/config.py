"""The options that commands share, and the `Runner` that turns them into experiments and runs."""

import logging
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.experiments.fairness import nearest_track, tuning_warnings
from bench.experiments.user_functions import Functions, UserFunctions, as_tuple
from bench.runs.backends import Execution
from bench.runs.engine import Evaluation, evaluate
from bench.runs.experiment import (
    AnyCase,
    Case,
    Experiment,
    FileCase,
    SomeCase,
    require_evaluation_seeds,
)
from bench.runs.folder import PLANNED, STORE, RunIndex, write_manifest
from bench.runs.identity import scenario_key, scoring_key
from bench.runs.spec import FunctionLike, SchedulerLike, SchedulerSet, SchedulerSpec, name_all
from bench.runs.summaries import ScenarioSummaries
from bench.runs.table import RunRow
from envs.caching.cache import digest
from envs.errors import InputError, unknown_name
from envs.presets import PRESETS
from envs.scenario import Scenario
from envs.settings import Settings, load_settings
from envs.storage.instance import read_instance
from envs.traces import Inputs, Traces, TraceSettings, TraceSource, load_traces
from envs.world.generator import build_scenario
from envs.world.own import table_sizes
from envs.world.training import Timeline
from schedulers.registry import find_class
from schedulers.spec_syntax import parse_spec

QUICK_SETTINGS = {"edges": 12, "slots": 2}
_QUICK_EDGES_PER_ZONE, _QUICK_TASKS = 4, 30  # for wired presets, which set their own sizes
MOST_SEEDS = 1000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunConfig:
    """The options that sweeps, the suite, studies and tuning share."""

    out: Path
    schedulers: SchedulerSet | None = None
    given: Mapping[str, Any] = field(default_factory=dict)  # settings, and perhaps a preset
    traces: TraceSource | None = None
    seeds: int | Sequence[int] | None = None
    quick: bool = False
    execution: Execution = field(default_factory=Execution)
    costs: Sequence[FunctionLike] = ()
    metrics: Sequence[FunctionLike] = ()

    @classmethod
    def of(
        cls,
        out: str | Path,
        schedulers: SchedulerSet | None,
        settings: Settings | Mapping[str, Any] | None,
        traces: TraceSource | None,
        seeds: int | Sequence[int] | None,
        quick: bool,
        *execution: Any,
        costs: Functions = None,
        metrics: Functions = None,
    ) -> "RunConfig":
        """From the arguments of a public function. `execution` is jobs, cluster and timeout."""
        if isinstance(settings, Settings):
            presets = PRESETS[settings.preset].values if settings.preset else {}
            values = settings.model_dump(exclude_unset=True).items()
            settings = {key: value for key, value in values if (key, value) not in presets.items()}
        source = Path(traces) if isinstance(traces, str) else traces
        how, functions = Execution(*execution), map(as_tuple, (costs, metrics))
        return cls(Path(out), schedulers, settings or {}, source, seeds, quick, how, *functions)

    def settings(self, defaults: Mapping[str, Any] | None = None, /, **changes: Any) -> Settings:
        """`defaults` or the --quick sizes, overridden by the preset, the user, then `changes`."""
        base = QUICK_SETTINGS if defaults is None and self.quick else defaults
        start, given = load_settings(base=base), {**self.given, **changes}
        settings = start.replace(**given)
        if not (self.quick and settings.wired):
            return settings
        edges = max(_QUICK_EDGES_PER_ZONE, settings.clients or 0) * settings.zone_count
        reduced = {"edges": edges, "tasks": _QUICK_TASKS, "reference_tasks": _QUICK_TASKS}
        return start.replace(**reduced | given)

    def seed_list(self, usual: int) -> list[int]:
        """The seeds that the user listed or counted, or else the first `usual` seeds."""
        seeds = usual if self.seeds is None else self.seeds
        count = seeds if isinstance(seeds, int) else len(seeds)
        if not 1 <= count <= MOST_SEEDS:
            raise InputError(f"--seeds is a number of seeds, from 1 to {MOST_SEEDS}, not {count}.")
        chosen = list(range(seeds) if isinstance(seeds, int) else dict.fromkeys(map(int, seeds)))
        require_evaluation_seeds(chosen)
        return chosen


class Runner:
    """Makes and runs the experiments of one command, and collects their notices and failures."""

    def __init__(self, config: RunConfig) -> None:
        self.config, self.quick, self.out = config, config.quick, config.out
        self.notices: list[str] = []
        self.failures: list[str] = []
        self.skipped: list[dict[str, str]] = []
        self.summaries = ScenarioSummaries(self.out / STORE)
        self.functions = UserFunctions.load(config.costs, config.metrics)
        self._specs: dict[object, tuple[SchedulerLike, SchedulerSpec]] = {}
        self._checked: set[str] = set()  # scenarios on which the user's functions were tried
        self._traces: dict[tuple[str, bool], Traces] = {}
        self._started = time.monotonic()

    def notice(self, text: str, level: int = logging.INFO) -> None:
        """Log a notice now, and keep it for the report."""
        if text not in self.notices:
            self.notices.append(text)
            _log.log(level, text)

    def traces_for(self, settings: Settings) -> Traces:
        """The traces for `settings`. They are read again only if the reading options differ."""
        reading = {name for name in TraceSettings.model_fields if not name.endswith("_start")}
        reading = (reading | {"zones", "request_counts"}) - {"arrivals_repeat"}
        key = settings.model_dump_json(include=reading), bool(settings.carbon_price)
        if key not in self._traces:
            self._traces[key] = load_traces(self.config.traces, settings)
            _log.info(self._traces[key].describe())
            if (given := self._traces[key].given) and given not in self.notices:
                self.notices.append(given)
        return self._traces[key]

    def sized_settings(
        self, defaults: Mapping[str, Any] | None = None, /, **changes: Any
    ) -> Settings:
        """Like `RunConfig.settings`, with as many edges and tasks as the user's own tables hold."""
        sizes = self.own_sizes(self.config.settings(defaults, **changes))
        return self.config.settings(defaults, **sizes | changes)

    def own_sizes(self, settings: Settings) -> dict[str, int]:
        """The settings that the user's own tables imply, except those that the user gave."""
        sizes = table_sizes(settings, self.traces_for(settings))
        return {name: size for name, size in sizes.items() if name not in self.config.given}

    def sources(self) -> dict[str, dict[str, Any]]:
        """The merged `Traces.sources` of all traces. A kind is real only if it always was."""
        merged: dict[str, dict[str, Any]] = {}
        for traces in self._traces.values():
            for kind, source in traces.sources.items():
                seen = merged.get(kind, source)
                real, files = seen["real"] and source["real"], seen["files"] | source["files"]
                merged[kind] = {"real": real, "files": files}
        return merged

    def case(self, settings: Settings, /, seed: int = 0, **labels: Any) -> Case:
        return Case(settings, self.traces_for(settings), seed, labels)

    def inputs(self, settings: Settings) -> Inputs:
        """The traces aligned to `settings`. It raises `InputError` if the data is too short."""
        traces = self.traces_for(settings)
        with warnings.catch_warnings(action="ignore"):  # the runs give them
            return traces.inputs(
                settings,
                edges=settings.edges,
                frames=settings.frames,
                slots=settings.slots,
                arrival_frames=Timeline.of(settings).arrival_frames,
                seed=0,
            )

    def usable_weeks(self, settings: Settings, frames: int) -> list[str]:
        """The Sundays from which the prices last for `frames`, and the other traces are usable.

        A week that a gap or another trace rules out gets a notice.
        """
        whole, gaps = self.traces_for(settings).price_weeks(frames)
        usable, refusals = [], {}
        for week in whole:
            try:
                self.inputs(settings.replace(prices_start=week))
                usable.append(week)
            except InputError as error:
                refusals[week] = error
        if refusals and not usable:
            raise refusals[whole[0]]
        reasons = {week: f"It has {gap}." for week, gap in gaps.items()} | refusals
        for week in sorted(reasons):
            self.notice(f"The week of {week} cannot be used. {reasons[week]}")
        return usable

    def specs(self, schedulers: SchedulerSet) -> dict[str, SchedulerSpec]:
        """The schedulers by label. Each is resolved once, so one command runs one version of it."""
        specs = {}
        for label, given in name_all(schedulers).items():
            handle = label, given if isinstance(given, str) else id(given)
            if handle not in self._specs:  # keeping `given` keeps its id from being reused
                self._specs[handle] = given, SchedulerSpec.of(given, label)
            specs[label] = self._specs[handle][1]
        return specs

    def line_up(
        self, usual: Sequence[str], *needed: str, baseline: str | None = None
    ) -> dict[str, SchedulerLike]:
        """The user's schedulers, or else those of `usual` that can run here, and then `needed`."""
        given = self.config.schedulers
        lineup = name_all(self._available(usual) if given is None else given)
        for text in self._available(needed):
            lineup.setdefault(text, text)
            if self.specs(lineup)[text].built_in != parse_spec(text)[0]:
                raise InputError(
                    f"The built-in {text} runs here too, so give your scheduler another label."
                )
        if baseline is not None and baseline not in lineup:
            error = unknown_name("scheduler", baseline, lineup)
            raise InputError(f"--baseline must be one that runs. {error} --scheduler adds one.")
        return lineup

    def apply_tuned_options(
        self, cases: Sequence[SomeCase], lineup: SchedulerSet, retune: bool | str = True
    ) -> list[SomeCase]:
        """The cases, with a track's tuned options given to the schedulers that accept them.

        `retune` is the track, True for the track nearest to each case, or False to change nothing.
        It warns about built-in schedulers whose options were tuned on very different scenarios.
        """
        specs, tuned_cases = self.specs(lineup), []
        tunable = [label for label, spec in specs.items() if retune and spec.accepts_tuned]
        separator = "; " if any(", " in label for label in tunable) else ", "
        for case in cases:
            if tunable and isinstance(case, Case):
                track = retune if isinstance(retune, str) else nearest_track(case.settings)
                if track != "paper":
                    given = f"For scenarios like the {track} track, the option tuned={track}"
                    if track == retune:
                        given = "On each track, the option tuned=TRACK"
                    self.notice(f"{given} is given to {separator.join(tunable)}.")
                    tuned = {
                        name: {"tuned": track, **case.options.get(name, {})} for name in tunable
                    }
                    case = replace(case, options={**case.options, **tuned})
            for warning in tuning_warnings(self.schedulers_in(case, specs), case):
                self.notice(warning, logging.WARNING)
            tuned_cases.append(case)
        return tuned_cases

    def schedulers_in(self, case: AnyCase, lineup: SchedulerSet) -> dict[str, Any]:
        """An instance of each scheduler with its options in `case`, to be looked at only."""
        return {
            label: spec.with_options(**case.options.get(label, {})).prototype
            for label, spec in self.specs(lineup).items()
        }

    def evaluate(
        self,
        cases: Sequence[AnyCase],
        lineup: SchedulerSet,
        *,
        manifest: Mapping[str, Any] | None = None,
        **how: Any,
    ) -> Evaluation:
        """Run an `Experiment`, whose other fields are in `how`, with the user's costs and metrics.

        With a `manifest`, the folder can show the finished runs even if this is interrupted.
        """

        def keep_plan(rows: list[RunRow]) -> None:
            if manifest is not None:
                write_manifest(self.out / PLANNED, {**manifest, **self.closing()}, RunIndex(rows))

        specs, functions = self.specs(lineup), self.functions
        if functions:
            self._check_functions(cases)
        experiment = Experiment(
            cases, specs, self.quick, costs=functions.costs, metrics=functions.metrics, **how
        )
        evaluation = evaluate(
            experiment, self.out / STORE, self.config.execution, self.summaries, keep_plan
        )
        self.failures += evaluation.failures.values()
        for each in evaluation.skipped:
            if each not in self.skipped:
                self.skipped.append(each)
                _log.warning("{scheduler} was skipped on {where}. {reason}".format(**each))
        return evaluation

    def closing(self) -> dict[str, Any]:
        """The manifest's keys that say how the runs were scored and how they went."""
        functions = (*self.functions.costs, *self.functions.metrics)
        return {
            **self.functions.names,
            "scoring_code": digest(scoring_key(), [each.packed.key for each in functions]),
            "skipped": self.skipped,
            "notices": self.notices,
            "failures": self.failures,
            "seconds": round(time.monotonic() - self._started, 1),
        }

    def _check_functions(self, cases: Sequence[AnyCase]) -> None:
        """Try the user's metrics on the first scenario, and the costs on one of each kind."""
        self.functions.require_other_names_than({name for case in cases for name in case.labels})
        for case in cases:
            if isinstance(case, FileCase):
                kind = case.instance.checksum
            else:
                kind = scenario_key(case.settings.replace(prices_start=None), 0, case.traces)
            is_first = not self._checked
            if is_first or (self.functions.costs and kind not in self._checked):
                scenario = self.functions.with_costs(_build_quietly(case))
                if is_first:
                    self.functions.check_metrics(scenario)
                self._checked.add(kind)

    def _available(self, specs: Sequence[str]) -> list[str]:
        names = {spec: parse_spec(spec)[0] for spec in specs}
        reasons = {name: find_class(name).unavailable() for name in names.values()}
        for name in filter(reasons.get, reasons):
            self.notice(f"Left out: {name}. {reasons[name]}")
        return [spec for spec, name in names.items() if reasons[name] is None]


def _build_quietly(case: AnyCase) -> Scenario:
    with warnings.catch_warnings(action="ignore"):  # the engine gives them
        if isinstance(case, FileCase):
            return read_instance(case.instance.path)
        return build_scenario(case.settings, case.traces, case.seed)
