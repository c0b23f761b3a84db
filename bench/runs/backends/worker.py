"""The loop inside a worker process: a job from standard input, its outcome to standard output."""

import os
import pickle
import sys
import warnings
from typing import IO

from bench.runs.backends.job import Outcome
from bench.runs.failures import describe_failure


def serve() -> None:
    # Keep the two pipes from schedulers and solvers, which may print or read.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        while True:
            _send(_attempt(pickle.load(requests), replies), replies)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)  # the owner has gone


def _attempt(message: bytes, replies: IO[bytes]) -> Outcome:
    value = error = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            job = pickle.loads(message)
            work = job.set_up(*job.inputs)
            _send(None, replies)
            value = work()
        except BaseException as failure:  # a scheduler may even call sys.exit
            error = describe_failure(failure)
    return Outcome(value, error, tuple(dict.fromkeys(str(item.message) for item in caught)))


def _send(reply: Outcome | None, replies: IO[bytes]) -> None:
    pickle.dump(reply, replies)
    replies.flush()
