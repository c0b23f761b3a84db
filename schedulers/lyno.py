"""LYNO (Tang et al., IEEE JSAC 2024), adapted from its description in section 4.1 of the paper."""

from typing import ClassVar

import numpy as np

from envs.observations import Frame, Routes, Slot
from schedulers.costs import CostWeigher, rounds_behind, routed_energy
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option


class Lyno(Tunable, CostWeigher):
    """Drift-plus-penalty on both timescales, with queues for each task's backlog and for energy.

    A frame minimises v x cost - backlog x rounds + energy queue x energy. That is linear, so a task
    runs flat out or not at all. Backlogs are in frames of pace, and start from a place-holder of
    v x `threshold`, which lets a task work ahead when it is cheap.
    """

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "lyno"

    guard: float = guard_option(TUNED)
    v: float = option(TUNED, "Weight of cost against the queues.", gt=0, search=(1, 1000), log=True)
    threshold: float = option(
        TUNED, "Relative cost at which a task on pace runs.", ge=0, search=(0, 1.5)
    )
    burst: float = option(
        TUNED,
        "A task's rate when it runs, over its pace.",
        ge=1,
        search=(1.2, 50),
        log=True,
    )
    budget: float = option(TUNED, "Long-term energy, over the usual.", ge=0, search=(0.7, 1.3))

    def reset(self) -> None:
        self._queue = 0.0  # energy over the budget so far
        self._usual_energies: list[float] = []
        self._overuse = 0.0
        self._surcharge = 0.0

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        costs = self.round_costs
        self._queue = max(self._queue + self._overuse, 0.0)
        self._usual_energies.append(self.usual_energy(frame))
        frame_energy = float(np.mean(self._usual_energies))
        queue = self._queue / frame_energy if frame_energy > 0 else 0.0
        self._surcharge = costs.mean_price * queue / self.v

        backlog = self.v * self.threshold + rounds_behind(frame) / frame.pace
        runs = backlog > self.v * costs.relative(surcharge=self._surcharge)
        rounds = self.fit(frame, runs * np.ceil(self.burst * frame.pace))
        allowed = min(self.budget * self._usual_energies[-1], frame.cap)
        self._overuse = float(rounds @ frame.round_energy) - allowed
        return rounds

    def route_requests(self, slot: Slot) -> Routes:
        routes = self.route(slot, self.round_costs.last_price + self._surcharge)
        self._overuse += routed_energy(self.system, routes)
        return routes
