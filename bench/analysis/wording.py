"""Numbers and provenance in words, the same in every figure, table and page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

UNDEFINED = "undefined"
_TOLERANCE = 1e-6  # the referee's: less work than this undone is round-off


def completion(share: float) -> str:
    """A share of the work as a percentage, rounded down, so that 100% means all of it."""
    if math.isnan(share):
        return UNDEFINED
    hundredths = math.floor(1e4 * (share + _TOLERANCE))
    return "100%" if hundredths >= 10_000 else f"{hundredths / 100:.2f}%"


def count(number: int, thing: str) -> str:
    """As in "1 seed" and "3 seeds"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def printable(text: object) -> str:
    """`text` on one line, with an escape in place of each control character."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in " ".join(str(text).split())
    )


def money(manifest: Mapping[str, Any]) -> str:
    """The unit of cost."""
    return manifest.get("currency") or "currency units"


def reference_point(manifest: Mapping[str, Any]) -> str:
    """As in "300 tasks and -174 dBm/Hz"."""
    return point(manifest["reference"])


def point(values: Mapping[str, Any]) -> str:
    """Values of axes, as in "300 tasks and -174 dBm/Hz" or "event_share=0.2"."""
    parts = []
    for axis, value in values.items():
        if axis == "tasks":
            parts.append(count(int(value), "task"))
        elif axis == "noise":
            parts += [] if pd.isna(value) else [f"{value:g} dBm/Hz"]
        else:
            joint = " " if axis in ("instance", "track", "week") else "="
            parts.append(f"{axis}{joint}{setting(value)}")
    return listed(parts)


def setting(value: object) -> str:
    """One value of an axis, as it would be typed."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pd.isna(value):
        return "none"
    return f"{value:.12g}" if isinstance(value, float) else printable(value)


def listed(parts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def intervals(number: int, unit: str = "seed") -> str:
    """What the means and intervals of that many seeds, weeks or instances are."""
    if number == 1:
        return f"One {unit}, so no intervals."
    return f"Means of {number} {unit}s with 95% t intervals."


def provenance(manifest: Mapping[str, Any]) -> str:
    """What a reader must know before quoting a number: fitted, reduced, synthetic.

    It reads the keys `fitted`, `quick` and `traces` (which is `Traces.sources`).
    """
    sources = manifest.get("traces") or {}
    synthetic = [kind for kind, source in sources.items() if not source["real"]]
    if not sources:
        data = "The data's origin is not recorded: it may be synthetic, in units of its own."
    elif len(synthetic) == len(sources):
        data = "All traces are synthetic."
    elif synthetic:
        data = f"Synthetic traces: {', '.join(synthetic)}; the others are real."
    else:
        data = "All traces are real, none synthetic."
    fitted = "Fitted preset: chosen to match the paper. " if manifest.get("fitted") else ""
    return fitted + ("Reduced run. " if manifest["quick"] else "") + data
