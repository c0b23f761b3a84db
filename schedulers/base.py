"""The class that every online scheduler extends."""

import math
from typing import Literal

import numpy as np

from envs.by_task import in_task_order
from envs.errors import RunError
from envs.observations import Frame, Routes, Slot, System
from schedulers.guard import Guard, guard_option
from schedulers.hooks import warn_of_misspelt_hooks
from schedulers.options import Configurable, option
from schedulers.reserve import Reserve, Room, admit, zone_budgets
from schedulers.routing.algorithm3 import Router, RoutingSolver

Weighs = Literal["none", "last", "current", "hindsight"]


class Scheduler(Configurable):
    """An online scheduler. Write `plan_rounds`; all else has a default.

    Typed class fields are options. State goes in `reset`, which runs before each run, when
    `self.system` (a `System`) and `self.random` (a seeded `numpy.random.Generator`) are there.

    Args:
        guard: Strength of the deadline guard in `fit`, from 0 (off) to 1.
        routing: The solver behind `route`: "kernel" or "highs".

    Raises:
        InputError: An option is of the wrong type, or outside its bounds.

    >>> import bench
    >>> class Eager(Scheduler):
    ...     def plan_rounds(self, frame):
    ...         return self.fit(frame, 2 * frame.pace)
    >>> week = bench.make_scenario(edges=5, frames=12, slots=1, tasks=4)
    >>> bench.run(Eager, week, regret=False).runs["unfinished_rounds"].item()
    0.0
    """

    guard: float = guard_option(0.3)
    routing: RoutingSolver = option("kernel", "Algorithm 3's solver: kernel or highs.")

    def __post_init__(self) -> None:
        super().__post_init__()
        warn_of_misspelt_hooks(type(self))

    @property
    def weighs(self) -> Weighs:
        """Whose round costs decisions rest on. The leaderboard is grouped by this."""
        return "current"

    def reset(self) -> None:
        """Set up the state of a new run."""

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        """Decide a frame's training. Every scheduler defines it.

        Args:
            frame: What is known at the start of the frame.

        Returns:
            One whole number of rounds for each open task, in the order of `frame.task_ids`.

        Raises:
            NotImplementedError: The subclass has not defined it.
        """
        raise NotImplementedError(f"{type(self).__name__} must define plan_rounds(self, frame).")

    def route_requests(self, slot: Slot) -> Routes | np.ndarray:
        """Decide a slot's routes: Algorithm 3 at the latest known tariffs, unless overridden.

        Args:
            slot: Its demand and delays, and the energy and capacity left.

        Returns:
            `Routes`, or (edges, edges, models) requests. What is not routed is dropped.
        """
        return self.route(slot)

    def fit(self, frame: Frame, wanted: np.ndarray) -> np.ndarray:
        """`wanted` made legal: rounded, raised by the deadline guard, and cut to the `room`.

        Args:
            frame: The frame that is being planned.
            wanted: Rounds for each open task, or one number for all. A pandas Series is read by
                its index of task ids.

        Returns:
            Whole rounds, within `max_rounds` and each zone's room, earliest deadline first.

        Raises:
            RunError: `wanted` has the wrong shape, or holds NaN.
        """
        wanted = np.asarray(in_task_order(wanted, frame.task_ids, frame.task_kind), dtype=float)
        if wanted.shape not in ((), frame.pace.shape):
            raise RunError(
                f"fit() in frame {frame.index} got shape {wanted.shape}. It needs shape "
                f"{frame.pace.shape}: a number for each open task, in the order of frame.task_ids."
            )
        if np.isnan(wanted).any():
            raise RunError(
                f"fit() in frame {frame.index} needs a number, not NaN, for each of the "
                f"{len(frame.pace)} open tasks. It got {np.array2string(wanted, threshold=6)}."
            )
        wanted = np.clip(np.rint(wanted), 0, frame.rounds_left)
        least = self._guard.least_rounds(frame, self.guard)
        rounds = admit(frame, self.room(frame), least, wanted)
        self.forced_rounds += float(np.maximum(rounds - wanted, 0).sum())
        return rounds

    def room(self, frame: Frame) -> Room:
        """What the reserve for inference leaves to training.

        Args:
            frame: The frame that is being planned.

        Returns:
            Each zone's `zone_energy`, their sum `energy`, and each edge's `gflop`.
        """
        return self._reserve.room(frame)

    def route(
        self,
        slot: Slot,
        price: float | np.ndarray | None = None,
        budget: float | np.ndarray | None = None,
    ) -> Routes:
        """Algorithm 3: the routes of least energy cost, delay cost and drop penalties, exactly.

        Args:
            slot: The slot to route.
            price: Of energy: one number, or one for each zone. By default the latest known tariffs.
            budget: The most energy to use in each zone; by default the slot's share of what is
                left. One number bounds the sum, and each of several zones then keeps its share.

        Returns:
            Legal routes. Requests that do not fit are dropped.

        Raises:
            RunError: A price is not finite, a budget is negative or NaN, or a shape is wrong.
        """
        zones = slot.system.zones
        prices = np.asarray(self._latest_tariff if price is None else price, dtype=float)
        budgets = zone_budgets(slot) if budget is None else np.asarray(budget, dtype=float)
        shaped = {prices.shape, budgets.shape} <= {(), (zones,)}
        finite = all(map(math.isfinite, prices.flat))
        if not (shaped and finite and all(each >= 0 for each in budgets.flat)):
            raise RunError(
                f"route() in frame {slot.frame} got price {prices} and budget {budgets}. Each is "
                f"one number, or one for each of {zones} zones; a budget is 0 or more."
            )
        if budgets.size < zones:
            return self._router.route(slot, prices, zone_budgets(slot), float(budgets))
        return self._router.route(slot, prices, np.minimum(budgets, slot.zone_energy_left))

    def start(self, system: System, random: np.random.Generator) -> None:
        """Called by the simulator before a run. Override `reset` instead."""
        self.system = system
        self.random = random
        self.forced_rounds = 0.0
        self.call_seconds: dict[str, list[float]] = {}
        self._reserve = Reserve(system)
        self._guard = Guard(self._reserve)
        self._router = Router(self.routing)
        self.reset()

    def observe(self, frame: Frame) -> None:
        """Called by the simulator before `plan_rounds`, to keep the shared pieces up to date."""
        self._latest_tariff = frame.latest_tariff
        self._guard.observe(frame)
