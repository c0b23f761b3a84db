"""The arrays that the traces give for one horizon, and the steps that produce them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from envs.errors import InputError
from envs.traces.alignment import edge_series, markets
from envs.traces.alignment.events import ScheduledEvent, schedule_events
from envs.traces.alignment.markets import ZONE_KINDS, Markets, Zone
from envs.traces.alignment.series import align_to_clock, format_start
from envs.traces.hourly import WEEK, Hourly, local_hour, warn
from envs.traces.own.edges import Edge, first_edges
from envs.traces.own.jobs import TrainingJob, first_hour, place
from envs.traces.settings import FILE_KINDS, METER_KINDS, Options, TraceSettings, parse_start
from envs.traces.synthetic import multi_zone, single_zone

if TYPE_CHECKING:
    from envs.traces.bundle import Traces


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the traces say about one horizon. Frames are hours.

    With several zones, prices, carbon, grid load and caps have a last axis for the zone.
    """

    sites: np.ndarray  # (edges, 2) latitude and longitude in degrees, zone after zone
    price: np.ndarray  # (frames,) `currency` per MWh
    past_price: np.ndarray  # (1 to 168,) the hours before frame 0, oldest first
    carbon: np.ndarray | None  # (frames,) grams of CO2e per kWh
    past_carbon: np.ndarray | None
    currency: str
    grid_load: np.ndarray  # (frames,)
    caps: np.ndarray | None  # (frames,) kWh, inf outside events; None or NaN if the user gave none
    events: tuple[ScheduledEvent, ...] | None  # None if there is no table of events
    stations: np.ndarray  # (stations, frames, slots) request counts
    expected_stations: np.ndarray | None  # the same as known in advance; None if there is no basis
    stations_are_edges: bool  # whether row j is edge j
    site_load: np.ndarray  # (frames, edges) kWh of site_load/ minus solar/
    arrivals: np.ndarray  # (arrival_frames,) jobs per hour
    starts: dict[str, str]  # the local time of frame 0 in each dated trace
    zone_names: tuple[str, ...]  # empty for the single zone at the top of the folder
    edges: tuple[Edge, ...]  # the user's description of each edge
    jobs: tuple[TrainingJob, ...]  # the user's jobs, with their windows in frames


def cut_horizon(
    traces: "Traces",
    settings: TraceSettings,
    *,
    edges: int,
    frames: int,
    slots: int,
    arrival_frames: int,
    seed: int,
) -> Inputs:
    """Cut one horizon out of the loaded traces, and sample the missing kinds from `seed`.

    The prices come first, because they decide which hour each frame is. Every other trace is then
    aligned to that clock.
    """
    zones = select_zones(traces, settings)
    _warn_of_unused_starts(traces, settings, zones)
    market = cut_markets(traces, settings, zones, frames, seed)

    sizes = [len(part) for part in np.array_split(np.arange(edges), len(zones) or 1)]
    sites = _sites(traces, zones, sizes, seed)
    tables = [zone.edges for zone in zones or (traces.top_zone,)]
    own_edges = first_edges(tables, sizes)
    aligner = edge_series.EdgeAligner(settings, market, sizes, own_edges, tables)
    counts, expected = aligner.requests(traces.requests, bool(zones), seed)
    site_load = aligner.energy("site_load", traces.site_load) - aligner.energy(
        "solar", traces.solar
    )
    arrivals, arrivals_start = _arrivals(traces.arrivals, settings, market, arrival_frames, seed)

    zone_names = tuple(zone.name for zone in zones)
    events = None
    if traces.events is not None:
        events = schedule_events(traces.events, market, zone_names, traces.all_zones)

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
        events=events,
        stations=edge_series.to_slots(counts, slots),
        expected_stations=None if expected is None else edge_series.to_slots(expected, slots),
        stations_are_edges=isinstance(traces.requests, Hourly) or bool(zones),
        site_load=site_load,
        arrivals=arrivals,
        starts=market.starts | aligner.starts | arrivals_start,
        zone_names=zone_names,
        edges=own_edges,
        jobs=place_jobs(traces, market),
    )


def wanted_zones(settings: TraceSettings) -> int | tuple[str, ...] | None:
    """The number or the names of the zones to read from zones/. None for the top of the folder."""
    zones = getattr(settings, "zones", 1)
    return None if zones == 1 else zones


def select_zones(traces: "Traces", settings: TraceSettings) -> tuple[Zone, ...]:
    """The zones that `settings` ask for, or none for the single zone at the top of the folder.

    Traces that were loaded for other zones are refused, so that real data is never replaced by
    synthetic data without notice.
    """
    wanted = wanted_zones(settings)
    has_top_data = any(getattr(traces, kind) is not None for kind in ZONE_KINDS)
    by_name = {zone.name.casefold(): zone for zone in traces.zones}
    if wanted is None:
        if not traces.zones and set(traces.unread) <= {"zones"}:
            return ()
    elif not (traces.zones or has_top_data or "zones" in traces.unread):
        names = map(multi_zone.name, range(wanted)) if isinstance(wanted, int) else wanted
        return tuple(map(Zone, names))
    elif isinstance(wanted, int):
        if wanted <= len(traces.zones):
            return traces.zones[:wanted]
    elif all(name.casefold() in by_name for name in wanted):
        return tuple(by_name[name.casefold()] for name in wanted)
    asked = wanted if isinstance(wanted, int) else ",".join(wanted or "1")
    loaded = ", ".join(zone.name for zone in traces.zones)
    raise InputError(
        f"The settings have zones={asked}, but the traces were read for "
        f"{f'the zones {loaded}' if loaded else 'one zone'}. Load them with the same value of "
        "zones, and use a separate run for each value."
    )


def cut_markets(
    traces: "Traces", settings: TraceSettings, zones: tuple[Zone, ...], frames: int, seed: int
) -> Markets:
    """The prices, carbon, grid load and caps of one horizon, and the clock that they set."""
    holders = zones or (traces.top_zone,)
    carbon = _uses_carbon(settings, holders, bool(zones))
    if getattr(settings, "calibrate_tariffs", None) == "past":
        holders = tuple(zone.without_interpolation() for zone in holders)
    start = _start_without_prices(traces, settings)
    if zones:
        return markets.cut_zones(holders, settings, frames, start, carbon, seed)
    return markets.cut_single_zone(holders[0], settings, frames, start, carbon, seed)


def place_jobs(traces: "Traces", market: Markets) -> tuple[TrainingJob, ...]:
    """The user's jobs that fall within the horizon, with their windows in frames."""
    return place(traces.jobs, len(market.clock), market.lead, int(market.local_hours[0, 0]))


def _uses_carbon(settings: TraceSettings, holders: tuple[Zone, ...], several: bool) -> bool:
    """Real prices get synthetic carbon only if a carbon price, or another zone, needs it."""
    real_prices = any(holder.prices is not None for holder in holders)
    if any(holder.carbon is not None for holder in holders):
        return True
    if not getattr(settings, "carbon_price", 0):
        return several and not real_prices
    if real_prices:
        warn(
            "carbon_price is set, but --traces has no carbon/, so carbon is synthetic and "
            "unrelated to the real prices. Add carbon data, or use --set carbon_price=0."
        )
    return True


def _start_without_prices(traces: "Traces", settings: TraceSettings) -> int | None:
    """The local hour of frame 0 if no price file sets it, or None if nothing gives a date.

    It is the first start that the user set, or else the first dated job's arrival, or else the
    Sunday before the first dated event.
    """
    for kind in FILE_KINDS:
        options, trace = Options(kind, settings), getattr(traces, kind)
        if options.get("start") and isinstance(trace, Hourly):
            return local_hour(trace.time(trace.start_index(options)))
        if options.get("start") and kind == "prices":
            return local_hour(parse_start(options.get("start")))
    if (arrival := first_hour(traces.jobs)) is not None:
        return arrival
    event_hours = [event.local_hour for event in traces.events or () if event.dated]
    return min(event_hours) // WEEK * WEEK if event_hours else None


def _sites(traces: "Traces", zones: tuple[Zone, ...], sizes: list[int], seed: int) -> np.ndarray:
    """(edges, 2) The first sites of each zone."""
    if not zones:
        if traces.sites is None:
            return single_zone.sites(sizes[0], seed)
        name = ", ".join(traces.checksums.get("sites", ["the file"]))
        edge_series.require_enough(sizes[0], len(traces.sites), f"sites in {name}")
        return traces.sites[: sizes[0]].copy()
    fewest = min((len(zone.sites) for zone in zones if zone.sites is not None), default=0)
    parts = []
    for number, (zone, size) in enumerate(zip(zones, sizes, strict=True)):
        if zone.sites is None:
            parts.append(multi_zone.sites(number, size, seed))
        elif len(zone.sites) >= size:
            parts.append(zone.sites[:size])
        else:
            raise InputError(
                f"With {sum(sizes)} edges, zone {zone.name} needs {size} sites, but it has "
                f"{len(zone.sites)}. Add more, or use --set edges={fewest * len(zones)}."
            )
    return np.concatenate(parts)


def _arrivals(
    series: Hourly | None, settings: TraceSettings, market: Markets, frames: int, seed: int
) -> tuple[np.ndarray, dict[str, str]]:
    """(frames,) Job submissions per hour, and where they start if they are dated."""
    clock = market.clock[:, 0]
    clock = np.concatenate([clock, clock[-1] + 1 + np.arange(frames - len(clock))])[:frames]
    if series is None:
        return single_zone.arrivals(clock, seed), {}
    arrivals, first = align_to_clock(series, clock, Options("arrivals", settings))
    if not arrivals.any():
        raise InputError(
            f"{series.name} has no job in the {frames} hours in which tasks arrive. Use data from "
            "a busier period, or choose one with --set arrivals_start=WHEN."
        )
    return arrivals, {"arrivals": format_start(series, first)} if series.dated else {}


def _warn_of_unused_starts(
    traces: "Traces", settings: TraceSettings, zones: tuple[Zone, ...]
) -> None:
    has_dates = first_hour(traces.jobs) is not None or any(
        each.dated for each in (*(traces.events or ()), traces.site_load, traces.solar) if each
    )
    for kind in (*FILE_KINDS, *METER_KINDS):
        trace = getattr(traces, kind)
        if not Options(kind, settings).get("start") or isinstance(trace, Hourly):
            continue
        if kind in ZONE_KINDS and any(zone.dated for zone in zones):
            if kind != "prices":
                warn(f"{kind}_start has no effect: with zones, every series uses prices_start.")
        elif kind != "prices" or not has_dates:
            effect = "sets only the weekday and hour" if kind == "prices" else "has no effect"
            warn(f"{kind}_start {effect}, because --traces holds no dated file of {kind}.")
