"""Loads the traces that `--traces` or `traces=` names."""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from envs.errors import InputError, unknown_name
from envs.traces.alignment.inputs import wanted_zones
from envs.traces.alignment.markets import ZONE_KINDS, Zone, check_zones
from envs.traces.alignment.series import warn_if_utc
from envs.traces.bundle import Traces
from envs.traces.hourly import Hourly, warn
from envs.traces.own.events import read_events
from envs.traces.own.jobs import read_jobs
from envs.traces.own.models import read_models
from envs.traces.own.sites import read_sites
from envs.traces.publishers import tfl
from envs.traces.reading import read_kind
from envs.traces.settings import Options, TraceSettings
from envs.traces.sources import (
    ALL_KINDS,
    Location,
    Trace,
    TraceSource,
    data_files,
    locate,
    zone_folders,
)
from envs.traces.tables.table import PandasSource, TableSource, read_table

_log = logging.getLogger(__name__)


def load_traces(folder: TraceSource | None, settings: TraceSettings) -> Traces:
    """Read a folder of traces, pandas objects, or both. Kinds that are missing are synthetic.

    Args:
        folder: A folder with a subfolder for each kind of data, or None for synthetic traces only.
            It can also be a mapping. Its keys are kinds, such as `"prices"` or
            `"zones/texas/prices"`, and its values are pandas objects or `Trace` objects. The key
            `"folder"` adds a folder for the kinds that the mapping does not give.
        settings: They say how to read the files, and `zones` selects the zones.

    Returns:
        The data, to pass to `build_scenario` with the same `zones`. A `DataWarning` reports
        anything that was corrected or not used.

    Raises:
        InputError: Some data cannot be read as its kind, or the zones differ in currency or dates.

    >>> load_traces(None, TraceSettings()).describe()
    'Traces: synthetic sites, prices, grid, requests, arrivals.'
    """
    wanted = wanted_zones(settings)
    charged = bool(getattr(settings, "carbon_price", 0))
    if folder is None:
        return Traces(needs_carbon=charged or wanted is not None)
    top, zone_locations = locate(folder)
    found = top.contents()
    for path in zone_folders(place) if isinstance(place := found.get("zones"), Path) else ():
        location = zone_locations.setdefault(path.name.casefold(), Location())
        location.name, location.folder = path.name, path
    present = {*found, "zones"} if zone_locations else set(found)
    unread = [kind for kind in (("zones",) if wanted is None else ZONE_KINDS) if kind in present]
    _report_unread(top, unread, present, zoned=wanted is not None)

    sources = {kind: found[kind] for kind in ALL_KINDS if kind in found and kind not in unread}
    tasks = sources.get("tasks")
    if tasks and "arrivals" in sources and (isinstance(tasks, Trace) or data_files(tasks)):
        warn(f"Not used: {sources.pop('arrivals')}, since tasks/ gives the jobs themselves.")
    reader = _TraceReader(settings)
    traces = reader.read(sources)

    chosen: list[Location] = []
    # Synthetic zones may be given names only so that a table of events can refer to them.
    needs_data = isinstance(wanted, tuple) and bool(unread or "events" not in traces)
    if wanted is not None and ("zones" in present or needs_data):
        chosen = _choose_zones(zone_locations, wanted, (top.folder or Path()) / "zones")
    _report_unused_pandas(top, unread, [z for z in zone_locations.values() if z not in chosen])
    zones = tuple(map(reader.read_zone, chosen))
    if zones:
        check_zones(zones)
        _report_missing_kinds(zones, has_events="events" in traces)
        _report_shared_time_zone(zones, settings)
    return Traces(
        **traces,
        checksums=reader.checksums,
        zones=zones,
        unread=tuple(unread),
        keeps_counts=getattr(settings, "request_counts", "rescaled") != "rescaled",
        needs_carbon=charged or (wanted is not None and all(z.prices is None for z in zones)),
        all_zones=tuple(location.name for location in zone_locations.values()),
    )


def read_files(paths: Sequence[TableSource], options: Options) -> dict[str, Any]:
    """The data of one kind, as fields of `Traces`."""
    if options.kind == "sites":
        sites, edges = read_sites([read_table(path, options) for path in paths], options)
        return {"sites": sites, "edges": edges}
    if options.kind == "models":
        return {"models": read_models(paths, options)}
    if options.kind == "tasks":
        return {"jobs": read_jobs(paths, options)}
    if options.kind == "events":
        return {"events": read_events(paths, options)}
    trace = read_kind(paths, options)
    return {options.kind: tfl.typical_week(trace, options) if isinstance(trace, list) else trace}


class _TraceReader:
    """Reads sources, and collects their checksums by kind and name."""

    def __init__(self, settings: TraceSettings) -> None:
        self._settings = settings
        self.checksums: dict[str, dict[str, str]] = {}

    def read(self, sources: Mapping[str, Path | Trace], prefix: str = "") -> dict[str, Any]:
        """Fields of `Traces`, or of the `Zone` whose path is `prefix`."""
        traces: dict[str, Any] = {}
        for kind, source in sources.items():
            options = Options(kind, self._settings)
            tables: Sequence[TableSource]
            if isinstance(source, Trace):
                tables = [PandasSource(source.name, source.data)]
                try:
                    options = options.with_values(**source.options)
                    traces |= read_files(tables, options)
                except InputError as error:
                    raise InputError(_for_pandas(str(error), prefix + kind)) from None
            elif tables := data_files(source):
                traces |= read_files(tables, options)
            else:
                warn(f"{source} has no data file, so the scenario does without real {kind}.")
                continue
            files = {f"{prefix}{kind}/{table.name}": _sha256(table) for table in tables}
            self.checksums.setdefault(kind, {}).update(files)
            if not prefix and kind != "carbon" and isinstance(traces.get(kind), Hourly):
                warn_if_utc(traces[kind], options)
        return traces

    def read_zone(self, location: Location) -> Zone:
        prefix, sources = f"zones/{location.name}/", location.contents()
        try:
            traces = self.read(sources, prefix)
        except InputError as error:
            message = f"In zone {location.name}: {error}"
            if "_timezone=" in message and "Trace(" not in message:
                message += (
                    "\nA time zone that is set holds for every zone. If their clocks differ, write "
                    "each time with its offset instead, as in 2023-06-18T06:00-05:00."
                )
            raise InputError(message) from None
        # Different zones often use the same file names.
        for kind, trace in traces.items():
            if isinstance(trace, Hourly):
                traces[kind] = replace(trace, name=f"{prefix}{kind}/{trace.name}")
        traces["edges"] = tuple(
            replace(edge, where=f"{prefix}sites/{edge.where}") for edge in traces.get("edges", ())
        )
        return Zone(location.name, **traces)


def _sha256(source: TableSource) -> str:
    if isinstance(source, PandasSource):
        return source.sha256()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _for_pandas(message: str, key: str) -> str:
    """A reader's error, with the key of the pandas object and how to give options from Python."""
    hint = ""
    if option := re.search(rf"--set {key.rpartition('/')[2]}_(\w+)=", message):
        hint = f"\nIn Python, give an option like this: Trace(data, {option[1]}=...)."
    return f"traces[{key!r}]: {message}{hint}"


def _choose_zones(
    locations: Mapping[str, Location], wanted: int | tuple[str, ...], folder: Path
) -> list[Location]:
    """The named zones, or the first ones in alphabetical order."""
    names = [location.name for location in locations.values()]
    if isinstance(wanted, tuple):
        if not locations:
            raise InputError(
                f"The setting zones names subfolders of {folder}, but there are none. Add them, "
                "or give a number for synthetic zones."
            )
        for name in wanted:
            if name.casefold() not in locations:
                raise unknown_name("zone", name, names)
        chosen = [locations[name.casefold()] for name in wanted]
    elif wanted > len(locations):
        use = f", or use --set zones={','.join(names)}" if names else ""
        raise InputError(
            f"The settings ask for {wanted} zones, but {folder} has {len(names)}. Add more{use}. "
            "Without that folder, all zones are synthetic."
        )
    else:
        chosen = [locations[name] for name in sorted(locations)[:wanted]]
    if others := [location.name for location in locations.values() if location not in chosen]:
        _log.info("Zones not used: %s. Choose with --set zones=NAME,NAME.", ", ".join(others))
    return chosen


def _report_unread(top: Location, unread: list[str], present: set[str], zoned: bool) -> None:
    """A folder may hold data for one zone and for several. Warn if the needed kind is absent."""
    if not unread:
        return
    listed, root = ", ".join(f"{kind}/" for kind in unread), top.folder or "traces="
    if zoned and "zones" in present:
        _log.info("Not used: %s at the top of %s, since each zone has its own.", listed, root)
    elif zoned:
        warn(
            f"Not used: {listed} in {root}. With several zones, that data is read from "
            "zones/NAME/, and without it the zones are synthetic. For one zone, use --set zones=1."
        )
    elif "prices" in present:
        _log.info("Not used: zones/ in %s, since this scenario has one zone.", root)
    else:
        warn(
            f"Not used: zones/ in {root}, since this scenario has one zone, whose prices are "
            "therefore synthetic. Use --preset fleet, or --set zones=NAME."
        )


def _report_unused_pandas(top: Location, unread: list[str], zones: Sequence[Location]) -> None:
    keys = [kind for kind in top.pandas if kind in unread]
    keys += [f"zones/{zone.name}/{kind}" for zone in zones for kind in zone.pandas]
    if keys:
        warn(
            f"Not used: the pandas data for {', '.join(keys)}. With zones=1, keys are kinds such "
            'as "prices". Otherwise they are "zones/NAME/prices", for the zones that are in use.'
        )


def _report_missing_kinds(zones: Sequence[Zone], has_events: bool) -> None:
    for kind in ZONE_KINDS:
        lacking = [zone.name for zone in zones if getattr(zone, kind) is None]
        if 0 < len(lacking) < len(zones) and not (kind == "caps" and has_events):
            instead = "derived from the load" if kind == "caps" else "synthetic"
            warn(f"There is no {kind}/ in {', '.join(lacking)}. What is missing is {instead}.")


def _report_shared_time_zone(zones: Sequence[Zone], settings: TraceSettings) -> None:
    for kind in ZONE_KINDS:
        names = [zone.name for zone in zones if getattr(zone, kind) is not None]
        if (clock := Options(kind, settings).get("timezone")) and len(names) > 1:
            warn(
                f"{kind}_timezone puts the {kind} of {', '.join(names)} all on the clock of "
                f"{clock}. If theirs differ, leave it out and write each time with its offset."
            )
