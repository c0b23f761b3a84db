"""Writing files so that a reader never sees half of one, and where cached work goes."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from envs.errors import InputError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path with the same suffix, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex}{path.suffix}")
    try:
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def require_writable(folder: Path) -> None:
    """Fail before the work and not after it. No folder is left behind if the work is refused."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another place for the output."
        ) from None


def cache_folder(name: str) -> Path:
    """A folder for work that can be redone, under $EDGEFLEX_CACHE or the user's cache."""
    root = os.environ.get("EDGEFLEX_CACHE") or platformdirs.user_cache_dir("edgeflex")
    folder = Path(root) / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder
