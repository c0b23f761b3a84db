"""The IDX and CIFAR-10 binary formats. Pixels come out as bytes: image, row, column, channel."""

import gzip
import math
import struct
import zlib
from collections.abc import Sequence
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from envs.errors import InputError

CLASSES = 10
MNIST_SHAPE = (28, 28, 1)
CIFAR_SHAPE = (32, 32, 3)
FETCH_AGAIN = "Delete it and run `python -m bench fetch DIR`."

_GZIP_MAGIC = b"\x1f\x8b"
_IDX_BYTES_MAGIC = b"\x00\x00\x08"
_CIFAR_RECORD = 1 + math.prod(CIFAR_SHAPE)
_CHUNK = 1 << 22


class Images(NamedTuple):
    """Labelled images."""

    pixels: np.ndarray
    labels: np.ndarray


def read_mnist(images: Path, labels: Path) -> Images:
    """A pair of IDX files, each gzipped or not."""
    pixels = _read_idx(images, "28 x 28 images", MNIST_SHAPE[:2])
    digits = _read_idx(labels, "labels", ())
    if len(pixels) != len(digits):
        raise InputError(
            f"{images} has {len(pixels):,} images but {labels} has {len(digits):,} labels. "
            "Delete both and run `python -m bench fetch DIR`."
        )
    return Images(pixels.reshape(-1, *MNIST_SHAPE), _checked_labels(digits, labels))


def read_cifar(batches: Sequence[Path]) -> Images:
    """One or more batch files, joined in the order given."""
    pixels, labels = zip(*map(_read_cifar_batch, batches), strict=True)
    return Images(np.ascontiguousarray(np.concatenate(pixels)), np.concatenate(labels))


def _read_idx(path: Path, content: str, item_shape: tuple[int, ...]) -> np.ndarray:
    dimensions = 1 + len(item_shape)
    header_size = 4 + 4 * dimensions
    try:
        with _open(path) as file:
            header = file.read(header_size)
            _refuse_pickle(header, path)
            if len(header) < header_size:
                raise InputError(f"{path} is truncated: it ends inside its header. {FETCH_AGAIN}")
            count, *shape = struct.unpack(f">{dimensions}I", header[4:])
            if header[:4] != _IDX_BYTES_MAGIC + bytes([dimensions]) or tuple(shape) != item_shape:
                raise InputError(f"{path} is not an IDX file of {content}. {FETCH_AGAIN}")
            expected = count * math.prod(item_shape)
            body = _read_at_most(file, expected + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is a truncated or damaged gzip file. {FETCH_AGAIN}") from error
    except OSError as error:
        raise _unreadable(path, error) from error
    if len(body) != expected:
        fault = "is truncated: it holds fewer" if len(body) < expected else "holds more"
        raise InputError(f"{path} {fault} than its header's {count:,} entries. {FETCH_AGAIN}")
    if count == 0:
        raise InputError(f"{path} holds no {content}. {FETCH_AGAIN}")
    return np.frombuffer(body, np.uint8).reshape(count, *item_shape)


def _open(path: Path) -> BufferedIOBase:
    # Browsers unpack downloads and keep the name, so the content decides.
    with path.open("rb") as file:
        zipped = file.read(2) == _GZIP_MAGIC
    return gzip.open(path, "rb") if zipped else path.open("rb")


def _read_at_most(file: BufferedIOBase, size: int) -> bytearray:
    """Read in chunks, so that a header's wild count allocates nothing."""
    body = bytearray()
    while chunk := file.read(min(_CHUNK, size - len(body))):
        body += chunk
    return body


def _read_cifar_batch(path: Path) -> Images:
    try:
        raw = np.fromfile(path, np.uint8)
    except OSError as error:
        raise _unreadable(path, error) from error
    _refuse_pickle(raw[:2].tobytes(), path)
    if raw.size == 0 or raw.size % _CIFAR_RECORD:
        raise InputError(
            f"{path} is truncated or not a CIFAR-10 binary batch: it has {raw.size:,} bytes, "
            f"and each image takes {_CIFAR_RECORD:,}. {FETCH_AGAIN}"
        )
    records = raw.reshape(-1, _CIFAR_RECORD)
    rows, columns, channels = CIFAR_SHAPE
    planes = records[:, 1:].reshape(-1, channels, rows, columns)
    return Images(planes.transpose(0, 2, 3, 1), _checked_labels(records[:, 0], path))


def _checked_labels(labels: np.ndarray, path: Path) -> np.ndarray:
    if labels.max() >= CLASSES:
        raise InputError(
            f"{path} has the label {labels.max()}, but labels run from 0 to {CLASSES - 1}. "
            f"{FETCH_AGAIN}"
        )
    return labels.astype(np.int64)


def _refuse_pickle(start: bytes, path: Path) -> None:
    if len(start) >= 2 and start[0] == 0x80 and 2 <= start[1] <= 5:
        raise InputError(
            f"{path} is a Python pickle, which could run code and is never loaded. {FETCH_AGAIN}"
        )


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the file and its permissions.")
