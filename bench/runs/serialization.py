"""Sending a scheduler to a worker that does not have the user's files."""

import importlib.abc
import importlib.machinery
import importlib.util
import io
import linecache
import marshal
import pickle
import sys
from collections.abc import Container, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bench.runs.sources import (
    Source,
    digest_sources,
    environment_sources,
    is_library,
    is_ours,
    require_same_code,
)


def pack(scheduler: object, sources: Mapping[str, Source]) -> bytes:
    """The object, with the text of the user's modules among `sources`."""
    own = {
        name: source
        for name, source in sources.items()
        if source.path.suffix == ".py" and not (is_ours(source.path) or is_library(source.path))
    }
    ours = {
        name: digest_sources({name: source})
        for name, source in {**sources, **environment_sources()}.items()
        if is_ours(source.path)
    }
    try:
        pickler = _Pickler(stream := io.BytesIO(), by_name=())
        pickler.dump(scheduler)
    except (TypeError, pickle.PicklingError):
        # A module's open file or lock cannot travel, but a worker can import the module afresh.
        pickler = _Pickler(stream := io.BytesIO(), by_name=own)
        pickler.dump(scheduler)
    # For tracebacks, also of a notebook's cells.
    paths = {str(source.path) for source in own.values()} | pickler.filenames
    for path in paths:
        linecache.checkcache(path)
    lines = {path: linecache.getlines(path) for path in paths}
    return pickle.dumps((own, ours, lines, stream.getvalue()))


def unpack(payload: bytes) -> Any:
    """In a worker: a fresh copy of the object, whose modules can be imported from now on."""
    sources, ours, lines, pickled = pickle.loads(payload)
    require_same_code(ours)
    _IMPORTER.offer(sources)
    for path, text in lines.items():
        linecache.cache[path] = (len(text), None, text, path)
    return pickle.loads(pickled)


class _Pickler(cloudpickle.Pickler):
    """Keeps the file name of code that travels by value, which cloudpickle would drop."""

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


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves the text that went into the run's key, even if the file is edited meanwhile."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}

    def offer(self, sources: dict[str, Source]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        # What a module keeps from one run must not reach the next.
        for name in (*self._sources, *sources):
            sys.modules.pop(name, None)
        self._sources = sources

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        folders = [str(source.path.parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        exec(compile(source.text, source.path, "exec"), vars(module))


_IMPORTER = _Importer()
