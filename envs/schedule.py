"""The referee's books for one run, and every total that follows from them."""

import numpy as np

from envs.observations import Routes
from envs.scenario import Scenario

SLO_BINS = 20


class Schedule:
    """What was done in each frame. Only the referee writes here."""

    def __init__(self, scenario: Scenario, keep_routes: bool) -> None:
        system = scenario.system
        self.scenario = scenario
        self.rounds = np.zeros((system.frames, len(scenario.tasks)))
        self.hosted_energy = np.zeros((system.frames, system.zones, system.models))
        self.imported_energy = np.zeros((system.frames, system.zones))  # for other zones' requests
        self.inference_delay = np.zeros((system.frames, system.models))
        self.dropped = np.zeros((system.frames, system.models))
        self.requests = np.zeros((system.frames, system.slots))
        self.host_was_full = np.zeros((system.frames, system.slots), dtype=bool)
        self.accurate_requests = 0.0
        self.slo_histogram = np.zeros(SLO_BINS)
        self.routes: list[Routes] | None = [] if keep_routes else None  # slot after slot

    @property
    def inference_energy(self) -> np.ndarray:
        """(frames, models)"""
        return self.hosted_energy.sum(axis=1)

    @property
    def zone_training_energy(self) -> np.ndarray:
        """(frames, zones)"""
        return self.scenario.tasks.energy_of(self.rounds)

    @property
    def training_energy(self) -> np.ndarray:
        """(frames,)"""
        return self.zone_training_energy.sum(axis=1)

    @property
    def zone_energy(self) -> np.ndarray:
        """(frames, zones)"""
        return self.zone_training_energy + self.hosted_energy.sum(axis=2)

    @property
    def energy(self) -> np.ndarray:
        """(frames,)"""
        return self.zone_energy.sum(axis=1)

    @property
    def emissions(self) -> float | None:
        """Over the horizon; None without carbon data."""
        carbon = self.scenario.carbon
        return None if carbon is None else float((carbon * self.zone_energy).sum())

    @property
    def training_cost(self) -> np.ndarray:
        """(frames, tasks) Energy and delay."""
        return self.rounds * self.scenario.round_cost

    @property
    def task_cost(self) -> np.ndarray:
        """(tasks,) `training_cost` summed over frames, without that table."""
        _, task, cost = self._training_bills()
        return np.bincount(task, cost, len(self.scenario.tasks)).astype(float)

    @property
    def inference_cost(self) -> np.ndarray:
        """(frames, models) Energy and delay."""
        delay_cost = self.scenario.system.inference_delay_weight * self.inference_delay
        return np.einsum("tz,tzn->tn", self.scenario.tariff, self.hosted_energy) + delay_cost

    @property
    def cost(self) -> np.ndarray:
        """(frames,)"""
        frame, _, cost = self._training_bills()
        return np.bincount(frame, cost, len(self.rounds)) + self.inference_cost.sum(axis=1)

    @property
    def unfinished(self) -> np.ndarray:
        """(tasks,) Rounds not run. What is left by rounding error in a relaxed plan is none."""
        needed = self.scenario.tasks.rounds
        left = needed - self.rounds.sum(axis=0)
        return np.where(left > 1e-12 * needed, left, 0.0)

    @property
    def fit(self) -> np.ndarray:
        """(frames,) The norm of how far the tasks are behind their pace after each frame."""
        tasks = self.scenario.tasks
        behind, noise, norms = np.zeros(len(tasks)), 1e-12 * tasks.rounds, []
        for frame, rounds in enumerate(self.rounds):
            in_window = tasks.entries.task[tasks.entries.in_frame(frame)]
            behind[in_window] += tasks.even_pace[in_window]
            behind -= rounds
            late = behind[behind > noise]
            norms.append(late @ late)
        return np.sqrt(norms)

    def _training_bills(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frame, the task and the cost, wherever rounds were run."""
        frame, task = np.nonzero(self.rounds)
        return frame, task, self.rounds[frame, task] * self.scenario.round_cost_at(frame, task)

    def totals(self) -> dict[str, float]:
        """The figures of the whole horizon."""
        system, tasks = self.scenario.system, self.scenario.tasks
        energy_cost = (self.scenario.zone_price * self.zone_energy).sum()
        carbon_cost = system.carbon_price * (self.emissions or 0.0)
        training_delay_cost = system.training_delay_weight * np.vdot(self.rounds, tasks.round_delay)
        inference_delay_cost = system.inference_delay_weight * self.inference_delay.sum()
        cost = energy_cost + carbon_cost + training_delay_cost + inference_delay_cost
        penalty = (self.dropped @ system.drop_penalty).sum()
        penalty += self.unfinished @ tasks.shortfall_penalty
        return {
            "cost": float(cost),
            "energy_cost": float(energy_cost),
            "carbon_cost": float(carbon_cost),
            "training_delay_cost": float(training_delay_cost),
            "inference_delay_cost": float(inference_delay_cost),
            "penalty": float(penalty),
            "score": float(cost + penalty),
            "dropped_requests": float(self.dropped.sum()),
            "unfinished_rounds": float(self.unfinished.sum()),
            "fit": float(self.fit[-1]),
        }
