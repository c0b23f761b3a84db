"""Runs on one scenario in this process, for `run`, `score`, scripts and notebooks."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.experiments.fairness import tuning_warnings
from bench.experiments.user_functions import Functions, UserFunctions
from bench.logs import showing_notices
from bench.runs.experiment import ScenarioSummary, require_evaluation_seeds
from bench.runs.failures import wrap_errors
from bench.runs.in_worker import why_unsupported
from bench.runs.kernels import announce_compiling
from bench.runs.metrics import measure, schedule_run, with_regret
from bench.runs.record import SCORING_VERSION, UNSUPPORTED, Run
from bench.runs.spec import SchedulerLike, SchedulerSet, SchedulerSpec, name_all
from envs.errors import InputError
from envs.scenario import Scenario
from envs.schedule import Schedule
from envs.settings import given_settings, load_settings
from envs.storage.decisions import score_decisions
from envs.traces import Traces, TraceSource, load_traces
from envs.world.generator import build_scenario
from envs.world.own import table_sizes
from schedulers.offline import frame_optima

if TYPE_CHECKING:
    from bench.experiments.results import Results

_OPTIMA = " per-frame optima"  # its key among the runs; labels do not start with a space
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _SourcedScenario(Scenario):
    """A scenario that knows where it came from, so that tables and figures can say so."""

    seed: int = 0
    traces: Traces | None = None


def make_scenario(
    seed: int = 0,
    *,
    traces: TraceSource | None = None,
    preset: str | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> Scenario:
    """Build a scenario as the command line does.

    Args:
        seed: Fixes all random numbers.
        traces: A folder of real data, or a mapping of pandas objects as `load_traces` takes it.
            Any kind of data that is missing is synthetic.
        preset: A named set of settings, such as "fleet".
        config: A TOML file of settings.
        **settings: The keys of `--set`. They override the file and the preset.

    Returns:
        The scenario, for `run` or `write_instance`.

    Raises:
        InputError: A setting or a file is wrong, or the scenario would not fit in memory.

    >>> make_scenario(edges=5, frames=12, tasks=4).price.shape
    (12,)
    """
    return generate(given_settings(config, (), preset) | settings, traces, seed)


def generate(given: Mapping[str, Any], traces: TraceSource | None, seed: int) -> Scenario:
    """Like `make_scenario`, from all the settings that the user gave."""
    chosen = load_settings().replace(**given)
    data = load_traces(traces, chosen)
    _log.info(data.describe())
    if chosen.fitted:
        _log.info(f"The preset {chosen.preset} is fitted to the paper's results.")
    chosen = load_settings().replace(**{**table_sizes(chosen, data), **given})
    with announce_compiling():
        built = build_scenario(chosen, data, seed)
    parts = {field.name: getattr(built, field.name) for field in fields(built)}
    return _SourcedScenario(**parts, seed=seed, traces=data)


def run(
    schedulers: SchedulerSet,
    scenario: Scenario,
    *,
    seed: int | None = None,
    regret: bool = True,
    quick: bool = False,
    costs: Functions = None,
    metrics: Functions = None,
) -> "Results":
    """Run one scheduler or several on `scenario` in this process, and store nothing.

    A scheduler object is copied first, so yours is left as it was and shows nothing of the run.
    To look inside a run, use `steps`, which runs the very object, or `Scheduler.record`.

    Args:
        schedulers: One or several, or a dict of them by label. Each is a name with options,
            "file.py:Class", a class or an object. One that does not support the scenario is
            skipped with a warning.
        scenario: From `make_scenario` or `read_instance`.
        seed: Fixes the schedulers' random numbers. By default that of `make_scenario`, or else 0.
        regret: Whether to solve the per-frame optima that regret needs. Regret is undefined if
            frames depend on each other, as with demand charges, batteries or `costs`.
        quick: Give a scheduler that learns a small training budget.
        costs: Your own cost terms. Each is a function of a `Schedule`, or "file.py:function".
        metrics: Your own metrics, given in the same way. Each becomes a column.

    Returns:
        The results. With `offline` among the schedulers, every row has a bound and a ratio.
        `rounds_by_task()` and `energy_by_edge()` give the decisions as tables.

    Raises:
        InputError: A scheduler, an option, a cost or a metric is wrong, no scheduler supports the
            scenario, or the seed is reserved for training.
        RunError: A scheduler failed, or broke a limit (`LimitError`).

    >>> week = make_scenario(edges=5, frames=12, slots=1, tasks=4)
    >>> bool(run(["even", "offline"], week).runs["ratio"].min() >= 1)
    True
    """
    # These import pandas, which the command `run` does not need.
    from bench.experiments.results import Results
    from bench.runs.manifest import describe_scenario, describe_schedulers, papers_proposed
    from bench.runs.table import RunRow, assemble, split_skipped

    seed = getattr(scenario, "seed", 0) if seed is None else seed
    require_evaluation_seeds([seed, getattr(scenario, "seed", 0)])
    specs = [SchedulerSpec.of(given, name) for name, given in name_all(schedulers).items()]
    runs, schedules = {}, {}
    with showing_notices(), announce_compiling():
        scenario, functions = _with_functions(scenario, costs, metrics)
        for spec in specs:
            runs[spec.label], schedule = _run(spec, scenario, seed, quick, functions)
            if schedule is not None:
                schedules[spec.label] = schedule
            elif len(specs) > 1:
                _log.warning(_not_supported(spec, runs[spec.label]))
        if specs and not schedules:
            raise InputError(_not_supported(specs[0], runs[specs[0].label]))
        if regret and scenario.frames_are_independent:
            runs[_OPTIMA] = Run({}, {"cost": frame_optima(scenario)})
    # The bound is that of plain `offline` if it ran, as in a sweep.
    offlines = sorted((each for each in specs if each.is_offline), key=lambda e: bool(e.options))
    offline = offlines[0].label if offlines else None
    settings, traces = scenario.settings, getattr(scenario, "traces", None)
    noise = settings.noise if settings and not settings.wired else None
    point = {"tasks": len(scenario.tasks)} | ({} if noise is None else {"noise": noise})
    planned = [
        RunRow(
            each.label,
            seed,
            len(scenario.tasks),
            noise,
            each.prototype.weighs,
            each.prototype.in_paper,
            run=each.label,
            offline=offline,
            optima=_OPTIMA if _OPTIMA in runs else None,
        )
        for each in specs
    ]
    rows, skipped = split_skipped(planned, runs.__getitem__)
    who = describe_schedulers({each.label: each.prototype for each in specs})
    manifest = {
        "scoring_version": SCORING_VERSION,
        **who,
        "baseline": papers_proposed(who),
        "experiment": "run",
        "axes": {},
        "reference": point if settings else {},
        "seeds": [seed],
        "reference_seeds": [seed],
        "left_out": {},
        "costs": [term.name for term in scenario.extra_costs],
        "metrics": functions.names["metrics"],
        "skipped": skipped,
        "notices": [traces.given] if traces and traces.given else [],
        "quick": quick,
        **describe_scenario(ScenarioSummary.of(scenario), settings, traces),
        "traces": traces and traces.sources,
    }
    return Results(*assemble(rows, runs.__getitem__), manifest, schedules=schedules)


def run_one(
    scheduler: SchedulerLike,
    scenario: Scenario,
    *,
    seed: int = 0,
    quick: bool = False,
    regret: bool = True,
    costs: Functions = None,
    metrics: Functions = None,
    keep_routes: bool = False,
) -> tuple[Run, Schedule]:
    """Run one scheduler in this process, where a debugger can reach it. See `run`."""
    spec = SchedulerSpec.of(scheduler)
    with announce_compiling():
        scenario, functions = _with_functions(scenario, costs, metrics)
        result, schedule = _run(spec, scenario, seed, quick, functions, keep_routes)
        if schedule is None:
            raise InputError(_not_supported(spec, result))
        return _with_regret(result, scenario) if regret else result, schedule


def score_file(
    scenario: Scenario,
    decisions: Path,
    *,
    seed: int = 0,
    relaxed: bool = False,
    regret: bool = True,
    costs: Functions = None,
    metrics: Functions = None,
) -> Run:
    """Referee a decisions file. `relaxed` admits fractional rounds."""
    with announce_compiling():
        scenario, functions = _with_functions(scenario, costs, metrics)
        schedule = score_decisions(scenario, decisions, relaxed)
        with wrap_errors(f"Scoring {decisions.name}"):
            metrics_by_name = functions.metrics_by_name
            result = schedule_run(schedule, decisions.name, seed, metrics_by_name)
        return _with_regret(result, scenario) if regret else result


def add_costs(scenario: Scenario, costs: Functions) -> Scenario:
    """`scenario` with the user's cost terms, which are checked first."""
    return _with_functions(scenario, costs, None)[0]


def _with_functions(
    scenario: Scenario, costs: Functions, metrics: Functions
) -> tuple[Scenario, UserFunctions]:
    functions = UserFunctions.load(costs, metrics)
    scenario = functions.with_costs(scenario)
    functions.check_metrics(scenario)
    return scenario, functions


def _run(
    spec: SchedulerSpec,
    scenario: Scenario,
    seed: int,
    quick: bool,
    functions: UserFunctions,
    keep_routes: bool = False,
) -> tuple[Run, Schedule | None]:
    """A run and its schedule. A scheduler that declines the scenario gives only its reason."""
    for warning in tuning_warnings({spec.label: spec.prototype}, scenario):
        _log.warning(warning)
    scheduler = spec.build()
    with wrap_errors(spec.label), spec.active():
        scheduler.prepare(quick)
        if reason := why_unsupported(scheduler, scenario):
            return Run({UNSUPPORTED: reason}, {}), None
        return measure(
            scenario,
            scheduler,
            name=spec.label,
            seed=seed,
            keep_routes=keep_routes,
            extra_metrics=functions.metrics_by_name,
        )


def _not_supported(spec: SchedulerSpec, declined: Run) -> str:
    return f"{spec.label} does not support this scenario. {declined.metrics[UNSUPPORTED]}"


def _with_regret(result: Run, scenario: Scenario) -> Run:
    return (
        with_regret(result, frame_optima(scenario)) if scenario.frames_are_independent else result
    )
