"""The keys of stored runs. Two runs share a key only if they must give the same result."""

import dis
import hashlib
import io
import json
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bench.runs.record import SCORING_VERSION
from bench.runs.sources import Source, digest_sources, environment_digest, find_sources
from envs.settings import Settings
from envs.traces import Traces
from schedulers.options import option_values

_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def digest(*parts: Any) -> str:
    """A key for JSON-like parts, safe as a file name."""
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def scenario_key(settings: Settings, seed: int, traces: Traces) -> str:
    return digest(
        settings.model_dump(), seed, traces.fingerprint, SCORING_VERSION, environment_digest()
    )


@cache
def instance_key(checksum: str) -> str:
    reader = digest_sources(find_sources(["envs.storage.instance"]))
    return digest(checksum, reader, SCORING_VERSION, environment_digest())


def sources_of(scheduler: Any, more_modules: Iterable[str] = ()) -> dict[str, Source]:
    home = type(scheduler).__module__
    return find_sources([home, *more_modules], home.partition(".")[0])


def identify(
    scheduler: Any, loaded: dict[str, Source], *, with_state: bool
) -> tuple[str, dict[str, Source]]:
    """A digest of a prepared scheduler's code and options, and the source files that went in.

    `loaded` holds the files as the scheduler was made from them.
    `with_state` adds every attribute, for an object that the caller may have altered.
    """
    kind = type(scheduler)
    options = dict(option_values(scheduler))
    stream = io.BytesIO()
    describer = _Describer(stream)
    describer.dump((kind.__mro__, options, scheduler if with_state else None))
    sources = sources_of(scheduler, describer.modules) | loaded
    described = hashlib.sha256(stream.getvalue()).hexdigest()
    return digest(described, scheduler.fingerprint(), digest_sources(sources)), sources


class _Describer(cloudpickle.Pickler):
    """Writes an object down in a way that is the same in every session. It is never read back.

    What has a source file is noted in `modules`. What has none, like a class in a notebook, is
    described by its byte code and the values that it refers to.
    """

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.modules: set[str] = set()

    def persistent_id(self, obj: Any) -> Any:
        # Left to pickle, equal text would differ by identity, and sets by the session's hash seed.
        if type(obj) is str:
            return bytearray(obj.encode(errors="surrogatepass"))
        if type(obj) in (set, frozenset) and all(type(item) is str for item in obj):
            return ["set", *sorted(obj)]
        return None

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType):
            self.modules.add(obj.__name__)
            return str, (obj.__name__,)
        if isinstance(obj, CodeType):
            return str, (obj.co_code, obj.co_consts, obj.co_names, obj.co_exceptiontable)
        if not isinstance(obj, type | FunctionType) or obj.__module__ == "builtins":
            return super().reducer_override(obj)
        has_file = obj.__module__ != "__main__" and obj.__module__ in sys.modules
        if has_file:
            self.modules.add(obj.__module__)
        if has_file and "<" not in obj.__qualname__:
            return str, (obj.__qualname__,)
        # As state, which pickle writes last, the parts may refer back to the object.
        return str, (obj.__qualname__,), self._parts(obj)

    def _parts(self, obj: type | FunctionType) -> tuple[Any, ...]:
        if isinstance(obj, type):
            members = {name: value for name, value in vars(obj).items() if name not in _BOOKKEEPING}
            return obj.__bases__, members
        used = {}
        for step in _instructions(obj.__code__):
            if step.opname == "IMPORT_NAME":
                self.modules.add(step.argval)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in obj.__globals__:
                used[step.argval] = obj.__globals__[step.argval]
        return obj.__code__, obj.__defaults__, obj.__kwdefaults__, obj.__closure__, used


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
