"""What a run decided and used, and the costs that follow from it."""

import copy

import numpy as np

from envs.costs import terms_of
from envs.observations import Routes, frozen
from envs.scenario import Scenario

SLO_BINS = 20


class Schedule:
    """The decisions of one run, and the energy that they used. Only the referee writes to it.

    Cost terms, metrics, decision files and figures all read a schedule. Energy is in the
    scenario's unit, which is kWh in a generated scenario.

    Attributes:
        scenario: The scenario that was run.
        rounds: (frames, tasks) The training rounds of each task.
        battery: (frames, edges) Energy put into each battery. Negative values are energy taken out.
        stored_energy: (frames, edges) The energy in each battery at the end of the frame.
        server_energy: (frames, edges) The energy of each edge's training and inference.
        dropped: (frames, models) The requests that were not served.
        inference_delay: (frames, models) The total delay of the served requests, in seconds.
        routes: The `Routes` of each slot in turn, or None if the run did not keep them.
    """

    def __init__(self, scenario: Scenario, keep_routes: bool) -> None:
        system = scenario.system
        self.scenario = scenario
        self.rounds = np.zeros((system.frames, len(scenario.tasks)))
        self.battery = np.zeros((system.frames, system.edges))
        self.stored_energy = np.zeros((system.frames, system.edges))
        self.server_energy = np.zeros((system.frames, system.edges))
        self.zone_training_energy = np.zeros((system.frames, system.zones))
        self.hosted_energy = np.zeros((system.frames, system.zones, system.models))
        self.imported_energy = np.zeros((system.frames, system.zones))  # for other zones' requests
        self.inference_delay = np.zeros((system.frames, system.models))
        self.dropped = np.zeros((system.frames, system.models))
        self.requests = np.zeros((system.frames, system.slots))
        self.host_was_full = np.zeros((system.frames, system.slots), dtype=bool)
        self.accurate_requests = 0.0
        self.slo_histogram = np.zeros(SLO_BINS)
        self.routes: list[Routes] | None = [] if keep_routes else None

    def read_only(self) -> "Schedule":
        """The same schedule for a user's function, which cannot change a score by writing to it."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(other, name, frozen(value))
        return other

    @property
    def grid_energy(self) -> np.ndarray:
        """(frames, edges) What each meter records: server energy, battery and site load."""
        return self.server_energy + self.battery + self.scenario.site_load

    @property
    def running_peak(self) -> np.ndarray:
        """(frames, edges) The highest grid energy up to and including each frame, at least 0."""
        return np.maximum.accumulate(np.maximum(self.grid_energy, 0), axis=0)

    @property
    def inference_energy(self) -> np.ndarray:
        """(frames, models) The energy of serving each model's requests."""
        return self.hosted_energy.sum(axis=1)

    @property
    def training_energy(self) -> np.ndarray:
        """(frames,) The energy of all training."""
        return self.zone_training_energy.sum(axis=1)

    @property
    def zone_energy(self) -> np.ndarray:
        """(frames, zones) The servers' energy in each zone."""
        return self.zone_training_energy + self.hosted_energy.sum(axis=2)

    @property
    def zone_grid_energy(self) -> np.ndarray:
        """(frames, zones) The grid energy of each zone."""
        scenario = self.scenario
        if not scenario.metered:
            return self.zone_energy
        return self.zone_energy + (self.battery + scenario.site_load) @ scenario.system.in_zone

    @property
    def energy(self) -> np.ndarray:
        """(frames,) The energy of all servers."""
        return self.zone_energy.sum(axis=1)

    @property
    def emissions(self) -> float | None:
        """The emissions of all grid energy, or None if the scenario has no carbon data."""
        carbon = self.scenario.carbon
        return None if carbon is None else float((carbon * self.zone_grid_energy).sum())

    @property
    def training_cost(self) -> np.ndarray:
        """(frames, tasks) The cost of training's energy and delay."""
        return self.rounds * self.scenario.round_cost

    @property
    def task_cost(self) -> np.ndarray:
        """(tasks,) The cost of each task's energy and delay over the whole horizon."""
        frame, task = np.nonzero(self.rounds)
        cost = self.rounds[frame, task] * self.scenario.round_cost_at(frame, task)
        return np.bincount(task, cost, len(self.scenario.tasks)).astype(float)

    @property
    def inference_cost(self) -> np.ndarray:
        """(frames, models) The cost of inference's energy and delay."""
        rates = self.scenario.rates
        energy_cost = np.einsum("tz,tzn->tn", rates.grid_energy, self.hosted_energy)
        return energy_cost + rates.request_delay * self.inference_delay

    @property
    def cost(self) -> np.ndarray:
        """(frames,) The sum of all cost terms."""
        return np.sum([term.by_frame(self) for term in terms_of(self.scenario)], axis=0)

    def costs_in(self, frame: int) -> dict[str, float]:
        """Each cost term in one finished frame, under its name in `runs.csv`."""
        only = slice(frame, frame + 1)
        return {term.column: term.by_frame(self, only).item() for term in terms_of(self.scenario)}

    @property
    def unfinished(self) -> np.ndarray:
        """(tasks,) The rounds that were not run, ignoring rounding error in a fractional plan."""
        needed = self.scenario.tasks.rounds
        left = needed - self.rounds.sum(axis=0)
        return np.where(left > 1e-12 * needed, left, 0.0)

    @property
    def penalty(self) -> np.ndarray:
        """(frames,) The penalties for dropped requests, and for tasks due unfinished."""
        system, tasks = self.scenario.system, self.scenario.tasks
        due = np.bincount(tasks.deadline, self.unfinished * tasks.shortfall_penalty, system.frames)
        return self.dropped @ system.drop_penalty + due

    @property
    def fit(self) -> np.ndarray:
        """(frames,) The paper's fit: the norm of how many rounds each task is behind its pace."""
        tasks = self.scenario.tasks
        behind, noise, norms = np.zeros(len(tasks)), 1e-12 * tasks.rounds, []
        for frame, rounds in enumerate(self.rounds):
            in_window = tasks.entries.task[tasks.entries.in_frame(frame)]
            behind[in_window] += tasks.even_pace[in_window]
            behind -= rounds
            late = behind[behind > noise]
            norms.append(late @ late)
        return np.sqrt(norms)

    def totals(self) -> dict[str, float]:
        """The score and its parts over the whole horizon, under their names in `runs.csv`."""
        parts = {term.column: term.total(self) for term in terms_of(self.scenario)}
        cost, penalty = sum(parts.values()), float(self.penalty.sum())
        return {
            "cost": cost,
            **parts,
            "penalty": penalty,
            "score": cost + penalty,
            "dropped_requests": float(self.dropped.sum()),
            "unfinished_rounds": float(self.unfinished.sum()),
            "fit": float(self.fit[-1]),
            "peak_grid_energy": float(self.running_peak[-1].sum()),
        }
