"""Publishers' exports that are recognised by their columns. Add a publisher to `FORMS`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Literal


@dataclass(frozen=True)
class ExportFormat:
    """How to recognise a publisher's export, and the conventions that its files leave unstated.

    Patterns match a whole column name, without letter case, spaces and punctuation.
    """

    marks: tuple[str, ...] = ()  # each pattern matches some column
    title: str = ""  # words in the rows above the header
    local: str | None = None  # the time zone of the place
    clock: str | None = None  # the fixed offset of its times, whatever the place's clocks do
    interval: Literal["begin", "end", "end within hours"] | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the pattern of each kind's values
    units: Mapping[str, str] = field(default_factory=dict)  # by the pattern of a column
    current: str | None = None  # a column that is false in superseded rows


_PJM_PRICES = "totallmp(rt|da)"

FORMS = (
    # AEMO. Elexon also has a settlement date, but no such second column.
    ExportFormat(
        marks=("settlementdate", "regionid|duid|rrp|totaldemand"),
        clock="+10:00",
        date_order="dmy",
        interval="end",
        columns={"prices": "rrp", "grid": "totaldemand"},
        units={"rrp": "AUD/MWh"},
    ),
    # ComEd
    ExportFormat(
        marks=("millisutc",),
        local="America/Chicago",
        interval="begin",
        units={".*": "USD cents/kWh"},
    ),
    # Electricity Maps: its exports, and its API
    ExportFormat(
        marks=(".*intensity.*(lca|lifecycle)",), columns={"carbon": ".*intensity.*(lca|lifecycle)"}
    ),
    ExportFormat(
        marks=("carbonintensity", "emissionfactortype"), units={"carbonintensity": "g/kWh"}
    ),
    # Elia
    ExportFormat(marks=("resolutioncode",), local="Europe/Brussels"),
    ExportFormat(marks=("totalload",), columns={"grid": "totalload"}),
    # ENTSO-E
    ExportFormat(marks=("mtu.*",), date_order="dmy"),
    # ERCOT
    ExportFormat(marks=("deliveryhour", "settlementpoint.*"), date_order="mdy", interval="end"),
    ExportFormat(marks=("hourending", "dstflag|repeatedhourflag"), date_order="mdy"),
    # IESO
    ExportFormat(marks=("date", "hour", "ontariodemand|hoep"), clock="-05:00", interval="end"),
    # MISO
    ExportFormat(title="hours-ending are eastern standard time", clock="-05:00", date_order="mdy"),
    # NYISO names its hourly prices by their beginning, and its real-time ones by their end.
    ExportFormat(marks=("timestamp", "ptid", "lbmp.*"), interval="end within hours"),
    ExportFormat(marks=("timestamp", "ptid"), date_order="mdy"),
    # PJM
    ExportFormat(marks=(f"datetimebeginningept|{_PJM_PRICES}",), local="America/New_York"),
    ExportFormat(marks=("dat.*beginning.*",), date_order="mdy"),
    ExportFormat(marks=(_PJM_PRICES,), columns={"prices": _PJM_PRICES}),
    ExportFormat(marks=("pnode(name|id)",), units={".*": "USD/MWh"}),
    ExportFormat(marks=("totallmp.*",), units={"totallmp.*": "USD/MWh"}),
    ExportFormat(marks=("rowiscurrent",), current="rowiscurrent"),
)


def recognise(keys: Sequence[str], titles: str) -> ExportFormat:
    """Combine the conventions of all matching forms. If they disagree, the first form wins."""
    matching = [
        form
        for form in FORMS
        if form.title in titles.casefold()
        and all(any(re.fullmatch(mark, key) for key in keys) for mark in form.marks)
    ]
    facts = {
        each.name: fact
        for form in reversed(matching)
        for each in fields(ExportFormat)
        if (fact := getattr(form, each.name))
    }
    return ExportFormat(**facts)
