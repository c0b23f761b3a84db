"""Sending a scheduler or a function to a worker that does not have the user's files."""

import io
import linecache
import logging
import marshal
import os
import pickle
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from bench.runs.identity import describe, scoring_sources
from envs.caching.cache import digest
from envs.caching.files_read import FileDigests, FilesRead, file_digest
from envs.caching.literals import changed_constants, natively_opened_files
from envs.caching.sources import ModuleSource, digest_sources, find_sources, is_ours, our_file
from envs.caching.user_code import UserCode
from envs.errors import RunError

# In a worker: what each class or function has read in any run so far, as it may remember that.
_files_read: dict[str, FilesRead] = {}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Packed:
    """An object as it is sent to workers, and a key that covers exactly what they will run."""

    key: str
    payload: bytes


def pack(
    obj: object,
    code: UserCode | None,
    identity: object,
    *,
    files: FileDigests | None = None,
    options: Mapping[str, Any] | None = None,
    with_state: bool = False,
    trusted: bool = False,
) -> Packed:
    """Serialise `obj`, with the text of the user's modules that it needs.

    Args:
        obj: A prepared scheduler, or a function.
        code: The snapshot that it was loaded from, if any.
        identity: What identifies it besides its source files, such as its class and its options.
        files: The data that it has read so far.
        options: Its options. The key covers the content of each file that one of them names.
        with_state: Whether the key must cover all of its attributes.
        trusted: Whether it is built in, so that workers need not watch what it reads.
    """
    kind = obj if isinstance(obj, FunctionType) else type(obj)
    known = code.sources if code else {}
    with code.importable() if code else nullcontext():
        home = str(kind.__module__).partition(".")[0]
        described, modules = describe((identity, obj if with_state else None))
        sources = find_sources([*known, *modules], home, known=known)
        if not (code or with_state) and any(source.is_users for source in sources.values()):
            # The user imported these modules, perhaps before editing them or their data. Workers
            # run the present text, but the object's attributes may stem from the earlier one.
            described, modules = describe((identity, obj))
            sources = find_sources(modules, home)
        own = {name: each for name, each in sources.items() if each.is_users or name in known}
        pickled, filenames = _serialise(obj, own)
    if not code:
        _warn_of_changed_constants(own)
    paths = list(_paths_named_in(options or {}))
    named = {str(path): file_digest(path) for path in paths if path.is_file()}
    unseen = {path for each in own.values() for path in natively_opened_files(each, paths)}
    # In the order of reading and without folders, so that moving a project changes nothing.
    data = [(Path(name).name, value) for name, value in {**(files or {}), **named}.items()]
    data += [(path.name, file_digest(path)) for path in sorted(unseen)]
    # Two copies of such a module may find different data beside them.
    folders = sorted(str(each.path) for each in own.values() if b"__file__" in each.text)
    text = digest_sources(sources)
    ours = {
        name: digest_sources({name: source})
        for name, source in (sources | scoring_sources()).items()
        if is_ours(source.path)
    }
    # For tracebacks, also of a notebook's cells.
    lines = {path: linecache.getlines(path) for path in filenames}
    for source in own.values():
        lines[str(source.path)] = source.text.decode(errors="replace").splitlines(keepends=True)
    reader = None if trusted else digest(text, kind.__qualname__, named)
    payload = pickle.dumps((own, ours, lines, named, reader, pickled))
    return Packed(digest(described, text, data, folders), payload)


@contextmanager
def unpack(
    payload: bytes, files: dict[str, str | None], *, is_function: bool = False
) -> Iterator[Any]:
    """In a worker: a fresh copy of the object and of its modules, to use inside the context.

    On leaving, the data files that were read, and that the key does not cover, are put in `files`.
    For a function, only reads during its calls count, since a scheduler runs between them.
    """
    own, ours, lines, named, reader, pickled = pickle.loads(payload)
    for name, expected in ours.items():
        if _our_digest(name) != expected:
            raise RunError(
                f"{name} was edited while edgeflex was running. Start the command or Python again."
            )
    for name, expected in named.items():
        if file_digest(Path(name)) not in (expected, None):  # `prepare` may have read it for us
            raise RunError(
                f"The worker's copy of {name} differs from the one that the command started with. "
                "Give every machine the same file, and start the command again."
            )
    for path, text in lines.items():
        linecache.cache[path] = (len(text), None, text, path)
    if reader is None and not own:
        yield pickle.loads(pickled)
        return
    code = UserCode(own)
    code.files = _files_read.setdefault(reader, code.files)
    with code.importable():
        with code.files:
            obj = pickle.loads(pickled)
        if is_function:
            yield _recording_reads(obj, code.files)
        else:
            with code.files:
                yield obj
    covered = {Path(name).absolute() for name in named}
    files |= {n: d for n, d in code.files.inputs().items() if Path(n).absolute() not in covered}


def _recording_reads(function: Callable[[Any], Any], files: FilesRead) -> Callable[[Any], Any]:
    @wraps(function, updated=())
    def call(schedule: Any) -> Any:
        with files:
            return function(schedule)

    return call


@cache
def _our_digest(name: str) -> str | None:
    path = our_file(name)
    return digest_sources({name: ModuleSource.read(path)}) if path else None


def _warn_of_changed_constants(sources: Mapping[str, ModuleSource]) -> None:
    for name, source in sources.items():
        if (module := sys.modules.get(name)) and (changed := changed_constants(module, source)):
            _log.warning(
                f"In this Python process, the value of {name}.{changed[0]} differs from the one in "
                f"{source.path.name}. Workers import that file again, so they do not see a value "
                "that you set from outside. To vary a value, use a scheduler's option, or define "
                "the function or class in your script. If you edited the file, reload it."
            )


def _paths_named_in(options: Mapping[str, Any]) -> Iterator[Path]:
    for value in options.values():
        for each in value if isinstance(value, list | tuple) else [value]:
            # Unlike the methods of Path, these accept any text.
            if isinstance(each, str | Path) and os.path.exists(path := os.path.expanduser(each)):  # noqa: PTH110, PTH111
                yield Path(path)


def _serialise(obj: object, own: Container[str]) -> tuple[bytes, set[str]]:
    """The pickle, and the names of the files of the code in it."""
    try:
        pickler = _Pickler(stream := io.BytesIO(), by_name=())
        pickler.dump(obj)
    except (TypeError, pickle.PicklingError):
        # A module's open file or lock cannot be sent, but a worker can import the module afresh.
        pickler = _Pickler(stream := io.BytesIO(), by_name=own)
        pickler.dump(obj)
    for path in pickler.filenames:
        linecache.checkcache(path)
    return stream.getvalue(), pickler.filenames


class _Pickler(cloudpickle.Pickler):
    """Keeps the file name of code that is sent by value, which cloudpickle would drop."""

    def __init__(self, stream: io.BytesIO, by_name: Container[str]) -> None:
        super().__init__(stream)
        self._by_name = by_name
        self.filenames: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            self.filenames.add(obj.co_filename)
            return marshal.loads, (marshal.dumps(obj),)
        named = isinstance(obj, type | FunctionType) and "<" not in obj.__qualname__
        if named and obj.__module__ in self._by_name:
            return NotImplemented
        return super().reducer_override(obj)
