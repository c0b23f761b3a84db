"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TimeElapsedColumn

from bench.cli.app import notify

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(total: int, show: bool = True) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of `total` jobs."""
    bar = Progress(
        BarColumn(),
        TimeElapsedColumn(),
        "{task.description}",
        console=Console(stderr=True),
        disable=not (show and total and sys.stderr.isatty()),
    )
    task = bar.add_task(f"0/{total} done", total=total)
    started = last_line = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, last_line
        done += 1
        now = time.monotonic()
        # The mean over all jobs so far, since quick and slow ones alternate.
        left = timedelta(seconds=round((now - started) / done * (total - done)))
        text = f"{done}/{total} done, about {left} left" if done < total else f"{done}/{total} done"
        bar.update(task, completed=done, description=text)
        if show and bar.disable and (done == total or now - last_line >= _SECONDS_BETWEEN_LINES):
            notify(f"[{timedelta(seconds=round(now - started))}] {text}")
            last_line = now

    if bar.disable:
        yield advance
    else:
        with bar:
            yield advance
