"""What a user names or hands over, resolved once: a scheduler, a cost or a metric."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.runs.failures import describe_failure, wrap_errors
from bench.runs.serialization import Packed, pack
from envs.caching.files_read import FilesRead
from envs.caching.user_code import UserCode
from envs.errors import InputError, unknown_name
from schedulers import Scheduler
from schedulers.offline import Offline
from schedulers.options import Tunable, changed_options, option_values
from schedulers.registry import built_in_name, find_class, instantiate
from schedulers.spec_syntax import format_spec, parse_spec


@dataclass(frozen=True, eq=False)
class SchedulerSpec:
    """A scheduler's class, options and label, with a snapshot of its source if it is in a file.

    Every instance that runs is built from this, and so is the key of its stored runs.

    >>> spec = SchedulerSpec.of("lyno[v=3]").with_options(costs="current")
    >>> spec.label, spec.built_in, spec.build().costs
    ('lyno[v=3]', 'lyno', 'current')
    """

    label: str  # in tables
    name: str  # as typed before the brackets, or the class's name
    options: Mapping[str, Any]  # those that were given
    prototype: Scheduler | Offline  # to be looked at; it is never prepared or run
    code: UserCode | None = None
    is_object: bool = False  # if so, the caller may have set any of its attributes
    _memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, given: "SchedulerLike", label: str | None = None) -> "SchedulerSpec":
        """Resolve `given`. A wrong name, file or option raises `InputError`."""
        if isinstance(given, SchedulerSpec):
            return given if label in (None, given.label) else replace(given, label=label)
        kind = given if isinstance(given, type) else type(given)
        if not issubclass(kind, str | Scheduler | Offline):
            raise InputError(
                f"{given!r} is not a scheduler. Give a name, 'file.py:Class', a subclass of "
                "schedulers.Scheduler, or an object of one."
            )
        name, options = parse_spec(given) if isinstance(given, str) else (kind.__name__, {})
        with wrap_errors(label_of(given), InputError):
            if isinstance(given, str | type):
                kind = find_class(name) if isinstance(given, str) else given
                prototype = instantiate(kind, name, options)
            else:
                prototype = copy.deepcopy(given)  # the caller's object is left as it was
        code, is_object = UserCode.defining(type(prototype)), not isinstance(given, str | type)
        return cls(label or label_of(given), name, options, prototype, code, is_object)

    @property
    def cls(self) -> type[Scheduler | Offline]:
        return type(self.prototype)

    @property
    def values(self) -> dict[str, Any]:
        """The value of every option, given or not."""
        return option_values(self.prototype)

    @property
    def built_in(self) -> str | None:
        """Its name in the registry, if its class is exactly a built-in scheduler."""
        return built_in_name(self.prototype)

    @property
    def is_offline(self) -> bool:
        return isinstance(self.prototype, Offline)

    @property
    def accepts_tuned(self) -> bool:
        """Whether it has the option `tuned`, and the user left that open."""
        chosen = self.is_object or "tuned" in self.options
        return isinstance(self.prototype, Tunable) and not chosen

    def with_options(self, /, **options: Any) -> "SchedulerSpec":
        """The same code and label with more options. An object is left as it is."""
        if not options or self.is_object:
            return self
        if (handle := repr(options)) not in self._memo:
            merged = {**self.options, **options}
            with wrap_errors(self.label, InputError):
                prototype = instantiate(self.cls, self.name, merged)
            self._memo[handle] = replace(self, options=merged, prototype=prototype)
        return self._memo[handle]

    def build(self) -> Any:
        """A new instance, not yet prepared."""
        with wrap_errors(self.label, InputError), self.active():
            return copy.deepcopy(self.prototype) if self.is_object else self.cls(**self.options)

    def active(self) -> AbstractContextManager[Any]:
        """A context in which to call an instance, so that its imports come from the snapshot."""
        return self.code.active() if self.code else nullcontext()

    def prepare(self, quick: bool) -> Packed | str:
        """A prepared instance for the workers, or why there is none. The work is done once."""
        if quick not in self._memo:
            try:
                self._memo[quick] = self._prepare(quick)
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                cause = describe_failure(error)
                self._memo[quick] = f"It could not be prepared for the workers. {cause}"
        return self._memo[quick]

    def _prepare(self, quick: bool) -> Packed:
        cls, code = self.cls, self.code
        if self.code and not self.is_object:
            code = self.code.as_imported()
            cls = getattr(code.module, str(self.code.name_of(cls)))
        files = code.files if code else FilesRead()
        # Built-in schedulers cover their data in `fingerprint`, and read caches that may be absent.
        with code.active() if code else nullcontext() if self.built_in else files:
            scheduler = copy.deepcopy(self.prototype) if self.is_object else cls(**self.options)
            scheduler.prepare(quick)
            fingerprint = scheduler.fingerprint()
        return pack(
            scheduler,
            code,
            (cls.__mro__, option_values(scheduler), fingerprint),
            files=files.inputs(),
            options=option_values(scheduler),
            with_state=self.is_object,
            trusted=self.built_in is not None,
        )


# A name with options, "file.py:Class", a class, or an object.
SchedulerLike = str | type[Scheduler | Offline] | Scheduler | Offline | SchedulerSpec
# One of these, several, or several under labels of the caller's choice.
SchedulerSet = SchedulerLike | Sequence[SchedulerLike] | Mapping[str, SchedulerLike]
# A cost or a metric of the user's: "file.py:function", or the function itself.
FunctionLike = str | Callable[..., Any]


def name_all(given: SchedulerSet) -> dict[str, SchedulerLike]:
    """Each scheduler once, by its label."""
    if isinstance(given, Mapping):
        return {str(name): scheduler for name, scheduler in given.items()}
    named: dict[str, SchedulerLike] = {}
    several = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for scheduler in several:
        name = label_of(scheduler)
        first = named.setdefault(name, scheduler)
        if first is not scheduler and not (isinstance(first, str) and isinstance(scheduler, str)):
            raise InputError(
                f"Two schedulers are both called {name}. Give a dict from names to schedulers."
            )
    return named


def label_of(given: SchedulerLike) -> str:
    """The default label: a spec as typed, or a class's name with the options that were changed."""
    if isinstance(given, SchedulerSpec):
        return given.label
    if isinstance(given, str):
        return given.strip()
    if isinstance(given, type):
        return given.__name__
    if not isinstance(given, Scheduler | Offline):
        return repr(given)
    return format_spec(type(given).__name__, **changed_options(given))


@dataclass(frozen=True, eq=False)
class FunctionSpec:
    """A user's cost or metric, with a snapshot of its source if it was named by its file."""

    name: str
    function: Callable[..., Any]
    code: UserCode | None = None

    @classmethod
    def of(cls, given: FunctionLike, kind: str) -> "FunctionSpec":
        """Resolve `given`. `kind` is "cost" or "metric", for messages."""
        if callable(given):
            name = getattr(given, "__name__", "")
            if not name.isidentifier():
                raise InputError(
                    f"The {kind} {given!r} has no name to show in tables. Define it with `def`."
                )
            return cls(name, given)
        file, _, name = str(given).strip().rpartition(":")
        if not (file.endswith(".py") and name):
            raise InputError(f"Cannot read the {kind} {given!r}. Write it as FILE.py:FUNCTION.")
        if not (path := Path(file).expanduser()).is_file():
            raise InputError(f"There is no {kind} file {path}.")
        with wrap_errors(f"The {kind} {given}", InputError):
            code = UserCode.load(path)
        functions = {key: value for key, value in vars(code.module).items() if callable(value)}
        if name not in functions:
            raise unknown_name(f"function in {file}:", name, functions)
        return cls(name, functions[name], code)

    def __call__(self, schedule: Any) -> Any:
        with self.code.active() if self.code else nullcontext():
            return self.function(schedule)

    @cached_property
    def packed(self) -> Packed:
        """The function for the workers. Its key covers the data that it has read so far."""
        files = self.code.files.inputs() if self.code else {}
        with wrap_errors(f"Sending {self.name} to the workers", InputError):
            return pack(self.function, self.code, (self.name, self.function), files=files)
