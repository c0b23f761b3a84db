"""From what a user names or hands over to a scheduler that is ready to run."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.runs.failures import describe_failure, wrap_errors
from bench.runs.identity import identify, sources_of
from bench.runs.serialization import pack
from bench.runs.sources import Source
from envs.errors import InputError, unknown_name
from schedulers import Scheduler
from schedulers.offline import Offline
from schedulers.options import default_values, describe_options, option_values
from schedulers.registry import make_scheduler, with_options

# A name with options, "file.py:Class", a class, or an object.
SchedulerLike = str | type[Scheduler | Offline] | Scheduler | Offline
# One of these, several, or several under names of the caller's choice.
SchedulerSet = SchedulerLike | Sequence[SchedulerLike] | Mapping[str, SchedulerLike]


def name_all(given: SchedulerSet) -> dict[str, SchedulerLike]:
    """Each scheduler once, under a name of its own."""
    if isinstance(given, Mapping):
        return {str(name): scheduler for name, scheduler in given.items()}
    named: dict[str, SchedulerLike] = {}
    several = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for scheduler in several:
        name = name_of(scheduler)
        first = named.setdefault(name, scheduler)
        if first is not scheduler and not (isinstance(first, str) and isinstance(scheduler, str)):
            raise InputError(
                f"Two schedulers are both called {name}. Give a dict from names to schedulers."
            )
    return named


def name_of(given: SchedulerLike) -> str:
    """The name in tables: a spec as typed, or a class's name with the options that were changed."""
    if isinstance(given, str):
        return given.strip()
    if isinstance(given, type):
        return given.__name__
    if not isinstance(given, Scheduler | Offline):
        return repr(given)
    return type(given).__name__ + changed_options(given)


def changed_options(scheduler: Scheduler | Offline) -> str:
    """As in "[costs=current]": the options that differ from their defaults, if any do."""
    defaults = default_values(scheduler)
    changed = [
        f"{name}={value}"
        for name, value in option_values(scheduler).items()
        if isinstance(value, str | int | float) and value != defaults[name]
    ]
    return f"[{','.join(changed)}]" if changed else ""


def split_assignment(flag: str, text: str, form: str) -> tuple[str, str]:
    """Split at the first = that is not among a scheduler's options, in brackets."""
    if not (parts := re.fullmatch(r"((?:\[[^]]*\]|[^=\[])+)=(.+)", text)):
        raise InputError(f"Cannot read {flag} {text!r}. Write it as {form}.")
    return parts[1].strip(), parts[2].strip()


def construct(given: SchedulerLike, options: Mapping[str, Any] | None = None) -> Any:
    """A scheduler of our own to prepare and run. A spec or a class takes more `options`."""
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, str | Scheduler | Offline):
        raise InputError(
            f"{given!r} is not a scheduler. Give a name, 'file.py:Class', a subclass of "
            "schedulers.Scheduler, or an object of one."
        )
    with wrap_errors(name_of(given), InputError):
        if isinstance(given, str):
            return make_scheduler(with_options(given, **options) if options else given)
        if not isinstance(given, type):
            return copy.deepcopy(given)  # the caller's object is left as it was
        known = [each.name for each in describe_options(given)]
        for key in set(options or ()).difference(known):
            raise unknown_name(f"option of {given.__name__}:", key, known)
        return given(**options or {})


@dataclass(eq=False)
class Entrant:
    """One scheduler of an evaluation. `prepare` fills in `key` and `payload`, or else `error`."""

    name: str
    scheduler: Any
    handed_over: bool  # as an object, whose attributes the caller may have set
    sources: dict[str, Source]  # as they were when it was loaded, should they be edited meanwhile
    key: str = ""
    payload: bytes = b""
    error: str | None = None

    @classmethod
    def of(
        cls, given: SchedulerLike, name: str | None = None, options: Mapping[str, Any] | None = None
    ) -> "Entrant":
        scheduler = construct(given, options)
        handed_over = not isinstance(given, str | type)
        return cls(name or name_of(given), scheduler, handed_over, sources_of(scheduler))

    @property
    def is_offline(self) -> bool:
        return isinstance(self.scheduler, Offline)

    def prepare(self, quick: bool) -> None:
        try:
            self.scheduler.prepare(quick)
            self.key, sources = identify(self.scheduler, self.sources, with_state=self.handed_over)
            self.payload = pack(self.scheduler, sources)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            self.error = f"It could not be made ready for the workers. {describe_failure(error)}"
