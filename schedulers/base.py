"""The class that every online scheduler extends."""

from typing import Literal

import numpy as np

from envs.errors import RunError
from envs.observations import Frame, Routes, Slot, System
from schedulers.guard import Guard, guard_option
from schedulers.options import Configurable, option
from schedulers.reserve import Reserve, Room, admit, slot_budget
from schedulers.routing.algorithm3 import Router, RoutingSolver

Weighs = Literal["none", "last", "current", "hindsight"]


class Scheduler(Configurable):
    """An online scheduler. Write `plan_rounds`; all else has a default.

    Typed class fields are options. State goes in `reset`, which runs before each run, when
    `self.system` (a `System`) and `self.random` (a seeded `numpy.random.Generator`) are there.
    """

    guard: float = guard_option(0.3)
    routing: RoutingSolver = option("kernel", "Algorithm 3's solver: kernel or highs.")

    @property
    def weighs(self) -> Weighs:
        """Whose round costs decisions rest on. The leaderboard is grouped by this."""
        return "current"

    def reset(self) -> None:
        """Set up the state of a new run."""

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        """One whole number of rounds for each open task."""
        raise NotImplementedError(f"{type(self).__name__} must define plan_rounds(self, frame).")

    def route_requests(self, slot: Slot) -> Routes | np.ndarray:
        """This slot's routes: Algorithm 3 at the last frame's price, unless overridden."""
        return self.route(slot)

    def fit(self, frame: Frame, wanted: np.ndarray) -> np.ndarray:
        """`wanted` made legal: rounded, raised by the deadline guard, and cut to the `room`."""
        wanted = np.asarray(wanted, dtype=float)
        if wanted.shape not in ((), frame.pace.shape) or np.isnan(wanted).any():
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
        """The energy, and each edge's GFLOP, that the reserve for inference leaves to training."""
        return self._reserve.room(frame.index, frame.cap)

    def route(self, slot: Slot, price: float | None = None, budget: float | None = None) -> Routes:
        """Algorithm 3 at `price` (the last frame's) within `budget` (the slot's share)."""
        price = self._last_price if price is None else float(price)
        budget = slot_budget(slot) if budget is None else float(budget)
        if not (np.isfinite(price) and budget >= 0):
            raise RunError(f"route() in frame {slot.frame} got price {price} and budget {budget}.")
        return self._router.route(slot, price, min(budget, slot.energy_left))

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
        self._last_price = float(frame.prices[-1])
        self._guard.observe(frame)
