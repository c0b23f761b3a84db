"""Parsing numbers with decimal commas, thousands separators and currency signs."""

import math
import re
from collections.abc import Callable, Iterable

from envs.errors import InputError
from envs.traces.settings import Options

MISSING = frozenset(
    ["", "-", "--", "\u2013", "\u2014", "n/a", "n/e", "na", "n.a.", "nan", "null", "none", "#n/a"]
) | {"nat", "<na>"}
# 1,234 and 1.234 are a thousand times apart, depending on who wrote them.
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<by>[.,\s'\u2019])(\d{2,3}(?P=by))*\d{3}([.,]\d*)?")
_SIGNS = re.compile(r"\s*[$€£¥₩₹°]\s*")


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either convention."""
    return _parse(_bare(cell)) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value."""
    return cell.casefold() in MISSING


def read_numbers(
    cells: set[str],
    describe: Callable[[str], str],
    nearby: Iterable[str],
    separator: str,
    options: Options,
    *,
    small: bool,
) -> dict[str, float]:
    """The value of each cell. `nearby` cells and the `separator` hint at the decimal mark."""
    values, unclear, marks = {}, {}, set()
    for cell in sorted(cells):
        text = _bare(cell)
        if is_missing(cell):
            values[cell] = math.nan
        elif options.kind == "caps" and text.casefold() in ("inf", "+inf", "infinity", "∞"):
            values[cell] = math.inf
        elif EITHER_WAY.fullmatch(text) and not small:
            unclear[cell] = text
        elif parsed := _parse(text):
            values[cell] = parsed[0]
            marks.add(parsed[1])
        else:
            raise InputError(f"{describe(cell)} is not a number. Correct it, or leave it empty.")
    if unclear:
        example = next(iter(unclear))
        used = {text[-4] for text in unclear.values()}
        mark = _decimal_mark(marks, used, nearby, separator, options, describe(example))
        for cell, text in unclear.items():
            values[cell] = float(text[:-4] + ("." if text[-4] == mark else "") + text[-3:])
    return values


def _decimal_mark(
    marks: set[str],
    used: set[str],
    nearby: Iterable[str],
    separator: str,
    options: Options,
    example: str,
) -> str:
    shown = marks - {""}
    if len(shown) == 1:
        return shown.pop()
    if used == {"."} and separator == "," and not shown:
        return "."
    if chosen := options.get("decimal_mark"):
        return "." if chosen == "point" else ","
    remedy = f"Name the decimal mark with {options.how('decimal_mark', 'point')}, or comma."
    if not shown:
        clear = (text for text in map(_bare, nearby) if not EITHER_WAY.fullmatch(text))
        shown = {parsed[1] for parsed in map(_parse, clear) if parsed} - {""}
        if len(shown) == 1:
            return shown.pop()
        if not shown and used == {"," if separator == ";" else "."}:
            options.warn(f"{example} was read as having three decimals, not thousands. {remedy}")
            return used.pop()
    problem = f"{example} may have three decimals or a thousands separator."
    options.ask("decimal_mark", f"{problem} {remedy}")
    return "."


def _bare(cell: str) -> str:
    """A cell without currency signs and the marks by which a spreadsheet keeps it as text."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = _SIGNS.sub("", cell.strip("='\" ")).replace("\u2212", "-").replace("\u2013", "-")
    if text.startswith("(") and text.endswith(")"):  # accountants' negatives
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _parse(text: str) -> tuple[float, str] | None:
    """A finite value and the decimal mark that its spelling shows, if any."""
    if _PLAIN.fullmatch(text):
        mark = "," if "," in text else "." if "." in text else ""
    elif (grouped := _GROUPED.fullmatch(text)) and (grouped[3] or " ")[0] != grouped["by"].strip():
        mark = (grouped[3] or "")[:1] or {",": ".", ".": ","}.get(grouped["by"], "")
        text = text.replace(grouped["by"], "")
    else:
        return None
    value = float(text.replace(",", "."))
    return (value, mark) if math.isfinite(value) else None
