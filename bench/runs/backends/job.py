"""What a back end is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Job:
    """One piece of work for a worker process.

    The worker calls `set_up(*inputs)`, and then the function that this returns. Only the second
    call counts against `timeout`. Jobs that share a large input should hold the same object.
    """

    key: str
    set_up: Callable[..., Callable[[], Any]]
    inputs: tuple[bytes, ...] = ()
    group: str = ""  # jobs of one group are quicker on one worker
    timeout: float | None = None


@dataclass(frozen=True)
class Outcome:
    """A job's value, or else why there is none."""

    value: Any = None
    error: str | None = None
    warnings: tuple[str, ...] = ()
