"""The grid's side of a horizon: prices, carbon intensity, load and caps.

A single zone may combine series from different places and years, so they are matched to the prices
by weekday and hour. Several zones are aligned by instant: a frame is the same UTC hour in all of
them, and `prices_start` is read on the clock of the first zone that has dates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from envs.errors import InputError
from envs.traces.alignment.series import (
    align_caps,
    align_carbon,
    align_to_clock,
    clock_at,
    format_start,
    hours_of_history,
    listed_caps,
    overlap,
    price_weeks,
    price_window,
    same_instant,
    shared_weeks,
)
from envs.traces.hourly import DAY, HOUR, WEEK, Hourly, warn
from envs.traces.own.edges import Edge
from envs.traces.settings import Options, TraceSettings
from envs.traces.synthetic import multi_zone, single_zone

ZONE_KINDS = ("sites", "prices", "carbon", "grid", "caps")
_SERIES = ("prices", "grid", "carbon")
_WITH_HISTORY = ("prices", "carbon")


@dataclass(frozen=True, eq=False)
class Zone:
    """One zone's data. A kind that is None is synthetic, except caps, which are then derived."""

    name: str
    sites: np.ndarray | None = None
    prices: Hourly | None = None
    carbon: Hourly | None = None
    grid: Hourly | None = None
    caps: Hourly | None = None
    edges: tuple[Edge, ...] = ()  # the columns of sites/ other than the coordinates

    @property
    def dated(self) -> dict[str, Hourly]:
        """The series that must cover every frame, by kind."""
        given = {kind: getattr(self, kind) for kind in _SERIES}
        return {kind: each for kind, each in given.items() if each is not None and each.dated}

    @property
    def clock_series(self) -> Hourly | None:
        """The series whose local clock is the zone's: the first that is not in UTC, if any is."""
        return max(self.dated.values(), key=lambda each: bool(each.offsets.any()), default=None)

    def without_interpolation(self) -> "Zone":
        """Fill gaps in prices and carbon with the last value, as interpolation reveals the next."""
        given = {kind: getattr(self, kind) for kind in _WITH_HISTORY}
        held: dict[str, Any] = {k: each.holding_last_value() for k, each in given.items() if each}
        return replace(self, **held)


@dataclass(frozen=True, eq=False)
class Markets:
    """The grid's series for one horizon. The last axis is the zone."""

    local_hours: np.ndarray  # (frames, zones) as `Hourly.clock` counts them
    dated: bool  # False if only the weekday and hour of `local_hours` have a meaning
    price: np.ndarray  # (history + frames, zones)
    carbon: np.ndarray | None
    grid_load: np.ndarray  # (frames, zones)
    caps: np.ndarray | None  # NaN in a zone that has no file of them
    currency: str
    starts: dict[str, str]
    lead: tuple[Hourly, int] | None  # the series that sets the clock, and frame 0's index in it

    @property
    def clock(self) -> np.ndarray:
        """(frames, zones) Local hours, counted from the Sunday before the first zone's start."""
        return _from_sunday(self.local_hours)


def check_zones(zones: Sequence[Zone]) -> None:
    """Raise unless the zones share a currency and some hours."""
    currencies = {
        zone.name: f"{single_zone.CURRENCY} (synthetic)"
        if zone.prices is None
        else zone.prices.unit
        for zone in zones
    }
    if len({currency.split()[0] for currency in currencies.values()}) > 1:
        listed = ", ".join(f"{name} in {currency}" for name, currency in currencies.items())
        raise InputError(
            f"The zones' prices mix currencies: {listed}. Give each zone prices, converted to one "
            "currency that the header names, such as `price (EUR/MWh)`."
        )
    for zone in zones:
        for kind in (*_SERIES, "caps"):
            series = getattr(zone, kind)
            if series is not None and series.dated and not series.zoned:
                raise InputError(
                    f"{series.name} has no UTC offset, and zones are aligned by instant. "
                    "Write each time with its offset, as in 2023-06-18T06:00-05:00."
                )
    spans = [series for _, series in _dated(zones)]
    if not spans:
        return
    early = min(spans, key=lambda each: each.first + len(each) * HOUR)
    late = max(spans, key=lambda each: each.first)
    if not overlap(early, late):
        raise InputError(
            f"The zones' data do not overlap: {early.name} runs {early.span()}, and {late.name} "
            f"{late.span()}. Zones are aligned by instant, so give them the same dates, or leave "
            "one out with --set zones=NAME,NAME."
        )
    for series in spans:
        if minutes := (series.first - spans[0].first) % HOUR // 60:
            warn(
                f"The hours of {series.name} begin {minutes} minutes after those of "
                f"{spans[0].name}. A frame takes the hour in which it begins."
            )
    for zone in zones:
        if zone.clock_series is not None and not zone.clock_series.offsets.any():
            warn(
                f"The times of zone {zone.name} are all in UTC, so its demand follows that clock. "
                "For a local day, write its prices or load with their local offset."
            )


def shared_sundays(zones: Sequence[Zone], frames: int) -> tuple[list[str], dict[str, str]]:
    """The Sundays that all series cover, and those that a gap rules out, with the reason."""
    lead = _lead(zones)
    if lead is None:
        return [], {}
    needs = [(series, DAY * (kind in _WITH_HISTORY)) for kind, series in _dated(zones)]
    return shared_weeks(lead, needs, frames)


def cut_single_zone(
    zone: Zone, settings: TraceSettings, frames: int, hour: int | None, carbon: bool, seed: int
) -> Markets:
    """One horizon of a single zone. Without a price file, it starts at the local `hour`."""
    starts: dict[str, str] = {}
    start = 0
    if zone.prices is None:
        local_hours = (hour or 0) + np.arange(frames)
        price = single_zone.prices(local_hours[0] % WEEK + np.arange(-WEEK, frames), seed)
    else:
        options = Options("prices", settings)
        if zone.carbon is not None and not (settings.prices_start or settings.carbon_start):
            shared = next(iter(price_weeks(zone.prices, frames, zone.carbon)[0]), None)
            options = replace(options, settings=TraceSettings(prices_start=shared))
        start, price = price_window(zone.prices, frames, options)
        local_hours = zone.prices.clock[start : start + frames]
        starts["prices"] = format_start(zone.prices, start)
    clock = _from_sunday(local_hours)

    found: dict[str, np.ndarray] = {}
    for kind, align in (
        ("grid", lambda *given: align_to_clock(*given[:3])),
        ("caps", align_caps),
        ("carbon", align_carbon),
    ):
        if (series := getattr(zone, kind)) is not None:
            found[kind], first = align(series, clock, Options(kind, settings), zone.prices, start)
            if series.dated:
                starts[kind] = format_start(series, first)
    if "grid" not in found:
        found["grid"] = single_zone.grid_load(clock, seed)
    if carbon and "carbon" not in found:
        hours = np.concatenate([clock[0] + np.arange(-WEEK, 0), clock])
        found["carbon"] = multi_zone.series("carbon", multi_zone.LIKE_PJM, hours, hours, seed)
    known = min(len(price), len(found.get("carbon", price)))
    return Markets(
        local_hours=local_hours[:, None],
        dated=zone.prices is not None or hour is not None,
        price=price[-known:, None],
        carbon=found["carbon"][-known:, None] if carbon else None,
        grid_load=found["grid"][:, None],
        caps=found["caps"][:, None] if "caps" in found else None,
        currency=single_zone.CURRENCY if zone.prices is None else zone.prices.unit,
        starts=starts,
        lead=None if zone.prices is None else (zone.prices, start),
    )


def cut_zones(
    zones: Sequence[Zone],
    settings: TraceSettings,
    frames: int,
    hour: int | None,
    carbon: bool,
    seed: int,
) -> Markets:
    """One horizon of several zones. Without dated series, it starts at the first zone's `hour`."""
    lead, frame = _lead(zones), np.arange(frames)
    if lead is None:
        start, history, starts = 0, WEEK, {}
        ahead = [multi_zone.hours_ahead(zone) for zone in range(len(zones))]
        local_hours = ((hour or 0) + frame)[:, None] + ahead
    else:
        start = _start(zones, lead, Options("prices", settings), frames)
        starts = {"prices": format_start(lead, start)}
        history = min(
            hours_of_history(series, same_instant(series, lead, start))
            if kind in _WITH_HISTORY
            else WEEK
            for kind, series in _dated(zones)
        )
        clocks = [zone.clock_series or lead for zone in zones]
        local_hours = np.column_stack(
            [clock_at(each, same_instant(each, lead, start) + frame) for each in clocks]
        )
    clock = _from_sunday(local_hours)

    def take(kind: str, number: int) -> np.ndarray:
        series, options = getattr(zones[number], kind), Options(kind, settings)
        steps = np.arange(-history * (kind in _WITH_HISTORY), frames)
        if series is None:
            local = np.concatenate([clock[0, number] + steps[:-frames], clock[:, number]])
            return multi_zone.series(kind, number, clock[0, 0] + steps, local, seed)
        if lead is None or not series.dated:
            return align_to_clock(series, clock[:, number], options)[0]
        indices = same_instant(series, lead, start) + steps
        sound = series.covers(indices) and not series.gaps(indices)
        return series.take(indices, "" if sound else _remedy(zones, frames))

    def caps(number: int) -> np.ndarray:
        series = zones[number].caps
        if series is None:
            return np.full(frames, np.nan)
        if lead is None or not series.dated:
            options = Options("caps", settings)
            return align_caps(series, clock[:, number], options, None, 0)[0]
        return listed_caps(series, same_instant(series, lead, start) + frame)

    def of_all(kind: str) -> np.ndarray:
        return np.column_stack([take(kind, number) for number in range(len(zones))])

    capped = any(zone.caps is not None for zone in zones)
    return Markets(
        local_hours=local_hours,
        dated=lead is not None or hour is not None,
        price=of_all("prices"),
        carbon=of_all("carbon") if carbon else None,
        grid_load=of_all("grid"),
        caps=np.column_stack([caps(number) for number in range(len(zones))]) if capped else None,
        currency=single_zone.CURRENCY if zones[0].prices is None else zones[0].prices.unit,
        starts=starts,
        lead=None if lead is None else (lead, start),
    )


def _from_sunday(local_hours: np.ndarray) -> np.ndarray:
    return local_hours - local_hours.flat[0] // WEEK * WEEK


def _dated(zones: Sequence[Zone]) -> Iterator[tuple[str, Hourly]]:
    for zone in zones:
        yield from zone.dated.items()


def _lead(zones: Sequence[Zone]) -> Hourly | None:
    return next((zone.clock_series for zone in zones if zone.clock_series is not None), None)


def _start(zones: Sequence[Zone], lead: Hourly, options: Options, frames: int) -> int:
    """Frame 0 as an index of `lead`. The default leaves all years but the last for tuning."""
    if options.get("start"):
        return lead.start_index(options)
    usable, skipped = shared_sundays(zones, frames)
    if not usable:
        spans = "; ".join(f"{each.name} runs {each.span()}" for _, each in _dated(zones))
        raise InputError(
            f"The zones' data do not overlap for long enough: they share no Sunday with a day "
            f"before it and {frames} hours after it. {next(iter(skipped.values()), spans)}. "
            "Add data, use fewer frames, or choose a start with --set prices_start=WHEN, which "
            "needs only one hour before it."
        )
    first = next(week for week in usable if week[:4] == usable[-1][:4])
    return lead.start_index(Options("prices", TraceSettings(prices_start=first)))


def _remedy(zones: Sequence[Zone], frames: int) -> str:
    example = [*shared_sundays(zones, frames)[0], "WHEN"][0]
    return (
        f"Every zone must cover the {frames} frames and one hour before them. Add data, use fewer "
        f"frames, or choose another start with --set prices_start={example}."
    )
