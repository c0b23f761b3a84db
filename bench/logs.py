"""Notices and progress. The library logs them, and this shows them unless logging is set up."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache

from envs.progress import Progress

_PACKAGES = ("bench", "envs", "schedulers")
_SHARE_BEFORE_ESTIMATING = 0.05  # of the jobs; each scenario starts with its slowest ones


class _StandardError(logging.Handler):
    """Plain lines. On a terminal, each line of progress takes the place of the last."""

    def emit(self, record: logging.LogRecord) -> None:
        text = "Warning: " * (record.levelno == logging.WARNING) + record.getMessage()
        terminal = sys.stderr.isatty()
        end = "\r" if terminal and getattr(record, "unfinished", False) else "\n"
        print("\033[K" * terminal + text, end=end, file=sys.stderr, flush=True)


@contextmanager
def showing_notices(always: bool = False) -> Iterator[None]:
    """Show notices on standard error for a while, unless the caller has set up logging."""
    root, handler = logging.getLogger(), _StandardError()
    untouched = always or (not root.handlers and root.level == logging.WARNING)
    loggers = [logging.getLogger(name) for name in _PACKAGES if untouched]
    loggers = [each for each in loggers if not each.handlers and not each.level]
    for each in loggers:
        each.addHandler(handler)
        each.setLevel(logging.INFO)
    try:
        yield
    finally:
        for each in loggers:
            each.removeHandler(handler)
            each.setLevel(logging.NOTSET)


@cache
def say_once(text: str) -> None:
    """Log a notice, unless this process already has. A worker passes it on to its owner."""
    logging.getLogger(__name__).info(text)


def progress(total: int) -> Callable[[], None]:
    """A function to call after each of `total` jobs. It logs their number and the time left."""
    lines, started, done = Progress("Jobs"), time.monotonic(), 0

    def advance() -> None:
        nonlocal done
        done += 1
        text = f"{done}/{total} done"
        if done == total:
            lines.end(text)
            return
        if done >= total * _SHARE_BEFORE_ESTIMATING:
            left = (time.monotonic() - started) / done * (total - done)
            text += f", about {timedelta(seconds=round(left))} left"
        lines.say(text)

    return advance
