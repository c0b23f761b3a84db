"""Where each trace starts, and the options that settle what a file leaves open."""

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
)

from envs.errors import DataWarning, InputError, unknown_name
from envs.traces.timezones import find_zone

KINDS = ("sites", "prices", "grid", "requests", "arrivals", "caps")
FILE_KINDS = (*KINDS, "carbon")
OWN_KINDS = ("models", "tasks")
FIRST_YEAR, LAST_YEAR = 1971, 2100


def parse_start(start: object) -> datetime:
    """A start as the user wrote it. Without an offset it is on the trace's local clock."""
    try:
        time = datetime.fromisoformat(
            start.isoformat() if isinstance(start, date) else str(start).strip()
        )
    except ValueError:
        raise InputError(
            f"{str(start)!r} is not a date. Write it as 2023-06-18 or 2023-06-18T06:00."
        ) from None
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise InputError(f"{str(start)!r} is not in a year from {FIRST_YEAR} to {LAST_YEAR}.")
    return time


def _spell_start(start: object) -> str | None:
    """One spelling for each start, so that equal settings compare equal."""
    if start is None or start == "":
        return None
    return parse_start(start).isoformat().removesuffix("T00:00:00")


def _as_name(name: object) -> str | None:
    """A node or column may be a number, which TOML does not deliver as text."""
    return None if name is None else str(name).strip() or None


def _check_zone(name: str | None) -> str | None:
    if name is not None:
        find_zone(name)
    return name


def conditions(where: str) -> list[tuple[str, str]]:
    """The columns and values in `A=x,B=y`. A value may have a comma if no `=` follows it."""
    parts = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]+=)", where) if where]
    if not all(name.strip() and equals for name, equals, _ in parts):
        raise InputError(f"{where!r} is not a condition. Write it as COLUMN=VALUE.")
    return [(name.strip(), value.strip()) for name, _, value in parts]


def _spell_where(where: object) -> str | None:
    """One text for a condition or a list of them."""
    given = where if isinstance(where, list | tuple) else [where or ""]
    pairs = [pair for each in given for pair in conditions(str(each).strip())]
    return ",".join(f"{name}={value}" for name, value in pairs) or None


Where = Annotated[str | None, BeforeValidator(_spell_where)]
DateOrder = Literal["dmy", "mdy", "ymd"] | None
DecimalMark = Literal["point", "comma"] | None
Duplicates = Literal["first", "last", "mean", "sum"] | None
Start = Annotated[str | None, BeforeValidator(_spell_start)]
Name = Annotated[str | None, BeforeValidator(_as_name)]
Zone = Annotated[Name, AfterValidator(_check_zone)]


def _unset(description: str) -> Any:
    return Field(default=None, description=description)


# What every kind of series has, as KIND_where and so on.
_OF_EACH_SERIES: dict[str, tuple[Any, str]] = {
    "where": (Where, "Read only rows with COLUMN=VALUE; join several with commas."),
    "interval": (Literal["begin", "end"] | None, "Which end of its row a time is: begin or end."),
    "time_column": (Name, "The column of times, by name or by number from 1."),
    "time_unit": (
        Literal["seconds", "milliseconds", "microseconds", "minutes", "hours"] | None,
        "What times that are numbers count, such as seconds or milliseconds.",
    ),
    "date_order": (DateOrder, "As date_order, for this kind alone."),
    "decimal_mark": (DecimalMark, "As decimal_mark, for this kind alone."),
    "duplicates": (Duplicates, "As duplicates, for this kind alone."),
    "encoding": (Name, "As encoding, for this kind alone."),
    "sheet": (Name, "As sheet, for this kind alone."),
}
if TYPE_CHECKING:
    _SeriesSettings = BaseModel
else:
    _SeriesSettings = create_model(
        "_SeriesSettings",
        **{
            f"{kind}_{option}": (annotation, _unset(description))
            for option, (annotation, description) in _OF_EACH_SERIES.items()
            for kind in ("prices", "grid", "carbon", "caps", "requests", "arrivals")
        },
    )


class TraceSettings(_SeriesSettings):
    """The settings that bear on reading `--traces`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    prices_start: Start = _unset("Local time of frame 0. Default: the first usable Sunday.")
    prices_timezone: Zone = _unset("Local time zone of the price file, such as Europe/Paris.")
    prices_column: Name = _unset("The column of prices, where the file has several.")
    prices_node: Name = _unset("The node or bidding zone, where the price file has several.")
    prices_unit: Name = _unset("Unit of the prices, such as EUR/MWh or cents/kWh.")

    grid_start: Start = _unset("Where the grid load starts. Default: the first usable Sunday.")
    grid_timezone: Zone = _unset("Local time zone of the grid load file.")
    grid_column: Name = _unset("The column of grid load, where the file has several.")
    grid_node: Name = _unset("The area, where the grid load file has several.")

    carbon_start: Start = _unset("Where the carbon intensity starts. Default: with the prices.")
    carbon_timezone: Zone = _unset("Local time zone of the carbon file.")
    carbon_column: Name = _unset("The column of carbon intensity. Default: the life-cycle one.")
    carbon_node: Name = _unset("The zone, where the carbon file has several.")
    carbon_unit: Name = _unset("Unit of the carbon intensity, such as g/kWh or lb/MWh.")

    caps_start: Start = _unset("Where the outright caps start. Default: with the prices.")
    caps_timezone: Zone = _unset("Local time zone of the caps file.")
    caps_column: Name = _unset("The column of caps, where the file has several.")
    caps_node: Name = _unset("The site or programme, where the caps file has several.")
    caps_unit: Name = _unset("Unit of the caps: Wh, kWh or MWh a row, or W, kW or MW.")

    requests_start: Start = _unset("Where a dated table of requests starts.")
    requests_timezone: Zone = _unset("Local time zone of a dated table of requests.")
    requests_node: Name = _unset("TfL's mode of transport, or `all`. Default: LU.")
    requests_column: Name = _unset("The column of counts, where each row is of one edge.")
    requests_edge_column: Name = _unset("The column that says which edge a row is of.")
    requests_count_rows: bool = Field(default=False, description="Each row is one request.")
    requests_repeat: bool = Field(default=False, description="Cycle requests that are too short.")

    arrivals_start: Start = _unset("Where a dated table of job arrivals starts.")
    arrivals_timezone: Zone = _unset("Local time zone of a dated table of job arrivals.")
    arrivals_column: Name = _unset("The column of job counts, where the file has several.")
    arrivals_node: Name = _unset("The cluster, where the arrivals file has several.")
    arrivals_count_rows: bool = Field(default=False, description="Each row is one job.")
    arrivals_repeat: bool = Field(default=False, description="Cycle arrivals that are too short.")

    date_order: DateOrder = _unset(
        "How to read 01/02/2024 in a file that does not show it: dmy, mdy or ymd."
    )
    decimal_mark: DecimalMark = _unset(
        "How to read 1,234 or 1.234 in a file that does not show it: point or comma."
    )
    duplicates: Duplicates = _unset(
        "What to keep of rows that give one time different values: first, last, mean or sum."
    )
    encoding: Name = _unset("Code page of data files that are not Unicode. Default: cp1252.")
    sheet: Name = _unset("The sheet or table to read in a file that has several with data.")


def setting_name(kind: str, option: str) -> str | None:
    """The setting that holds `option` for this kind of trace, if it has one."""
    names = (f"{kind}_{option}", option)
    return next((name for name in names if name in TraceSettings.model_fields), None)


@dataclass(frozen=True)
class Options:
    """The settings as one kind of trace sees them."""

    kind: str
    settings: TraceSettings
    questions: dict[str, str] | None = None  # by the option that answers each, while gathering

    def get(self, option: str) -> Any:
        """The value of `option` for this kind or else for all, and None if there is none."""
        own = self.own(option)
        return getattr(self.settings, option, None) if own is None else own

    def own(self, option: str) -> Any:
        """The value of `option` that was set for this kind alone."""
        return getattr(self.settings, f"{self.kind}_{option}", None)

    def how(self, option: str, *values: str) -> str:
        """How the user gives an option, both to a scenario and to the `trace` command."""
        flag = f"--{option.replace('_', '-')}"
        flags = " ".join(f"{flag} {shlex.quote(value)}" for value in values) or flag
        name = option if option in TraceSettings.model_fields else f"{self.kind}_{option}"
        return f"--set {name}={shlex.quote(','.join(values) or 'true')} (`trace`: {flags})"

    @contextmanager
    def gathering(self) -> Iterator["Options"]:
        """Options that collect all that the files leave open, and raise it as one error."""
        questions: dict[str, str] = {}
        try:
            yield replace(self, questions=questions)
        except InputError:
            if not questions:  # otherwise a guessed answer may be its cause
                raise
        if len(questions) == 1:
            raise InputError(*questions.values())
        if questions:
            listed = "".join(f"\n- {question}" for question in questions.values())
            raise InputError(f"{len(questions)} things are left open in the {self.kind}:{listed}")

    def ask(self, option: str, question: str) -> None:
        """Report that `option` is needed. While gathering, the caller goes on with a guess."""
        if self.questions is None:
            raise InputError(question)
        self.questions.setdefault(option, question)

    def is_open(self, *options: str) -> bool:
        """Whether any of these options has been asked for."""
        return any(option in (self.questions or ()) for option in options)

    def warn(self, message: str) -> None:
        """Tell the user what was done with their data, unless it rests on a guess."""
        if not self.questions:
            warnings.warn(message, DataWarning, stacklevel=2)

    def assuming(self, **answers: Any) -> "Options":
        """These options with some answers guessed."""
        changes = {f"{self.kind}_{option}": value for option, value in answers.items()}
        return replace(self, settings=self.settings.model_copy(update=changes))

    def on_trial(self) -> "Options":
        """Options for a look at a file that neither asks nor warns."""
        return replace(self, questions={"": ""})


def options_from_flags(kind: str, **flags: str | list[str] | bool | None) -> Options:
    """The options that the flags of the `trace` command stand for."""
    if kind not in FILE_KINDS + OWN_KINDS:
        raise unknown_name("kind of trace", kind, FILE_KINDS + OWN_KINDS)
    settings: dict[str, Any] = {}
    for option, value in flags.items():
        if value is None or value is False or value == []:
            continue
        flag = f"--{option.replace('_', '-')}"
        if (name := setting_name(kind, option)) is None:
            raise InputError(f"{flag} does not apply to {kind}. Leave it out.")
        settings[name] = value
        try:
            TraceSettings(**settings)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ").rstrip(".")
            value = " ".join(value) if isinstance(value, list) else value
            raise InputError(f"{flag} {value}: {reason}{'' if '?' in reason else '.'}") from None
    return Options(kind, TraceSettings(**settings))
