"""Runs on one scenario, in this process: for `run`, for scripts and for notebooks."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bench.runs.engine import OPTIMA
from bench.runs.entrants import Entrant, Lineup, name_all
from bench.runs.experiment import require_evaluation_seeds
from bench.runs.failures import blaming
from bench.runs.manifest import describe_schedulers, papers_proposed
from bench.runs.metrics import measure
from bench.runs.record import SCORING_VERSION, Results, Run
from bench.runs.table import Entry, assemble
from envs.ledger import Ledger
from envs.scenario import Scenario
from envs.settings import load_settings
from envs.traces import load_traces
from envs.world.generator import build_scenario
from envs.world.workloads import WORKLOADS
from schedulers.offline import frame_optima


@dataclass(frozen=True, eq=False)
class _SourcedScenario(Scenario):
    """A scenario that knows where it came from, so that tables and figures can say so."""

    seed: int = 0
    sources: dict[str, Any] | None = None


def make_scenario(
    seed: int = 0,
    *,
    traces: str | Path | None = None,
    preset: str | None = None,
    config: str | Path | None = None,
    **settings: Any,
) -> Scenario:
    """A scenario, as the command line builds it. `settings` are the keys of `--set`."""
    chosen = load_settings(config, preset=preset).replace(**settings)
    data = load_traces(None if traces is None else Path(traces), chosen)
    built = build_scenario(chosen, data, seed)
    parts = {field.name: getattr(built, field.name) for field in fields(built)}
    return _SourcedScenario(**parts, seed=seed, sources=data.sources)


def run(
    schedulers: Lineup,
    scenario: Scenario,
    *,
    seed: int | None = None,
    regret: bool = True,
    quick: bool = False,
) -> Results:
    """Run one scheduler or several on `scenario`, and store nothing.

    A scheduler is a name with options, "file.py:Class", a class or an object. `seed` fixes its
    random draws; by default it is that of `make_scenario`, or else 0. With `offline` among the
    schedulers, every row gets a lower bound and a ratio.
    """
    seed = getattr(scenario, "seed", 0) if seed is None else seed
    require_evaluation_seeds([seed, getattr(scenario, "seed", 0)])
    entrants = [Entrant.of(given, name) for name, given in name_all(schedulers).items()]
    runs = {each.name: run_here(each, scenario, seed, quick)[0] for each in entrants}
    if regret:
        runs[OPTIMA] = Run({}, {"cost": frame_optima(scenario)})
    offline = next((each.name for each in entrants if each.is_offline), None)
    noise = scenario.settings.noise if scenario.settings else None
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
        "reference": {},
        "seeds": [seed],
        "reference_seeds": [seed],
        "left_out": {},
        "quick": quick,
        **describe_scenario(scenario),
        "traces": getattr(scenario, "sources", None),
    }
    return Results(*assemble(entries, runs.__getitem__), manifest)


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """What a manifest says of the scenario at its reference point."""
    labels = {"starts": scenario.starts, "currency": scenario.currency, "fitted": False}
    labels |= {"wired": False, "zones": []}
    if (settings := scenario.settings) is None:
        return labels
    return labels | {
        "fitted": settings.fitted,
        "settings": settings.model_dump(),
        "reference": {"tasks": settings.tasks, "noise": settings.noise},
        "workloads": [workload.name for workload in WORKLOADS[settings.workloads]],
    }


def run_here(
    entrant: Entrant, scenario: Scenario, seed: int, quick: bool, keep_routes: bool = False
) -> tuple[Run, Ledger]:
    with blaming(entrant.name):
        entrant.scheduler.prepare(quick)
        return measure(
            scenario, entrant.scheduler, name=entrant.name, seed=seed, keep_routes=keep_routes
        )
