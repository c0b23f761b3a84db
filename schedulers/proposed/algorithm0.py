"""Algorithm 0 of the paper: the control loop that calls Algorithms 1 to 3."""

import time
from typing import ClassVar

import numpy as np

from envs.errors import InputError, unknown_name
from envs.observations import Frame, Routes, Slot
from schedulers.base import Scheduler
from schedulers.costs import RoundCostScheduler, TaskTable, by_task_id
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.proposed.algorithm1 import ascend, descend
from schedulers.proposed.algorithm2 import round_pairwise
from schedulers.reserve import Reserve
from schedulers.routing.algorithm3 import Router

# Our modifications of the algorithm as the paper prints it.
REPAIRS = {
    "cap": "Step 7 respects this frame's cap instead of the last frame's.",
    "reserve": "Training leaves energy and capacity for inference.",
    "slots": "Slots share the remaining energy by demand instead of evenly (equation 8).",
    "dual": "Equation 6 counts the rounds that ran, not the fractional ones.",
    "guard": "The deadline guard is on.",
    "pace": "A task's pace counts its deadline's frame; section 3.3 has one frame fewer.",
    "gradient": "Each task's cost is divided by its mean cost so far.",
    "steps": "The step sizes are tuned instead of T^(-1/3).",
}


class Proposed(Tunable, RoundCostScheduler):
    """The paper's primal-dual method (Algorithms 0 to 3), with our modifications and tuning.

    Its tuned primal step is more than a thousand times the paper's. As a result, most of a task's
    rounds run two frames after it arrives, whatever they cost. `printed_steps=true` uses the
    paper's step sizes.

    It records `dual`, the dual variable of each open task, by task id.
    """

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "proposed"

    guard: float = guard_option(TUNED)
    alpha: float = option(TUNED, "The primal step size.", gt=0, search=(0.02, 300), log=True)
    mu: float = option(TUNED, "The dual step size.", gt=0, search=(1e-4, 2), log=True)
    printed_steps: bool = option(False, "Use the paper's T^(-1/3) for both steps.")
    literal: bool = option(
        False, "Run the algorithm as printed, changed only where a hard limit requires it."
    )
    repairs: str = option("", f"With literal=true, the modifications to keep: {'+'.join(REPAIRS)}.")
    clusters: int = option(
        1, "Divide the edges into this many groups, and route within each group.", ge=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        kept = set(filter(None, self.repairs.split("+")))
        for name in sorted(kept - set(REPAIRS)):
            raise unknown_name("modification", name, REPAIRS)
        if kept and not self.literal:
            raise InputError(
                "The option repairs needs literal=true, because the default has them all."
            )
        self._repairs = kept if self.literal else set(REPAIRS)
        if "guard" not in self._repairs:
            self.guard = 0.0

    def reset(self) -> None:
        printed = self.printed_steps or "steps" not in self._repairs
        self._steps = [self.system.frames ** (-1 / 3)] * 2 if printed else [self.alpha, self.mu]
        if "reserve" not in self._repairs:
            self._reserve = Reserve(self.system, margin=0.0)
        self._router = Router(self.routing, self.clusters)
        self._fractional, self._counted, self._dual = TaskTable(), TaskTable(), TaskTable()
        self._last_energy = TaskTable(self.system.zones)
        self._last_room = np.full(self.system.zones, np.inf)
        self._even_share = np.full(self.system.zones, np.inf)
        self.call_seconds = {"Algorithm 1": [], "Algorithm 2": [], "Algorithm 3": []}

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        began = time.perf_counter()
        fractional = self._step(frame)
        stepped = time.perf_counter()
        whole = round_pairwise(fractional, frame.round_energy, self.random)
        if len(whole):
            self.call_seconds["Algorithm 1"].append(stepped - began)
            self.call_seconds["Algorithm 2"].append(time.perf_counter() - stepped)
        rounds = self.fit(frame, whole)
        self._counted[frame.task_ids] = rounds if "dual" in self._repairs else fractional
        return rounds

    def route_requests(self, slot: Slot) -> Routes:
        began = time.perf_counter()
        if slot.index == 0:
            self._even_share = slot.zone_energy_left / self.system.slots
        budget = None if "slots" in self._repairs else self._even_share
        routes = self.route_within_peaks(slot, budget=budget)
        self.call_seconds["Algorithm 3"].append(time.perf_counter() - began)
        return routes

    def _step(self, frame: Frame) -> np.ndarray:
        """Algorithm 1. A new task starts at its pace, with a dual of 0."""
        ids, new = frame.task_ids, frame.arrival == frame.index
        alpha, mu = self._steps
        pace, costs = frame.pace, self.round_costs
        if "pace" not in self._repairs:
            span = frame.deadline - frame.arrival
            pace = pace * (span + 1) / np.maximum(span, 1)
        dual = ascend(self._dual[ids], pace, self._counted[ids], mu) * ~new
        previous = np.where(new, pace, self._fractional[ids])
        if "gradient" in self._repairs:
            gradient = costs.relative() * ~new
        else:
            gradient = (costs.price * costs.energy + costs.delay_cost) * ~new

        energy, room = frame.zone_round_energy, self.room(frame).zone_energy
        if "cap" not in self._repairs:
            energy, self._last_energy[ids] = self._last_energy[ids], energy
            room, self._last_room = self._last_room, room
        most = np.minimum(frame.rounds_left, frame.max_rounds)
        fractional = descend(previous, gradient, dual, alpha, energy, room, most)
        self._dual[ids], self._fractional[ids] = dual, fractional
        Scheduler.record(self, dual=by_task_id(frame, dual))
        return fractional
