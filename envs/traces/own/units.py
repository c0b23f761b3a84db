"""The units of models and hardware.

Each function takes the words of a header or of a cell's suffix. It returns the conversion to our
standard unit, or None if the words state no such unit.
"""

import re
from collections.abc import Callable

Convert = Callable[[float], float]
Unit = Callable[[str], Convert | None]

_LARGE = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "p": 1e15}
_SMALL = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}  # no edge uses MWh
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6, "b": 1e9, "billion": 1e9}
_JOULES_PER_KWH = 3.6e6

FLOP = r"([kmgtp]?)flop(s?)"
SIZE = r"(?:([kmg]?)(bit|byte)s?|([kmg]?)(i?)b)"
DURATION = r"(ms|msec|milliseconds?)|s|secs?|seconds?"
MULTIPLE = r"(thousand|million|billion|k|m|b)s?"
ENERGY = r"([kmunp]?)(wh|j|joules?)"
PERIOD = r"s|sec|second|h|hour|frame|slot"


def _find(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(rf"\b(?:{pattern})\b", text)


def _times(factor: float) -> Convert:
    return lambda value: value * factor


def _gflop(text: str) -> float | None:
    found = _find(FLOP, text)
    return _LARGE[found[1]] / 1e9 if found else None


def gflop(text: str) -> Convert | None:
    """To GFLOP."""
    return _times(factor) if (factor := _gflop(text)) else None


def bits(text: str) -> Convert | None:
    """To bits. A kB is 1,000 bytes, and a KiB 1,024."""
    if not (found := _find(SIZE, text)):
        return None
    prefix = found[1] or found[3] or ""
    size = 1024.0 ** " kmg".index(prefix or " ") if found[4] else _LARGE[prefix]
    return _times(size * (1 if found[2] == "bit" else 8))


def seconds(text: str) -> Convert | None:
    """To seconds."""
    found = _find(DURATION, text)
    return (lambda value: value / (1000 if found[1] else 1)) if found else None


def count(text: str) -> Convert | None:
    """To a plain number, which needs no unit."""
    if found := _find(MULTIPLE, text):
        return _times(_MULTIPLES[found[1]])
    return _times(1) if not text else None


def fraction(text: str) -> Convert | None:
    """From per cent, or from a plain number."""
    if _find("percent|pct", text):
        return lambda value: value / 100
    return _times(1) if not text else None


def kwh_per_gflop(text: str) -> Convert | None:
    """From energy per work, or from work per joule or per watt."""
    work, energy = _gflop(text), _find(ENERGY, text)
    if work and _find(rf"{FLOP}(?: per s)? per (?:j|joule|w|watt)", text):
        return lambda value: 1 / (value * work * _JOULES_PER_KWH)
    if not (work and energy and _find(f"per {FLOP}", text)):
        return None
    return _times(_SMALL[energy[1]] / (1000 if energy[2] == "wh" else _JOULES_PER_KWH) / work)


def gflop_per_second(text: str) -> Convert | None:
    """From work per second or per hour. FLOPS are per second."""
    if not (work := _gflop(text)):
        return None
    if _find("per (?:h|hour|frame)", text):
        return _times(work / 3600)
    is_rate = _find("per (?:s|sec|second)" if _find("per|slot", text) else "[kmgtp]?flops", text)
    return _times(work) if is_rate else None


def gflop_per_slot(text: str) -> Convert | None:
    """From work per slot."""
    return gflop(text) if _find("per slot", text) else None
