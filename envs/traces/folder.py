"""Reading the folder that `--traces` names, and the files of one kind."""

import hashlib
from pathlib import Path
from typing import Any

from envs.errors import InputError
from envs.traces.bundle import Traces
from envs.traces.hourly import Hourly, warn
from envs.traces.publishers import tfl
from envs.traces.reading import read_kind
from envs.traces.settings import KINDS, Options, TraceSettings

_NOT_DATA = ("readme", "licen", "notice", "thumbs.db", "desktop.ini", "sha256sum", "schema.csv")
_NOT_DATA_SUFFIXES = (".md", ".pdf", ".bak", ".tmp", ".png", ".py", ".ipynb")


def load_traces(folder: Path | None, settings: TraceSettings) -> Traces:
    """Read each kind of trace from its subfolder. A kind that is missing is synthetic."""
    if folder is None:
        return Traces()
    traces: dict[str, Any] = {}
    checksums = {}
    for kind, subfolder in _subfolders(Path(folder)).items():
        options = Options(kind, settings)
        if not (paths := data_files(subfolder)):
            warn(f"{subfolder} has no data file, so the scenario does without real {kind}.")
            continue
        trace = read_kind(paths, options)
        traces[kind] = tfl.typical_week(trace, options) if isinstance(trace, list) else trace
        checksums[kind] = {f"{kind}/{path.name}": sha256(path) for path in paths}
        in_utc = isinstance(trace, Hourly) and trace.zoned and not trace.offsets.any()
        if in_utc and not options.get("timezone"):
            warn(
                f"The {kind} are in UTC, which is therefore taken as their local time. To align "
                f"them by another clock, or to confirm UTC, use --set {kind}_timezone=ZONE."
            )
    return Traces(**traces, checksums=checksums)


def data_files(folder: Path) -> list[Path]:
    """A folder's files by name, without hidden ones, notes and Excel's lock files."""
    paths = [
        path
        for path in _listing(folder)
        if not path.name.lower().startswith(_NOT_DATA)
        and not path.name.lower().endswith(_NOT_DATA_SUFFIXES)
    ]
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


def _subfolders(folder: Path) -> dict[str, Path]:
    expected = ", ".join(f"{kind}/" for kind in (*KINDS, "images"))
    if not folder.is_dir():
        problem = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. --traces takes a folder with any of {expected}.")
    found = {path.name.lower(): path for path in _listing(folder) if path.is_dir()}
    if not found.keys() & {*KINDS, "images"}:
        raise InputError(
            f"{folder} has none of {expected}. Put each file in the subfolder for its kind."
        )
    # A misspelt folder or a stray file would leave its kind synthetic against the user's intent.
    for path in _listing(folder):
        for kind in KINDS:
            if kind not in found and path.name.lower().startswith(kind.removesuffix("s")):
                warn(f"{path} is not read. Files of {kind} belong in {folder / kind}.")
    return {kind: found[kind] for kind in KINDS if kind in found}
