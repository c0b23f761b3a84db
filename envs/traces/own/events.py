"""Reads events/, a list of demand-response events."""

import re
from collections.abc import Sequence

from envs.errors import InputError
from envs.traces.alignment.events import Event
from envs.traces.own import units
from envs.traces.own.meter_units import energy_prices, kwh_in_an_hour
from envs.traces.own.sheet import ColumnSpec, ColumnTable, listed, plain, spelled
from envs.traces.settings import Options
from envs.traces.tables.intervals import IntervalTable, read_intervals
from envs.traces.tables.selection import filtered_columns
from envs.traces.tables.table import TableSource

_ENERGY_OR_POWER = "[kmg]?wh?"
_DESCRIPTIVE = "(event )?(id|name|title|type|number)|event|program(me)?|source|reason"
_COLUMNS = {
    "zone": ColumnSpec("zone", "((grid|load|bidding) )?(zones?|zona|region|area)( name| id)?"),
    "cap": ColumnSpec(
        "cap (kW)",
        "((energy|power|load|event) )?(cap|limit)|max(imum)?( energy| power| load)?",
        f"{_ENERGY_OR_POWER}|hour|h",
        kwh_in_an_hour,
    ),
    "reduction": ColumnSpec(
        "reduction (%)",
        "((load|demand|target) )?(r[eé]du[ck]tion|reducción|cut|curtailment|shed)( from baseline)?",
        "percent|percentage|pct|fraction",
        lambda text: units.fraction(text.replace("percentage", "percent")),
    ),
    "price": ColumnSpec(
        "price (USD/kWh)",
        "(event )?(price|payment|incentive|preis|prix|precio|pris)( .*)?",
    ),
}


def read_events(sources: Sequence[TableSource], options: Options) -> tuple[Event, ...]:
    """The events of all the tables. An impossible row raises `InputError` with its line number."""
    tables = read_intervals(sources, options)
    return tuple(event for table in tables for event in _read_table(table, options))


def _read_table(intervals: IntervalTable, options: Options) -> list[Event]:
    table = ColumnTable(intervals.table, _COLUMNS, options)
    caps = table.numbers("cap", zero=True)
    reductions = table.numbers("reduction", zero=True)
    prices, currency = energy_prices(table, "price")
    events = []
    for row, zones in enumerate(table.texts("zone")):
        where = table.table.where(row)
        if (reductions[row] or 0) > 1:
            raise InputError(
                f"{where}: the reduction of {table.texts('reduction')[row]} is more than the whole "
                "baseline. Give at most 100 under the header 'reduction (%)'."
            )
        events += [
            Event(
                start=int(intervals.start[row]),
                end=int(intervals.end[row]),
                offset=int(intervals.offsets[row]) if intervals.zoned and intervals.dated else None,
                dated=intervals.dated,
                zone="" if plain(zone) == "all" else zone,
                cap=caps[row],
                reduction=reductions[row],
                price=prices[row],
                currency=currency,
                where=where,
            )
            for zone in listed(zones) or [""]
        ]
    if any(event.uses_defaults for event in events):
        _refuse_absolute_reductions(table)
    also_used = [*intervals.time_columns, *filtered_columns(table.table, options)]
    table.name_unused(_DESCRIPTIVE, also_used)
    return events


def _refuse_absolute_reductions(table: ColumnTable) -> None:
    """Refuse a reduction in kW or kWh, which the preset's cut would otherwise replace."""
    for name in table.table.header:
        if re.search(
            rf"\b(reduction|cut|curtailment|shed)\b.* {_ENERGY_OR_POWER}\b", spelled(name)
        ):
            raise InputError(
                f"{table.table.name} gives {name!r} as an amount, but a reduction must be a "
                "percentage of the zone's baseline. Give a column 'reduction (%)' or 'cap (kW)', "
                "or remove this column to use the preset's cut."
            )
