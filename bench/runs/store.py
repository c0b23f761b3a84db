"""Finished runs on disk: one file each, named by a digest of all that the run depends on."""

import contextlib
import io
import json
import math
import time
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bench.runs.record import Run
from envs.errors import DataWarning, InputError, RunError
from envs.files import atomic_path, require_writable

FORMAT = 1
_HEADER = "run.json"
_ABANDONED_SECONDS = 3600


class DamagedRunError(InputError):
    """A stored run cannot be read."""


class Store:
    """A folder of runs. Several sweeps may use it at once: a file appears whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def open_for_writing(self) -> None:
        """Make the folder or say why not, and remove what killed sweeps left half written."""
        require_writable(self.folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        for partial in self.folder.glob(".partial-*"):
            with contextlib.suppress(OSError):
                if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                    partial.unlink()

    def find(self, key: str) -> Run | None:
        """The stored run, or None if it has to be made."""
        if not self._path(key).exists():
            return None
        try:
            return self.read(key)
        except DamagedRunError as error:
            warnings.warn(f"{error} It will be redone.", DataWarning, stacklevel=2)
            return None

    def read(self, key: str) -> Run:
        path = self._path(key)
        try:
            with zipfile.ZipFile(path) as archive:
                # Reading a whole member checks its checksum.
                header = json.loads(archive.read(_HEADER))
                if header["format"] > FORMAT:
                    raise ValueError(f"format {header['format']} needs a later edgeflex")
                if header["key"] != key:
                    raise ValueError("it holds another run")
                series = {
                    name: np.lib.format.read_array(
                        io.BytesIO(archive.read(f"{index}.npy")), allow_pickle=False
                    )
                    for index, name in enumerate(header["series"])
                }
                return Run(dict(header["figures"]), series)
        except Exception as error:  # damage shows as any of a dozen kinds
            reason = "missing" if isinstance(error, FileNotFoundError) else f"damaged ({error})"
            raise DamagedRunError(f"The stored run {path} is {reason}.") from None

    def save(self, key: str, run: Run) -> None:
        header = {"format": FORMAT, "key": key, "figures": run.metrics, "series": list(run.series)}
        with (
            keeping_finished_runs(self.folder),
            atomic_path(self._path(key)) as partial,
            zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            archive.writestr(_HEADER, strict_json(header))
            for index, values in enumerate(run.series.values()):
                with archive.open(f"{index}.npy", "w") as member:
                    np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.npz"


@contextlib.contextmanager
def keeping_finished_runs(folder: Path) -> Iterator[None]:
    """Turn a failed write, as on a full disk, into a message that says how to go on."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write in {folder}: {error.strerror or error}. The finished runs are kept. "
            "Put that right, and the same command goes on from them."
        ) from None


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that any parser reads: a number that is not finite becomes null."""
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def plain(value: Any) -> Any:
    """`value` in JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
