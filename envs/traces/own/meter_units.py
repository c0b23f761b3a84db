"""The units of energy, power and prices in the tables of sites and events."""

import re

from envs.errors import InputError
from envs.traces.own.edges import HOURS_PER_MONTH
from envs.traces.own.sheet import ColumnTable
from envs.traces.own.units import Convert
from envs.traces.tables.units import cap_unit, price_unit

_MONTHS_PER_PERIOD = {"month": 1, "mo": 1, "year": 12, "yr": 12, "day": 24 / HOURS_PER_MONTH}
_PER_PERIOD = re.compile(
    rf"(?<![a-z])([km] ?w)[\W_]*(?:per[\W_]*)?({'|'.join(_MONTHS_PER_PERIOD)})(?![a-z])", re.I
)
_KWH_PER_MWH = 1000

# A column's values, and their currency. The currency is empty if the table does not name one.
Prices = tuple[list[float | None], str]


def kwh_in_an_hour(text: str, accepted: tuple[str, ...] = ("kWh", "kW")) -> Convert | None:
    """The conversion from the unit of energy or power that `text` states, if it is `accepted`."""
    unit = cap_unit(text)
    return (lambda value: value * unit[0]) if unit and unit[1] in accepted else None


def energy_prices(table: ColumnTable, key: str) -> Prices:
    """A column of prices of energy, in the currency's main unit per kWh."""
    unit = price_unit(_unit_text(table, key))
    return _converted(table, key, unit, "USD/kWh")


def demand_charges(table: ColumnTable, key: str) -> Prices:
    """A column of demand charges, in the currency's main unit per kW-month."""
    text, unit = _unit_text(table, key), None
    if (period := _PER_PERIOD.search(text)) and (
        per_hour := price_unit(_PER_PERIOD.sub(r"\1h", text))
    ):
        unit = per_hour[0] / _MONTHS_PER_PERIOD[period[2].lower()], per_hour[1]
    return _converted(table, key, unit, "USD/kW-month")


def _unit_text(table: ColumnTable, key: str) -> str:
    """A column's header, and the currency signs in its cells."""
    if key not in table.places:
        return ""
    signs = {sign for cell in table.texts(key) for sign in "€£$" if sign in cell}
    return " ".join([table.header(key), *sorted(signs)])


def _converted(
    table: ColumnTable, key: str, unit: tuple[float, str] | None, example: str
) -> Prices:
    values = table.numbers(key, zero=True)
    if not any(values):
        return values, ""
    if unit is None:
        raise InputError(
            f"{table.table.name} gives no known unit for {table.header(key)!r}. Put one such as "
            f"{example} in the header."
        )
    factor, currency = unit
    return [None if value is None else value * factor / _KWH_PER_MWH for value in values], currency
