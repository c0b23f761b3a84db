"""The units of prices, energy and carbon intensity, read from a header or an option."""

import re
from collections.abc import Sequence

from envs.errors import InputError
from envs.traces.settings import METER_KINDS, Options
from envs.traces.tables.names import key
from envs.traces.tables.table import RawTable

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_ENERGY = re.compile(r"(?:(?<![a-z])|(?<=per))([kmg]?)w(h?)(?![a-z])")
_SPELT_OUT = re.compile(r"\b(?:(kilo|mega|giga) ?watt|([kmg])w) ?(?:hours?|hrs?|h)\b")
_SYMBOLS = {
    **dict.fromkeys(["€", "c€", "euro", "euros", "eurocent", "eurocents", "eurct", "ceur"], "EUR"),
    **dict.fromkeys(["$", "dollars", "usc", "uscents"], "USD"),
    **dict.fromkeys(["円", "yen"], "JPY"),
    **dict.fromkeys(["원", "₩", "won"], "KRW"),
    **{"£": "GBP", "₹": "INR", "₺": "TRY", "₽": "RUB", "zł": "PLN", "kč": "CZK", "yuan": "CNY"},
    **{"¥": "¥", "元": "元"},  # each is the sign of several currencies
}
_DOLLARS = {
    **{"A": "AUD", "AU": "AUD", "C": "CAD", "CA": "CAD", "NZ": "NZD"},
    **{"R": "BRL", "S": "SGD", "MX": "MXN"},
}
_OTHER_DOLLAR = re.compile(rf"(?<![A-Za-z])({'|'.join(_DOLLARS)})\$")
# ISO codes that are also words. They count only in capitals, before a slash or at the end.
_WORDS = {"all", "top", "try", "cup", "pen", "mad", "gel", "bob", "sos", "mop", "cop", "rub"}
_WITHDRAWN_CODES = {"bgn", "hrk"}  # still found in archives of prices
# A hundredth of a main unit. The short ones could be a zone's name, unless the unit follows.
_HUNDREDTHS = re.compile(
    r"\b(euro|us)?c[eé]nt(s|imes?|imos?|avos?|esimi)?\b|\b(pence|gbx|paise)\b|¢|\b[öø]re\b"
    r"|\b(c|p|ct|cts|snt|gr|ore|usc|eurct|ceur|c€)( per)? [kmg]?wh\b"
)
_MULTIPLES = {"mills": 1e-3, "thousand": 1e3, "thousands": 1e3}
_PENCE = re.compile(r"\b(pence|gbx)\b|\bp( per)? [kmg]?wh\b")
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
    **dict.fromkeys(["caps", *METER_KINDS], "kWh, MWh or kW"),
    "carbon": "g/kWh, kg/MWh or lb/MWh",
}
UNNAMED_CURRENCY = "currency"
CARBON_UNIT = "gCO2e/kWh"


def read_unit(table: RawTable, columns: Sequence[int], options: Options) -> tuple[float, str]:
    """The factor to the kind's standard unit, and that unit. `columns` are the candidates.

    Prices become the main currency unit per MWh, caps kWh or kW, and carbon grams per kWh.
    """
    parse = {"prices": price_unit, "carbon": _carbon}.get(options.kind, cap_unit)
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
    return factor, unit or (stated and stated[1]) or _currency(text) or UNNAMED_CURRENCY


def _stated(table: RawTable, column: int) -> str:
    """The header's text, plus the contents of any column of units or currencies."""
    stated = table.header[column]
    owners = dict.fromkeys(["", key(stated), key(stated.rpartition(".")[0])])  # as in limit.value
    for name in (owner + label for owner in owners for label in ("unit", "units", "currency")):
        if (index := table.find(name)) is not None:
            found = sorted({cell.upper().rstrip(".") for cell in table.column(index)} - {"", "-"})
            if len(found) > 1:
                raise InputError(
                    f"{table.name} mixes {' and '.join(found[:3])} in its column "
                    f"{table.header[index]!r}. Convert the values to one unit."
                )
            stated = " ".join([stated, *found])
    signs = {sign for cell in table.column(column)[:50] for sign in "€£$¥₩₹" if sign in cell}
    return " ".join([stated, *sorted(signs)])


def _tokens(text: str) -> list[str]:
    text = _OTHER_DOLLAR.sub(lambda found: f" {_DOLLARS[found[1]]} ", text.replace("GBp", "pence"))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[Pp]er|[kM]W)", " ", text)
    tokens = " ".join(re.findall(r"\bc€|[^\W\d_]+|[€£$¢¥₩₹₺₽]", spaced.casefold()))
    tokens = re.sub(r"\b([kmg]) (?=wh?\b)", r"\1", tokens)  # kW, retyped as "K W"
    return _SPELT_OUT.sub(lambda found: f"{(found[1] or found[2])[0]}wh", tokens).split()


def _currency(text: str) -> str:
    """The ISO 4217 code of the currency that a text names, or an empty string."""
    tokens = _tokens(text)
    for token in sorted((t for t in tokens if len(t) == 3), key=lambda t: t not in ("usd", "eur")):
        as_code = (
            rf"{token.upper()}(?:\W*$|\s*(?:/|\$|[Pp]er))|(?i:{token}\W*(?:/|_?per_?|_)\W*[km]wh)"
        )
        if (token not in _WORDS or re.search(as_code, text)) and _is_currency_code(token):
            return token.upper()
    if _PENCE.search(" ".join(tokens)):
        return "GBP"
    return next((_SYMBOLS[token] for token in tokens if token in _SYMBOLS), "")


def _is_currency_code(token: str) -> bool:
    if token in ("usd", "eur", *_WITHDRAWN_CODES):  # the usual ones need no import
        return True
    import pycountry

    return pycountry.currencies.get(alpha_3=token.upper()) is not None


def is_quantity(header: str) -> bool:
    """Whether a header gives a unit of energy or power, and not a rate per unit of energy."""
    is_rate = "/" in header or "per" in _tokens(header) or _currency(header) or _carbon(header)
    named = re.search(r"price|lmp|cost|tariff|rate|intensity|¢|cent", header, re.IGNORECASE)
    return bool(cap_unit(header)) and not is_rate and not named


def price_unit(text: str) -> tuple[float, str] | None:
    """The factor to the main currency unit per MWh, and the currency if the text names one."""
    tokens = _tokens(text)
    energy = _ENERGY.search(" ".join(tokens))
    if not energy or not energy[2]:
        return None
    currency = _currency(text)
    hundredths = _HUNDREDTHS.search(" ".join(tokens))
    # A price per kWh is as often in cents as not, so its money must be named.
    if energy[1] != "m" and not (currency or hundredths):
        return None
    multiple = next((_MULTIPLES[token] for token in tokens if token in _MULTIPLES), 1)
    return 1e3 * multiple / _PREFIXES[energy[1]] / (100 if hundredths else 1), currency


def cap_unit(text: str) -> tuple[float, str] | None:
    """The factor to kWh or to kW, and which of the two it is."""
    energy = _ENERGY.search(" ".join(_tokens(text)))
    return (_PREFIXES[energy[1]], "kWh" if energy[2] else "kW") if energy else None


def _carbon(text: str) -> tuple[float, str] | None:
    found = _INTENSITY.search(" ".join(_tokens(_GAS.sub(" ", text))))
    return (_GRAMS[found[1]] / _PREFIXES[found[2]], CARBON_UNIT) if found else None
