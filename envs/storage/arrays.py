"""Reading and writing `.npz` files: never pickled, and sized before they are loaded."""

import math
import warnings
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from envs.errors import DataWarning, InputError
from envs.files import atomic_path
from envs.limits import require_memory

_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, EOFError, NotImplementedError, RuntimeError)


def read_arrays(
    path: Path, names: Collection[str], optional: Collection[str] = (), *, others: str | None = None
) -> dict[str, np.ndarray]:
    """The numeric arrays `names` of the file, and those of `optional` that it has.

    With `others`, any other array in it is named in a warning that ends with this advice.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            held = [name.removesuffix(".npy") for name in archive.namelist()]
            names = [*names, *(name for name in optional if name in held)]
            if others and (unused := [name for name in held if name not in names]):
                message = f"{path}: not used: {', '.join(unused)}. {others}"
                warnings.warn(message, DataWarning, stacklevel=3)
            missing = [name for name in names if f"{name}.npy" not in archive.namelist()]
            if missing:
                raise InputError(
                    f"{path} lacks {', '.join(missing)}. See docs/reference/instance-files.md."
                )
            sizes = {name: _declared_numbers(archive, name, path) for name in names}
            largest = max(sizes, key=lambda name: sizes[name])
            # Eight bytes a number, and room for one working copy.
            needed = 16 * sum(sizes.values())
            require_memory(needed, f"{path}, with its array {largest},", "Use a smaller scenario.")
            arrays = {}
            for name in names:
                with archive.open(f"{name}.npy") as member:
                    arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
            return arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or is no .npz file ({error}). Write it with numpy.savez."
        ) from None


def _declared_numbers(archive: zipfile.ZipFile, name: str, path: Path) -> int:
    with archive.open(f"{name}.npy") as member:
        if np.lib.format.read_magic(member) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(member)
    if dtype.kind not in "biuf":
        raise InputError(f"{path}: {name} holds {dtype} values. Store plain numbers, no pickles.")
    return math.prod(shape)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **arrays)
