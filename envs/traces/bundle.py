"""All the traces of a scenario as they were read, where they came from, and their fingerprint."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from envs.traces.alignment import markets
from envs.traces.alignment.events import Event
from envs.traces.alignment.inputs import cut_horizon, cut_markets, place_jobs, select_zones
from envs.traces.alignment.markets import ZONE_KINDS, Zone
from envs.traces.alignment.series import price_weeks
from envs.traces.hourly import WEEK, Hourly
from envs.traces.own.edges import Edge
from envs.traces.own.jobs import TrainingJob
from envs.traces.own.models import Model
from envs.traces.own.sheet import plain
from envs.traces.own.summary import summarise
from envs.traces.settings import FILE_KINDS, TraceSettings


@dataclass(frozen=True, eq=False)
class Traces:
    """The data that `load_traces` read.

    Sites, prices, grid load, carbon, requests and arrivals are synthetic where they are None.
    Without caps or events, events are derived from the grid load.
    """

    sites: np.ndarray | None = None
    prices: Hourly | None = None
    grid: Hourly | None = None
    requests: Hourly | np.ndarray | None = None  # by edge, or TfL's week as (stations, 168, 4)
    arrivals: Hourly | None = None
    caps: Hourly | None = None
    checksums: dict[str, dict[str, str]] = field(default_factory=dict, compare=False)
    carbon: Hourly | None = None
    zones: tuple[Zone, ...] = ()  # replace the sites, prices, grid, caps and carbon above
    # Folders that another value of the setting `zones` would read.
    unread: tuple[str, ...] = field(default=(), compare=False)
    needs_carbon: bool = field(default=False, compare=False)  # even if there is no carbon data
    edges: tuple[Edge, ...] = ()  # the columns of sites/ other than the coordinates
    models: tuple[Model, ...] = ()
    jobs: tuple[TrainingJob, ...] = ()  # replace the arrivals
    keeps_counts: bool = field(default=False, compare=False)  # requests are not rescaled
    events: tuple[Event, ...] | None = None
    site_load: Hourly | None = None
    solar: Hourly | None = None
    all_zones: tuple[str, ...] = field(default=(), compare=False)  # including those not read

    @property
    def top_zone(self) -> Zone:
        """The data at the top of the folder, as a zone without a name."""
        return Zone("", edges=self.edges, **{kind: getattr(self, kind) for kind in ZONE_KINDS})

    @property
    def sources(self) -> dict[str, dict[str, Any]]:
        """For each kind, whether it is real (in every zone), and the SHA-256 of each file."""
        always = {"sites", "prices", "grid", "requests"}
        always |= {"carbon"} if self.needs_carbon else set()
        always |= set() if self.jobs else {"arrivals"}
        tables = {"models": self.models, "tasks": self.jobs}
        sources = {}
        for kind in (*FILE_KINDS, *tables, "events", "site_load", "solar"):
            holders = self.zones if self.zones and kind in ZONE_KINDS else (self,)
            given = [
                bool(tables[kind]) if kind in tables else getattr(holder, kind) is not None
                for holder in holders
            ]
            files = self.checksums.get(kind, {})
            synthetic = any("synthetic" in name.lower() for name in files)
            if any(given) or kind in always:
                real = (all(given) or kind == "caps") and not synthetic
                sources[kind] = {"real": real, "files": files}
        return sources

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the data as read. File names, file formats and the readers do not affect it."""
        digest = hashlib.sha256()
        for part in _content(self):
            digest.update(part + b"\0")
        # Column names matter where they say which edge the values belong to.
        named = any(edge.name for holder in self.zones or (self,) for edge in holder.edges)
        for series in (self.requests if named else None, self.site_load, self.solar):
            if isinstance(series, Hourly):
                digest.update(repr(list(map(plain, series.columns))).encode())
        return digest.hexdigest()

    @property
    def given(self) -> str:
        """What the user's tables give, and what is sampled or calibrated. Empty without tables."""
        holders = self.zones or (self,)
        edges = [edge for holder in holders for edge in holder.edges or [Edge()]]
        caps = self.events is not None or all(holder.caps is not None for holder in holders)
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
        """The Sundays that can be a `prices_start`, and the skipped ones with the reason.

        With zones, a week is usable if every series of every zone covers it.
        """
        if self.zones:
            return markets.shared_sundays(self.zones, frames)
        if self.prices is None:
            return [], {}
        return price_weeks(self.prices, frames, self.carbon)

    inputs = cut_horizon

    def jobs_within(self, settings: TraceSettings, frames: int) -> tuple[TrainingJob, ...]:
        """The user's jobs that fall within the horizon, with their windows in frames."""
        zones = select_zones(self, settings)
        return place_jobs(self, cut_markets(self, settings, zones, frames, seed=0))


def _content(data: object) -> Iterator[bytes]:
    """The bytes that identify some data. Fields marked `compare=False` are left out."""
    if isinstance(data, Hourly):
        yield repr((int(data.first), data.unit, data.dated, data.zoned, data.daily)).encode()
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
        yield f"{len(data)} items".encode()
        for part in data:
            yield from _content(part)
    else:
        yield repr(data.item() if isinstance(data, np.generic) else data).encode()
