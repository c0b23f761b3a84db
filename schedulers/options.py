"""A scheduler's options are its typed fields. This module declares, checks and lists them."""

import dataclasses
import inspect
import typing
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Annotated, Any, ClassVar, NamedTuple, dataclass_transform

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from envs.errors import InputError
from schedulers.tuned import Track, tuned_values


class Option(NamedTuple):
    name: str
    default: Any
    help: str
    search: tuple[float, float] | None  # the range that `tune` tries
    log: bool  # whether it does so on a logarithmic scale
    whole: bool


class _Default(Enum):
    TUNED = "tuned"


# As the default of an option of a `Tunable`: its value is in tuned.toml.
TUNED = _Default.TUNED


def option(
    default: Any,
    help: str = "",
    *,
    search: tuple[float, float] | None = None,
    log: bool = False,
    **bounds: float,
) -> Any:
    """Declare an option of a scheduler, as the default of a typed field.

    Args:
        default: The value that is used when none is given.
        help: One line for `list`.
        search: The lowest and highest value that `tune` tries.
        log: Whether `tune` searches on a logarithmic scale.
        **bounds: Any of `ge`, `gt`, `le` and `lt`. A scheduler refuses a value outside them.

    Returns:
        A dataclass field.

    >>> from schedulers import Scheduler
    >>> class Mine(Scheduler):
    ...     patience: float = option(2.0, "Frames to wait.", ge=0, search=(0.5, 8))
    >>> Mine(patience="3").patience
    3.0
    """
    metadata = {"help": help, "search": search, "log": log, "bounds": bounds}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Configurable:
    """Makes each subclass a dataclass whose fields are checked, and converted from text."""

    in_paper: ClassVar[bool] = False
    _declared: ClassVar[tuple[dataclasses.Field[Any], ...]] = ()

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False)
        # Kept apart, as a subclass's own @dataclass would make them again without help or bounds.
        cls._declared = dataclasses.fields(cls)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for field in _fields(type(self)):
            self._check(field.name)

    def _check(self, name: str) -> None:
        cls: type = type(self)
        value = getattr(self, name)
        try:
            setattr(self, name, _adapter(cls, name).validate_python(value))
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise InputError(f"Option {name}={value} of {cls.__name__}: {cause}.") from None

    @classmethod
    def summary(cls) -> str:
        """The first line of the class's docstring."""
        lines = inspect.cleandoc(cls.__doc__ or "").splitlines()
        return lines[0] if lines and not lines[0].startswith(f"{cls.__name__}(") else ""

    @classmethod
    def unavailable(cls) -> str | None:
        """Why this class cannot run on this machine, such as a missing package; else None."""
        return None

    def prepare(self, quick: bool = False) -> None:
        """Do slow work that all runs share, such as training or loading weights.

        It is called once before the runs. Whatever it stores on `self` is sent to the workers.
        """

    def fingerprint(self) -> str:
        """Text that changes whenever your results would change for a reason that is not seen.

        Code, options and files that are read through Python are seen. Use this for anything else,
        such as a library's version, so that out-of-date runs are not reused.
        """
        return ""


class Tunable(Configurable):
    """A built-in scheduler whose options that default to `TUNED` are read from tuned.toml."""

    tuned_as: ClassVar[str]  # its name in that file

    tuned: Track = option(
        "paper", "Track whose tuned options to use: paper, fleet, emergency or utility."
    )

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for each in describe_options(cls):
            if getattr(cls, each.name, None) is TUNED:
                setattr(cls, each.name, each.default)  # so that `Even.guard` is a number

    @classmethod
    def _tuned_defaults(cls, options: dict[str, Any]) -> dict[str, float]:
        """The values of the options that default to `TUNED`, given the other `options`."""
        return tuned_values(options["tuned"], cls.tuned_as, options)

    def __post_init__(self) -> None:
        given = {name: value for name, value in option_values(self).items() if value is not TUNED}
        for name in given:
            self._check(name)
        values = self._tuned_defaults(option_values(self))
        for name in option_values(self).keys() - given.keys():
            setattr(self, name, values[name])
        super().__post_init__()


def _fields(cls: type[Configurable]) -> list[dataclasses.Field[Any]]:
    return [each for each in cls._declared if each.init and not each.name.startswith("_")]


@cache
def _adapter(cls: type, name: str) -> TypeAdapter[Any]:
    field = next(each for each in _fields(cls) if each.name == name)
    hint: Any = field.type
    if isinstance(hint, str):
        try:
            hint = typing.get_type_hints(cls)[name]
        except NameError:
            hint = Any if field.default is None else type(field.default)
    config = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    try:
        return TypeAdapter(
            Annotated[hint, Field(**field.metadata.get("bounds", {}))], config=config
        )
    except TypeError:  # a dataclass or model brings its own configuration
        return TypeAdapter(hint)


def describe_options(cls: type[Configurable]) -> list[Option]:
    """Each option of `cls`. A tuned one has the default of the paper's track."""
    defaults = _defaults(cls, {})
    return [
        Option(
            field.name,
            defaults[field.name],
            field.metadata.get("help", ""),
            field.metadata.get("search"),
            field.metadata.get("log", False),
            field.type in (int, "int"),
        )
        for field in _fields(cls)
    ]


def default_values(scheduler: Configurable) -> dict[str, Any]:
    """What each option of `scheduler` would be if it alone had not been given."""
    return _defaults(type(scheduler), option_values(scheduler))


def changed_options(scheduler: Configurable) -> dict[str, Any]:
    """The options that differ from their defaults, and whose values can be written in a spec."""
    defaults = default_values(scheduler)
    return {
        name: value
        for name, value in option_values(scheduler).items()
        if isinstance(value, str | int | float) and value != defaults[name]
    }


def _defaults(cls: type[Configurable], options: dict[str, Any]) -> dict[str, Any]:
    defaults = {
        field.name: None if field.default is dataclasses.MISSING else field.default
        for field in _fields(cls)
    }
    if not issubclass(cls, Tunable):
        return defaults
    options = defaults | options
    tuned = cls._tuned_defaults(options)
    return {name: tuned[name] if value is TUNED else value for name, value in defaults.items()}


def option_values(scheduler: Configurable) -> dict[str, Any]:
    """Each option of `scheduler`, by name."""
    return {field.name: getattr(scheduler, field.name, None) for field in _fields(type(scheduler))}
