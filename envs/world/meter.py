"""Each edge's demand charge and battery."""

from typing import Any

import numpy as np

from envs.settings import Settings
from envs.world.network import Network

HOURS_PER_MONTH = 730


def usual_load(
    network: Network, capacity: np.ndarray, requests: np.ndarray, training: np.ndarray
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


def meter_of(settings: Settings, usual: np.ndarray, money: float) -> dict[str, Any]:
    """The fields of `System` that describe the meters. `money` is the cost of one currency unit."""
    ones = np.ones(settings.edges)
    power = settings.battery_power * usual
    energy = settings.battery_hours * power
    has_battery = energy > 0
    return {
        "demand_charge": ones * settings.demand_charge * money * settings.frames / HOURS_PER_MONTH,
        "battery_energy": energy,
        "battery_power": np.where(has_battery, power, 0),
        "battery_efficiency": np.where(has_battery, settings.battery_efficiency, 1),
        "battery_wear": np.where(has_battery, settings.battery_wear * money, 0),
    }
