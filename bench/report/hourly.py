"""A run's stored series by zone and hour, for the week's figure and the interactive view."""

from collections.abc import Mapping

import numpy as np

RECORDED = "recorded:"
_MOST_LINES = 4  # of one recorded array; a wider one is summarised
_BY_ZONE = {
    "price": "zone_tariff",
    "cap": "zone_cap",
    "baseline": "zone_baseline",
    "event_price": "zone_event_price",
    "training_energy": "zone_training_energy",
    "home_energy": "zone_home_energy",
    "imported_energy": "zone_imported_energy",
}
# Release 0.1 stored only these totals.
_IN_TOTAL = {name: name for name in ("price", "cap", "training_energy")}
_IN_TOTAL["home_energy"] = "inference_energy"
_BY_EDGE = ("grid_energy", "battery", "stored_energy", "site_load")


def zone_names(manifest: Mapping[str, object], zones: int) -> list[str]:
    """The manifest's names for that many zones, or else their numbers."""
    names = manifest.get("zones")
    if isinstance(names, list | tuple) and len(names) == zones:
        return list(names)
    return [f"Zone {zone}" for zone in range(zones)] if zones > 1 else [""]


def zone_series(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One run's prices, caps and energy, each of shape (zones, hours).

    A run with meters also has event_price, the sums of `_BY_EDGE` over each zone's edges, and
    peak, which is the sum of the peaks that those edges are billed for.
    """
    hours = len(series["price"])
    names = _BY_ZONE if "zone_tariff" in series else _IN_TOTAL
    found = {name: series[key].reshape(hours, -1).T for name, key in names.items() if key in series}
    shape = found["price"].shape
    found.setdefault("baseline", np.full(shape, np.nan))
    found.setdefault("imported_energy", np.zeros(shape))
    if "grid_energy" in series:
        in_zone = series["edge_zone"] == np.arange(shape[0])[:, None]
        found |= {name: in_zone @ series[name].T for name in _BY_EDGE}
        peaks = in_zone @ series["grid_energy"].max(axis=0).clip(min=0)
        found["peak"] = np.broadcast_to(peaks[:, None], shape)
    return found


def recorded_lines(series: Mapping[str, np.ndarray]) -> dict[str, dict[str, np.ndarray]]:
    """For each name that a scheduler recorded, the lines to draw: a label and (hours,) values.

    A short array gives a line for each element, and a long one its mean, minimum and maximum.
    """
    found = {}
    for key, stored in series.items():
        if not key.startswith(RECORDED) or not stored.size:
            continue
        values = np.ma.masked_invalid(stored.reshape(len(stored), -1).astype(float))
        if values.shape[1] == 1:
            lines = {"Value": values[:, 0]}
        elif values.shape[1] <= _MOST_LINES:
            lines = {f"Element {number}": column for number, column in enumerate(values.T)}
        else:
            lines = {"Mean": values.mean(1), "Minimum": values.min(1), "Maximum": values.max(1)}
        found[key.removeprefix(RECORDED)] = {
            label: line.filled(np.nan) for label, line in lines.items()
        }
    return found
