"""Numbers and provenance in words, the same in every figure, table and page."""

import math
from collections.abc import Mapping
from typing import Any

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
    reference = manifest["reference"]
    return f"{count(reference['tasks'], 'task')} and {reference['noise']:g} dBm/Hz"


def intervals(seeds: int) -> str:
    """What the means and intervals of that many seeds are."""
    if seeds == 1:
        return "One seed, so no intervals."
    return f"Means of {seeds} seeds with 95% t intervals."


def provenance(manifest: Mapping[str, Any]) -> str:
    """What a reader must know before quoting a number: fitted, reduced, synthetic.

    It reads the keys `fitted`, `quick` and `traces` (which is `Traces.sources`).
    """
    sources = manifest["traces"]
    synthetic = [kind for kind, source in sources.items() if not source["real"]]
    if len(synthetic) == len(sources):
        data = "All traces are synthetic."
    elif synthetic:
        data = f"Synthetic traces: {', '.join(synthetic)}; the others are real."
    else:
        data = "All traces are real, none synthetic."
    fitted = "Fitted preset: chosen to match the paper. " if manifest["fitted"] else ""
    return fitted + ("Reduced run. " if manifest["quick"] else "") + data
