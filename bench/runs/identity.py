"""The parts of a stored run's key. Two runs share a key only if they must give the same result."""

import dis
import hashlib
import io
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bench.runs.record import SCORING_VERSION
from envs.caching.cache import digest
from envs.caching.sources import ModuleSource, digest_sources, find_sources
from envs.settings import Settings
from envs.traces import Traces

_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def scenario_key(settings: Settings, seed: int, traces: Traces) -> str:
    """Identifies a generated scenario by its inputs. `scoring_key` covers the generator."""
    return digest(settings.model_dump(), seed, traces.fingerprint)


@cache
def instance_key(checksum: str) -> str:
    """Identifies the scenario in an instance file."""
    return digest(checksum, digest_sources(find_sources(["envs.storage.instance"])))


@cache
def scoring_sources() -> dict[str, ModuleSource]:
    """The code that builds a scenario, simulates a run and computes its metrics."""
    modules = ["envs.world.generator", "envs.simulator", "bench.runs.metrics"]
    # OFFLINE's code is in its own key. The caller is included, but not the plumbing it imports.
    caller = ModuleSource.read(Path(__file__).with_name("in_worker.py"))
    return find_sources(modules, skip=("schedulers.offline",)) | {"bench.runs.in_worker": caller}


@cache
def scoring_key() -> str:
    return digest(SCORING_VERSION, digest_sources(scoring_sources()))


def describe(obj: object) -> tuple[str, set[str]]:
    """A hash of `obj` that is the same in every process, and the modules that it refers to."""
    describer = _Describer(stream := io.BytesIO())
    describer.dump(obj)
    return hashlib.sha256(stream.getvalue()).hexdigest(), describer.modules


class _Describer(cloudpickle.Pickler):
    """Serialises an object to the same bytes in every Python process, for hashing only.

    Code that a worker can import is written by name, and its module is noted in `modules`. Other
    code, like a class in a notebook, is described by its byte code and the values that it uses.
    """

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=5)
        self.modules: set[str] = set()

    def persistent_id(self, obj: Any) -> Any:
        # Left to pickle, equal text would differ by identity, and sets by the process's hash seed.
        if type(obj) is str:
            return bytearray(obj.encode(errors="surrogatepass"))
        if type(obj) in (set, frozenset) and all(type(item) is str for item in obj):
            return ["set", *sorted(obj)]
        return None

    def reducer_override(self, obj: Any) -> Any:
        if (torch := sys.modules.get("torch")) and isinstance(obj, torch.storage.TypedStorage):
            # torch's own pickle holds memory addresses.
            as_bytes = torch.empty(0, dtype=torch.uint8).set_(obj._untyped_storage.cpu())
            return str, (str(obj.dtype), as_bytes.numpy().tobytes())
        if isinstance(obj, ModuleType):
            self.modules.add(obj.__name__)
            return str, (obj.__name__,)
        if isinstance(obj, CodeType):
            return str, (obj.co_code, obj.co_consts, obj.co_names, obj.co_exceptiontable)
        if not isinstance(obj, type | FunctionType) or obj.__module__ == "builtins":
            return super().reducer_override(obj)
        if obj.__module__ != "__main__" and (module := sys.modules.get(obj.__module__)):
            self.modules.add(obj.__module__)
            if _is_importable(obj, module):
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


def _is_importable(obj: type | FunctionType, module: ModuleType) -> bool:
    """Whether its name finds it. A copy from before its module was reloaded is sent by value."""
    found: object = module
    for name in obj.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is obj or ("<" not in obj.__qualname__ and not _is_users(module))


def _is_users(module: ModuleType) -> bool:
    return ModuleSource(Path(getattr(module, "__file__", None) or "none"), b"").is_users


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
