"""Writing files safely: never half written, with clear errors, and as strict JSON."""

import json
import math
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from envs.errors import InputError, RunError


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
    """Raise `InputError` unless `folder` can be made and written. Nothing is created."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another place for the output."
        ) from None


@contextmanager
def keeping_finished_runs(folder: Path) -> Iterator[None]:
    """Turn a failed write, as on a full disk, into a message that says how to continue."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write in {folder}: {error.strerror or error}. The finished runs are kept. "
            "Fix the cause, and the same command will continue from them."
        ) from None


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that any parser reads: a number that is not finite becomes null."""
    return json.dumps(plain(value), allow_nan=False, indent=indent)


def plain(value: Any) -> Any:
    """`value` converted to the types that JSON has."""
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
