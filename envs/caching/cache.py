"""The one cache: a folder with a file for each value, named by the value's key.

It has one rule: a key covers everything that the value depends on, and nothing else. So an entry
is never out of date, and never has to be removed. Results folders keep runs in it, and the user's
cache folder keeps trained networks and training curves.
"""

import hashlib
import io
import json
import logging
import os
import re
import time
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from envs.caching.files_read import FileDigests, changed_files, user_cache_root
from envs.errors import DataWarning, InputError, RunError
from envs.files import atomic_path, keeping_finished_runs, require_writable, strict_json

FORMAT = 1
_HEADER = "run.json"
_ABANDONED_SECONDS = 3600
_log = logging.getLogger(__name__)

# What is stored under one key: values that JSON can hold, and arrays, each by name.
Value = tuple[dict[str, Any], dict[str, np.ndarray]]


class DamagedEntryError(InputError):
    """An entry of a cache is missing or cannot be read."""


def digest(*parts: Any) -> str:
    """A key for JSON-like parts, safe to use as a file name."""
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Cache:
    """Several processes may use one folder at once, since a file appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def open_for_writing(self) -> None:
        """Make the folder or say why not, and remove what killed processes left half written."""
        require_writable(self.folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        for partial in self.folder.glob(".partial-*"):
            with suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()

    def __contains__(self, key: str) -> bool:
        return self._path(key).exists()

    def find(self, key: str) -> Value | None:
        """The stored value, or None if it has to be computed."""
        if key not in self:
            return None
        try:
            return self.read(key)
        except DamagedEntryError as error:
            warnings.warn(f"{error} It will be redone.", DataWarning, stacklevel=2)
            return None

    def read(self, key: str) -> Value:
        path = self._path(key)
        try:
            with zipfile.ZipFile(path) as archive:
                # Reading a whole member checks its checksum.
                header = json.loads(archive.read(_HEADER))
                if header["format"] > FORMAT:
                    raise ValueError(f"format {header['format']} needs a later edgeflex")
                if header["key"] != key:
                    raise ValueError("it holds another result")
                arrays = {
                    name: np.lib.format.read_array(
                        io.BytesIO(archive.read(f"{index}.npy")), allow_pickle=False
                    )
                    for index, name in enumerate(header["series"])
                }
                return dict(header["figures"]), arrays
        except Exception as error:  # damage shows as any of a dozen kinds
            reason = "missing" if isinstance(error, FileNotFoundError) else f"damaged ({error})"
            raise DamagedEntryError(f"The stored result {path} is {reason}.") from None

    def save(self, key: str, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        header = {"format": FORMAT, "key": key, "figures": values, "series": list(arrays)}
        with (
            keeping_finished_runs(self.folder),
            atomic_path(self._path(key)) as partial,
            zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            archive.writestr(_HEADER, strict_json(header))
            for index, array in enumerate(arrays.values()):
                with archive.open(f"{index}.npy", "w") as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    def extend_key(self, key: str, files: FileDigests) -> str:
        """The full key of a value whose computation turned out to read `files`.

        Which files those are is known only afterwards, so a link from `key` lists them.
        """
        if not files:
            return key
        link = {"key": digest(key, files), "files": files, "folder": _working_folder(files)}
        with keeping_finished_runs(self.folder), atomic_path(self._path(key, ".json")) as partial:
            partial.write_text(json.dumps(link), encoding="utf-8")
        return digest(key, files)

    def full_key(self, key: str, *, check_files: bool = True) -> str:
        """What `extend_key` last gave for `key`. The link is dropped if a file has changed."""
        path = self._path(key, ".json")
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            link = json.loads(path.read_bytes())
            files = link["files"]
            if not check_files or (
                link["folder"] == _working_folder(files) and not changed_files(files)
            ):
                return link["key"]
            path.unlink()
        return key

    def _path(self, key: str, suffix: str = ".npz") -> Path:
        if not re.fullmatch(r"\w+", key):  # keys are also read from other people's manifests
            raise DamagedEntryError(f"{key!r} is not the key of a stored result.")
        return self.folder / f"{key}{suffix}"


def _working_folder(files: FileDigests) -> str | None:
    """An absolute path may have been made from the working folder, so it holds only there."""
    return digest(Path.cwd()) if any(map(os.path.isabs, files)) else None


def cached(kind: str, key: str, compute: Callable[[], Value], what: str) -> Value:
    """A value from the folder `kind` of the user's cache, computed first if it is not there.

    Of several processes that need it, one computes it and the others wait. `what` names the value
    in messages.
    """
    from filelock import FileLock, Timeout

    cache = Cache(user_cache_root() / kind)
    with suppress(DamagedEntryError):
        return cache.read(key)
    with ExitStack() as stack:
        with suppress(OSError):  # saving will fail too, and warn
            cache.folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(cache.folder / f"{key}.lock")
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                _log.info(f"Waiting for another process that is computing {what}.")
                stack.enter_context(lock)
        with suppress(DamagedEntryError):
            return cache.read(key)
        value = compute()
        try:
            cache.save(key, *value)
        except RunError:
            warnings.warn(
                f"Could not write in {cache.folder}, so {what} cannot be cached. "
                "Set EDGEFLEX_CACHE to a folder that can be written.",
                DataWarning,
                stacklevel=2,
            )
        return value
