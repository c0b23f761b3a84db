"""Checking that a downloaded file is the data that was asked for."""

import hashlib
import math
import warnings
from datetime import datetime, time
from pathlib import Path

import numpy as np

from bench.fetch.items import Download, PublicDataset
from bench.fetch.transfer import FetchError
from envs.errors import DataWarning, InputError
from envs.text import read_bytes
from envs.traces.folder import read_files
from envs.traces.hourly import Hourly, local_hour
from envs.traces.settings import Options, TraceSettings

_CIFAR_RECORD = 1 + 3 * 32 * 32


def checksum_fault(path: Path, item: Download) -> str | None:
    """What is wrong with the file's checksum, if one is known for it."""
    name, expected = ("SHA-256", item.sha256) if item.sha256 else ("MD5", item.md5)
    if expected is None:
        return None
    digest = hashlib.sha256() if item.sha256 else hashlib.md5(usedforsecurity=False)
    with path.open("rb") as file:
        found = hashlib.file_digest(file, lambda: digest).hexdigest()
    return (
        None if found == expected else f"its {name} checksum is {found}, and should be {expected}"
    )


def check_readable(path: Path, source: PublicDataset) -> None:
    """Raise `FetchError` unless the file can be read as the data set's kind of data."""
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            if source.kind == "images":
                _check_images(read_bytes(path), path.name)
            else:
                _check_trace(path, source)
    except InputError as error:
        reason = str(error).replace(str(path), path.name).split(". ")[0]
        raise FetchError(f"the answer is not the data ({reason.rstrip('.')})") from None


def _check_trace(path: Path, source: PublicDataset) -> None:
    trace = read_files([path], Options(source.read_as, TraceSettings()))[source.read_as]
    if isinstance(trace, Hourly) and source.needed_days:
        first, last = source.needed_days
        ends = (datetime.combine(first, time(0)), datetime.combine(last, time(23)))
        if not trace.covers(trace.locate(np.array([local_hour(end) for end in ends]))):
            raise InputError(f"it runs {trace.span()}, but {first} to {last} are needed")


def _check_images(content: bytes, name: str) -> None:
    if name.endswith(".bin"):
        whole = len(content) % _CIFAR_RECORD == 0 and max(content[::_CIFAR_RECORD], default=10) < 10
    else:
        header = 4 + 4 * int.from_bytes(content[3:4])
        shape = [int.from_bytes(content[at : at + 4]) for at in range(4, header, 4)]
        whole = content.startswith(b"\0\0\x08") and len(content) == header + math.prod(shape)
    if not whole:
        raise InputError(f"{name} is not a whole file of images or labels")
