"""Time series with a column for each edge: requests, site load and solar generation."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from envs.errors import InputError, unknown_name
from envs.streams import stream
from envs.traces.alignment.markets import Markets
from envs.traces.alignment.series import (
    align_to_clock,
    clock_at,
    format_start,
    overlap,
    same_instant,
)
from envs.traces.hourly import DAY, WEEK, Hourly, warn
from envs.traces.own.edges import Edge
from envs.traces.own.sheet import plain
from envs.traces.settings import Options, TraceSettings
from envs.traces.synthetic import single_zone

WEEKS_OF_HISTORY = 4  # the most that are averaged into the expected demand


@dataclass
class EdgeAligner:
    """Aligns such series to one horizon, and records in `starts` where each dated one begins."""

    settings: TraceSettings
    market: Markets
    zone_sizes: Sequence[int]
    edges: Sequence[Edge]  # those in use
    site_tables: Sequence[Sequence[Edge]]  # every row of each zone's sites/
    starts: dict[str, str] = field(default_factory=dict)

    def requests(
        self, requests: Hourly | np.ndarray | None, by_zone: bool, seed: int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The horizon's request counts, and the counts that could be expected before it began.

        Both are (edges or stations, frames, parts of an hour). A typical week or day is its own
        expectation. A record of real hours is predicted from its earlier weeks, and has no
        expectation (None) if there are none.
        """
        unscaled = getattr(self.settings, "request_counts", "rescaled") != "rescaled"
        if isinstance(requests, Hourly):
            require_enough(len(self.edges), len(requests.columns), f"columns in {requests.name}")
            column = _columns_by_name_or_order(requests, self.edges, warn_unused=unscaled)
            if requests.daily:
                counts = self._typical_day(requests, "requests", column)
                return counts, counts
            values, first = self._align(requests, "requests", same_hours=unscaled)
            earlier = _mean_of_earlier_weeks(requests, first, self.market.clock[:, 0])
            expected = None if earlier is None else earlier.transpose(2, 0, 1)[column]
            return values.transpose(2, 0, 1)[column], expected
        if unscaled and requests is None:
            raise InputError(
                "request_counts uses the counts in requests/ without rescaling, but --traces has "
                "no requests/. Add that folder, or leave the setting out."
            )
        week = single_zone.station_week(seed) if requests is None else requests
        if by_zone:
            stations = choose_stations(len(week), len(self.edges), seed)
            counts = week[stations[:, None], self._edge_clock % WEEK]
        else:
            counts = week[:, self.market.clock[:, 0] % WEEK]
        return counts, counts

    def energy(self, kind: str, series: Hourly | None) -> np.ndarray:
        """(frames, edges) kWh of site load or solar. An edge without a column has none."""
        energy = np.zeros((len(self.market.clock), len(self.edges)))
        if series is None:
            return energy
        column = self._energy_columns(series)
        if series.daily:
            values = self._typical_day(series, kind, column).T
        else:
            values = self._align(series, kind, same_hours=True)[0][:, column]
        return np.where(column >= 0, values, energy)

    @property
    def _edge_clock(self) -> np.ndarray:
        """(edges, frames) Each edge's local hour."""
        return np.repeat(self.market.clock.T, self.zone_sizes, axis=0)

    def _typical_day(self, series: Hourly, kind: str, column: np.ndarray) -> np.ndarray:
        """(edges, frames, ...) Each edge's column of a daily profile, on its zone's clock."""
        hour_of_day = self._edge_clock % DAY
        hours = np.unique(hour_of_day)
        day, _ = align_to_clock(series, hours, Options(kind, self.settings))
        return np.moveaxis(day, -1, 0)[column[:, None], np.searchsorted(hours, hour_of_day)]

    def _align(self, series: Hourly, kind: str, same_hours: bool) -> tuple[np.ndarray, int]:
        """The values in each frame, and the index of frame 0.

        With `same_hours` they are those of the horizon's own dates, if the series has them.
        Otherwise the series is matched by weekday and hour.
        """
        options, market = Options(kind, self.settings), self.market
        by_date = same_hours and series.dated and not options.get("start")
        indices = None
        if by_date and market.lead and overlap(series, market.lead[0]):
            indices = same_instant(series, *market.lead) + np.arange(len(market.clock))
        elif by_date and kind != "requests" and market.dated and not market.lead:
            located = series.locate(market.local_hours[:, 0])
            indices = located if series.covers(located[:1]) else None
        if indices is None:
            values, first = align_to_clock(series, market.clock[:, 0], options)
            if by_date and kind != "requests" and market.dated:
                warn(
                    f"{series.name} runs {series.span()} and does not cover the horizon's dates, "
                    f"so it is matched by weekday and hour, from {series.spell(first)}."
                )
        else:
            remedy = "Add data, use fewer frames, or set another prices_start."
            values, first = series.take(indices, remedy), int(indices[0])
        if series.dated:
            self.starts[kind] = format_start(series, first)
        return values, first

    def _energy_columns(self, series: Hourly) -> np.ndarray:
        """(edges,) Each edge's column, or -1 for none. Columns may name only some of the edges."""
        names = [edge.name or str(number) for number, edge in enumerate(self.edges)]
        listed = [edge.name for table in self.site_tables for edge in table if edge.name]
        known = {plain(name): name for name in (*names, *listed)}
        columns = list(map(plain, series.columns))
        if unknown := [name for name in series.columns if plain(name) not in known]:
            if len(columns) >= len(names):
                return _columns_by_name_or_order(series, self.edges, warn_unused=True)
            raise InputError(
                f"{series.name} has {len(columns)} column{'s' * (len(columns) > 1)} for "
                f"{len(names)} edges, so each column must name its edge. "
                f"{unknown_name('edge', unknown[0], known.values())}"
            )
        used = list(map(plain, names))
        if shared := [name for name in columns if used.count(name) > 1]:
            raise InputError(
                f"{series.name} has a column for {known[shared[0]]!r}, but several edges have that "
                "name. Rename them in sites/."
            )
        _warn_of_unused_columns(series, [i for i, c in enumerate(columns) if c not in used], names)
        return np.array([columns.index(name) if name in columns else -1 for name in used])


def choose_stations(stations: int, edges: int, seed: int) -> np.ndarray:
    """(edges,) A random station for each edge. No station is reused until all have been used."""
    return np.resize(stream(seed, "stations").permutation(stations), edges)


def to_slots(counts: np.ndarray, slots: int) -> np.ndarray:
    """Spread (..., parts) counts of an hour over (..., slots), keeping each hour's total."""
    parts = counts.shape[-1]
    elapsed = np.arange(slots + 1) * parts / slots - np.arange(parts)[:, None]
    shares = np.diff(np.clip(elapsed, 0, 1), axis=1)
    return (counts.reshape(-1, parts) @ shares).reshape(*counts.shape[:-1], slots)


def require_enough(edges: int, available: int, what: str) -> None:
    """Raise unless a table has a row or a column for every edge."""
    if available < edges:
        raise InputError(
            f"{edges} edges need as many {what}, which has {available}. "
            f"Add more, or use --set edges={available}."
        )


def _mean_of_earlier_weeks(series: Hourly, first: int, clock: np.ndarray) -> np.ndarray | None:
    """For each frame, the mean of the same hour of the week in the last weeks before index `first`.

    Returns None if some frame has no such hour in the data.
    """
    hours = clock_at(series, np.array([first]))[0] + (clock - clock[0]) % WEEK
    total = np.zeros((len(clock), *series.values.shape[1:]))
    weeks = np.zeros(len(clock))
    for weeks_ago in range(1, WEEKS_OF_HISTORY + 1):
        indices = series.locate(hours - weeks_ago * WEEK)
        usable = (indices >= 0) & (indices < min(first, len(series)))
        usable[usable] = ~series.missing[indices[usable]]
        total[usable] += series.values[indices[usable]]
        weeks += usable
    return total / weeks[:, None, None] if weeks.all() else None


def _columns_by_name_or_order(
    series: Hourly, edges: Sequence[Edge], warn_unused: bool
) -> np.ndarray:
    """(edges,) The column with each edge's name, if all have one. Otherwise column j is edge j."""
    columns, names = list(map(plain, series.columns)), [plain(edge.name) for edge in edges]
    chosen = list(range(len(edges)))
    if len(set(names)) == len(names) and set(names) <= set(columns):
        chosen = [columns.index(name) for name in names]
    for place, name in zip(chosen, names, strict=True):
        if (column := columns[place]) != name and column in names and not column.isdecimal():
            lacking = next((edge.name for edge in edges if plain(edge.name) not in columns), name)
            raise InputError(
                f"The columns of {series.name} are named after sites, in another order, but "
                f"{lacking!r} has none of its own. Give each edge a column with its name."
            )
    if warn_unused:
        _warn_of_unused_columns(series, sorted(set(range(len(columns))) - set(chosen)), names)
    return np.array(chosen)


def _warn_of_unused_columns(series: Hourly, unused: Sequence[int], edges: Sequence[str]) -> None:
    if unused:
        warn(
            f"Not used: {len(unused)} of the columns of {series.name}, such as "
            f"{series.columns[unused[0]]!r}, because there are {len(edges)} edges."
        )
