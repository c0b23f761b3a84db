"""The units of prices, caps and carbon, from a header or an option."""

import re
from collections.abc import Sequence

from envs.errors import InputError
from envs.traces.settings import Options
from envs.traces.tables.table import Table, key

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_ENERGY = re.compile(r"(?:(?<![a-z])|(?<=per))([kmg]?)w(h?)(?![a-z])")
_SPELT_OUT = re.compile(r"\b(?:(kilo|mega|giga) ?watt|([kmg])w) ?(?:hours?|hrs?|h)\b")
_SYMBOLS = {
    **dict.fromkeys(["€", "c€", "euro", "euros", "eurocent", "eurocents", "eurct", "ceur"], "EUR"),
    **dict.fromkeys(["$", "dollars", "usc", "uscents"], "USD"),
    "£": "GBP",
}
_DOLLARS = {
    **{"A": "AUD", "AU": "AUD", "C": "CAD", "CA": "CAD", "NZ": "NZD"},
    **{"R": "BRL", "S": "SGD", "MX": "MXN"},
}
_OTHER_DOLLAR = re.compile(rf"(?<![A-Za-z])({'|'.join(_DOLLARS)})\$")
_CODES = re.compile(
    r"\b(usd|eur|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|uah|try|cad|aud|nzd|jpy|cny|inr|krw|brl"
    r"|mxn|zar|sgd)\b"
)
# A hundredth of a main unit. The short ones could be a zone's name, unless the unit follows.
_HUNDREDTHS = re.compile(
    r"\b(euro|us)?cents?\b|\bpence\b|¢|\b[öø]re\b"
    r"|\b(c|p|ct|cts|ore|usc|eurct|ceur|c€)( per)? [kmg]?wh\b"
)
_PENCE = re.compile(r"\bpence\b|\bp( per)? [kmg]?wh\b")
_GRAMS = {
    **dict.fromkeys(["g", "gram", "grams"], 1.0),
    **dict.fromkeys(["kg", "kilograms"], 1e3),
    **dict.fromkeys(["t", "tonne", "tonnes"], 1e6),  # a "ton" may be short or metric
    **dict.fromkeys(["lb", "lbs", "pounds"], 453.59237),
}
_INTENSITY = re.compile(rf"\b({'|'.join(_GRAMS)})(?: of)?(?: per)? ([kmg]?)wh\b")
_GAS = re.compile(r"co[2₂](?:[-_ ]?(?:eq(?:uivalents?)?|e)(?![a-z]))?", re.IGNORECASE)
EXAMPLES = {
    "prices": "EUR/MWh, USD/kWh or cents/kWh",
    "caps": "kWh, MWh or kW",
    "carbon": "g/kWh, kg/MWh or lb/MWh",
}
UNNAMED_CURRENCY = "currency"
CARBON_UNIT = "gCO2e/kWh"


def read_unit(table: Table, columns: Sequence[int], options: Options) -> tuple[float, str]:
    """The factor to the kind's own unit, and that unit. Several `columns` are candidates.

    Prices become the main currency unit per MWh, caps kWh or kW, and carbon grams per kWh.
    """
    parse = {"prices": _price, "caps": _cap, "carbon": _carbon}[options.kind]
    texts = {column: _stated(table, column) for column in columns}
    column = next((column for column in columns if parse(texts[column])), columns[0])
    name, text = table.header[column], texts[column]
    usual = (unit for mark, unit in table.form.units.items() if re.fullmatch(mark, key(name)))
    stated = parse(text) or parse(next(usual, ""))
    chosen, examples = parse(options.get("unit") or ""), EXAMPLES[options.kind]
    give = options.how("unit", "UNIT")
    if options.get("unit") and not chosen:
        options.ask(
            "unit",
            f"Unknown unit {options.get('unit')!r}. Give one such as {examples} with {give}.",
        )
    elif not stated and not chosen:
        options.ask(
            "unit",
            f"{table.name} gives no unit for {repr(name) if len(columns) == 1 else 'its values'}. "
            f"Put one such as {examples} in the header, or give it with {give}.",
        )
    elif stated and chosen and stated[0] != chosen[0]:
        options.warn(
            f"{table.name} states another unit for {name!r} than {options.get('unit')}, which you "
            "set and which is used."
        )
    factor, unit = chosen or stated or (1.0, "")
    return factor, unit or (stated and stated[1]) or _currency(_tokens(text)) or UNNAMED_CURRENCY


def _stated(table: Table, column: int) -> str:
    """What the header says, with the columns that give a unit or currency for each row."""
    stated = table.header[column]
    for name in ("unit", "units", "currency", f"{key(stated)}unit", f"{key(stated)}units"):
        if (index := table.find(name)) is not None:
            found = sorted({cell.upper().rstrip(".") for cell in table.column(index)} - {"", "-"})
            if len(found) > 1:
                raise InputError(
                    f"{table.name} mixes {' and '.join(found[:3])} in its column "
                    f"{table.header[index]!r}. Convert the values to one unit."
                )
            stated = " ".join([stated, *found])
    signs = {sign for cell in table.column(column)[:50] for sign in "€£$" if sign in cell}
    return " ".join([stated, *sorted(signs)])


def _tokens(text: str) -> list[str]:
    text = _OTHER_DOLLAR.sub(lambda found: f" {_DOLLARS[found[1]]} ", text)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[Pp]er|[kM]W)", " ", text)
    tokens = " ".join(re.findall(r"\bc€|[^\W\d_]+|[€£$¢]", spaced.casefold()))
    return _SPELT_OUT.sub(lambda found: f"{(found[1] or found[2])[0]}wh", tokens).split()


def _currency(tokens: list[str]) -> str:
    if code := _CODES.search(" ".join(tokens)):
        return code[1].upper()
    if _PENCE.search(" ".join(tokens)):
        return "GBP"
    return next((_SYMBOLS[token] for token in tokens if token in _SYMBOLS), "")


def _price(text: str) -> tuple[float, str] | None:
    tokens = _tokens(text)
    energy = _ENERGY.search(" ".join(tokens))
    if not energy or not energy[2]:
        return None
    currency = _currency(tokens)
    hundredths = _HUNDREDTHS.search(" ".join(tokens))
    # A price per kWh is as often in cents as not, so its money must be named.
    if energy[1] != "m" and not (currency or hundredths):
        return None
    return 1e3 / _PREFIXES[energy[1]] / (100 if hundredths else 1), currency


def _cap(text: str) -> tuple[float, str] | None:
    energy = _ENERGY.search(" ".join(_tokens(text)))
    return (_PREFIXES[energy[1]], "kWh" if energy[2] else "kW") if energy else None


def _carbon(text: str) -> tuple[float, str] | None:
    found = _INTENSITY.search(" ".join(_tokens(_GAS.sub(" ", text))))
    return (_GRAMS[found[1]] / _PREFIXES[found[2]], CARBON_UNIT) if found else None
