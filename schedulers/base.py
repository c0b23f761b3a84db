"""The class that every online scheduler extends."""

import inspect
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from envs.by_task import in_task_order
from envs.errors import RunError
from envs.observations import Frame, Routes, Slot, System
from schedulers.guard import Guard, guard_option
from schedulers.hooks import warn_of_misspelt_hooks
from schedulers.meter import default_battery, legal_battery, peak_headroom, peak_surcharge
from schedulers.options import Configurable, option
from schedulers.reserve import Reserve, Room, admit, zone_budgets
from schedulers.routing.algorithm3 import Router, RoutingSolver

Weighs = Literal["none", "last", "current", "hindsight"]
BatteryRule = Literal["rule", "idle"]


class Scheduler(Configurable):
    """The base class of online schedulers. Define `plan_rounds`; everything else has a default.

    Typed class fields become options. Set up any state in `reset`, which is called before each
    run. By then the scheduler has `self.system`, a `System`, and `self.random`, a NumPy generator
    that is seeded for the run.

    Args:
        guard: The strength of the deadline guard in `fit`, from 0 (off) to 1.
        routing: The solver behind `route`: "kernel" or "highs".
        battery: What the default `plan_battery` does: "rule" or "idle".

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
    routing: RoutingSolver = option(
        "kernel", "The solver that routes requests: our fast `kernel`, or `highs` as a check."
    )
    battery: BatteryRule = option(
        "rule", "`rule` uses the batteries in events and at peaks, and `idle` leaves them unused."
    )

    def __init_subclass__(cls) -> None:
        # A class may have its own member `battery`, which the inherited option must not replace.
        annotations = inspect.get_annotations(cls)
        if "battery" in vars(cls) and "battery" not in annotations:
            is_option = isinstance(cls.battery, str) and cls.battery in get_args(BatteryRule)
            cls.__annotations__ = annotations | {"battery": BatteryRule if is_option else ClassVar}
        super().__init_subclass__()

    def __post_init__(self) -> None:
        super().__post_init__()
        warn_of_misspelt_hooks(type(self))

    @property
    def weighs(self) -> Weighs:
        """Which frame's round costs the scheduler uses: "none", "last" or "current".

        This is the scheduler's own statement. The tables show it, and nothing checks it.
        """
        return "current"

    def unsupported(self, system: System) -> str | None:
        """Say why this scheduler cannot run on a system, such as a policy of a fixed size.

        `check` then leaves out such instances, and `suite` skips such tracks and gives the reason.

        Args:
            system: The system of a scenario that is about to be run.

        Returns:
            The reason, or None if the scheduler can run.
        """
        return None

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

    def plan_battery(self, frame: Frame, rounds: np.ndarray) -> np.ndarray:
        """Decide how much each battery charges or discharges in a frame.

        It is called after `plan_rounds`, and only if the scenario has batteries. The default rule
        discharges in events and to avoid a new peak, and recharges without setting a new peak.

        Args:
            frame: What is known at the start of the frame.
            rounds: The rounds that were just decided for each open task.

        Returns:
            (edges,) The energy into each battery. Negative values take energy out.
        """
        if isinstance(self.battery, str) and self.battery == "idle":
            return np.zeros(self.system.edges)
        wanted = default_battery(self.system, frame, rounds, self._reserve)
        return self.fit_battery(frame, rounds, wanted)

    def route_requests(self, slot: Slot) -> Routes | np.ndarray:
        """Decide where a slot's requests are served.

        The default is `route` at the latest known tariffs and event prices. If there is a demand
        charge, energy that would raise an edge's peak is charged with it, so that requests go to
        edges that are below their peaks.

        Args:
            slot: Its demand and delays, and the energy and capacity left.

        Returns:
            `Routes`, or (edges, edges, models) requests. What is not routed is dropped.
        """
        return self.route_within_peaks(slot)

    def route_within_peaks(
        self,
        slot: Slot,
        price: float | np.ndarray | None = None,
        budget: float | np.ndarray | None = None,
    ) -> Routes:
        """Like `route`, but avoid raising the edges' peaks if there is a demand charge.

        Args:
            slot: The slot to route.
            price: As for `route`.
            budget: As for `route`.

        Returns:
            Legal routes. An edge exceeds its peak only where that saves more than a surcharge.
        """
        # A subclass may define `route` with fewer arguments, so pass only those that are needed.
        terms = {} if budget is None else {"budget": budget}
        if slot.system.has_demand_charge and _takes_edge_terms(type(self).route):
            terms["limit"] = peak_headroom(slot, slot.peak_grid_energy)
            terms["surcharge"] = peak_surcharge(slot, self._energy_price)
        return self.route(slot, **terms) if price is None else self.route(slot, price, **terms)

    def fit(self, frame: Frame, wanted: np.ndarray) -> np.ndarray:
        """Turn the rounds that you want into legal ones.

        They are rounded to whole numbers, raised where a task would otherwise miss its deadline,
        and cut to what `room` allows.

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
        wanted = np.minimum(np.maximum(np.rint(wanted), 0), frame.rounds_left)
        least = self._guard.least_rounds(frame, self.guard)
        rounds = admit(frame, self.room(frame), least, wanted)
        self.forced_rounds += float(np.maximum(rounds - wanted, 0).sum())
        return rounds

    def fit_battery(self, frame: Frame, rounds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Turn the battery decision that you want into a legal one.

        Args:
            frame: The frame that is being planned.
            rounds: This frame's rounds, as `plan_battery` receives them.
            wanted: The energy into each edge's battery, or one number for all. Use `inf` to
                charge and `-inf` to discharge as much as possible.

        Returns:
            (edges,) `wanted`, cut to each battery's power, contents and free space. During an
            event, charging is also cut to what training and inference leave of the cap.

        Raises:
            RunError: `rounds` or `wanted` has the wrong shape, or `wanted` holds NaN.
        """
        wanted = _per_edge(wanted, self.system, f"fit_battery() in frame {frame.index}: wanted")
        rounds = np.asarray(in_task_order(rounds, frame.task_ids, frame.task_kind), dtype=float)
        if rounds.shape != frame.pace.shape:
            raise RunError(
                f"fit_battery() in frame {frame.index}: rounds has shape {rounds.shape}. It needs "
                f"shape {frame.pace.shape}, which is one number for each open task."
            )
        return legal_battery(self.system, frame, rounds, self.room(frame), wanted)

    def record(self, **values: Any) -> None:
        """Keep internal values of the current frame, to be stored and plotted with the run.

        `self.record(dual=3.0)` adds to the series `recorded:dual`, which has one row for each
        frame. Frames without a value hold NaN, and so does the end of an array that is shorter
        than the longest one. A second value in the same frame replaces the first.

        Args:
            **values: Each is a number or an array of numbers. An array is flattened.

        Raises:
            RunError: A value is not numeric.
        """
        for name, value in values.items():
            try:
                numbers = np.array(value, dtype=float)
            except (TypeError, ValueError):
                raise RunError(
                    f"record() in frame {self._frame_index} needs a number or an array of numbers "
                    f"for {name}, and got {type(value).__name__}."
                ) from None
            self._recorded_values.setdefault(name, {})[self._frame_index] = numbers

    def room(self, frame: Frame) -> Room:
        """The energy and capacity that training may use, after a reserve for expected inference.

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
        limit: float | np.ndarray | None = None,
        surcharge: float | np.ndarray | None = None,
    ) -> Routes:
        """Find the routes with the least energy cost, delay cost and drop penalties.

        This solves the problem of the paper's Algorithm 3 exactly.

        Args:
            slot: The slot to route.
            price: The price of energy: one number, or one for each zone. The default is the
                latest known tariff plus this frame's event price.
            budget: The most energy to use in each zone. The default is this slot's share of what
                is left of the cap. A single number limits the sum over zones, and each zone then
                still keeps to its share.
            limit: The most energy that each edge may use for inference in this slot.
            surcharge: An extra price of energy at each edge. Together with `limit`, it is paid
                only on the energy above the limit, which the edge may then exceed.

        Returns:
            Legal routes. Requests that do not fit are dropped.

        Raises:
            RunError: A price is not finite, a budget or limit is negative, or a shape is wrong.
        """
        if price is None and budget is None and limit is None and surcharge is None:
            return self._router.route(slot, self._energy_price, _slot_budgets(slot))
        zones = slot.system.zones
        prices = np.asarray(self._energy_price if price is None else price, dtype=float)
        budgets = zone_budgets(slot) if budget is None else np.asarray(budget, dtype=float)
        shaped = prices.shape in ((), (zones,)) and budgets.shape in ((), (zones,))
        # Lists are quicker than arrays at this size.
        finite = all(map(math.isfinite, prices.ravel().tolist()))
        if not (shaped and finite and all(each >= 0 for each in budgets.ravel().tolist())):
            raise RunError(
                f"route() in frame {slot.frame} got price {prices} and budget {budgets}. Each is "
                f"one number, or one for each of {zones} zones; a budget is 0 or more."
            )
        by_edge = {}
        if limit is not None or surcharge is not None:
            by_edge = _edge_terms(slot, limit, surcharge)
        if budgets.size < zones:
            return self._router.route(slot, prices, zone_budgets(slot), float(budgets), **by_edge)
        budgets = np.minimum(budgets, slot.zone_energy_left)
        return self._router.route(slot, prices, budgets, **by_edge)

    def start(self, system: System, random: np.random.Generator) -> None:
        """Called by the simulator before a run. Override `reset` instead."""
        self.system = system
        self.random = random
        self.forced_rounds = 0.0
        self.call_seconds: dict[str, list[float]] = {}
        self._frame_index = 0
        self._recorded_values: dict[str, dict[int, np.ndarray]] = {}
        self._reserve = Reserve(system)
        self._guard = Guard(self._reserve)
        self._router = Router(self.routing)
        self.reset()

    def observe(self, frame: Frame) -> None:
        """Called by the simulator before `plan_rounds`, to keep the shared pieces up to date."""
        self._frame_index = frame.index
        self._energy_price = frame.latest_tariff + frame.event_price
        self._guard.observe(frame)


def recorded_values(scheduler: Scheduler) -> dict[str, dict[int, np.ndarray]]:
    """What `scheduler` has recorded in its latest run, by name and then by frame."""
    return getattr(scheduler, "_recorded_values", {})


@lru_cache
def _takes_edge_terms(route: Callable[..., Routes]) -> bool:
    """Whether `route` accepts `limit` and `surcharge`. An override written for 0.2 may not."""
    try:
        inspect.signature(route).bind_partial(limit=None, surcharge=None)
    except TypeError:
        return False
    return True


def _slot_budgets(slot: Slot) -> np.ndarray:
    budgets, left = zone_budgets(slot), slot.zone_energy_left
    return budgets if budgets is left else np.minimum(budgets, left)


def _per_edge(values: Any, system: System, what: str) -> np.ndarray:
    numbers = np.asarray(values, dtype=float)
    if numbers.shape not in ((), (system.edges,)):
        raise RunError(
            f"{what} has shape {numbers.shape}. Give one number, or one for each of the "
            f"{system.edges} edges."
        )
    if np.isnan(numbers).any():
        raise RunError(f"{what} needs numbers, but holds NaN.")
    return numbers


def _edge_terms(slot: Slot, limit: Any, surcharge: Any) -> dict[str, Any]:
    """The `limit` and `surcharge` of `route`, checked."""
    where = f"route() in frame {slot.frame}:"
    if limit is not None:
        limit = _per_edge(limit, slot.system, f"{where} limit")
        if limit.min() < 0:
            raise RunError(f"{where} limit holds {limit.min():.6g}. It must be 0 or more.")
    if surcharge is not None:
        surcharge = _per_edge(surcharge, slot.system, f"{where} surcharge")
        if not np.isfinite(surcharge).all():
            raise RunError(f"{where} surcharge must be finite. For a hard limit, give limit alone.")
        if limit is not None and surcharge.min() < 0:
            raise RunError(f"{where} with a limit, the surcharge must be 0 or more.")
    return {"limit": limit, "surcharge": surcharge}
