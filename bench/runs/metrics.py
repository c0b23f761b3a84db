"""One scheduler on one scenario, and every metric of that run."""

import time
from typing import Any

import numpy as np
import pandas as pd

from bench.runs.record import Run
from envs.scenario import Scenario, mean_tariff
from envs.schedule import Schedule
from envs.simulator import replay, simulate
from schedulers.base import Scheduler
from schedulers.offline import Offline
from schedulers.reserve import Reserve

_RUSH_HOUR_QUANTILE = 0.9
_BINDING = 0.9  # of the energy that a cap leaves to training


def measure(
    scenario: Scenario,
    scheduler: Scheduler | Offline,
    *,
    name: str,
    seed: int,
    keep_routes: bool = False,
) -> tuple[Run, Schedule]:
    """Run `scheduler`. Every figure but the times and the guard's share comes from the referee."""
    began = time.perf_counter()
    metrics: dict[str, Any] = {"weighs": scheduler.weighs, "in_paper": scheduler.in_paper}
    calls: dict[str, Any] = {}
    if isinstance(scheduler, Offline):
        solution, metrics["solver"] = scheduler.solve(scenario)
        schedule = replay(
            scenario,
            solution.rounds,
            solution.routes,
            name=name,
            relaxed=not scheduler.integer,
            keep_routes=keep_routes,
        )
        score = schedule.totals()["score"]
        metrics["lower_bound"] = bound = min(float(solution.lower_bound), score)
        metrics["gap"] = (score - bound) / abs(score) if score else 0.0
        # It routes no slot by itself, so its whole time is spread over them.
        slots = scenario.system.frames * scenario.system.slots
        metrics["route_seconds"] = (time.perf_counter() - began) / slots
        metrics["decision_seconds"] = metrics["route_seconds"] * scenario.system.slots
    else:
        schedule, calls = simulate(
            scenario, scheduler, name=name, seed=seed, keep_routes=keep_routes
        )
        metrics["route_seconds"] = float(calls["route"].mean())
        metrics["decision_seconds"] = float(calls["plan"].mean())
        metrics["forced_share"] = float(scheduler.forced_rounds / max(schedule.rounds.sum(), 1))
        calls = scheduler.call_seconds or calls
    metrics["seconds"] = time.perf_counter() - began
    run = schedule_run(scenario, schedule, name, seed)
    times = {f"seconds:{label}": np.array(seconds) for label, seconds in calls.items()}
    return Run(run.metrics | metrics, run.series | times), schedule


def schedule_run(scenario: Scenario, schedule: Schedule, name: str, seed: int) -> Run:
    """The figures that follow from the books alone."""
    system, tasks, energy = scenario.system, scenario.tasks, schedule.zone_energy
    settings, events = scenario.settings, np.isfinite(scenario.zone_cap)
    baseline = float(scenario.baseline[events].sum())
    given_up = baseline - float(energy[events].sum())
    inference_cost = float(schedule.inference_cost.sum())
    metrics = {
        "scheduler": name,
        "seed": seed,
        "tasks": len(tasks),
        "noise": settings.noise if settings and not settings.wired else None,
        **schedule.totals(),
        "regret": None,
        "efficiency": schedule.accurate_requests / inference_cost if inference_cost > 0 else None,
        "route_seconds": None,
        "decision_seconds": None,
        "seconds": None,
        "requests": float(schedule.requests.sum()),
        "rounds": int(tasks.rounds.sum()),
        "forced_share": None,
        "energy": float(energy.sum()),
        "event_energy": float(energy[events].sum()),
        "emissions": schedule.emissions,
        "event_baseline": baseline,
        "event_energy_given_up": given_up,
        "event_relief": given_up / baseline if baseline > 0 else None,
        "last_arrival": int(tasks.arrival.max(initial=0)),
        "cap_bound_share": _cap_bound_share(scenario, schedule),
        "capacity_bound_share": _capacity_bound_share(schedule),
    }
    kinds = max(scenario.system.models, tasks.kind.max(initial=0) + 1)
    example_rounds = np.zeros((scenario.system.frames, kinds))
    for task in np.argsort(tasks.arrival, kind="stable")[::-1]:
        example_rounds[:, tasks.kind[task]] = schedule.rounds[:, task]
    due = np.bincount(tasks.deadline, schedule.unfinished * tasks.shortfall_penalty, system.frames)
    series = {
        "price": mean_tariff(system.zone, scenario.tariff, None, 0),
        "cap": scenario.zone_cap.sum(axis=1),
        "training_energy": schedule.training_energy,
        "inference_energy": schedule.inference_energy.sum(axis=1),
        "cost": schedule.cost,
        "energy_cost": (scenario.zone_price * energy).sum(axis=1),
        "penalty": schedule.dropped @ system.drop_penalty + due,
        "task_cost": schedule.task_cost,
        "task_penalty": schedule.unfinished * tasks.shortfall_penalty,
        "zone_tariff": np.array(scenario.tariff),
        "zone_cap": np.array(scenario.zone_cap),
        "zone_baseline": scenario.baseline,
        "zone_training_energy": schedule.zone_training_energy,
        "zone_home_energy": np.maximum(
            schedule.hosted_energy.sum(axis=2) - schedule.imported_energy, 0
        ),
        "zone_imported_energy": schedule.imported_energy,
        "zone_cost": scenario.tariff * energy,
        "fit": schedule.fit,
        "training_cost_by_kind": np.bincount(tasks.kind, schedule.task_cost, kinds),
        "inference_cost_by_model": schedule.inference_cost.sum(axis=0),
        "example_rounds": example_rounds,
        "slo_histogram": schedule.slo_histogram,
    }
    return Run(metrics, series)


def with_regret(run: Run, optima: np.ndarray) -> Run:
    """`run` with its regret against the (frames,) costs of the per-frame optima."""
    regret = np.cumsum(run.series["cost"] - optima)
    return Run(run.metrics | {"regret": float(regret[-1])}, run.series | {"regret": regret})


def _cap_bound_share(scenario: Scenario, schedule: Schedule) -> float | None:
    """Of the events with training to do, the share in which the run or its pace meets the cap."""
    tasks = scenario.tasks
    at_pace = tasks.energy_at_pace
    events = np.isfinite(scenario.zone_cap) & (at_pace > 0)
    room = Reserve(scenario.system).energy_left(slice(None), scenario.zone_cap)
    binds = (schedule.zone_training_energy >= _BINDING * room) | (at_pace > room)
    return float(binds[events].mean()) if events.any() else None


def _capacity_bound_share(schedule: Schedule) -> float:
    """Of the busiest tenth of the slots, the share in which some host was full."""
    rush = schedule.requests >= np.quantile(schedule.requests, _RUSH_HOUR_QUANTILE)
    return float(schedule.host_was_full[rush].mean())


def scenario_warnings(runs: pd.DataFrame) -> list[str]:
    """Why the scenario behind a sweep's `runs` may not be worth running; empty if it is."""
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
            "PROPOSED leaves over 0.1% of rounds undone",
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
