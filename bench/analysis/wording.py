"""Phrases that every figure, table and page shares, such as counts, units and provenance."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

UNDEFINED = "undefined"
MEASURES = {"total_ratio": "total ratio", "ratio": "mean ratio", "score": "mean score"}
_TOLERANCE = 1e-6  # the referee's: less unfinished work than this is rounding error


def completion(share: float) -> str:
    """A share of the work as a percentage, rounded down, so that 100% means all of it."""
    if math.isnan(share):
        return UNDEFINED
    hundredths = math.floor(1e4 * (share + _TOLERANCE))
    return "100%" if hundredths >= 10_000 else f"{hundredths / 100:.2f}%"


def count(number: int, thing: str) -> str:
    """A number with its noun, as in "1 seed" and "3 seeds"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def printable(text: object) -> str:
    """`text` on one line, with an escape in place of each control character."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in " ".join(str(text).split())
    )


def money(manifest: Mapping[str, Any]) -> str:
    """The unit of cost."""
    first, *others = currencies(manifest)
    return "the track's currency" if others else first or "currency units"


def currencies(manifest: Mapping[str, Any]) -> set[str | None]:
    """The currency of each track of a suite, or the one of any other experiment."""
    return {each.get("currency") for each in track_entries(manifest).values()}


def units(manifest: Mapping[str, Any]) -> tuple[str, str, str]:
    """The units of cost, energy and emissions. An instance file does not name its units."""
    if manifest.get("settings") or manifest.get("suite"):
        return money(manifest), "kWh", "kg CO2e"
    return money(manifest), "energy units", "mass units"


def of_track(manifest: Mapping[str, Any], track: str) -> dict[str, Any]:
    """A suite's manifest as if only `track` had run; any other manifest as it is."""
    if not track:
        return dict(manifest)
    own = _tracks(manifest)[track]
    return {**manifest, **own, "suite": manifest["suite"] | {"tracks": {track: own}}}


def track_entries(manifest: Mapping[str, Any]) -> Mapping[str, Any]:
    """The manifest's entry for each track of a suite, or else the whole manifest under ""."""
    return _tracks(manifest) or {"": manifest}


def _tracks(manifest: Mapping[str, Any]) -> dict[str, Any]:
    return (manifest.get("suite") or {}).get("tracks", {})


def remark(value: str) -> str:
    """A value of the leaderboard's column `remark`, as the reader sees it."""
    return value.replace("repaired", "modified")


def suite_name(manifest: Mapping[str, Any]) -> str:
    """The suite's name, as in "The edgeflex suite, version 1"."""
    return f"The edgeflex suite, version {manifest['suite']['version']}"


def point(values: Mapping[str, Any]) -> str:
    """Values of axes, as in "300 tasks and -174 dBm/Hz" or "event_share=0.2"."""
    parts = []
    for axis, value in values.items():
        if axis == "tasks" and pd.notna(value):
            parts.append(count(int(value), "task"))
        elif axis == "noise":
            parts += [] if pd.isna(value) else [f"{value:g} dBm/Hz"]
        else:
            joint = " " if axis in ("instance", "track", "week", "seed") else "="
            parts.append(f"{axis}{joint}{setting(value)}")
    return listed(parts)


def setting(value: object) -> str:
    """One value of an axis, as it would be typed."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pd.isna(value):
        return "none"
    return f"{value:.12g}" if isinstance(value, float) else printable(value)


def values_of(axis: str, number: int) -> str:
    """The size of an axis, as in "3 instances" and "3 values of event_share"."""
    return count(number, axis) if axis == "instance" else f"{count(number, 'value')} of {axis}"


def on_tracks(names: Sequence[str]) -> str:
    """The start of a sentence, as in "On the fleet track, ". Without a track it is empty."""
    return f"On the {listed(names)} track{'s' * (len(names) > 1)}, " if any(names) else ""


def listed(parts: Sequence[str]) -> str:
    """A list in words, as in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def skipped(entries: Iterable[Mapping[str, str]], label: Callable[[str], str] = str) -> list[str]:
    """A sentence for each scheduler and reason among `entries` of the manifest's `skipped`."""
    places: dict[tuple[str, str], list[str]] = {}
    for each in entries:
        places.setdefault((each["scheduler"], each["reason"]), []).append(each["where"])
    return [
        f"{label(name)} was skipped on {listed(where)}: {reason.rstrip('.')}."
        for (name, reason), where in places.items()
    ]


def intervals(number: int, unit: str = "seed") -> str:
    """A sentence that explains the means and intervals over `number` seeds, weeks or instances."""
    if number == 1:
        return f"With only one {unit}, there are no confidence intervals."
    return f"Values are means of {number} {unit}s with 95% confidence intervals."


def ratio_method(column: str) -> str:
    """How a suite's main ratio, "total_ratio" or "ratio", and its interval are computed."""
    if column == "total_ratio":
        return (
            "The ratio is the total score over all weeks divided by the total of OFFLINE's lower "
            "bounds, with Fieller's 95% confidence interval."
        )
    return (
        "The ratio is the score divided by OFFLINE's lower bound, as a mean over the weeks with "
        "its 95% t interval."
    )


def pooling(kind: str, unit: str, pools: bool) -> str:
    """Sentences to follow `intervals` if a sample has several scenarios, with a leading space."""
    if unit != "seed":
        return f" Any runs on the same {unit} are averaged first."
    fixed = " On an instance, a seed changes only the scheduler's random choices."
    fixed *= kind == "instances"
    return " The points of one seed are averaged first." * (pools and kind != "suite") + fixed


def provenance(manifest: Mapping[str, Any]) -> str:
    """What a reader must know before quoting a number, such as that the data is synthetic.

    It reads the keys `incomplete`, `fitted`, `quick` and `traces` (which is `Traces.sources`).
    """
    origins: dict[str, list[str]] = {}
    for name, track in _tracks(manifest).items():
        origins.setdefault(_origin(track.get("traces")), []).append(name)
    if len(origins) > 1:
        data = " ".join(
            f"{on_tracks(names).removesuffix(', ')}: {said[0].lower()}{said[1:]}"
            for said, names in origins.items()
        )
    else:
        data = next(iter(origins), _origin(manifest.get("traces")))
    fitted = "Fitted preset: chosen to match the paper. " if manifest.get("fitted") else ""
    part = manifest.get("incomplete")
    incomplete = f"Incomplete: {part['finished']:,} of {part['planned']:,} runs. " if part else ""
    return incomplete + fitted + ("Reduced run. " if manifest["quick"] else "") + data


def signature(manifest: Mapping[str, Any]) -> str:
    """`provenance`, after the suite's version if these are a suite's results."""
    return (f"{suite_name(manifest)}. " if manifest.get("suite") else "") + provenance(manifest)


def _origin(sources: Mapping[str, Any] | None) -> str:
    if not sources:
        return "The data's origin is not recorded: it may be synthetic, in units of its own."
    synthetic = [kind for kind, source in sources.items() if not source["real"]]
    if len(synthetic) == len(sources):
        return "All traces are synthetic."
    if synthetic:
        return f"Synthetic traces: {', '.join(synthetic)}; the others are real."
    return "All traces are real, none synthetic."
