"""Starting workers on Linux by forking a server that has already imported the simulator.

Importing numba and loading the kernels takes about two CPU seconds, and a fork a few
milliseconds. The server never runs a scheduler or a solver, so it has no state or threads of
theirs to pass on. Each worker gets the environment, folder and `sys.path` that its owner has now.
"""

import contextlib
import gc
import os
import pickle
import socket
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
from multiprocessing.connection import Connection
from typing import Any

from envs.caching.sources import installation_stamp

_SERVER = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from bench.runs.backends.fork_server import serve; serve()"
)
_READ_AT_START = ("PYTHON", "NUMBA_", "NPY_", "LC_", "LANG", "LD_", "TZ")  # environment variables

_servers: dict[object, "_ForkServer"] = {}
_servers_lock = threading.Lock()


class ForkedProcess:
    """A forked worker, with the members of `subprocess.Popen` that its owner uses."""

    def __init__(self, preload: bytes, environment: Mapping[str, str]) -> None:
        self._server = _current_server(environment)
        (its_input, requests), (replies, its_output) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
        self.returncode: int | None = None
        try:
            setting = (preload, dict(environment), os.getcwd(), list(sys.path))  # noqa: PTH109
            self.pid: int = self._server.ask(setting, [its_input, its_output, 2])
        finally:
            os.close(its_input)
            os.close(its_output)

    def wait(self) -> None:
        with contextlib.suppress(EOFError, OSError):  # the status is lost with the server
            self.returncode = self._server.ask(self.pid)


class _ForkServer:
    """The owner's end. The server exits when neither `_servers` nor a worker refers to this."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _SERVER, *map(str, sys.path)],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,
            )
        self._connection = Connection(os.dup(self._socket.fileno()))
        self._lock = threading.Lock()
        weakref.finalize(self, _stop, self.process, self._socket, os.getpid())

    def ask(self, request: object, descriptors: list[int] | None = None) -> Any:
        with self._lock:
            self._connection.send(request)
            if descriptors:
                socket.send_fds(self._socket, [b"."], descriptors)
            return self._connection.recv()


def _stop(process: subprocess.Popen[bytes], channel: socket.socket, owner: int) -> None:
    channel.close()
    if os.getpid() == owner:  # and not a process that the user forked
        process.kill()
        process.wait()


def _current_server(environment: Mapping[str, str]) -> _ForkServer:
    """The running server, unless a new process would now load other code than it did."""
    variables = sorted(item for item in environment.items() if item[0].startswith(_READ_AT_START))
    state = (os.getpid(), installation_stamp(), *variables)
    with _servers_lock:
        if state not in _servers or _servers[state].process.poll() is not None:
            _servers.clear()
            _servers[state] = _ForkServer(environment)
        return _servers[state]


def serve() -> None:
    """In the server: fork a worker, or collect one that has ended, until the owner goes."""
    channel, connection = socket.socket(fileno=os.dup(0)), Connection(os.dup(0))
    gc.disable()  # imports leave little garbage, and collecting it would take a fifth of their time
    from bench.runs.backends import worker

    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            if isinstance(request := connection.recv(), int):
                connection.send(os.waitstatus_to_exitcode(os.waitpid(request, 0)[1]))
                continue
            descriptors = socket.recv_fds(channel, 1, 3)[1]
            with contextlib.suppress(Exception):  # the worker tries again, and reports the error
                pickle.loads(request[0])()
            gc.freeze()  # so that collections in a worker do not copy the shared pages
            if (pid := os.fork()) == 0:
                try:
                    channel.close()
                    connection.close()
                    _become_worker(descriptors, *request[1:])
                    worker.serve()
                finally:
                    os._exit(1)
            os.setpgid(pid, pid)  # its owner kills the group, with any solver that it started
            for descriptor in descriptors:
                os.close(descriptor)
            connection.send(pid)


def _become_worker(
    descriptors: list[int], environment: dict[str, str], folder: str, path: list[str]
) -> None:
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.path[:] = path
    sys.path_importer_cache.clear()
    if random := sys.modules.get("numpy.random"):
        random.seed()  # or all workers would draw the same numbers from the global generator
    gc.enable()
