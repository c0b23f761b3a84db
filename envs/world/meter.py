"""Each edge's demand charge and battery."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from envs.errors import InputError
from envs.settings import Settings
from envs.traces.hourly import warn
from envs.traces.own.edges import HOURS_PER_MONTH, Edge
from envs.traces.tables.units import UNNAMED_CURRENCY
from envs.world.network import EdgeNetwork
from envs.world.own import given_or

_DEFAULT_BATTERY_HOURS = 2


def usual_load(
    network: EdgeNetwork, capacity: np.ndarray, requests: np.ndarray, training: np.ndarray
) -> np.ndarray:
    """(edges,) Each edge's usual load in kW, which sizes its battery and its site load.

    The fleet's mean expected load is shared in proportion to each edge's power at full capacity.

    Args:
        network: The edges and models.
        capacity: (edges,) GFLOP per slot.
        requests: (frames, slots, edges) The expected requests.
        training: (frames, zones) The energy of training at an even pace, in kWh.
    """
    gflop = requests.sum() * (network.request_share @ network.request_gflop)
    mean_load = (gflop * network.energy_per_gflop.mean() + training.sum()) / len(requests)
    full_power = capacity * network.energy_per_gflop
    return mean_load * full_power / (full_power.sum() or 1)


def meter_fields(
    settings: Settings, own: Sequence[Edge], usual: np.ndarray, currency: str
) -> dict[str, Any]:
    """The fields of `System` for demand charges and batteries.

    The values in the user's `own` edges take precedence over the settings. If an edge gives only
    a battery's energy or only its power, the other follows from `battery_hours`.
    """
    for edge in own:
        if edge.currency not in ("", currency) and currency != UNNAMED_CURRENCY:
            raise InputError(
                f"{edge.where} has costs in {edge.currency}, but the energy prices are in "
                f"{currency}. Convert them to {currency}."
            )

    def value(name: str, default: Any) -> np.ndarray:
        return given_or(default, [getattr(edge, name) for edge in own])

    hours = settings.battery_hours or _DEFAULT_BATTERY_HOURS
    energy = value("battery_energy", hours * value("battery_power", np.nan))
    power = value("battery_power", energy / hours)
    unsized = np.isnan(energy)
    power = np.where(unsized, settings.battery_power * usual, power)
    energy = np.where(unsized, settings.battery_hours * power, energy)
    present = (energy > 0) & (power > 0)
    if not present.any() and settings.battery_power:
        _warn_of_unused_settings(settings)
    money, months = settings.cost_units_per_currency, settings.frames / HOURS_PER_MONTH
    return {
        "demand_charge": value("demand_charge", settings.demand_charge) * money * months,
        "battery_energy": np.where(present, energy, 0),
        "battery_power": np.where(present, power, 0),
        "battery_efficiency": np.where(
            present, value("battery_efficiency", settings.battery_efficiency), 1
        ),
        "battery_wear": np.where(present, value("battery_wear", settings.battery_wear) * money, 0),
    }


def _warn_of_unused_settings(settings: Settings) -> None:
    for name in ("battery_power", "battery_efficiency", "battery_wear"):
        if getattr(settings, name) != Settings.model_fields[name].default:
            warn(f"{name} has no effect, because no edge has a battery. Add --set battery_hours=2.")
