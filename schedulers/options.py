"""A scheduler's options are its typed fields. This declares, checks and lists them."""

import dataclasses
import inspect
import typing
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar, NamedTuple, dataclass_transform

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from envs.errors import InputError


class Option(NamedTuple):
    name: str
    default: Any
    help: str
    search: tuple[float, float] | None  # the range that `tune` tries
    log: bool  # whether it does so on a logarithmic scale
    whole: bool


@dataclass(frozen=True)
class ByCosts:
    """A default that was tuned once for each value of the option `costs`."""

    last: float
    current: float

    def __repr__(self) -> str:
        return f"{self.last:g} ({self.current:g} with costs=current)"


def option(
    default: Any,
    help: str = "",
    *,
    search: tuple[float, float] | None = None,
    log: bool = False,
    **bounds: float,
) -> Any:
    """Declare an option with help, `bounds` (ge, gt, le, lt) and a range for `tune` to search."""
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
        cls: type = type(self)
        for field in _fields(cls):
            value = getattr(self, field.name)
            if isinstance(value, ByCosts):
                value = value.current if getattr(self, "costs", "") == "current" else value.last
            try:
                setattr(self, field.name, _adapter(cls, field.name).validate_python(value))
            except ValidationError as error:
                cause = error.errors()[0]["msg"]
                owner = cls.__name__
                raise InputError(f"Option {field.name}={value} of {owner}: {cause}.") from None

    @classmethod
    def summary(cls) -> str:
        """The first line of the class's docstring."""
        lines = inspect.cleandoc(cls.__doc__ or "").splitlines()
        return lines[0] if lines and not lines[0].startswith(f"{cls.__name__}(") else ""

    @classmethod
    def unavailable(cls) -> str | None:
        """Why this cannot run here, if it cannot."""
        return None

    def prepare(self, quick: bool = False) -> None:
        """Do slow work that all runs share, such as training. The result travels with `self`."""

    def fingerprint(self) -> str:
        """What results depend on besides code and options, so that stale runs are not reused."""
        return ""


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
    return [
        Option(
            field.name,
            None if field.default is dataclasses.MISSING else field.default,
            field.metadata.get("help", ""),
            field.metadata.get("search"),
            field.metadata.get("log", False),
            field.type in (int, "int"),
        )
        for field in _fields(cls)
    ]


def option_values(scheduler: Configurable) -> dict[str, Any]:
    return {field.name: getattr(scheduler, field.name, None) for field in _fields(type(scheduler))}
