"""Where each trace starts, and the options that settle what a file leaves open."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from envs.errors import InputError, unknown_name
from envs.traces.timezones import find_zone

KINDS = ("sites", "prices", "grid", "requests", "arrivals", "caps")
FILE_KINDS = (*KINDS, "carbon")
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


Start = Annotated[str | None, BeforeValidator(_spell_start)]
Name = Annotated[str | None, BeforeValidator(_as_name)]
Zone = Annotated[Name, AfterValidator(_check_zone)]


def _unset(description: str) -> Any:
    return Field(default=None, description=description)


class TraceSettings(BaseModel):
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
    requests_repeat: bool = Field(default=False, description="Cycle requests that are too short.")

    arrivals_start: Start = _unset("Where a dated table of job arrivals starts.")
    arrivals_timezone: Zone = _unset("Local time zone of a dated table of job arrivals.")
    arrivals_column: Name = _unset("The column of job counts, where the file has several.")
    arrivals_node: Name = _unset("The cluster, where the arrivals file has several.")
    arrivals_repeat: bool = Field(default=False, description="Cycle arrivals that are too short.")

    date_order: Literal["dmy", "mdy", "ymd"] | None = _unset(
        "How to read 01/02/2024 in a file that does not show it: dmy, mdy or ymd."
    )
    decimal_mark: Literal["point", "comma"] | None = _unset(
        "How to read 1,234 or 1.234 in a file that does not show it: point or comma."
    )
    duplicates: Literal["first", "last", "mean"] | None = _unset(
        "What to keep of rows that give one time different values: first, last or mean."
    )
    encoding: Name = _unset("Code page of data files that are not Unicode. Default: cp1252.")
    sheet: Name = _unset("The sheet to read in a workbook that has several with data.")


def setting_name(kind: str, option: str) -> str | None:
    """The setting that holds `option` for this kind of trace, if it has one."""
    names = (f"{kind}_{option}", option)
    return next((name for name in names if name in TraceSettings.model_fields), None)


@dataclass(frozen=True)
class Options:
    """The settings as one kind of trace sees them."""

    kind: str
    settings: TraceSettings

    def get(self, option: str) -> Any:
        """The value of `option`, or None if it is unset or this kind has no such option."""
        name = setting_name(self.kind, option)
        return getattr(self.settings, name) if name else None

    def how(self, option: str, value: str) -> str:
        """How the user gives an option, both to a scenario and to the `trace` command."""
        flag = option.replace("_", "-")
        return f"--set {setting_name(self.kind, option)}={value} (`trace`: --{flag} {value})"


def options_from_flags(kind: str, **flags: str | None) -> Options:
    """The options that the flags of the `trace` command stand for."""
    if kind not in FILE_KINDS:
        raise unknown_name("kind of trace", kind, FILE_KINDS)
    settings: dict[str, Any] = {}
    for option, value in flags.items():
        if value is None:
            continue
        flag = f"--{option.replace('_', '-')}"
        if (name := setting_name(kind, option)) is None:
            raise InputError(f"{flag} does not apply to {kind}. Leave it out.")
        settings[name] = value
        try:
            TraceSettings(**settings)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ").rstrip(".")
            raise InputError(f"{flag} {value}: {reason}{'' if '?' in reason else '.'}") from None
    return Options(kind, TraceSettings(**settings))
