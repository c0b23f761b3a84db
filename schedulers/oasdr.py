"""OASDR (Shi et al., IEEE TWC 2024), adapted from its description in section 4.1 of the paper."""

from typing import ClassVar

import numpy as np

from envs.observations import Frame, Routes, Slot
from schedulers.costs import (
    OwnRouting,
    RoundCostScheduler,
    highest_charge,
    largest_factor,
    routed_energy,
)
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option


class Oasdr(Tunable, RoundCostScheduler):
    """Minimises delay under a long-term budget for energy cost, which a virtual queue enforces.

    Each frame minimises delay cost + (queue / v) * energy cost. A quadratic term keeps a task near
    the rate that finishes it on time, and the fractional rounds are rounded at random.

    With `routing=own`, requests take the routes with the least delay that keep inference within
    `budget`. A second queue, which is updated in every slot, enforces that.
    """

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "oasdr"

    routing: OwnRouting = option(  # type: ignore[assignment]
        "kernel", "kernel or highs solves Algorithm 3. own minimises delay within the budget."
    )
    guard: float = guard_option(TUNED)
    v: float = option(
        TUNED, "The weight of delay relative to the queue.", gt=0, search=(1, 300), log=True
    )
    budget: float = option(
        TUNED,
        "The budget, as a multiple of the cost of the usual energy at the mean price.",
        ge=0,
        search=(0.2, 1.2),
    )
    response: float = option(
        TUNED,
        "How strongly a task's speed responds to the cost of its rounds.",
        ge=0,
        search=(0.05, 30),
        log=True,
    )

    def reset(self) -> None:
        self._queue = 0.0  # overspending so far, in money
        self._usual_costs: list[float] = []
        self._energy = np.zeros(self.system.zones)
        self._routes_queue = 0.0  # in frames of their usual cost; below 0, budget is unspent
        self._energy_weight = 0.0

    def observe(self, frame: Frame) -> None:
        super().observe(frame)
        if self.routing == "own":
            self._frame_terms = self._budget_terms()

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        costs = self.round_costs
        if self._usual_costs:
            spent = float(frame.zone_tariffs[-1] @ self._energy)
            self._queue = max(self._queue + spent - self.budget * self._usual_costs[-1], 0.0)
        self._usual_costs.append(costs.mean_price * self.usual_energy(frame))
        frame_cost = float(np.mean(self._usual_costs))
        self._energy_weight = self._queue / frame_cost / self.v if frame_cost > 0 else 0.0

        on_time = frame.rounds_left / (frame.frames_left + 1)
        saving = 1 - costs.relative(self._energy_weight)
        wanted = on_time * np.maximum(1 + self.response * saving, 0)
        rounds = self.fit(frame, np.floor(wanted + self.random.random(len(wanted))))
        self._energy = rounds @ frame.zone_round_energy
        return rounds

    def route_requests(self, slot: Slot) -> Routes:
        if self.routing == "own":
            return self._least_delay(slot)
        routes = self.route_within_peaks(slot, self._energy_weight * self.round_costs.tariff)
        self._energy += routed_energy(self.system, routes)
        return routes

    def _least_delay(self, slot: Slot) -> Routes:
        """Route for the least delay, and ignore energy until its cost exceeds the budget.

        The budget is `budget` times what the same requests would cost on average hosts. The
        queue's gain is fixed, so that tuning cannot loosen the budget.
        """
        system, tariff = self.system, self.round_costs.tariff
        most_weight, mean_charge, frame_cost = self._frame_terms
        routes = self.route(slot, min(max(self._routes_queue, 0.0), most_weight) * tariff)
        energy = routed_energy(system, routes)
        self._energy += energy
        if frame_cost is not None:
            served = routes.requests @ system.request_gflop[routes.model]
            allowed = self.budget * served * mean_charge
            self._routes_queue += (tariff @ energy - allowed) / frame_cost
        return routes

    def _budget_terms(self) -> tuple[float, float, float | None]:
        """What `_least_delay` needs in every slot of this frame.

        Returns:
            The highest weight on energy at which no request is dropped to save energy, the cost
            of one GFLOP on an average host, and the usual cost of a frame's inference. The last
            is None if there is no such cost, and the queue then stays as it is.
        """
        system, costs = self.system, self.round_costs
        charge = costs.tariff[system.zone] * system.energy_per_gflop
        most_weight = largest_factor(system, charge, highest_charge(system))
        size = system.capacity * system.hosts.any(axis=1)
        usual = costs.mean_price * (system.expected_gflop.sum() / system.frames)
        if not (size.any() and usual > 0):
            return most_weight, 0.0, None
        return most_weight, np.average(charge, weights=size), usual * system.energy_per_gflop.mean()
