"""A job for a back end, and its outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Job:
    """One piece of work for a worker process.

    The worker calls `preload()`, `set_up(*inputs)`, and then the function that `set_up` returns.
    Only the last call counts against `timeout`. Jobs that share a large input should hold the same
    object. `preload` must be safe to repeat and to call before a fork: on Linux, a worker for a job
    that has one is forked from a server that has already called it.
    """

    key: str
    set_up: Callable[..., Callable[[], Any]]
    inputs: tuple[bytes, ...] = ()
    group: str = ""  # jobs of one group are quicker on one worker
    timeout: float | None = None
    preload: Callable[[], None] | None = None
    may_fork: bool = True


@dataclass(frozen=True)
class Outcome:
    """A job's value, or the error that it ended with."""

    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
