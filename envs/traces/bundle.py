"""All the traces of a scenario, and the arrays that they give for one horizon."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from envs.errors import InputError
from envs.streams import stream
from envs.traces import align, regions, synthetic, synthetic_zones
from envs.traces.hourly import WEEK, Hourly, local_hour, warn
from envs.traces.own.edges import Edge, first_edges, request_columns
from envs.traces.own.jobs import Job, first_hour, place
from envs.traces.own.models import Model
from envs.traces.own.sheet import plain
from envs.traces.own.summary import summarise
from envs.traces.regions import ZONE_KINDS, Markets, Zone
from envs.traces.settings import FILE_KINDS, Options, TraceSettings, parse_start

_Holder = TypeVar("_Holder", "Traces", Zone)


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the traces say about one horizon. Frames are hours.

    With several zones, prices, carbon, load and caps have a last axis for the zone.
    """

    sites: np.ndarray  # (edges, 2) latitude and longitude in degrees, zone after zone
    price: np.ndarray  # (frames,) `currency` per MWh
    past_price: np.ndarray  # (1 to 168,) the hours before frame 0, oldest first
    carbon: np.ndarray | None  # (frames,) grams of CO2e per kWh
    past_carbon: np.ndarray | None
    currency: str
    grid_load: np.ndarray  # (frames,)
    caps: np.ndarray | None  # (frames,) kWh, inf outside events; None or NaN if the user gave none
    stations: np.ndarray  # (stations, frames, slots) typical counts
    stations_are_edges: bool  # whether row j is edge j
    arrivals: np.ndarray  # (arrival_frames,) jobs per hour
    starts: dict[str, str]  # the local time of frame 0 in each dated trace
    zone_names: tuple[str, ...]  # none for the one zone at the top of the folder
    edges: tuple[Edge, ...]  # what the user gave of each
    jobs: tuple[Job, ...]  # the user's, in frames


def wanted_zones(settings: TraceSettings) -> int | tuple[str, ...] | None:
    """The count or the names of the zones to find in zones/; None for the top of the folder."""
    zones = getattr(settings, "zones", 1)
    return None if zones == 1 else zones


def choose_stations(stations: int, edges: int, seed: int) -> np.ndarray:
    """(edges,) Each edge takes a station; none is reused until all are taken."""
    return np.resize(stream(seed, "stations").permutation(stations), edges)


@dataclass(frozen=True, eq=False)
class Traces:
    """The data as read. A kind that is None is synthetic, but for caps, which are then derived."""

    sites: np.ndarray | None = None
    prices: Hourly | None = None
    grid: Hourly | None = None
    requests: Hourly | np.ndarray | None = None  # by edge, or TfL's week as (stations, 168, 4)
    arrivals: Hourly | None = None
    caps: Hourly | None = None
    checksums: dict[str, dict[str, str]] = field(default_factory=dict)
    carbon: Hourly | None = None
    zones: tuple[Zone, ...] = ()  # in place of the sites, prices, grid, caps and carbon above
    unread: tuple[str, ...] = ()  # folders that other values of the setting `zones` would read
    needs_carbon: bool = False  # whether the settings call for it, data or no data
    edges: tuple[Edge, ...] = ()  # what sites/ says beside the coordinates
    models: tuple[Model, ...] = ()
    jobs: tuple[Job, ...] = ()  # in place of arrivals
    keeps_counts: bool = False  # whether the settings take the requests without rescaling

    @property
    def sources(self) -> dict[str, dict[str, Any]]:
        """For each kind, whether it is real (in every zone), and the SHA-256 of each file."""
        sources = {}
        own = {"models": self.models, "tasks": self.jobs}
        for kind in (*FILE_KINDS, *filter(own.get, own)):
            holders = self.zones if self.zones and kind in ZONE_KINDS else (self,)
            given = [kind in own or getattr(holder, kind) is not None for holder in holders]
            files = self.checksums.get(kind, {})
            made_up = any("synthetic" in name.lower() for name in files)
            optional = kind == "caps" or (kind == "carbon" and not self.needs_carbon)
            if any(given) or not (optional or (kind == "arrivals" and self.jobs)):
                real = (all(given) or kind == "caps") and not made_up
                sources[kind] = {"real": real, "files": files}
        return sources

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the data as read, whatever the files are called and however they were saved."""
        digest = hashlib.sha256()
        for name in (*FILE_KINDS, "zones", "edges", "models", "jobs"):
            digest.update(name.encode())
            for part in _content(getattr(self, name)):
                digest.update(part)
        named = any(edge.name for holder in self.zones or (self,) for edge in holder.edges)
        if named and isinstance(self.requests, Hourly):  # the names say whose requests they are
            digest.update(repr(list(map(plain, self.requests.columns))).encode())
        return digest.hexdigest()

    @property
    def given(self) -> str:
        """What the user's own tables give, and what is drawn or calibrated. Empty without any."""
        holders = self.zones or (self,)
        edges = [edge for holder in holders for edge in holder.edges or [Edge()]]
        caps = all(holder.caps is not None for holder in holders)
        return summarise(self.models, edges, self.jobs, self.keeps_counts, caps)

    def describe(self) -> str:
        """One line that says which kinds are real and which are synthetic, and what is `given`."""
        groups = {
            label: [kind for kind, source in self.sources.items() if source["real"] is real]
            for label, real in (("real", True), ("synthetic", False))
        }
        parts = [f"{label} {', '.join(kinds)}" for label, kinds in groups.items() if kinds]
        return f"Traces: {'; '.join(parts)}. {self.given}".strip()

    def price_weeks(self, frames: int = WEEK) -> tuple[list[str], dict[str, str]]:
        """Each usable Sunday as a value for `prices_start`, and the skipped ones with why.

        With zones, a week is usable if every series of every zone covers it.
        """
        if self.zones:
            return regions.weeks(self.zones, frames)
        if self.prices is None:
            return [], {}
        return align.price_weeks(self.prices, frames, self.carbon)

    def inputs(
        self,
        settings: TraceSettings,
        *,
        edges: int,
        frames: int,
        slots: int,
        arrival_frames: int,
        seed: int,
    ) -> Inputs:
        """Cut one horizon out of the real traces, and draw the synthetic ones from `seed`."""
        zones = self._zones(settings)
        self._warn_of_idle_starts(settings, zones)
        market = self._market(settings, zones, frames, seed)
        starts = dict(market.starts)
        clock = market.clock[:, 0]
        clock = np.concatenate([clock, clock[-1] + 1 + np.arange(arrival_frames - frames)])

        def follow(kind: str, series: Hourly, hours: np.ndarray) -> np.ndarray:
            values, first = align.follow(series, hours, Options(kind, settings))
            if series.dated:
                starts[kind] = align.spell_start(series, first)
            return values

        sizes = [len(part) for part in np.array_split(np.arange(edges), len(zones) or 1)]
        own_clock = np.repeat(market.clock.T, sizes, axis=0)  # (edges, frames)
        sites = self._sites(zones, sizes, seed)
        own_edges = first_edges([holder.edges for holder in zones or (self,)], sizes)
        keeps_counts = getattr(settings, "request_counts", "rescaled") != "rescaled"
        if keeps_counts and self.requests is None:
            raise InputError(
                "request_counts takes the counts of requests/ as they are, but --traces has none. "
                "Add that folder, or leave the setting out."
            )
        if isinstance(self.requests, Hourly):
            _require(edges, len(self.requests.columns), f"columns in {self.requests.name}")
            column = request_columns(self.requests, own_edges, name_unused=keeps_counts)
            same_hours = keeps_counts and self.requests.dated and not settings.requests_start
            if same_hours and market.lead and align.overlap(self.requests, market.lead[0]):
                first = align.same_instant(self.requests, *market.lead)
                remedy = "Add data, use fewer frames, or set another prices_start."
                counts = self.requests.take(first + np.arange(frames), remedy)
                starts["requests"] = align.spell_start(self.requests, first)
            else:
                counts = follow("requests", self.requests, clock[:frames])
            counts = counts.transpose(2, 0, 1)[column]
            if self.requests.daily and zones:
                day = follow("requests", self.requests, np.unique(own_clock % 24))
                hour_of_day = np.searchsorted(np.unique(own_clock % 24), own_clock % 24)
                counts = day[hour_of_day, :, column[:, None]]
        else:
            week = synthetic.station_week(seed) if self.requests is None else self.requests
            if zones:
                counts = week[choose_stations(len(week), edges, seed)[:, None], own_clock % WEEK]
            else:
                counts = week[:, clock[:frames] % WEEK]

        if self.arrivals is None:
            arrivals = synthetic.arrivals(clock[:arrival_frames], seed)
        else:
            arrivals = follow("arrivals", self.arrivals, clock[:arrival_frames])
            if not arrivals.any():
                raise InputError(
                    f"{self.arrivals.name} has no job in the {arrival_frames} hours in which tasks "
                    "arrive. Use a busier stretch, or choose one with --set arrivals_start=WHEN."
                )

        zone = slice(None) if len(zones) > 1 else 0
        return Inputs(
            sites=sites,
            price=market.price[-frames:, zone],
            past_price=market.price[:-frames, zone],
            carbon=None if market.carbon is None else market.carbon[-frames:, zone],
            past_carbon=None if market.carbon is None else market.carbon[:-frames, zone],
            currency=market.currency,
            grid_load=market.grid_load[:, zone],
            caps=None if market.caps is None else market.caps[:, zone],
            stations=align.to_slots(counts, slots),
            stations_are_edges=isinstance(self.requests, Hourly) or bool(zones),
            arrivals=arrivals,
            starts=starts,
            zone_names=tuple(each.name for each in zones),
            edges=own_edges,
            jobs=place(self.jobs, frames, market.lead, self._synthetic_start(settings)),
        )

    def jobs_within(self, settings: TraceSettings, frames: int) -> tuple[Job, ...]:
        """The user's jobs that fall within the horizon, with their windows in frames."""
        lead = self._market(settings, self._zones(settings), frames, seed=0).lead
        return place(self.jobs, frames, lead, self._synthetic_start(settings))

    def _market(
        self, settings: TraceSettings, zones: tuple[Zone, ...], frames: int, seed: int
    ) -> Markets:
        carbon = self._uses_carbon(settings, zones)
        traces = self
        if getattr(settings, "calibrate_on", None) == "past":
            traces, zones = _without_interpolation(self), tuple(map(_without_interpolation, zones))
        if not zones:
            return traces._one_market(settings, frames, carbon, seed)
        hour = self._synthetic_start(settings) % WEEK
        return regions.cut(zones, settings, frames, hour, carbon, seed)

    def _zones(self, settings: TraceSettings) -> tuple[Zone, ...]:
        """The zones that `settings` ask for. None of the data may stand in for other data."""
        wanted = wanted_zones(settings)
        own = any(getattr(self, kind) is not None for kind in ZONE_KINDS)
        by_name = {zone.name.casefold(): zone for zone in self.zones}
        if wanted is None:
            if not self.zones and set(self.unread) <= {"zones"}:
                return ()
        elif not (self.zones or own or "zones" in self.unread):
            if isinstance(wanted, int):
                return tuple(Zone(synthetic_zones.name(number)) for number in range(wanted))
            return tuple(map(Zone, wanted))
        elif isinstance(wanted, int):
            if wanted <= len(self.zones):
                return self.zones[:wanted]
        elif all(name.casefold() in by_name for name in wanted):
            return tuple(by_name[name.casefold()] for name in wanted)
        asked = wanted if isinstance(wanted, int) else ",".join(wanted or "1")
        read = (
            f"the zones {', '.join(zone.name for zone in self.zones)}" if self.zones else "one zone"
        )
        raise InputError(
            f"The settings have zones={asked}, but the traces were read for {read}. "
            "Load them with the same value of zones, and use one run for each value."
        )

    def _uses_carbon(self, settings: TraceSettings, zones: tuple[Zone, ...]) -> bool:
        """Real prices get made-up carbon only where a charge, or another zone, needs some."""
        holders = zones or (self,)
        real_prices = any(holder.prices is not None for holder in holders)
        if any(holder.carbon is not None for holder in holders):
            return True
        if not getattr(settings, "carbon_price", 0):
            return bool(zones) and not real_prices
        if real_prices:
            warn(
                "carbon_price is set, but --traces has no carbon/, so carbon is synthetic and "
                "unrelated to the real prices. Add a file of it, or use --set carbon_price=0."
            )
        return True

    def _one_market(self, settings: TraceSettings, frames: int, carbon: bool, seed: int) -> Markets:
        """One zone, whose series are each matched to the prices' weekday and local hour."""
        starts: dict[str, str] = {}
        start = 0
        if self.prices is None:
            clock = self._synthetic_start(settings) % WEEK + np.arange(frames)
            price = synthetic.prices(np.arange(clock[0] - WEEK, clock[0] + frames), seed)
        else:
            options = Options("prices", settings)
            if self.carbon is not None and not (settings.prices_start or settings.carbon_start):
                shared = next(iter(self.price_weeks(frames)[0]), None)
                options = replace(options, settings=TraceSettings(prices_start=shared))
            start, price, _ = align.price_window(self.prices, frames, options)
            clock = self.prices.clock[start : start + frames]
            clock = clock - clock[0] // WEEK * WEEK
            starts["prices"] = align.spell_start(self.prices, start)

        found: dict[str, np.ndarray] = {}
        for kind, follow in (
            ("grid", lambda *given: align.follow(*given[:3])),
            ("caps", align.follow_caps),
            ("carbon", align.follow_carbon),
        ):
            if (series := getattr(self, kind)) is not None:
                options = Options(kind, settings)
                found[kind], first = follow(series, clock, options, self.prices, start)
                if series.dated:
                    starts[kind] = align.spell_start(series, first)
        if "grid" not in found:
            found["grid"] = synthetic.grid_load(clock, seed)
        if carbon and "carbon" not in found:
            hours = np.concatenate([clock[0] + np.arange(-WEEK, 0), clock])
            like = synthetic_zones.LIKE_PJM
            found["carbon"] = synthetic_zones.series("carbon", like, hours, hours, seed)
        known = min(len(price), len(found.get("carbon", price)))
        return Markets(
            clock=clock[:, None],
            price=price[-known:, None],
            carbon=found["carbon"][-known:, None] if carbon else None,
            grid_load=found["grid"][:, None],
            caps=found["caps"][:, None] if "caps" in found else None,
            currency=synthetic.CURRENCY if self.prices is None else self.prices.unit,
            starts=starts,
            lead=None if self.prices is None else (self.prices, start),
        )

    def _sites(self, zones: tuple[Zone, ...], sizes: list[int], seed: int) -> np.ndarray:
        if not zones:
            if self.sites is None:
                return synthetic.sites(sizes[0], seed)
            name = ", ".join(self.checksums.get("sites", ["the file"]))
            _require(sizes[0], len(self.sites), f"sites in {name}")
            return self.sites[: sizes[0]].copy()
        fewest = min((len(zone.sites) for zone in zones if zone.sites is not None), default=0)
        parts = []
        for number, (zone, size) in enumerate(zip(zones, sizes, strict=True)):
            if zone.sites is None:
                parts.append(synthetic_zones.sites(number, size, seed))
            elif len(zone.sites) >= size:
                parts.append(zone.sites[:size])
            else:
                raise InputError(
                    f"{sum(sizes)} edges put {size} in zone {zone.name}, which has "
                    f"{len(zone.sites)} sites. Add more, or use --set edges={fewest * len(zones)}."
                )
        return np.concatenate(parts)

    def _synthetic_start(self, settings: TraceSettings) -> int:
        """Without real prices, the first start that the user set gives the hour, or a dated job."""
        for kind in FILE_KINDS:
            options, trace = Options(kind, settings), getattr(self, kind)
            if options.get("start") and isinstance(trace, Hourly):
                return local_hour(trace.time(trace.start_index(options)))
            if options.get("start") and kind == "prices":
                return local_hour(parse_start(options.get("start")))
        return first_hour(self.jobs) or 0

    def _warn_of_idle_starts(self, settings: TraceSettings, zones: tuple[Zone, ...]) -> None:
        for kind in FILE_KINDS:
            if not Options(kind, settings).get("start") or isinstance(getattr(self, kind), Hourly):
                continue
            if kind in ZONE_KINDS and any(zone.dated for zone in zones):
                if kind != "prices":
                    warn(f"{kind}_start has no effect: in zones, all series go by prices_start.")
            elif kind != "prices" or first_hour(self.jobs) is None:
                effect = "sets only the weekday and hour" if kind == "prices" else "has no effect"
                warn(f"{kind}_start {effect}, because --traces holds no dated file of {kind}.")


def _without_interpolation(holder: _Holder) -> _Holder:
    """Fill gaps in prices and carbon with the last value, as interpolation reveals the next."""
    held: dict[str, Any] = {}
    for kind in ("prices", "carbon"):
        if (series := getattr(holder, kind)) is not None:
            known = np.where(series.filled, 0, np.arange(len(series)))
            held[kind] = replace(series, values=series.values[np.maximum.accumulate(known)])
    return replace(holder, **held)


def _content(data: object) -> Iterator[bytes]:
    """What identifies data, without the names of its files."""
    if isinstance(data, Hourly):
        yield repr((data.first, data.unit, data.dated, data.zoned, data.daily)).encode()
        yield from _content((data.offsets, data.values, data.filled))
    elif isinstance(data, np.ndarray):
        # NaN and zero each have more than one bit pattern.
        numbers = np.where(np.isnan(data), -np.inf, data + 0.0)
        yield str(data.shape).encode() + numbers.astype("<f8").tobytes()
    elif is_dataclass(data):
        yield from _content(
            tuple(getattr(data, each.name) for each in fields(data) if each.compare)
        )
    elif isinstance(data, tuple):
        for part in data:
            yield from _content(part)
    else:
        yield repr(data).encode()


def _require(edges: int, available: int, what: str) -> None:
    if available < edges:
        raise InputError(
            f"{edges} edges need as many {what}, which has {available}. "
            f"Add more, or use --set edges={available}."
        )
