"""Control schedulers for `study validity`. Each ignores part of the bill, but pays all of it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from envs.observations import Frame, Routes, Slot, System
from envs.scenario import Scenario
from schedulers import Scheduler
from schedulers.even import Even
from schedulers.mpc import Mpc
from schedulers.offline import Offline, Solution
from schedulers.planner import Planner

MeterPart = Literal["demand_charge", "event_price", "battery"]
_SYSTEM_ARRAYS = {
    "demand_charge": ("demand_charge",),
    "event_price": (),
    "battery": ("battery_energy", "battery_power"),
}
_EVENT_PRICES = ("event_price", "announced_event_prices", "past_event_prices")


class BlindEven(Even):
    """`even`, routing as if every zone always had the mean tariff of the previous week."""

    def route_requests(self, slot: Slot) -> Routes:
        return self.route(slot, price=float(np.abs(self.system.past_price).mean()))


class BlindOffline(Offline):
    """OFFLINE, planning as if every hour and zone had the same tariff."""

    def solve(self, scenario: Scenario) -> tuple[Solution, str]:
        flat = np.full(scenario.price.shape, np.abs(scenario.tariff).mean())
        return super().solve(replace(scenario, price=flat, carbon=None, past_carbon=None))


class MeterBlindOffline(Offline):
    """OFFLINE, planning as if one part of the meter did not exist."""

    ignore: MeterPart = "demand_charge"

    def solve(self, scenario: Scenario) -> tuple[Solution, str]:
        event_price = scenario.event_price * (self.ignore != "event_price")
        system = _without(scenario.system, self.ignore)
        return super().solve(replace(scenario, system=system, event_price=event_price))


# As a real subclass of Scheduler, the mixin would replace the tuned default of `guard`.
if TYPE_CHECKING:
    _Mixin = Scheduler
else:
    _Mixin = object


@dataclass(kw_only=True, eq=False)
class _MeterBlind(_Mixin):
    """A mixin that hides one part of the meter from a scheduler."""

    ignore: MeterPart = "demand_charge"

    def start(self, system: System, random: np.random.Generator) -> None:
        super().start(_without(system, self.ignore), random)

    def observe(self, frame: Frame) -> None:
        hidden = _EVENT_PRICES if self.ignore == "event_price" else ()
        zeros = {name: 0 * getattr(frame, name) for name in hidden}
        self._shown_frame = replace(frame, system=self.system, **zeros)
        super().observe(self._shown_frame)

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        return super().plan_rounds(self._shown_frame)

    def plan_battery(self, frame: Frame, rounds: np.ndarray) -> np.ndarray:
        if not self.system.has_batteries:
            return np.zeros(self.system.edges)
        return super().plan_battery(self._shown_frame, rounds)

    def route_requests(self, slot: Slot) -> Any:
        return super().route_requests(replace(slot, system=self.system))


class MeterBlindEven(_MeterBlind, Even):
    """`even`, unaware of one part of the meter."""


class MeterBlindMpc(_MeterBlind, Mpc):
    """`mpc`, unaware of one part of the meter."""


class MeterBlindPlanner(_MeterBlind, Planner):
    """`planner`, unaware of one part of the meter."""


def _without(system: System, part: MeterPart) -> System:
    return replace(system, **{name: 0 * getattr(system, name) for name in _SYSTEM_ARRAYS[part]})
