"""Lines of progress, for work that turns out to take more than a few seconds."""

import logging
import sys
from collections.abc import Iterator, Sequence
from datetime import timedelta
from time import monotonic
from typing import TypeVar

_QUIET_SECONDS = 3.0
_SECONDS_BETWEEN_LINES, _ON_A_TERMINAL = 10.0, 0.5
_log = logging.getLogger(__name__)

Item = TypeVar("Item")


class Progress:
    """Logs how far the work called `name` is, at the level INFO. Quick work logs nothing.

    Every record but the last has `unfinished` set, so that a terminal may write over it.

    >>> list(Progress("Counting").over(range(3), "number"))
    [0, 1, 2]
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._started = monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._spoke = False

    def over(self, items: Sequence[Item], what: str) -> Iterator[Item]:
        """Yield `items`, which are the whole of the work."""
        yield from self.part(items, what)
        self.end("done")

    def part(self, items: Sequence[Item], what: str) -> Iterator[Item]:
        """Yield `items`, which are one stage of the work."""
        for done, item in enumerate(items):
            self.say(f"{what} {done + 1} of {len(items)}")
            yield item

    def say(self, text: str) -> None:
        """Log `text`, unless it is too soon."""
        if (now := monotonic()) >= self._due:
            self._write(text, unfinished=True)
            terminal = sys.stderr is not None and sys.stderr.isatty()
            self._due = now + (_ON_A_TERMINAL if terminal else _SECONDS_BETWEEN_LINES)

    def end(self, text: str) -> None:
        """Log `text` as the last line, if there were others."""
        if self._spoke:
            self._write(text, unfinished=False)

    def _write(self, text: str, unfinished: bool) -> None:
        elapsed = timedelta(seconds=round(monotonic() - self._started))
        _log.info("[%s] %s: %s", elapsed, self._name, text, extra={"unfinished": unfinished})
        self._spoke = True
