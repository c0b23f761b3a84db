"""Where each kind of trace comes from: a folder's subfolders, pandas objects, or both."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from envs.errors import InputError, unknown_name
from envs.traces.alignment.markets import ZONE_KINDS
from envs.traces.hourly import warn
from envs.traces.settings import FILE_KINDS, METER_KINDS, OWN_KINDS

ALL_KINDS = (*FILE_KINDS, *OWN_KINDS, *METER_KINDS, "events")
_NOT_DATA = ("readme", "licen", "notice", "thumbs.db", "desktop.ini", "sha256sum", "schema.csv")
_NOT_DATA_SUFFIXES = (".md", ".pdf", ".bak", ".tmp", ".png", ".py", ".ipynb")


class Trace:
    """A pandas Series or DataFrame for `traces=`, with the options that are needed to read it.

    It is read and checked like a file with the same columns. Its index counts as a column.

    Args:
        data: A Series indexed by time, or a DataFrame.
        name: What messages and the manifest call the data. As with a file, the data counts as
            real unless this name contains "synthetic".
        **options: How to read it, such as `unit="USD/MWh"`, `timezone="Europe/Paris"` or
            `column="LMP"`. They mean the same as the settings `prices_unit` and so on, but apply
            to this object alone.

    Raises:
        InputError: `data` is not a pandas object, or an option belongs in the settings.

    >>> import pandas as pd
    >>> from envs import Settings, load_traces
    >>> hours = pd.date_range("2024-01-01", periods=400, freq="h", tz="Europe/Paris")
    >>> prices = Trace(pd.Series(80.0, hours), name="synthetic", unit="EUR/MWh")
    >>> load_traces({"prices": prices}, Settings()).prices.unit
    'EUR'
    """

    def __init__(self, data: Any, *, name: str = "pandas data", **options: Any) -> None:
        import pandas as pd

        if not isinstance(data, pd.Series | pd.DataFrame):
            raise InputError(
                f"A trace must be a pandas Series or DataFrame, not {type(data).__name__}. To add "
                'files, use the key "folder".'
            )
        for option in options.keys() & {"start", "repeat"}:
            raise InputError(
                f"Trace takes no option {option!r}, because it selects the horizon. Give it as a "
                f"setting, such as {'prices' if option == 'start' else 'requests'}_{option}."
            )
        self.data, self.name, self.options = data, name, options

    def __repr__(self) -> str:
        options = "".join(f", {option}={value!r}" for option, value in self.options.items())
        return f"Trace(<{len(self.data)} rows>, name={self.name!r}{options})"


# What `traces=` takes: a folder, or a mapping from "folder", KIND or "zones/NAME/KIND" to data.
TraceSource = str | os.PathLike[str] | Mapping[str, Any]


def folder_of(source: TraceSource | None) -> Path | None:
    """The folder that `traces=` names, if it names one."""
    folder = source.get("folder") if isinstance(source, Mapping) else source
    if folder is not None and not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"Traces must be a folder or a mapping, not {type(folder).__name__}. Say which kind of "
            'data it is, as in traces={"prices": Trace(series, unit="USD/MWh")}.'
        )
    return None if folder is None else Path(folder)


@dataclass
class Location:
    """The top level of the traces, or one zone: a folder, and pandas objects that override it."""

    name: str = ""  # the zone's
    folder: Path | None = None
    pandas: dict[str, Trace] = field(default_factory=dict)

    def contents(self) -> dict[str, Path | Trace]:
        """The source of each kind that is present. Unexpected files and folders are reported."""
        kinds: Sequence[str] = ZONE_KINDS if self.name else (*ALL_KINDS, "zones", "images")
        found = ({} if self.folder is None else _subfolders(self.folder, kinds)) | self.pandas
        return {kind: found[kind] for kind in kinds if kind in found}


def locate(source: TraceSource) -> tuple[Location, dict[str, Location]]:
    """The top level, and the zones that have pandas objects, by their lower-case names."""
    top, zones = Location(folder=folder_of(source)), dict[str, Location]()
    for key, value in source.items() if isinstance(source, Mapping) else ():
        if key == "folder":
            continue
        *parents, kind = str(key).strip("/").split("/")
        if parents and (len(parents) != 2 or parents[0] != "zones" or not parents[1]):
            raise InputError(
                f'traces= has the key {key!r}. Keys are "folder", a kind such as "prices", or '
                '"zones/NAME/KIND".'
            )
        if kind not in ALL_KINDS:
            raise unknown_name("kind of trace", kind, ALL_KINDS)
        if parents and kind not in ZONE_KINDS:
            raise InputError(
                f"traces= has the key {key!r}, but one table of {kind} covers all zones. "
                f"Use the key {kind!r}."
            )
        location = zones.setdefault(parents[1].casefold(), Location(parents[1])) if parents else top
        if kind in location.pandas:
            raise InputError(f"traces= gives {key!r} twice. Remove one.")
        location.pandas[kind] = value if isinstance(value, Trace) else Trace(value)
    return top, zones


def zone_folders(folder: Path) -> list[Path]:
    """The subfolders of zones/. Files there are reported."""
    paths = _listing(folder)
    for path in paths:
        if not path.is_dir() and not _is_note(path):
            warn(f"{path} is not read. A zone's files belong in {folder / 'NAME' / 'KIND'}.")
    return [path for path in paths if path.is_dir()]


def data_files(folder: Path) -> list[Path]:
    """A folder's files in order of name, without hidden files, notes and Excel's lock files."""
    paths = [path for path in _listing(folder) if not _is_note(path)]
    for path in paths:
        if path.is_dir():
            warn(f"{path} is a folder, and is not read. Move its files up if they are needed.")
    return [path for path in paths if not path.is_dir()]


def _listing(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__MACOSX")))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from None


def _is_note(path: Path) -> bool:
    name = path.name.lower()
    return name.startswith(_NOT_DATA) or name.endswith(_NOT_DATA_SUFFIXES)


def _subfolders(folder: Path, kinds: Sequence[str]) -> dict[str, Path]:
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
        if path in found.values() or _is_note(path) or path.suffix == ".toml":
            continue
        name = path.name.lower().replace("-", "_").replace(" ", "_")
        if meant := [kind for kind in kinds if name.startswith(kind.removesuffix("s"))]:
            kind = max(meant, key=len)
            warn(f"{path} is not read. Files of {kind} belong in {folder / kind}.")
        else:
            warn(f"{path} is not read. The folders that are read there are {expected}.")
    return found
