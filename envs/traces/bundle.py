"""All the traces of a scenario, and the arrays that they give for one horizon."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from envs.errors import InputError
from envs.traces import align, synthetic
from envs.traces.hourly import WEEK, Hourly, local_hour, spell_hour, warn
from envs.traces.settings import KINDS, Options, TraceSettings, parse_start


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the traces say about one horizon. Frames are hours."""

    sites: np.ndarray  # (edges, 2) latitude and longitude in degrees
    price: np.ndarray  # (frames,) `currency` per MWh
    past_price: np.ndarray  # (1 to 168,) the hours before frame 0, oldest first
    currency: str
    grid_load: np.ndarray  # (frames,)
    caps: np.ndarray | None  # (frames,) kWh, inf outside events; None if the user gave none
    stations: np.ndarray  # (stations, frames, slots) typical counts
    stations_are_edges: bool  # whether row j is edge j
    arrivals: np.ndarray  # (arrival_frames,) jobs per hour
    starts: dict[str, str]  # the local time of frame 0 in each dated trace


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

    @property
    def sources(self) -> dict[str, dict[str, Any]]:
        """For each kind, whether it is real, and the SHA-256 of each of its files."""
        sources = {}
        for kind in KINDS:
            given, files = getattr(self, kind) is not None, self.checksums.get(kind, {})
            made_up = any("synthetic" in name.lower() for name in files)
            if given or kind != "caps":
                sources[kind] = {"real": given and not made_up, "files": files}
        return sources

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the data as read, whatever the files are called and however they were saved."""
        digest = hashlib.sha256()
        for kind in KINDS:
            trace = getattr(self, kind)
            digest.update(kind.encode())
            if isinstance(trace, Hourly):
                digest.update(
                    repr((trace.first, trace.unit, trace.dated, trace.zoned, trace.daily)).encode()
                )
                arrays = [trace.offsets, trace.values, trace.filled]
            else:
                arrays = [] if trace is None else [trace]
            for array in arrays:
                # NaN and zero each have more than one bit pattern.
                plain = np.where(np.isnan(array), -np.inf, array + 0.0)
                digest.update(str(array.shape).encode() + plain.astype("<f8").tobytes())
        return digest.hexdigest()

    def describe(self) -> str:
        """One line that says which kinds are real and which are synthetic."""
        groups = {
            label: [kind for kind, source in self.sources.items() if source["real"] is real]
            for label, real in (("real", True), ("synthetic", False))
        }
        parts = [f"{label} {', '.join(kinds)}" for label, kinds in groups.items() if kinds]
        return f"Traces: {'; '.join(parts)}."

    def price_weeks(self, frames: int = WEEK) -> tuple[list[str], dict[str, str]]:
        """Each usable Sunday as a value for `prices_start`, and the skipped ones with why."""
        return ([], {}) if self.prices is None else align.price_weeks(self.prices, frames)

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
        self._warn_of_idle_starts(settings)
        starts: dict[str, str] = {}
        span = max(frames, arrival_frames)
        start = 0
        if self.prices is None:
            clock = self._synthetic_start(settings) % WEEK + np.arange(span)
            history = WEEK
            price = synthetic.prices(np.arange(clock[0] - WEEK, clock[0] + frames), seed)
        else:
            options = Options("prices", settings)
            start, price, history = align.price_window(self.prices, frames, options)
            clock = self.prices.clock[start : start + frames]
            clock = np.concatenate([clock, clock[-1] + 1 + np.arange(span - frames)])
            clock = clock - clock[0] // WEEK * WEEK
            starts["prices"] = _spell_start(self.prices, start)

        def follow(kind: str, series: Hourly, hours: int) -> np.ndarray:
            values, first = align.follow(series, clock[:hours], Options(kind, settings))
            if series.dated:
                starts[kind] = _spell_start(series, first)
            return values

        if self.grid is None:
            grid_load = synthetic.grid_load(clock[:frames], seed)
        else:
            grid_load = follow("grid", self.grid, frames)

        if isinstance(self.requests, Hourly):
            _require(edges, len(self.requests.columns), f"columns in {self.requests.name}")
            counts = follow("requests", self.requests, frames).transpose(2, 0, 1)[:edges]
        else:
            week = synthetic.station_week(seed) if self.requests is None else self.requests
            counts = week[:, clock[:frames] % WEEK]

        if self.arrivals is None:
            arrivals = synthetic.arrivals(clock[:arrival_frames], seed)
        else:
            arrivals = follow("arrivals", self.arrivals, arrival_frames)
            if not arrivals.any():
                raise InputError(
                    f"{self.arrivals.name} has no job in the {arrival_frames} hours in which tasks "
                    "arrive. Use a busier stretch, or choose one with --set arrivals_start=WHEN."
                )

        caps = None
        if self.caps is not None:
            options = Options("caps", settings)
            caps, first = align.follow_caps(self.caps, clock[:frames], options, self.prices, start)
            if self.caps.dated:
                starts["caps"] = _spell_start(self.caps, first)

        return Inputs(
            sites=self._sites(edges, seed),
            price=price[history:],
            past_price=price[:history],
            currency=synthetic.CURRENCY if self.prices is None else self.prices.unit,
            grid_load=grid_load,
            caps=caps,
            stations=align.to_slots(counts, slots),
            stations_are_edges=isinstance(self.requests, Hourly),
            arrivals=arrivals,
            starts=starts,
        )

    def _sites(self, edges: int, seed: int) -> np.ndarray:
        if self.sites is None:
            return synthetic.sites(edges, seed)
        name = ", ".join(self.checksums.get("sites", ["the file"]))
        _require(edges, len(self.sites), f"sites in {name}")
        return self.sites[:edges].copy()

    def _synthetic_start(self, settings: TraceSettings) -> int:
        """Without real prices, the first start that the user set gives the weekday and hour."""
        for kind in KINDS:
            options, trace = Options(kind, settings), getattr(self, kind)
            if options.get("start") and isinstance(trace, Hourly):
                return local_hour(trace.time(trace.start_index(options)))
            if options.get("start") and kind == "prices":
                return local_hour(parse_start(options.get("start")))
        return 0

    def _warn_of_idle_starts(self, settings: TraceSettings) -> None:
        for kind in KINDS:
            if Options(kind, settings).get("start") and not isinstance(getattr(self, kind), Hourly):
                effect = "sets only the weekday and hour" if kind == "prices" else "has no effect"
                warn(f"{kind}_start {effect}, because --traces holds no dated file of {kind}.")


def _spell_start(series: Hourly, index: int) -> str:
    """The start as a setting would give it. The second of two equal hours needs its offset."""
    if 0 < index < len(series) and series.clock[index] == series.clock[index - 1]:
        return series.spell(index)
    return spell_hour(local_hour(series.time(index)))


def _require(edges: int, available: int, what: str) -> None:
    if available < edges:
        raise InputError(
            f"{edges} edges need as many {what}, which has {available}. "
            f"Add more, or use --set edges={available}."
        )
