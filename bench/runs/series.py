"""The arrays that are stored with each run, for figures and for `compare`."""

import numpy as np

from envs.scenario import mean_tariff
from envs.schedule import SLO_BINS, Schedule
from schedulers.base import Scheduler, recorded_values

# The shape and the meaning of each series. The manual's table is made from this.
SERIES = {
    "price": ("frames", "The tariff, averaged over the edges."),
    "cap": ("frames", "The sum of the zones' caps. It is infinite unless every zone has one."),
    "training_energy": ("frames", "The energy of training."),
    "inference_energy": ("frames", "The energy of inference."),
    "cost": ("frames", "All cost terms. A rise of a peak counts in the frame where it happens, "
                       "and a cost of your own counts in the last frame."),
    "energy_cost": ("frames", "Grid energy times its price."),
    "penalty": ("frames", "The penalties. Unfinished rounds count at their task's deadline."),
    "task_cost": ("tasks", "The cost of each task's energy and delay."),
    "task_penalty": ("tasks", "The penalty for each task's unfinished rounds."),
    "zone_tariff": ("frames, zones", "The price plus the charge for carbon."),
    "zone_cap": ("frames, zones", "The cap, which is infinite outside events."),
    "zone_baseline": ("frames, zones", "The usual energy, from which load reduction is measured."),
    "zone_training_energy": ("frames, zones", "The energy of training."),
    "zone_home_energy": ("frames, zones", "The energy of serving the zone's own requests."),
    "zone_imported_energy": ("frames, zones", "The energy of serving other zones' requests."),
    "zone_cost": ("frames, zones", "Grid energy times the tariff and the event price."),
    "regret": ("frames", "The regret up to and including each frame, where it was computed."),
    "fit": ("frames", "The norm of how many rounds each task is behind its even pace."),
    "training_cost_by_kind": ("kinds", "`task_cost`, summed by the kind of task."),
    "inference_cost_by_model": ("models", "The cost of each model's inference energy and delay."),
    "example_rounds": ("frames, kinds", "The rounds of the first task of each kind to arrive."),
    "slo_histogram": (str(SLO_BINS), "The served requests, counted in equal bins of their delay "
                                     "divided by their SLO."),
    "grid_energy": ("frames, edges", "With meters: the energy that each edge took from the grid."),
    "battery": ("frames, edges", "With meters: the energy into each battery, or minus that out."),
    "stored_energy": ("frames, edges", "With meters: each battery's contents after the frame."),
    "site_load": ("frames, edges", "With meters: the other load at each edge, minus solar."),
    "edge_zone": ("edges", "With meters: the zone of each edge."),
    "zone_event_price": ("frames, zones", "With meters: the extra price during events."),
    "seconds:NAME": ("calls", "The time of each call. NAME is `Algorithm 1` to `Algorithm 3` for "
                              "`proposed`, and otherwise `plan` or `route`."),
    "recorded:NAME": ("frames, or frames by values", "What the scheduler gave to `self.record`."),
}  # fmt: skip


def series_of(schedule: Schedule) -> dict[str, np.ndarray]:
    """The series that follow from a schedule alone."""
    scenario = schedule.scenario
    system, tasks, grid_energy = scenario.system, scenario.tasks, schedule.zone_grid_energy
    kinds = max(system.models, tasks.kind.max(initial=0) + 1)
    example_rounds = np.zeros((system.frames, kinds))
    for task in np.argsort(tasks.arrival, kind="stable")[::-1]:
        example_rounds[:, tasks.kind[task]] = schedule.rounds[:, task]
    task_cost, hosted_energy = schedule.task_cost, schedule.hosted_energy.sum(axis=2)
    series = {
        "price": mean_tariff(system.zone, scenario.tariff),
        "cap": scenario.zone_cap.sum(axis=1),
        "training_energy": schedule.training_energy,
        "inference_energy": schedule.inference_energy.sum(axis=1),
        "cost": schedule.cost,
        "energy_cost": (scenario.zone_price * grid_energy).sum(axis=1),
        "penalty": schedule.penalty,
        "task_cost": task_cost,
        "task_penalty": schedule.unfinished * tasks.shortfall_penalty,
        "zone_tariff": np.array(scenario.tariff),
        "zone_cap": np.array(scenario.zone_cap),
        "zone_baseline": scenario.baseline,
        "zone_training_energy": schedule.zone_training_energy,
        "zone_home_energy": np.maximum(hosted_energy - schedule.imported_energy, 0),
        "zone_imported_energy": schedule.imported_energy,
        "zone_cost": scenario.rates.grid_energy * grid_energy,
        "fit": schedule.fit,
        "training_cost_by_kind": np.bincount(tasks.kind, task_cost, kinds),
        "inference_cost_by_model": schedule.inference_cost.sum(axis=0),
        "example_rounds": example_rounds,
        "slo_histogram": schedule.slo_histogram,
    }
    if scenario.metered:
        series |= {
            "grid_energy": schedule.grid_energy,
            "battery": schedule.battery,
            "stored_energy": schedule.stored_energy,
            "site_load": np.array(scenario.site_load),
            "edge_zone": np.array(system.zone),
            "zone_event_price": np.array(scenario.event_price),
        }
    return series


def recorded_series(scheduler: Scheduler, frames: int) -> dict[str, np.ndarray]:
    """What the scheduler recorded, with one row for each frame and NaN where there is no value."""
    series = {}
    for name, by_frame in recorded_values(scheduler).items():
        table = np.full((frames, max(value.size for value in by_frame.values())), np.nan)
        for frame, value in by_frame.items():
            table[frame, : value.size] = value.ravel()
        numbers_only = all(value.ndim == 0 for value in by_frame.values())
        series[f"recorded:{name}"] = table[:, 0] if numbers_only else table
    return series
