"""Batteries and peaks: how to make a battery decision legal, and the default rules for both."""

import numpy as np

from envs.observations import Frame, Slot, System
from schedulers.guard import DAY
from schedulers.reserve import INFERENCE_MARGIN, Reserve, Room

_KEPT_FOR_EVENTS = 0.75  # the share of a battery that the default rule does not spend on peaks


def legal_battery(
    system: System, frame: Frame, rounds: np.ndarray, room: Room, wanted: np.ndarray
) -> np.ndarray:
    """(edges,) The decision nearest to `wanted` that the batteries and the zones' caps allow.

    Charging gets only what training leaves of the `room`, so it takes nothing from inference. If
    training alone exceeds a zone's cap, the zone's batteries make up the excess as far as they can.
    """
    most_out = np.minimum(system.battery_power, frame.stored_energy)
    space = (system.battery_energy - frame.stored_energy) / system.battery_efficiency
    battery = np.clip(wanted, -most_out, np.minimum(system.battery_power, space))
    charge, discharge = np.maximum(battery, 0), np.maximum(-battery, 0)
    used = rounds @ frame.zone_round_energy - discharge @ system.in_zone
    charge = _at_most(system, charge, room.zone_energy - used)
    return charge - discharge - _at_most(system, most_out - discharge, used - frame.zone_cap)


def _at_most(system: System, amounts: np.ndarray, zone_total: np.ndarray) -> np.ndarray:
    """(edges,) `amounts`, scaled down in each zone whose sum exceeds its `zone_total`."""
    total = amounts @ system.in_zone
    scale = np.divide(np.clip(zone_total, 0, total), total, out=total * 0, where=total > 0)
    return amounts * scale[system.zone]


def expected_inference(system: System, frame: Frame) -> np.ndarray:
    """(edges,) The previous frame's inference energy, scaled by the change in expected demand."""
    if frame.index == 0:
        return frame.last_inference_energy
    before, now = system.expected_gflop[frame.index - 1 : frame.index + 1].sum(axis=(1, 2))
    return frame.last_inference_energy * (now / before if before > 0 else 1.0)


def default_battery(
    system: System, frame: Frame, rounds: np.ndarray, reserve: Reserve
) -> np.ndarray:
    """(edges,) Discharge in events and to avoid a new peak, and otherwise recharge below the peak.

    The result may exceed what the batteries can do, so it still needs `legal_battery`.
    """
    training, inference = rounds @ frame.edge_round_energy, expected_inference(system, frame)
    headroom = frame.peak_grid_energy - (training + frame.site_load + inference)
    recharge = np.maximum(headroom - (INFERENCE_MARGIN - 1) * inference, 0) * (frame.index > 0)
    spare = np.maximum(frame.stored_energy - _KEPT_FOR_EVENTS * system.battery_energy, 0)
    wanted = np.where(system.demand_charge > 0, np.clip(headroom, -spare, 0) + recharge, np.inf)

    # Under a cap alone, a battery is useful only for the energy that the servers would use.
    capped = reserve.events(frame)[0][system.zone]
    wanted = np.where(capped, np.minimum(wanted, -(training + inference)), wanted)
    event_price = frame.event_price[system.zone]
    wanted = np.where(event_price > 0, np.minimum(wanted, 0), wanted)
    return np.where(event_price > system.battery_wear, -np.inf, wanted)


def peak_headroom(slot: Slot, peak: np.ndarray) -> np.ndarray:
    """(edges,) This slot's share of the energy that each edge can still use below its `peak`."""
    system = slot.system
    now = slot.demand.sum(axis=0) @ system.request_gflop
    later = system.expected_gflop[slot.frame, slot.index + 1 :].sum()
    return np.maximum(peak - slot.grid_energy, 0) * (now / (now + later) if now > 0 else 1.0)


def peak_surcharge(slot: Slot, price: np.ndarray) -> np.ndarray:
    """(edges,) What the default routing adds to each zone's `price` for energy above the peak.

    A higher peak is useful again in each later day's rush hour, so the demand charge is divided by
    the days that are left. It is also kept so low that dropping a request never looks cheaper.
    """
    system = slot.system
    surcharge = system.demand_charge / max((system.frames - slot.frame) / DAY, 1)
    energy = system.energy_per_gflop.max() * system.request_gflop
    penalty = (system.drop_penalty / energy).min() if energy.all() else np.inf
    return surcharge * min(1.0, max(penalty - price.max(), 0) / 2 / surcharge.max())
