"""LYNO (Tang et al., IEEE JSAC 2024), adapted from its description in section 4.1 of the paper."""

from typing import ClassVar

import numpy as np

from envs.errors import InputError
from envs.observations import Frame, Routes, Slot
from schedulers.base import Scheduler
from schedulers.costs import (
    OwnRouting,
    RoundCostScheduler,
    by_task_id,
    highest_charge,
    largest_factor,
    rounds_behind,
    routed_energy,
    routed_load,
)
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.reserve import zone_budgets


class Lyno(Tunable, RoundCostScheduler):
    """Lyapunov drift-plus-penalty, with virtual queues for each task's backlog and for energy.

    Each frame minimises v * cost - backlog * rounds + energy queue * energy. This is linear, so a
    task runs either at full speed or not at all. A backlog is measured in frames of even pace. It
    starts from a place-holder of v * `threshold`, which lets a task work ahead when costs are low.

    With `routing=own`, each host also has a queue, and each slot minimises v * cost + queue * load.

    It records `energy_queue` (in frames of usual energy), `backlog` (by task id) and, with
    `routing=own`, `host_queue` (GFLOP at each edge).
    """

    in_paper: ClassVar[bool] = True
    tuned_as: ClassVar[str] = "lyno"

    routing: OwnRouting = option(  # type: ignore[assignment]
        "kernel", "kernel or highs solves Algorithm 3. own adds a virtual queue for each host."
    )
    guard: float = guard_option(TUNED)
    v: float = option(
        TUNED, "The weight of cost relative to the queues.", gt=0, search=(1, 1000), log=True
    )
    threshold: float = option(
        TUNED,
        "A task that is on pace runs when its cost, divided by its mean cost, is below this.",
        ge=0,
        search=(0, 1.5),
    )
    burst: float = option(
        TUNED,
        "A task's speed when it runs, as a multiple of its even pace.",
        ge=1,
        search=(1.2, 50),
        log=True,
    )
    budget: float = option(
        TUNED,
        "The long-term energy budget, as a multiple of the usual energy.",
        ge=0,
        search=(0.7, 1.3),
    )
    host_v: float | None = option(
        None,
        "With routing=own, the weight of cost relative to the hosts' queues. The default is v.",
        gt=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.host_v is not None and self.routing != "own":
            raise InputError(
                "The option host_v needs routing=own, because Algorithm 3 has no queues."
            )

    def reset(self) -> None:
        self._queue = 0.0  # the energy used above the budget so far
        self._usual_energies: list[float] = []
        self._overuse = 0.0
        self._surcharge = 0.0
        self._host_queues = np.zeros(self.system.edges)  # GFLOP
        self._mean_rate = float(self.system.energy_per_gflop.mean())
        self._highest_charge = highest_charge(self.system)
        # Dividing by inf gives no toll to an edge that has no capacity.
        self._slot_gflop = np.where(self.system.capacity > 0, self.system.capacity, np.inf)

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        costs = self.round_costs
        self._queue = max(self._queue + self._overuse, 0.0)
        self._usual_energies.append(self.usual_energy(frame))
        frame_energy = float(np.mean(self._usual_energies))
        queue = self._queue / frame_energy if frame_energy > 0 else 0.0
        self._surcharge = costs.mean_price * queue / self.v

        backlog = self.v * self.threshold + rounds_behind(frame) / frame.pace
        Scheduler.record(self, energy_queue=queue, backlog=by_task_id(frame, backlog))
        if self.routing == "own":
            Scheduler.record(self, host_queue=self._host_queues)
        runs = backlog > self.v * costs.relative(surcharge=self._surcharge)
        rounds = self.fit(frame, runs * np.ceil(self.burst * frame.pace))
        allowed = min(self.budget * self._usual_energies[-1], frame.cap)
        self._overuse = float(rounds @ frame.round_energy) - allowed
        return rounds

    def route_requests(self, slot: Slot) -> Routes:
        price = self.round_costs.tariff + self._surcharge
        if self.routing == "own":
            routes = self._drift_plus_penalty(slot, price)
        else:
            routes = self.route_within_peaks(slot, price)
        self._overuse += routed_energy(self.system, routes).sum()
        return routes

    def _drift_plus_penalty(self, slot: Slot, price: np.ndarray) -> Routes:
        """Route with a queue for each host, which grows by its load and drains by its capacity.

        Queues are measured in slots of the host's capacity, and cost in units of the usual energy
        cost of one GFLOP.
        """
        system, queues = self.system, self._host_queues
        usual_cost = self.round_costs.mean_price * self._mean_rate
        toll = usual_cost * (queues / self._slot_gflop) / (self.host_v or self.v)
        if (factor := largest_factor(system, toll, self._highest_charge)) < 1:
            toll *= factor
        routes = self._router.route(slot, price, zone_budgets(slot), toll=toll)
        self._host_queues = np.maximum(queues - slot.capacity, 0) + routed_load(system, routes)
        return routes
