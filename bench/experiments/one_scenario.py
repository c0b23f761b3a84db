"""Runs on one scenario, in this process: for `run`, for scripts and for notebooks."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bench.experiments.fairness import tuning_warnings
from bench.experiments.results import Results
from bench.logs import showing_notices
from bench.runs.engine import OPTIMA
from bench.runs.entrants import Entrant, SchedulerSet, name_all
from bench.runs.experiment import require_evaluation_seeds
from bench.runs.failures import wrap_errors
from bench.runs.manifest import describe_schedulers, describe_world, papers_proposed
from bench.runs.metrics import measure
from bench.runs.record import SCORING_VERSION, Run
from bench.runs.summaries import ScenarioSummary
from bench.runs.table import Entry, assemble
from envs.scenario import Scenario
from envs.schedule import Schedule
from envs.settings import given_settings, load_settings
from envs.traces import Traces, load_traces
from envs.world.generator import build_scenario
from envs.world.own import table_sizes
from schedulers.offline import frame_optima

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _SourcedScenario(Scenario):
    """A scenario that knows where it came from, so that tables and figures can say so."""

    seed: int = 0
    traces: Traces | None = None


def make_scenario(
    seed: int = 0,
    *,
    traces: str | Path | None = None,
    preset: str | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> Scenario:
    """Build a scenario as the command line does.

    Args:
        seed: Fixes every draw.
        traces: A folder of real data. A missing kind is synthetic.
        preset: A named set of settings, such as "fleet".
        config: A TOML file of settings.
        **settings: The keys of `--set`. They win over the file and the preset.

    Returns:
        The scenario, for `run` or `write_instance`.

    Raises:
        InputError: A setting or a file is wrong, or the scenario would not fit in memory.

    >>> make_scenario(edges=5, frames=12, tasks=4).price.shape
    (12,)
    """
    return generate(given_settings(config, (), preset) | settings, traces, seed)


def generate(given: Mapping[str, Any], traces: str | Path | None, seed: int) -> Scenario:
    """As `make_scenario`, from all the settings that the user gave."""
    chosen = load_settings().replace(**given)
    data = load_traces(None if traces is None else Path(traces), chosen)
    _log.info(data.describe())
    if chosen.fitted:
        _log.info(f"The preset {chosen.preset} is fitted to the paper's results.")
    chosen = load_settings().replace(**{**table_sizes(chosen, data), **given})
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
) -> Results:
    """Run one scheduler or several on `scenario`, and store nothing.

    Args:
        schedulers: One or several, or a dict of them by label. Each is a name with options,
            "file.py:Class", a class or an object.
        scenario: From `make_scenario` or `read_instance`.
        seed: Fixes the schedulers' draws; by default that of `make_scenario`, or else 0.
        regret: Whether to solve the per-frame optima that regret needs.
        quick: Give a scheduler that learns its small budget.

    Returns:
        The results. With `offline` among the schedulers, every row has a bound and a ratio.

    Raises:
        InputError: A scheduler or an option is unknown, or the seed is reserved for training.
        RunError: A scheduler failed, or broke a limit (`LimitError`).

    >>> week = make_scenario(edges=5, frames=12, slots=1, tasks=4)
    >>> bool(run(["even", "offline"], week).runs["ratio"].min() >= 1)
    True
    """
    seed = getattr(scenario, "seed", 0) if seed is None else seed
    require_evaluation_seeds([seed, getattr(scenario, "seed", 0)])
    entrants = [Entrant.of(given, name) for name, given in name_all(schedulers).items()]
    with showing_notices():
        runs = {each.name: run_here(each, scenario, seed, quick)[0] for each in entrants}
        if regret:
            runs[OPTIMA] = Run({}, {"cost": frame_optima(scenario)})
    offline = next((each.name for each in entrants if each.is_offline), None)
    settings, traces = scenario.settings, getattr(scenario, "traces", None)
    noise = settings.noise if settings and not settings.wired else None
    point = {"tasks": len(scenario.tasks)} | ({} if noise is None else {"noise": noise})
    entries = [
        Entry(
            each.name,
            seed,
            len(scenario.tasks),
            noise,
            each.scheduler.weighs,
            each.scheduler.in_paper,
            run=each.name,
            offline=offline,
            optima=OPTIMA if regret else None,
        )
        for each in entrants
    ]
    who = describe_schedulers({each.name: each.scheduler for each in entrants})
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
        "notices": [traces.given] if traces and traces.given else [],
        "quick": quick,
        **describe_world(ScenarioSummary.of(scenario), settings, traces),
        "traces": traces and traces.sources,
    }
    return Results(*assemble(entries, runs.__getitem__), manifest)


def run_here(
    entrant: Entrant, scenario: Scenario, seed: int, quick: bool, keep_routes: bool = False
) -> tuple[Run, Schedule]:
    """Prepare and run one scheduler in this process, where a debugger can reach it."""
    for warning in tuning_warnings({entrant.name: entrant.scheduler}, scenario):
        _log.warning(warning)
    with wrap_errors(entrant.name):
        entrant.scheduler.prepare(quick)
        return measure(
            scenario, entrant.scheduler, name=entrant.name, seed=seed, keep_routes=keep_routes
        )
