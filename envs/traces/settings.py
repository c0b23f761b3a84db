"""The settings that say how to read each kind of trace, and where it starts."""

import logging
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
from envs.traces.tables.timezones import find_zone

KINDS = ("sites", "prices", "grid", "requests", "arrivals", "caps")
FILE_KINDS = (*KINDS, "carbon")
OWN_KINDS = ("models", "tasks")
EVENT_KINDS = ("caps", "events")  # their rows may list only the hours of events
METER_KINDS = ("site_load", "solar")
COUNTED_KINDS = ("arrivals", "requests")
PER_EDGE_KINDS = ("requests", *METER_KINDS)
FIRST_YEAR, LAST_YEAR = 1971, 2100

_log = logging.getLogger(__name__)

_SERIES_KINDS = ("prices", "grid", "carbon", "caps", "requests", "arrivals", *METER_KINDS)
_PLAIN_TABLES = {
    "prices": "time,price (EUR/MWh)\n2024-01-31T13:00+01:00,81.2",
    "grid": "time,load (MW)\n2024-01-31T13:00+01:00,9040",
    "carbon": "time,intensity (g/kWh)\n2024-01-31T13:00+01:00,230",
    "caps": "start,end,cap (kW)\n2024-01-31T16:00+01:00,2024-01-31T20:00+01:00,4",
    "events": "start,end,reduction (%)\n2024-01-31T16:00+01:00,2024-01-31T20:00+01:00,30",
    "requests": "time,north,south\n2024-01-31T13:00,1200,800",
    "arrivals": "time,jobs\n2024-01-31T13:00,12",
    "site_load": "time,north (kW),south (kW)\n2024-01-31T13:00+01:00,1.5,0.8",
    "solar": "time,north (kW),south (kW)\n2024-01-31T13:00+01:00,1.5,0.8",
    "sites": "name,latitude,longitude\nnorth,48.1,11.5",
    "models": "name,GFLOP per request,request size (kB),SLO (ms),parameters\nsmall,4,150,80,2e6",
    "tasks": "arrival,deadline,model,rounds\n0,23,small,50",
}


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


TimeUnit = Literal["seconds", "milliseconds", "microseconds", "minutes", "hours"] | None
_TIMED_KINDS = (*_SERIES_KINDS, "events")
_TIME_UNITS = "seconds, milliseconds, microseconds, minutes or hours"

# Each option becomes a setting KIND_option for the kinds that it lists.
_OPTIONS: dict[str, tuple[Any, tuple[str, ...], str]] = {
    "where": (
        Where,
        _TIMED_KINDS,
        "Read only the rows of {kind}/ with COLUMN=VALUE. Separate several conditions by commas.",
    ),
    "interval": (
        Literal["begin", "end"] | None,
        _SERIES_KINDS,
        "Whether each time in {kind}/ marks the beginning or the end of its row: begin or end.",
    ),
    "time_column": (
        Name,
        _TIMED_KINDS,
        "The column of times in {kind}/, by name or by position from 1.",
    ),
    "end_column": (
        Name,
        _TIMED_KINDS,
        "The column with each row's end or duration in {kind}/, or `none` to use no such column.",
    ),
    "time_unit": (
        TimeUnit,
        (*_TIMED_KINDS, "tasks"),
        f"The unit of times and durations that are plain numbers in {{kind}}/: {_TIME_UNITS}.",
    ),
    "date_order": (DateOrder, _TIMED_KINDS, "Like date_order, but only for {kind}/."),
    "decimal_mark": (DecimalMark, _TIMED_KINDS, "Like decimal_mark, but only for {kind}/."),
    "duplicates": (Duplicates, _SERIES_KINDS, "Like duplicates, but only for {kind}/."),
    "encoding": (Name, _TIMED_KINDS, "Like encoding, but only for {kind}/."),
    "sheet": (Name, _TIMED_KINDS, "Like sheet, but only for {kind}/."),
    "timezone": (Zone, _TIMED_KINDS, "The local time zone of {kind}/, such as Europe/Paris."),
    "start": (Start, METER_KINDS, "The local time in {kind}/ that becomes frame 0."),
    "unit": (Name, METER_KINDS, "The unit of {kind}/: W, kW or MW, or Wh, kWh or MWh per row."),
    "column": (Name, METER_KINDS, "The column of values, if each row of {kind}/ is for one edge."),
    "edge_column": (Name, PER_EDGE_KINDS, "The column that names each row's edge in {kind}/."),
}
if TYPE_CHECKING:
    _SeriesSettings = BaseModel
else:
    _SeriesSettings = create_model(
        "_SeriesSettings",
        **{
            f"{kind}_{option}": (annotation, _unset(description.format(kind=kind)))
            for option, (annotation, kinds, description) in _OPTIONS.items()
            for kind in kinds
        },
    )


class TraceSettings(_SeriesSettings):
    """The settings that control how the data in `--traces` is read."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    prices_start: Start = _unset("The local time of frame 0. Default: the first usable Sunday.")
    prices_column: Name = _unset("The column of prices, if the file has several.")
    prices_node: Name = _unset("The node or bidding zone, if the price file has several.")
    prices_unit: Name = _unset("The unit of the prices, such as EUR/MWh or cents/kWh.")

    grid_start: Start = _unset("Where the grid load starts. Default: the first usable Sunday.")
    grid_column: Name = _unset("The column of grid load, if the file has several.")
    grid_node: Name = _unset("The area, if the grid load file has several.")

    carbon_start: Start = _unset("Where the carbon intensity starts. Default: with the prices.")
    carbon_column: Name = _unset("The column of carbon intensity. Default: the life-cycle one.")
    carbon_node: Name = _unset("The zone, if the carbon file has several.")
    carbon_unit: Name = _unset("The unit of the carbon intensity, such as g/kWh or lb/MWh.")

    caps_start: Start = _unset("Where the data in caps/ starts. Default: with the prices.")
    caps_column: Name = _unset("The column of caps, if the file has several.")
    caps_node: Name = _unset("The site or programme, if the caps file has several.")
    caps_unit: Name = _unset("The unit of the caps: W, kW or MW, or Wh, kWh or MWh per row.")

    requests_start: Start = _unset("Where a dated table of requests starts.")
    requests_node: Name = _unset("TfL's mode of transport, or `all`. Default: LU.")
    requests_column: Name = _unset("The column of counts, if each row is for one edge.")
    requests_count_rows: bool = Field(default=False, description="Count each row as one request.")
    requests_repeat: bool = Field(
        default=False, description="Repeat the requests if they are shorter than the horizon."
    )

    arrivals_start: Start = _unset("Where a dated table of job arrivals starts.")
    arrivals_column: Name = _unset("The column of job counts, if the file has several.")
    arrivals_node: Name = _unset("The cluster, if the arrivals file has several.")
    arrivals_count_rows: bool = Field(default=False, description="Count each row as one job.")
    arrivals_repeat: bool = Field(
        default=False, description="Repeat the arrivals if they are shorter than the horizon."
    )

    date_order: DateOrder = _unset(
        "How to read a date such as 01/02/2024 if the file is ambiguous: dmy, mdy or ymd."
    )
    decimal_mark: DecimalMark = _unset(
        "The decimal mark in numbers such as 1,234 or 1.234 if the file is ambiguous: point or "
        "comma."
    )
    duplicates: Duplicates = _unset(
        "How to combine rows that give different values for one time: first, last, mean or sum."
    )
    encoding: Name = _unset(
        "The encoding of data files that are not Unicode, such as cp1250. Default: detected."
    )
    sheet: Name = _unset(
        "The sheet of a workbook, or the path of a list in JSON, if a file holds several tables."
    )


def setting_name(kind: str, option: str) -> str | None:
    """The setting that holds `option` for this kind of trace, if it has one."""
    names = (f"{kind}_{option}", option)
    return next((name for name in names if name in TraceSettings.model_fields), None)


@dataclass(frozen=True)
class Options:
    """The settings for one kind of trace, and the way in which a reader talks to the user."""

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
        """Text that shows how to give an option, as a setting and as a flag of `trace`."""
        flag = f"--{option.replace('_', '-')}"
        flags = " ".join(f"{flag} {shlex.quote(value)}" for value in values) or flag
        name = option if option in TraceSettings.model_fields else f"{self.kind}_{option}"
        return f"--set {name}={shlex.quote(','.join(values) or 'true')} (`trace`: {flags})"

    @property
    def plain_table(self) -> str:
        """Advice for a file that no option can make readable: the table to convert it to."""
        example = _PLAIN_TABLES[self.kind].replace("\n", "\n    ")
        return (
            f"Convert it to a plain table like this one:\n    {example}\n"
            "The guide docs/how-to/convert-with-pandas.md shows how, in a few lines of pandas."
        )

    @contextmanager
    def gathering(self) -> Iterator["Options"]:
        """Collect every question that is asked in the block, and raise them as one error."""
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
            raise InputError(f"Reading {self.kind} needs {len(questions)} more choices:{listed}")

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

    def note(self, message: str) -> None:
        """Log something that was left out of a file and that cannot change its values."""
        if not self.questions:
            _log.info("%s", message)

    def with_values(self, *, as_flags: bool = False, **values: Any) -> "Options":
        """A copy with some options set for this kind, such as `unit="USD/MWh"`.

        With `as_flags`, an error names the option as a flag of `trace`.
        """
        changes: dict[str, Any] = {}
        for option, value in values.items():
            if value is None or value is False or value == []:
                continue
            shown = f"--{option.replace('_', '-')}" if as_flags else option
            if (name := setting_name(self.kind, option)) is None:
                raise InputError(f"{shown} does not apply to {self.kind}. Leave it out.")
            try:
                changes[name] = getattr(TraceSettings(**{name: value}), name)
            except ValidationError as error:
                reason = error.errors()[0]["msg"].removeprefix("Value error, ").rstrip(".")
                given = " ".join(value) if isinstance(value, list) else value
                raise InputError(f"{shown} {given}: {reason}{'.' * ('?' not in reason)}") from None
        return replace(self, settings=self.settings.model_copy(update=changes))

    def silent(self) -> "Options":
        """A copy that neither asks nor warns, for a trial read."""
        return replace(self, questions={"": ""})


def options_from_flags(kind: str, **flags: Any) -> Options:
    """The options that the flags of the `trace` command stand for."""
    if kind not in _PLAIN_TABLES:
        raise unknown_name("kind of trace", kind, _PLAIN_TABLES)
    return Options(kind, TraceSettings()).with_values(as_flags=True, **flags)
