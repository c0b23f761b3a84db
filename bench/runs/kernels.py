"""Compiling the numba kernels once, and loading them before any run is timed.

numba compiles a kernel for the argument types of its first call, and caches the result on disk.
So one worker makes a tiny trial run of each scheduler and lists the kernels that were used. The
other workers, or the server that they are forked from, load that list without running anything.
"""

import importlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from numba.core import event
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from bench.logs import say_once

_PRELOADED_PACKAGES = ("envs", "schedulers", "scipy", "highspy")


def list_loaded() -> bytes:
    """The modules that this process has imported, and the signatures of their loaded kernels."""
    modules = [name for name in list(sys.modules) if name.partition(".")[0] in _PRELOADED_PACKAGES]
    kernels = [
        (module, name, signature)
        for module in modules
        if module.startswith(("envs.", "schedulers."))
        for name, value in vars(sys.modules[module]).items()
        if isinstance(value, Dispatcher) and value.__module__ == module
        for signature in value.signatures
    ]
    return pickle.dumps((modules, kernels))


@cache
def load(listed: bytes) -> None:
    """Load what `list_loaded` gave in another process. It starts no thread, so a fork is safe."""
    importlib.import_module("bench.runs.in_worker")
    cpu_target.target_context.refresh()  # numba's own start, which is most of a first call
    modules, kernels = pickle.loads(listed) if listed else ((), ())
    # Whatever fails here is loaded on first use instead.
    for module in modules:
        with suppress(Exception):
            importlib.import_module(module)
    for module, name, signature in kernels:
        with suppress(Exception):
            getattr(sys.modules[module], name).compile(signature)


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Tell the user if one of our kernels has to be compiled, since that takes a while."""
    with event.install_listener("numba:compile", _Announcer()):
        yield


class _Announcer(event.Listener):
    def on_start(self, event: event.Event) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(("envs.", "schedulers.")):
            say_once(
                "Compiling the simulator's and the schedulers' inner loops. This can take a "
                "minute, and is needed only once after installing or upgrading."
            )

    def on_end(self, event: event.Event) -> None:
        pass
