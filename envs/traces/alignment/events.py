"""The rows of events/, and where each falls in the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from envs.errors import InputError, unknown_name
from envs.traces.alignment.markets import Markets
from envs.traces.hourly import EPOCH, HOUR, local_hour, spell_hour, warn
from envs.traces.own.sheet import plain
from envs.traces.tables.units import UNNAMED_CURRENCY

_EPOCH_HOUR = local_hour(EPOCH)


@dataclass(frozen=True)
class Event:
    """One row of events/. None stands for a value that the row does not give."""

    start: int  # Unix time if `offset` is known, else wall-clock seconds, or seconds from frame 0
    end: int  # exclusive
    offset: int | None  # seconds by which the local clock is ahead of UTC at the start
    dated: bool
    zone: str  # empty for every zone
    cap: float | None  # kWh in an hour
    reduction: float | None  # fraction of the baseline
    price: float | None  # per kWh
    currency: str  # of the price; empty if the table does not name one
    where: str = field(default="", compare=False)

    @property
    def local_hour(self) -> int:
        """The local hour in which a dated event starts."""
        return (self.start + (self.offset or 0)) // HOUR + _EPOCH_HOUR

    @property
    def uses_defaults(self) -> bool:
        """Whether the row gives no size, so that the preset's cut and price apply."""
        return self.cap is None and self.reduction is None and self.price is None


@dataclass(frozen=True)
class ScheduledEvent:
    """An event in one zone, from `start` to `end` in frames. Both may be fractional."""

    event: Event
    zone: int
    start: float
    end: float


def schedule_events(
    events: Sequence[Event],
    market: Markets,
    zone_names: Sequence[str],
    all_zones: Sequence[str],
) -> tuple[ScheduledEvent, ...]:
    """The parts of the events that fall within the horizon. The other events are reported.

    Args:
        events: The rows of the table.
        market: Gives the date and time of each frame.
        zone_names: The scenario's zones, or none if it has a single unnamed zone.
        all_zones: Every zone that the data has, including those that the scenario does not use.
    """
    frames, scheduled = len(market.clock), []
    other_zone: list[Event] = []
    other_time: list[Event] = []
    unix_start = _unix_start(events, market)
    for event in events:
        if (
            event.price
            and event.currency
            and market.currency not in (event.currency, UNNAMED_CURRENCY)
        ):
            raise InputError(
                f"{event.where}: the event's price is in {event.currency}, but the energy prices "
                f"are in {market.currency}. Convert it to {market.currency}."
            )
        zones = _zones_of(event, zone_names, all_zones)
        spans = [
            (zone, *np.clip(_span(event, market.local_hours[:, zone], unix_start), 0, frames))
            for zone in zones
        ]
        inside = [ScheduledEvent(event, *span) for span in spans if span[2] > span[1]]
        scheduled += inside
        if not inside:
            (other_time if zones else other_zone).append(event)
    if other_zone:
        warn(
            f"Not used: {len(other_zone)} of the {len(events)} events, whose zones are not part of "
            f"this scenario. The first is {other_zone[0].where}, in {other_zone[0].zone}."
        )
    if other_time:
        first = other_time[0]
        horizon, remedy = f"frames 0 to {frames - 1}", "use more frames"
        if first.dated:
            horizon = f"the {frames} hours from {spell_hour(market.local_hours[0, 0])}"
            day = spell_hour(first.local_hour)[:10]
            remedy = f"use --set prices_start={day}, with prices that cover that date"
        warn(
            f"Not used: {len(other_time)} of the {len(events)} events, which lie outside "
            f"{horizon}. The first is {first.where}. To include it, {remedy}."
        )
    return tuple(scheduled)


def _zones_of(event: Event, zone_names: Sequence[str], all_zones: Sequence[str]) -> list[int]:
    if not event.zone:
        return list(range(len(zone_names) or 1))
    known = dict.fromkeys([*zone_names, *all_zones])
    if not known:
        raise InputError(
            f"{event.where}: Unknown zone {event.zone!r}. This scenario has a single zone without "
            "a name, so keep only its events and remove the zone column."
        )
    if plain(event.zone) not in map(plain, known):
        raise InputError(f"{event.where}: {unknown_name('zone', event.zone, known)}")
    return [number for number, name in enumerate(zone_names) if plain(name) == plain(event.zone)]


def _unix_start(events: Sequence[Event], market: Markets) -> int:
    """The Unix time of frame 0. If the prices have no UTC offset, the nearest event's is used."""
    if market.lead and market.lead[0].zoned:
        series, first = market.lead
        return series.first + first * HOUR
    hour = int(market.local_hours[0, 0])
    offsets = [(abs(e.local_hour - hour), e.offset) for e in events if e.offset is not None]
    return (hour - _EPOCH_HOUR) * HOUR - min(offsets, default=(0, 0))[1]


def _span(event: Event, clock: np.ndarray, unix_start: float) -> np.ndarray:
    """An event's start and end in frames. A time without an offset is on the zone's `clock`."""
    seconds = np.array([event.start, event.end])
    if not event.dated:
        return seconds / HOUR
    if event.offset is not None:
        return (seconds - unix_start) / HOUR
    hour, rest = np.divmod(seconds, HOUR)
    inside = np.clip(hour + _EPOCH_HOUR, clock[0], clock[-1])
    return np.searchsorted(clock, inside) + (hour + _EPOCH_HOUR - inside) + rest / HOUR
