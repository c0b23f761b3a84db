"""The loop inside a worker process: a job from standard input, its outcome to standard output."""

import logging
import os
import pickle
import sys
import warnings
from bdb import BdbQuit
from typing import IO, NoReturn

from bench.runs.backends.job import Outcome
from bench.runs.failures import describe_failure
from envs.errors import RunError

_NO_TERMINAL = (
    "A breakpoint cannot stop here: a worker process has no terminal, even with --jobs 1. "
    "Debug with `python -m bench run --scheduler S`, or with `bench.run`."
)


def serve() -> None:
    # Keep the two pipes from schedulers and solvers, which may print or read.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if os.environ.get("PYTHONBREAKPOINT") != "0":
        sys.breakpointhook = _refuse_to_stop
    notices = logging.getLogger("bench.logs")
    notices.setLevel(logging.INFO)
    notices.addHandler(_ToOwner(replies))
    notices.propagate = False
    try:
        while True:
            _send(_attempt(pickle.load(requests), replies), replies)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)  # the owner has gone


class _ToOwner(logging.Handler):
    def __init__(self, replies: IO[bytes]) -> None:
        super().__init__()
        self._replies = replies

    def emit(self, record: logging.LogRecord) -> None:
        _send(record.getMessage(), self._replies)


def _refuse_to_stop(*_: object, **__: object) -> NoReturn:
    raise RunError(_NO_TERMINAL)


def _attempt(message: bytes, replies: IO[bytes]) -> Outcome:
    value = error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            job = pickle.loads(message)
            if job.preload:
                job.preload()
            work = job.set_up(*job.inputs)
            _send(None, replies)
            value = work()
        except BdbQuit:  # pdb.set_trace() found no input
            error = _NO_TERMINAL
        except BaseException as failure:  # a scheduler may even call sys.exit
            error = describe_failure(failure)
    return Outcome(value, error, tuple(dict.fromkeys(str(item.message) for item in caught)))


def _send(reply: Outcome | str | None, replies: IO[bytes]) -> None:
    pickle.dump(reply, replies)
    replies.flush()
