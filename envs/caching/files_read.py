"""Noticing which data files a user's code reads, through Python's audit events.

Compiled libraries and other processes open files without such an event, so those are not seen.
"""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any, Self

import platformdirs

from envs.caching.sources import is_library, is_ours

# The SHA-256 of each file's content, or of the names in a folder, by path. None if it is missing.
FileDigests = Mapping[str, str | None]

_LISTING_EVENTS = ("os.listdir", "os.scandir")
_EVENTS = frozenset(("open", "sqlite3.connect", *_LISTING_EVENTS))
_LISTING_MODULES = ("os", "glob", "pathlib")
_SETTLED_SECONDS = 3  # a file that changed more recently could change again with the same times

_active: list["FilesRead"] = []
_thread = threading.local()


class FilesRead:
    """A context manager that records each file that is read inside it, from any thread."""

    def __init__(self) -> None:
        self.digests: dict[str, str | None] = {}
        self._written: set[str] = set()
        self._folder = Path.cwd()

    def __enter__(self) -> Self:
        _install_hook()
        _active.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _active.remove(self)

    def inputs(self) -> dict[str, str | None]:
        """`digests` without temporary files, such as a solver's output, which are gone by now."""
        items = self.digests.items()
        return {name: found for name, found in items if found is None or Path(name).exists()}

    def _note(self, path: Path, overwrites: bool) -> None:
        name = str(path if Path.cwd() == self._folder else path.absolute())
        if overwrites:
            self._written.add(name)  # reading it back later is not input
        elif name not in self._written:
            now = file_digest(path)
            if self.digests.setdefault(name, now) != now:
                self.digests[name] = "changed while it was in use"


def file_digest(path: Path) -> str | None:
    """The hash of a file's content or of the names in a folder; None if it cannot be read."""
    try:
        if path.is_dir():
            names = sorted(each.name for each in path.iterdir() if each.name != "__pycache__")
            return hashlib.sha256(repr(names).encode()).hexdigest()
        if not path.is_file():
            return None
        stat = path.stat()
        settled = time.time() - max(stat.st_mtime, stat.st_ctime) > _SETTLED_SECONDS
        version = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        return (_hash if settled else _hash.__wrapped__)(path.absolute(), version)
    except (OSError, ValueError):
        return None


def changed_files(digests: FileDigests) -> list[str]:
    """The files among `digests` that now have other content."""
    return [name for name, expected in digests.items() if file_digest(Path(name)) != expected]


def user_cache_root() -> Path:
    """Where work that can be redone is kept: $EDGEFLEX_CACHE, or the user's cache folder."""
    return Path(os.environ.get("EDGEFLEX_CACHE") or platformdirs.user_cache_dir("edgeflex"))


@cache
def _hash(path: Path, version: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)  # it cannot be removed, so it returns at once when not needed


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if not _active or event not in _EVENTS or getattr(_thread, "busy", False):
        return
    flags = arguments[2] if event == "open" else 0
    overwrites = bool(flags & (os.O_TRUNC | os.O_EXCL))
    if isinstance(arguments[0], int) or (flags & os.O_WRONLY and not overwrites):
        return
    _thread.busy = True  # hashing a file raises events of its own
    try:
        with suppress(OSError, ValueError, TypeError):
            path = Path(os.fsdecode(arguments[0] or "."))
            if path.suffix == ".pyc":
                path = Path(source_from_cache(path))
            if _is_data(path) and _is_deliberate(sys._getframe(1), event in _LISTING_EVENTS):
                for each in _active:
                    each._note(path, overwrites)
    finally:
        _thread.busy = False


def _is_data(path: Path) -> bool:
    path = path.absolute()
    return not (
        is_library(path)
        or (is_ours(path) and path.suffix in (".py", ".toml"))
        or "__pycache__" in path.parts
        or any(map(path.is_relative_to, ("/proc", "/sys", str(user_cache_root().absolute()))))
    )


def _is_deliberate(frame: FrameType | None, listing: bool) -> bool:
    """Whether the event is not a side effect of importing a library or of showing a traceback."""
    while frame is not None:
        file, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__"))
        if not (file.startswith("<frozen") or is_library(Path(file))):
            return True
        if module == "linecache" or frame.f_code.co_name == "<module>":
            return False
        if listing and module.partition(".")[0] not in _LISTING_MODULES:
            return False  # such as Python looking for a module
        frame = frame.f_back
    return True
