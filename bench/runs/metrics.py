"""The registry of a run's metrics, and the running of one scheduler on one scenario.

A new metric needs one entry in `METRICS`. Its column in `runs.csv` and its row in the manual are
made from that entry.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.runs.record import Run
from bench.runs.series import recorded_series, series_of
from envs.costs import BUILT_IN_TERMS
from envs.errors import RunError
from envs.scenario import Scenario
from envs.schedule import Schedule
from envs.simulator import replay, simulate
from schedulers.base import Scheduler
from schedulers.offline import Offline
from schedulers.reserve import Reserve

if TYPE_CHECKING:
    import pandas as pd

_RUSH_HOUR_QUANTILE = 0.9
_BINDING = 0.9  # of the energy that a cap leaves to training

UserMetrics = Mapping[str, Callable[[Schedule], Any]]


@dataclass(frozen=True)
class Metric:
    """One column of `runs.csv`.

    Attributes:
        name: The column's name.
        label: The name in tables and figures.
        unit: "money", "energy" and "mass" stand for the scenario's own units. "share" is a number
            from 0 to 1. It is empty if the metric has no unit.
        description: What the metric means, for the manual.
        format: A format specification, or "" to choose the digits from the size of the values.
        compute: How the value follows from a schedule. Without it, the value comes from
            `Schedule.totals`, from the run itself or from the engine.
    """

    name: str
    label: str
    unit: str
    description: str
    format: str = ""
    compute: Callable[[Schedule], Any] | None = None


def _noise(schedule: Schedule) -> float | None:
    settings = schedule.scenario.settings
    return settings.noise if settings and not settings.wired else None


def _efficiency(schedule: Schedule) -> float | None:
    cost = float(schedule.inference_cost.sum())
    return schedule.accurate_requests / cost if cost > 0 else None


def _in_events(schedule: Schedule, by_zone: np.ndarray) -> float:
    return float(by_zone[np.isfinite(schedule.scenario.zone_cap)].sum())


def _event_energy(schedule: Schedule) -> float:
    battery = schedule.battery @ schedule.scenario.system.in_zone
    return _in_events(schedule, schedule.zone_energy + battery)


def _event_baseline(schedule: Schedule) -> float:
    return _in_events(schedule, schedule.scenario.baseline)


def _load_reduction(schedule: Schedule) -> float:
    return _event_baseline(schedule) - _event_energy(schedule)


def _event_relief(schedule: Schedule) -> float | None:
    baseline = _event_baseline(schedule)
    return _load_reduction(schedule) / baseline if baseline > 0 else None


def _event_payment(schedule: Schedule) -> float:
    scenario = schedule.scenario
    baseline = scenario.baseline + scenario.site_load @ scenario.system.in_zone
    return float((scenario.event_price * (baseline - schedule.zone_grid_energy)).sum())


def _cap_bound_share(schedule: Schedule) -> float | None:
    scenario = schedule.scenario
    at_pace = scenario.tasks.energy_at_pace
    events = np.isfinite(scenario.zone_cap) & (at_pace > 0)
    room = Reserve(scenario.system).energy_left(slice(None), scenario.zone_cap)
    binds = (schedule.zone_training_energy >= _BINDING * room) | (at_pace > room)
    return float(binds[events].mean()) if events.any() else None


def _capacity_bound_share(schedule: Schedule) -> float:
    rush = schedule.requests >= np.quantile(schedule.requests, _RUSH_HOUR_QUANTILE)
    return float(schedule.host_was_full[rush].mean())


# fmt: off
METRICS: tuple[Metric, ...] = (
    Metric("scheduler", "Scheduler", "",
           "The scheduler as it was named. For `score`, the name of the decisions file."),
    Metric("seed", "Seed", "", "The seed of the scenario.", "d"),
    Metric("tasks", "Tasks", "", "The number of training tasks.", "d",
           lambda schedule: len(schedule.scenario.tasks)),
    Metric("noise", "Noise", "dBm/Hz",
           "The radio noise. It is undefined for wired links and for instance files.", "g", _noise),
    Metric("cost", "Cost", "money", "The sum of all columns whose names end in `_cost`."),
    *(Metric(term.column, term.label, "money", term.description) for term in BUILT_IN_TERMS),
    Metric("penalty", "Penalty", "money",
           "The penalties for dropped requests and for unfinished rounds."),
    Metric("score", "Score", "money", "Cost plus penalty. Lower is better."),
    Metric("dropped_requests", "Dropped requests", "", "The requests that were not served."),
    Metric("unfinished_rounds", "Unfinished rounds", "",
           "The rounds that were not run by their task's deadline."),
    Metric("fit", "Fit", "rounds",
           "The paper's measure of unfinished work: the Euclidean norm, over tasks, of the rounds "
           "that are missing at the end."),
    Metric("peak_grid_energy", "Peak load", "energy",
           "The sum over edges of each edge's highest grid energy in any frame. A frame is an "
           "hour, so a peak in kWh is also the average power in kW."),
    Metric("regret", "Regret", "money",
           "Cost minus the total cost of the best decision for each frame on its own. It can be "
           "negative. It is undefined with a demand charge, a battery or a cost of your own, "
           "because frames then depend on each other."),
    Metric("efficiency", "Inference efficiency", "",
           "The requests served, weighted by accuracy, divided by the cost of inference's energy "
           "and delay. It is undefined unless that cost is positive.", "", _efficiency),
    Metric("route_seconds", "Time per slot", "seconds",
           "The mean time to route one slot. For OFFLINE, its whole time divided by the slots."),
    Metric("decision_seconds", "Time per decision", "seconds",
           "The mean time to plan one frame's rounds and batteries. For OFFLINE, its whole time "
           "divided by the frames."),
    Metric("seconds", "Run time", "seconds",
           "The time of the whole run, including the referee. Other workers may have been busy."),
    Metric("requests", "Requests", "", "The requests that arrived.", ",.0f",
           lambda schedule: float(schedule.requests.sum())),
    Metric("rounds", "Rounds", "", "The rounds that the tasks need in total.", ",.0f",
           lambda schedule: int(schedule.scenario.tasks.rounds.sum())),
    Metric("forced_share", "Forced by guard", "share",
           "The share of the rounds run that the deadline guard added.", ".1%"),
    Metric("energy", "Server energy", "energy", "The energy that all servers used.", "",
           lambda schedule: float(schedule.zone_energy.sum())),
    Metric("event_energy", "Energy in events", "energy",
           "The energy of servers and batteries in zones while those had a cap.", "",
           _event_energy),
    Metric("emissions", "Emissions", "mass",
           "Carbon intensity times grid energy. It is undefined without carbon data.", "",
           lambda schedule: schedule.emissions),
    Metric("event_baseline", "Baseline in events", "energy",
           "What the zones would usually have used while they had a cap: their own expected "
           "requests, at their edges' mean energy per GFLOP, plus training at an even pace.", "",
           _event_baseline),
    Metric("event_energy_given_up", "Load reduction", "energy",
           "`event_baseline` minus `event_energy`.", "", _load_reduction),
    Metric("event_relief", "Load reduction in events", "share",
           "The load reduction as a share of `event_baseline`.", ".1%", _event_relief),
    Metric("event_payment", "Equivalent event payment", "money",
           "What a programme would pay if it paid the event price for each unit of energy below "
           "the baseline, and charged it above. It differs from minus `event_cost` by an amount "
           "that is the same for all schedulers, and it is not part of the score.", "",
           _event_payment),
    Metric("last_arrival", "Last arrival", "frames", "The frame in which the last task arrives.",
           "d", lambda schedule: int(schedule.scenario.tasks.arrival.max(initial=0))),
    Metric("cap_bound_share", "Events that limit training", "share",
           "Of the events with training to do, the share in which the cap held training back.",
           ".1%", _cap_bound_share),
    Metric("capacity_bound_share", "Rush hours with a full host", "share",
           "Of the busiest tenth of the slots, the share in which some host was full.", ".1%",
           _capacity_bound_share),
    Metric("weighs", "Round costs used", "",
           "Which round costs the scheduler uses: `none`, the `last` frame's, the `current` "
           "frame's, or all of them in `hindsight`."),
    Metric("in_paper", "In the paper", "", "Whether the scheduler is one of the paper's."),
    Metric("lower_bound", "Lower bound", "money",
           "OFFLINE's proof that no scheduler can score less on this scenario."),
    Metric("ratio", "Ratio", "",
           "Score divided by the lower bound, if that is positive. For example, 1.03 means 3% "
           "above the optimum.", ".3f"),
    Metric("gap", "Gap", "share",
           "For OFFLINE only: how far its own score is above its bound, as a share.", ".2%"),
    Metric("solver", "Solver", "", "For OFFLINE only: the solver that it used."),
    Metric("status", "Status", "", "`ok` or `failed`. A failed run has no metrics."),
    Metric("error", "Error", "", "Why the run failed."),
    Metric("run", "Run", "",
           "The key of the stored run. If rows share a run, the later ones add `-2`, `-3`."),
    Metric("provenance", "Provenance", "",
           "Whether the preset was fitted to the paper, the run reduced, or any trace synthetic."),
)
# fmt: on
_BY_NAME = {each.name: each for each in METRICS}
# These are part of every run, and empty until the run or the engine supplies them.
_FILLED_IN_LATER = ("regret", "route_seconds", "decision_seconds", "seconds", "forced_share")


def metric(name: str) -> Metric:
    """The registry's entry for a column, or one made up for a user's own cost or metric."""
    if name in _BY_NAME:
        return _BY_NAME[name]
    if name.endswith("_cost"):
        return Metric(name, name.removesuffix("_cost"), "money", "A cost term of your own.")
    return Metric(name, name, "", "A metric of your own.")


def cost_columns(columns: Iterable[str]) -> list[str]:
    """The `columns` that add up to `cost`: the built-in terms in their order, then the user's."""
    found = [name for name in columns if name.endswith("_cost")]
    return [name for name in _BY_NAME if name in found] + [n for n in found if n not in _BY_NAME]


def measure(
    scenario: Scenario,
    scheduler: Scheduler | Offline,
    *,
    name: str,
    seed: int,
    keep_routes: bool = False,
    extra_metrics: UserMetrics | None = None,
) -> tuple[Run, Schedule]:
    """Run `scheduler`. All metrics but the times and the guard's share come from the referee."""
    began, system = time.perf_counter(), scenario.system
    metrics: dict[str, Any] = {"weighs": scheduler.weighs, "in_paper": scheduler.in_paper}
    series = {}
    if isinstance(scheduler, Offline):
        solution, metrics["solver"] = scheduler.solve(scenario)
        schedule = replay(
            scenario,
            solution.rounds,
            solution.routes,
            solution.battery,
            name=name,
            relaxed=not scheduler.integer,
            keep_routes=keep_routes,
        )
        # It decides no frame or slot by itself, so its whole time is spread over them.
        metrics["decision_seconds"] = (time.perf_counter() - began) / system.frames
        metrics["route_seconds"] = metrics["decision_seconds"] / system.slots
    else:
        schedule, calls = simulate(
            scenario, scheduler, name=name, seed=seed, keep_routes=keep_routes
        )
        metrics["route_seconds"] = float(calls["route"].mean())
        metrics["decision_seconds"] = float(calls["plan"].mean())
        metrics["forced_share"] = float(scheduler.forced_rounds / max(schedule.rounds.sum(), 1))
        for label, seconds in (scheduler.call_seconds or calls).items():
            series[f"seconds:{label}"] = np.array(seconds)
        series |= recorded_series(scheduler, system.frames)
    metrics["seconds"] = time.perf_counter() - began
    run = schedule_run(schedule, name, seed, extra_metrics)
    if isinstance(scheduler, Offline):
        score = run.metrics["score"]
        metrics["lower_bound"] = bound = min(float(solution.lower_bound), score)
        metrics["gap"] = (score - bound) / abs(score) if score else 0.0
    return Run(run.metrics | metrics, run.series | series), schedule


def schedule_run(
    schedule: Schedule, name: str, seed: int, extra_metrics: UserMetrics | None = None
) -> Run:
    """The metrics and series that follow from a schedule alone."""
    known = {"scheduler": name, "seed": seed} | schedule.totals() | dict.fromkeys(_FILLED_IN_LATER)
    known |= {each.name: each.compute(schedule) for each in METRICS if each.compute}
    metrics = {key: known[key] for key in _BY_NAME if key in known} | known
    series = series_of(schedule)
    for column, function in (extra_metrics or {}).items():
        metrics[column] = _one_number(column, function(schedule.read_only()))
    return Run(metrics, series)


def _one_number(name: str, value: Any) -> float | None:
    """What a user's metric returned. None, NaN and infinity mean that it is undefined."""
    value = getattr(value, "value", value)  # a CVXPY expression, as a cost function returns
    if value is None:
        return None
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "biuf":
        found = f"an array of shape {number.shape}" if number.size != 1 else type(value).__name__
        raise RunError(f"The metric {name} must return one number, but it returned {found}.")
    return float(number.item()) if math.isfinite(number.item()) else None


def with_regret(run: Run, optima: np.ndarray) -> Run:
    """`run` with its regret against the (frames,) costs of the per-frame optima."""
    regret = np.cumsum(run.series["cost"] - optima)
    return Run(run.metrics | {"regret": float(regret[-1])}, run.series | {"regret": regret})


def scenario_warnings(runs: "pd.DataFrame") -> list[str]:
    """The reasons, if any, why the scenario behind a sweep's `runs` is a poor test."""
    runs = runs[runs["status"] == "ok"] if "status" in runs else runs
    if runs.empty:
        return []
    offline = runs[runs["weighs"] == "hindsight"]
    proposed = runs[runs["scheduler"] == "proposed"]
    witness = proposed if len(proposed) else offline
    checks = [
        (
            offline["penalty"] > 5e-3 * offline["score"].abs(),
            "Even OFFLINE pays over 0.5% of its score in penalties: not all work can be done",
        ),
        (
            proposed["dropped_requests"] > 1e-4 * proposed["requests"],
            "PROPOSED drops over 0.01% of requests",
        ),
        (
            proposed["unfinished_rounds"] > 1e-3 * proposed["rounds"],
            "PROPOSED leaves more than 0.1% of rounds unfinished",
        ),
        (
            witness["cap_bound_share"].astype(float) <= 0.5,
            "The cap binds in half of the events or fewer",
        ),
        (witness["capacity_bound_share"] == 0, "No host is ever full in rush hours"),
    ]
    return [
        f"{message} ({failed.sum()} of {len(failed)} scenarios)."
        for failed, message in checks
        if failed.any()
    ]
