"""Reads sites/: each edge's place, and optionally its hardware, battery and demand charge."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import warn
from envs.traces.own import units
from envs.traces.own.edges import Edge
from envs.traces.own.meter_units import demand_charges, energy_prices, kwh_in_an_hour
from envs.traces.own.sheet import (
    TOTALS,
    ColumnSpec,
    ColumnTable,
    innermost,
    listed,
    spelled,
    with_units,
)
from envs.traces.settings import Options
from envs.traces.tables.names import words
from envs.traces.tables.table import RawTable, is_note, is_summary, join_tables

_COORDINATES = ({"latitude", "lat"}, {"longitude", "lon", "long", "lng"})
_LIMITS = (90, 180)
_RATE = f"{units.FLOP}|{units.PERIOD}"
_CAPACITY = "capacity|compute capacity"
_COLUMNS = {
    "energy": ColumnSpec(
        "energy (mWh/GFLOP)",
        "energy|efficiency|energy efficiency|",
        rf"{units.ENERGY} per {units.FLOP}|(?<=per ){units.FLOP}(?: {units.ENERGY})?"
        rf"|{units.FLOP}(?: per s)? per (?:j|joule|w|watt)",
        units.kwh_per_gflop,
    ),
    "speed": ColumnSpec("speed (GFLOP/s)", "speed|compute speed", _RATE, units.gflop_per_second),
    "capacity": ColumnSpec("capacity (GFLOP/s)", _CAPACITY, _RATE, units.gflop_per_second),
    "models": ColumnSpec("models", "models|hosted models|models hosted|hosts"),
    "battery_energy": ColumnSpec(
        "battery (kWh)",
        "battery( energy| capacity| size)?|storage",
        "[kmg]?wh",
        partial(kwh_in_an_hour, accepted=("kWh",)),
    ),
    "battery_power": ColumnSpec(
        "battery power (kW)",
        "battery (max )?power( [kmg]?w)?|battery [kmg]?w",
        "(?!)",
        partial(kwh_in_an_hour, accepted=("kW",)),
    ),
    "battery_efficiency": ColumnSpec(
        "battery efficiency (%)",
        "(battery )?((round)?trip efficiency|rte)|battery efficiency",
        "percent|pct",
        units.fraction,
    ),
    "battery_wear": ColumnSpec("battery wear (USD/kWh)", "(battery )?(wear|degradation)( .*)?"),
    "demand_charge": ColumnSpec("demand charge (USD/kW-month)", "demand charge( .*)?"),
}
_PER_SLOT = ColumnSpec("capacity (GFLOP/slot)", _CAPACITY, _RATE, units.gflop_per_slot)
_NAMES = ("name", "site name", "edge name", "site", "edge", "site id", "edge id", "id", "city")
# Columns that only describe a place, including those of the EUA data set.
_DESCRIPTIVE = (
    "type|address|city|town|state|region|country|postcode|zip|elevation|altitude|site precision"
    f"|licensing area id|hcis l2|{'|'.join(_NAMES)}"
)
_MOST_EDGES = 10_000  # EUA lists 95,562 sites, and every worker gets a copy of what is kept


def read_sites(tables: Sequence[RawTable], options: Options) -> tuple[np.ndarray, tuple[Edge, ...]]:
    """(sites, 2) latitude and longitude in degrees, and what the other columns say about each."""
    sites, table, columns = _located(tables, options)
    return sites, _read_edges(table, columns, options)


def _read_edges(table: RawTable, coordinates: Sequence[int], options: Options) -> tuple[Edge, ...]:
    """An edge for each row, or none if the table has neither names nor hardware."""
    table = table.keep(range(min(len(table.rows), _MOST_EDGES)))
    headers = [spelled(innermost(name)) for name in table.header]
    per_slot = any(re.search(r"capacity.* per slot\b", header) for header in headers)
    sheet = ColumnTable(table, _COLUMNS | ({"capacity": _PER_SLOT} if per_slot else {}), options)
    values: dict[str, list] = {
        "energy_per_gflop": sheet.numbers("energy"),
        "speed": sheet.numbers("speed"),
        "slot_capacity" if per_slot else "capacity": sheet.numbers("capacity", zero=True),
        **_meter_columns(sheet),
    }
    if (named := next((name for name in _NAMES if name in headers), None)) is not None:
        values["name"] = table.column(headers.index(named))
    if "models" in sheet.places:
        values["models"] = list(map(listed, sheet.texts("models")))
    sheet.name_unused(_DESCRIPTIVE, coordinates)
    return tuple(
        Edge(where=table.where(row), **{field: column[row] for field, column in values.items()})
        for row in range(len(sheet) if sheet.places or named else 0)
    )


def _meter_columns(sheet: ColumnTable) -> dict[str, list]:
    """The battery and the demand charge of each row, by the fields of `Edge`."""
    efficiency = sheet.numbers("battery_efficiency")
    for row, value in enumerate(efficiency):
        if (value or 0) > 1:
            raise InputError(
                f"{sheet.table.where(row)}: a battery's efficiency cannot be above 100%. Give a "
                "fraction, or a percentage under the header 'battery efficiency (%)'."
            )
    wear, wear_currency = energy_prices(sheet, "battery_wear")
    charge, charge_currency = demand_charges(sheet, "demand_charge")
    if wear_currency and charge_currency and wear_currency != charge_currency:
        raise InputError(
            f"{sheet.table.name} gives battery wear in {wear_currency} and demand charges in "
            f"{charge_currency}. Convert both to the currency of the energy prices."
        )
    return {
        "battery_energy": sheet.numbers("battery_energy", zero=True),
        "battery_power": sheet.numbers("battery_power", zero=True),
        "battery_efficiency": efficiency,
        "battery_wear": wear,
        "demand_charge": charge,
        "currency": [wear_currency or charge_currency] * len(sheet),
    }


def _located(
    tables: Sequence[RawTable], options: Options
) -> tuple[np.ndarray, RawTable, list[int]]:
    """The coordinates, the rows that have both, and the two columns."""
    parts = [_below_header(table) for table in tables]
    table, *others = join_tables([part for part, _ in parts])
    if others:
        raise InputError(
            f"There are several files of sites with different columns: {table.name} and "
            f"{others[0].name}. Give them the same columns, or keep only one."
        )
    columns = parts[0][1]
    sites = table.numbers(columns, options, small=True)
    if (outside := (np.abs(sites) > _LIMITS).any(axis=1)).any():
        row = int(outside.argmax())
        raise InputError(
            f"{table.where(row)}: latitude {sites[row, 0]:g} and longitude {sites[row, 1]:g} are "
            "not a place on Earth. Give degrees, and check that the columns are not swapped."
        )
    unknown = np.isnan(sites).any(axis=1)
    if unknown.all():
        raise InputError(f"{table.name} has no site with both coordinates. Add a row for each.")
    if unknown.any():
        warn(
            f"{unknown.sum()} of the sites lack a coordinate and were left out. "
            f"The first is in {table.where(int(unknown.argmax()))}."
        )
    return sites[~unknown], table.keep(np.flatnonzero(~unknown).tolist()), columns


def _below_header(table: RawTable) -> tuple[RawTable, list[int]]:
    for index, header in enumerate(table.rows[:100]):
        found = [
            [i for i, name in enumerate(header) if names & set(words(name))]
            for names in _COORDINATES
        ]
        if not all(found) or found[0] == found[1]:
            continue
        if any(len(columns) > 1 for columns in found):
            raise InputError(
                f"{table.where(index)} names several latitudes or longitudes. Keep one of each."
            )
        columns = [found[0][0], found[1][0]]
        names, first = with_units(table, index)
        rows = [
            at
            for at in range(first, len(table.rows))
            if not _is_not_a_site(table.rows[at], header, columns)
        ]
        return table.keep(rows, names), columns
    raise InputError(
        f"{table.name} has no header with latitude and longitude. Name those two columns."
    )


def _is_not_a_site(row: list[str], header: list[str], columns: list[int]) -> bool:
    """Whether a row is a repeated header, a note or a total. "Total Energies" is still a site."""
    if row == header or is_note(row):
        return True
    return is_summary(row[:1]) and (0 in columns or row[0].casefold().rstrip(":") in TOTALS)
