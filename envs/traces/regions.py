"""Several grid zones, aligned by instant: a frame is the same hour of UTC in all of them.

The first zone with dates sets the clock on which `prices_start` and Sundays are read.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from envs.errors import InputError
from envs.traces import align, synthetic, synthetic_zones
from envs.traces.hourly import DAY, HOUR, WEEK, Hourly, warn
from envs.traces.own.edges import Edge
from envs.traces.settings import Options, TraceSettings

ZONE_KINDS = ("sites", "prices", "carbon", "grid", "caps")
_SERIES = ("prices", "grid", "carbon")
_WITH_HISTORY = ("prices", "carbon")


@dataclass(frozen=True, eq=False)
class Zone:
    """One zone's data. A kind that is None is synthetic, but for caps, which are then derived."""

    name: str
    sites: np.ndarray | None = None
    prices: Hourly | None = None
    carbon: Hourly | None = None
    grid: Hourly | None = None
    caps: Hourly | None = None
    edges: tuple[Edge, ...] = ()  # what sites/ says beside the coordinates

    @property
    def dated(self) -> dict[str, Hourly]:
        """The series that must cover every frame, by kind."""
        given = {kind: getattr(self, kind) for kind in _SERIES}
        return {kind: each for kind, each in given.items() if each is not None and each.dated}

    @property
    def timekeeper(self) -> Hourly | None:
        """The series whose local clock is the zone's: the first that is not in UTC, if any is."""
        return max(self.dated.values(), key=lambda each: bool(each.offsets.any()), default=None)


@dataclass(frozen=True, eq=False)
class Markets:
    """What the grid says about one horizon. The last axis is the zone."""

    clock: np.ndarray  # (frames, zones) local hours, from the Sunday before the first zone's start
    price: np.ndarray  # (history + frames, zones)
    carbon: np.ndarray | None
    grid_load: np.ndarray  # (frames, zones)
    caps: np.ndarray | None  # NaN in a zone that has no file of them
    currency: str
    starts: dict[str, str]
    lead: tuple[Hourly, int] | None  # the series that sets the clock, and frame 0's index in it


def check(zones: Sequence[Zone]) -> None:
    """Raise unless the zones share a currency and some hours."""
    currencies = {
        zone.name: f"{synthetic.CURRENCY} (synthetic)" if zone.prices is None else zone.prices.unit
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
    if not align.overlap(early, late):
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
        if zone.timekeeper is not None and not zone.timekeeper.offsets.any():
            warn(
                f"The times of zone {zone.name} are all in UTC, so its demand follows that clock. "
                "For a local day, write its prices or load with their local offset."
            )


def weeks(zones: Sequence[Zone], frames: int) -> tuple[list[str], dict[str, str]]:
    """The Sundays that all series cover, and those that a gap rules out, with the reason."""
    lead = _lead(zones)
    if lead is None:
        return [], {}
    needs = [(series, DAY * (kind in _WITH_HISTORY)) for kind, series in _dated(zones)]
    return align.shared_weeks(lead, needs, frames)


def cut(
    zones: Sequence[Zone], settings: TraceSettings, frames: int, hour: int, carbon: bool, seed: int
) -> Markets:
    """One horizon of every zone. Without any dates it starts at `hour` of the first zone's week."""
    lead, frame = _lead(zones), np.arange(frames)
    if lead is None:
        start, history, starts = 0, WEEK, {}
        ahead = [synthetic_zones.hours_ahead(zone) for zone in range(len(zones))]
        clock = (hour + frame)[:, None] + ahead
    else:
        start = _start(zones, lead, Options("prices", settings), frames)
        starts = {"prices": align.spell_start(lead, start)}
        history = min(
            align.history(series, align.same_instant(series, lead, start))
            if kind in _WITH_HISTORY
            else WEEK
            for kind, series in _dated(zones)
        )
        keepers = [zone.timekeeper or lead for zone in zones]
        clock = np.column_stack(
            [
                align.clock_at(each, align.same_instant(each, lead, start) + frame)
                for each in keepers
            ]
        )
        clock -= clock[0, 0] // WEEK * WEEK

    def take(kind: str, number: int) -> np.ndarray:
        series, options = getattr(zones[number], kind), Options(kind, settings)
        steps = np.arange(-history * (kind in _WITH_HISTORY), frames)
        if series is None:
            local = np.concatenate([clock[0, number] + steps[:-frames], clock[:, number]])
            return synthetic_zones.series(kind, number, clock[0, 0] + steps, local, seed)
        if lead is None or not series.dated:
            return align.follow(series, clock[:, number], options)[0]
        indices = align.same_instant(series, lead, start) + steps
        sound = series.covers(indices) and not series.gaps(indices)
        return series.take(indices, "" if sound else _remedy(zones, frames))

    def caps(number: int) -> np.ndarray:
        series = zones[number].caps
        if series is None:
            return np.full(frames, np.nan)
        if lead is None or not series.dated:
            options = Options("caps", settings)
            return align.follow_caps(series, clock[:, number], options, None, 0)[0]
        return align.listed_caps(series, align.same_instant(series, lead, start) + frame)

    def of_all(kind: str) -> np.ndarray:
        return np.column_stack([take(kind, number) for number in range(len(zones))])

    capped = any(zone.caps is not None for zone in zones)
    return Markets(
        clock=clock,
        price=of_all("prices"),
        carbon=of_all("carbon") if carbon else None,
        grid_load=of_all("grid"),
        caps=np.column_stack([caps(number) for number in range(len(zones))]) if capped else None,
        currency=synthetic.CURRENCY if zones[0].prices is None else zones[0].prices.unit,
        starts=starts,
        lead=None if lead is None else (lead, start),
    )


def _dated(zones: Sequence[Zone]) -> Iterator[tuple[str, Hourly]]:
    for zone in zones:
        yield from zone.dated.items()


def _lead(zones: Sequence[Zone]) -> Hourly | None:
    return next((zone.timekeeper for zone in zones if zone.timekeeper is not None), None)


def _start(zones: Sequence[Zone], lead: Hourly, options: Options, frames: int) -> int:
    """Frame 0 as an index of `lead`. Earlier years than the last are left for tuning."""
    if options.get("start"):
        return lead.start_index(options)
    usable, skipped = weeks(zones, frames)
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
    example = [*weeks(zones, frames)[0], "WHEN"][0]
    return (
        f"Every zone must cover the {frames} frames and one hour before them. Add data, use fewer "
        f"frames, or choose another start with --set prices_start={example}."
    )
