"""What the user asked for, and the step from that to an experiment and its runs."""

import logging
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bench.experiments.fairness import nearest_track, open_to_tuning, tuning_warnings
from bench.runs.backends import Execution
from bench.runs.engine import Evaluation, evaluate
from bench.runs.entrants import SchedulerLike, SchedulerSet, construct, name_all
from bench.runs.experiment import AnyCase, Case, Experiment, SomeCase, require_evaluation_seeds
from bench.runs.folder import STORE
from envs.errors import InputError, unknown_name
from envs.presets import PRESETS
from envs.settings import Settings, load_settings
from envs.traces import Inputs, Traces, TraceSettings, load_traces
from envs.world.own import table_sizes
from envs.world.training import Timeline
from schedulers.offline import Offline
from schedulers.registry import parse_spec, scheduler_classes

QUICK_SETTINGS = {"edges": 12, "slots": 2}
_QUICK_EDGES_PER_ZONE, _QUICK_TASKS = 4, 30  # in a wired world, whose preset sets its size
MOST_SEEDS = 1000
_log = logging.getLogger(__name__)

# A cost or a metric of the user's: "file.py:function", or the function itself.
FunctionLike = str | Callable[..., Any]


@dataclass(frozen=True)
class RunConfig:
    """The options that sweeps, the suite, studies and tuning share."""

    out: Path
    schedulers: SchedulerSet | None = None
    given: Mapping[str, Any] = field(default_factory=dict)  # settings, and perhaps a preset
    traces: Path | None = None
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
        traces: str | Path | None,
        seeds: int | Sequence[int] | None,
        quick: bool,
        *execution: Any,
        costs: FunctionLike | Sequence[FunctionLike] | None = None,
        metrics: FunctionLike | Sequence[FunctionLike] | None = None,
    ) -> "RunConfig":
        """From the arguments of a public function. `execution` is jobs, cluster and timeout."""
        if isinstance(settings, Settings):
            presets = PRESETS[settings.preset].values if settings.preset else {}
            values = settings.model_dump(exclude_unset=True).items()
            settings = {key: value for key, value in values if (key, value) not in presets.items()}
        folder = None if traces is None else Path(traces)
        how, functions = Execution(*execution), map(_listed, (costs, metrics))
        return cls(Path(out), schedulers, settings or {}, folder, seeds, quick, how, *functions)

    def settings(self, defaults: Mapping[str, Any] | None = None, /, **changes: Any) -> Settings:
        """`defaults` or the reduced sizes, the preset, the given settings, `changes`: last wins."""
        base = QUICK_SETTINGS if defaults is None and self.quick else defaults
        start, given = load_settings(base=base), {**self.given, **changes}
        settings = start.replace(**given)
        if not (self.quick and settings.wired):
            return settings
        edges = max(_QUICK_EDGES_PER_ZONE, settings.clients or 0) * settings.zone_count
        reduced = {"edges": edges, "tasks": _QUICK_TASKS, "reference_tasks": _QUICK_TASKS}
        return start.replace(**reduced | given)

    def seed_list(self, usual: int) -> list[int]:
        """The listed seeds, or else the first so many."""
        seeds = usual if self.seeds is None else self.seeds
        count = seeds if isinstance(seeds, int) else len(seeds)
        if not 1 <= count <= MOST_SEEDS:
            raise InputError(f"--seeds is a number of seeds, from 1 to {MOST_SEEDS}, not {count}.")
        chosen = list(range(seeds) if isinstance(seeds, int) else dict.fromkeys(map(int, seeds)))
        require_evaluation_seeds(chosen)
        return chosen


def _listed(given: FunctionLike | Sequence[FunctionLike] | None) -> tuple[FunctionLike, ...]:
    return (given,) if isinstance(given, str) or callable(given) else tuple(given or ())


class Runner:
    """Makes the experiments of one command and runs them. It keeps the notices and failures."""

    def __init__(self, config: RunConfig) -> None:
        self.config, self.quick, self.out = config, config.quick, config.out
        self.notices: list[str] = []
        self.failures: list[str] = []
        self._traces: dict[tuple[str, bool], Traces] = {}
        self._started = time.monotonic()

    def notice(self, text: str, level: int = logging.INFO) -> None:
        """Say something now, and again beside the results."""
        if text not in self.notices:
            self.notices.append(text)
            _log.log(level, text)

    def traces_for(self, settings: Settings) -> Traces:
        """The traces, read once for each way of reading them."""
        reading = {name for name in TraceSettings.model_fields if not name.endswith("_start")}
        reading |= {"zones", "request_counts"}
        key = settings.model_dump_json(include=reading), bool(settings.carbon_price)
        if key not in self._traces:
            self._traces[key] = load_traces(self.config.traces, settings)
            _log.info(self._traces[key].describe())
            if (given := self._traces[key].given) and given not in self.notices:
                self.notices.append(given)
        return self._traces[key]

    def world(self, defaults: Mapping[str, Any] | None = None, /, **changes: Any) -> Settings:
        """As `RunConfig.settings`, with as many edges and tasks as the user's own tables hold."""
        sizes = self.own_sizes(self.config.settings(defaults, **changes))
        return self.config.settings(defaults, **sizes | changes)

    def own_sizes(self, settings: Settings) -> dict[str, int]:
        """The settings that the user's own tables imply, but for those that the user gave."""
        sizes = table_sizes(settings, self.traces_for(settings))
        return {name: size for name, size in sizes.items() if name not in self.config.given}

    def sources(self) -> dict[str, dict[str, Any]]:
        """`Traces.sources` of all that was read. A kind is real only if it was so everywhere."""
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
        """What the traces give for `settings`. It raises `InputError` if they fall short."""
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
        """The Sundays from which the prices last for `frames`, and the other traces will do."""
        usable, refusals = [], []
        for week in self.traces_for(settings).price_weeks(frames)[0]:
            try:
                self.inputs(settings.replace(prices_start=week))
                usable.append(week)
            except InputError as error:
                refusals.append((week, error))
        if refusals and not usable:
            raise refusals[0][1]
        for week, reason in refusals:
            self.notice(f"The week of {week} cannot be used. {reason}")
        return usable

    def line_up(
        self, usual: Sequence[str], *needed: str, baseline: str | None = None
    ) -> dict[str, SchedulerLike]:
        """The user's schedulers or else those of `usual` that can run here, and then `needed`."""
        given = self.config.schedulers
        lineup = name_all(self._available(usual) if given is None else given)
        has_offline = any(isinstance(construct(each), Offline) for each in lineup.values())
        for spec in self._available(needed):
            if spec == "offline" and has_offline:
                continue
            if type(construct(lineup.setdefault(spec, spec))) is not type(construct(spec)):
                raise InputError(
                    f"The built-in {spec} runs here too, so give your scheduler another label."
                )
        if baseline is not None and baseline not in lineup:
            error = unknown_name("scheduler", baseline, lineup)
            raise InputError(f"--baseline must be one that runs. {error} --scheduler adds one.")
        return lineup

    def apply_tuned_options(
        self, cases: Sequence[SomeCase], lineup: SchedulerSet, retune: bool | str = True
    ) -> list[SomeCase]:
        """The cases with the tuned options of the track `retune`, or of their nearest, or as given.

        It warns of the built-in schedulers that are even so far from what they were tuned on.
        """
        named, fair = name_all(lineup), []
        tunable = open_to_tuning(named) if retune else []
        made: dict[str, dict[str, Any]] = {}
        for case in cases:
            if tunable and isinstance(case, Case):
                track = retune if isinstance(retune, str) else nearest_track(case.settings)
                if track != "paper":
                    self.notice(
                        f"In the {track} world, tuned={track} is given to {', '.join(tunable)}."
                    )
                    case = replace(case, options={name: {"tuned": track} for name in tunable})
            if (options := repr(case.options)) not in made:
                made[options] = {
                    n: construct(each, case.options.get(n)) for n, each in named.items()
                }
            for warning in tuning_warnings(made[options], case):
                self.notice(warning, logging.WARNING)
            fair.append(case)
        return fair

    def evaluate(self, cases: Sequence[AnyCase], lineup: SchedulerSet, **how: Any) -> Evaluation:
        """Run an `Experiment`, of which `how` gives the other fields."""
        experiment = Experiment(cases, name_all(lineup), self.quick, **how)
        evaluation = evaluate(experiment, self.out / STORE, self.config.execution)
        self.failures += evaluation.failures.values()
        return evaluation

    def closing(self) -> dict[str, Any]:
        """The manifest's last keys."""
        seconds = round(time.monotonic() - self._started, 1)
        return {"notices": self.notices, "failures": self.failures, "seconds": seconds}

    def _available(self, specs: Sequence[str]) -> list[str]:
        classes, names = scheduler_classes(), {spec: parse_spec(spec)[0] for spec in specs}
        reasons = {name: classes[name].unavailable() for name in names.values()}
        for name in filter(reasons.get, reasons):
            self.notice(f"Left out: {name}. {reasons[name]}")
        return [spec for spec, name in names.items() if reasons[name] is None]
