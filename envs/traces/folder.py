"""Reading the folder that `--traces` names."""

import hashlib
import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from envs.errors import InputError, unknown_name
from envs.traces import align, regions
from envs.traces.bundle import Traces, wanted_zones
from envs.traces.hourly import Hourly, warn
from envs.traces.own.jobs import read_jobs
from envs.traces.own.models import read_models
from envs.traces.publishers import tfl
from envs.traces.reading import read_kind
from envs.traces.regions import ZONE_KINDS, Zone
from envs.traces.settings import FILE_KINDS, OWN_KINDS, Options, TraceSettings
from envs.traces.sites import read_sites_and_edges
from envs.traces.tables.table import read_table

_log = logging.getLogger(__name__)

_AT_THE_TOP = (*FILE_KINDS, *OWN_KINDS, "zones", "images")
_NOT_DATA = ("readme", "licen", "notice", "thumbs.db", "desktop.ini", "sha256sum", "schema.csv")
_NOT_DATA_SUFFIXES = (".md", ".pdf", ".bak", ".tmp", ".png", ".py", ".ipynb")
_SETTINGS_SUFFIXES = (".toml",)

_Checksums = dict[str, dict[str, str]]


def load_traces(folder: Path | str | None, settings: TraceSettings) -> Traces:
    """Read each kind of trace from its subfolder. A kind that is missing is synthetic.

    Args:
        folder: What `--traces` names, or None for synthetic traces only.
        settings: They settle what a file leaves open, and `zones` picks the folders of zones/.

    Returns:
        The data, for `build_scenario` with the same `zones`. A `DataWarning` names what was
        repaired or left unread.

    Raises:
        InputError: A folder or file cannot be read as its kind, or the zones do not agree in
            currency or dates.

    >>> load_traces(None, TraceSettings()).describe()
    'Traces: synthetic sites, prices, grid, requests, arrivals.'
    """
    wanted = wanted_zones(settings)
    charged = bool(getattr(settings, "carbon_price", 0))
    if folder is None:
        return Traces(needs_carbon=charged or wanted is not None)
    root = Path(folder)
    found = _subfolders(root, _AT_THE_TOP)
    unread = [kind for kind in (("zones",) if wanted is None else ZONE_KINDS) if kind in found]
    _name_unread(root, unread, found, wanted is not None)
    checksums: _Checksums = {}
    top = {k: found[k] for k in (*FILE_KINDS, *OWN_KINDS) if k in found and k not in unread}
    if {"tasks", "arrivals"} <= top.keys() and data_files(top["tasks"]):
        warn(f"Not used: {top.pop('arrivals')}, since tasks/ gives the jobs themselves.")
    traces = _read(top, root, settings, checksums)
    for kind, trace in traces.items():
        if isinstance(trace, Hourly) and kind != "carbon":
            align.warn_if_utc(trace, Options(kind, settings))
    zones: tuple[Zone, ...] = ()
    if wanted is not None and (isinstance(wanted, tuple) or "zones" in found):
        places = _zone_folders(found.get("zones", root / "zones"), wanted)
        zones = tuple(_read_zone(place, root, settings, checksums) for place in places)
        regions.check(zones)
        _name_lacking(zones)
        _warn_of_one_clock(zones, settings)
    return Traces(
        **traces,
        checksums=checksums,
        zones=zones,
        unread=tuple(unread),
        keeps_counts=getattr(settings, "request_counts", "rescaled") != "rescaled",
        needs_carbon=charged or (wanted is not None and all(z.prices is None for z in zones)),
    )


def _read(
    subfolders: dict[str, Path], root: Path, settings: TraceSettings, checksums: _Checksums
) -> dict[str, Any]:
    """Each subfolder's data by kind. Its files are entered in `checksums`."""
    traces: dict[str, Any] = {}
    for kind, subfolder in subfolders.items():
        options = Options(kind, settings)
        if not (paths := data_files(subfolder)):
            warn(f"{subfolder} has no data file, so the scenario does without real {kind}.")
            continue
        traces |= read_files(paths, options)
        place = subfolder.relative_to(root).with_name(kind).as_posix()
        checksums.setdefault(kind, {}).update({f"{place}/{p.name}": sha256(p) for p in paths})
    return traces


def read_files(paths: Sequence[Path], options: Options) -> dict[str, Any]:
    """One subfolder's data, as fields of `Traces`."""
    if options.kind == "sites":
        sites, edges = read_sites_and_edges([read_table(path, options) for path in paths], options)
        return {"sites": sites, "edges": edges}
    if options.kind == "models":
        return {"models": read_models(paths, options)}
    if options.kind == "tasks":
        return {"jobs": read_jobs(paths, options)}
    trace = read_kind(paths, options)
    return {options.kind: tfl.typical_week(trace, options) if isinstance(trace, list) else trace}


def _read_zone(place: Path, root: Path, settings: TraceSettings, checksums: _Checksums) -> Zone:
    subfolders = _subfolders(place, ZONE_KINDS)
    try:
        traces = _read(subfolders, root, settings, checksums)
    except InputError as error:
        message = f"In zone {place.name}: {error}"
        if "_timezone=" in message:
            message += (
                "\nA time zone that is set holds for every zone. If their clocks differ, write "
                "each time with its offset instead, as in 2023-06-18T06:00-05:00."
            )
        raise InputError(message) from None
    # Zones tend to call their files the same.
    for kind, trace in traces.items():
        if isinstance(trace, Hourly):
            traces[kind] = replace(trace, name=f"zones/{place.name}/{kind}/{trace.name}")
    traces["edges"] = tuple(
        replace(edge, where=f"zones/{place.name}/sites/{edge.where}")
        for edge in traces.get("edges", ())
    )
    return Zone(place.name, **traces)


def _zone_folders(folder: Path, wanted: int | tuple[str, ...]) -> list[Path]:
    """The named folders, or the first of them in alphabetical order."""
    if not folder.is_dir():
        raise InputError(
            f"The setting zones names folders of {folder}, which does not exist. "
            "Add them, or give a count for synthetic zones."
        )
    places = {}
    for path in _listing(folder):
        if path.is_dir():
            places[path.name.casefold()] = path
        elif not _is_note(path):
            warn(f"{path} is not read. A zone's files belong in {folder / 'NAME' / 'KIND'}.")
    names = [path.name for path in places.values()]
    if isinstance(wanted, tuple):
        for name in wanted:
            if name.casefold() not in places:
                raise unknown_name("zone", name, names)
        chosen = [places[name.casefold()] for name in wanted]
    elif wanted > len(places):
        use = f", or use --set zones={','.join(names)}" if names else ""
        raise InputError(
            f"The settings ask for {wanted} zones, but {folder} has {len(names)}. Add more{use}. "
            "Without that folder, all zones are synthetic."
        )
    else:
        chosen = [places[name] for name in sorted(places)[:wanted]]
    if others := [path.name for path in places.values() if path not in chosen]:
        _log.info("Zones not used: %s. Choose with --set zones=NAME,NAME.", ", ".join(others))
    return chosen


def _name_unread(root: Path, unread: list[str], found: Collection[str], zoned: bool) -> None:
    """A folder may hold both worlds' data. That is a fault only if this world's is lacking."""
    if not unread:
        return
    listed = ", ".join(f"{kind}/" for kind in unread)
    if zoned and "zones" in found:
        _log.info("Not used: %s at the top of %s, since each zone has its own.", listed, root)
    elif zoned:
        warn(
            f"Not used: {listed} in {root}. Several zones read theirs from zones/NAME/, and "
            "without that folder they are synthetic. For one zone, use --set zones=1."
        )
    elif "prices" in found:
        _log.info("Not used: zones/ in %s, since this world has one zone.", root)
    else:
        warn(
            f"Not used: zones/ in {root}, since this world has one zone, whose prices are "
            "therefore synthetic. Use --preset fleet, or --set zones=NAME."
        )


def _name_lacking(zones: Sequence[Zone]) -> None:
    for kind in ZONE_KINDS:
        lacking = [zone.name for zone in zones if getattr(zone, kind) is None]
        if 0 < len(lacking) < len(zones):
            instead = "derived from the load" if kind == "caps" else "synthetic"
            warn(f"There is no {kind}/ in {', '.join(lacking)}. What is missing is {instead}.")


def _warn_of_one_clock(zones: Sequence[Zone], settings: TraceSettings) -> None:
    for kind in ZONE_KINDS:
        names = [zone.name for zone in zones if getattr(zone, kind) is not None]
        if (clock := Options(kind, settings).get("timezone")) and len(names) > 1:
            warn(
                f"{kind}_timezone puts the {kind} of {', '.join(names)} all on the clock of "
                f"{clock}. If theirs differ, leave it out and write each time with its offset."
            )


def data_files(folder: Path) -> list[Path]:
    """A folder's files by name, without hidden ones, notes and Excel's lock files."""
    paths = [path for path in _listing(folder) if not _is_note(path)]
    for path in paths:
        if path.is_dir():
            warn(f"{path} is a folder, and is not read. Move its files up if they are needed.")
    return [path for path in paths if not path.is_dir()]


def sha256(path: Path) -> str:
    """The checksum of a file as it is on disk."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__MACOSX")))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None


def _is_note(path: Path) -> bool:
    name = path.name.lower()
    return name.startswith(_NOT_DATA) or name.endswith(_NOT_DATA_SUFFIXES)


def _subfolders(folder: Path, kinds: Sequence[str]) -> dict[str, Path]:
    """The subfolder of each of `kinds` that has one. Whatever else is there is named."""
    expected = ", ".join(f"{kind}/" for kind in kinds)
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. --traces takes a folder with any of {expected}.")
    found = {path.name.lower(): path for path in _listing(folder) if path.is_dir()}
    found = {kind: found[kind] for kind in kinds if kind in found}
    if not found:
        raise InputError(
            f"{folder} has none of {expected}. Put each file in the subfolder for its kind."
        )
    for path in _listing(folder):
        if path in found.values() or _is_note(path) or path.suffix in _SETTINGS_SUFFIXES:
            continue
        meant = [kind for kind in kinds if path.name.lower().startswith(kind.removesuffix("s"))]
        if meant:
            warn(f"{path} is not read. Files of {meant[0]} belong in {folder / meant[0]}.")
        else:
            warn(f"{path} is not read. Only these are: {expected}.")
    return found
