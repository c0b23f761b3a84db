"""Demand-response events: each zone's energy caps and event prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from envs.settings import Settings
from envs.traces.alignment.events import ScheduledEvent
from envs.traces.hourly import warn
from envs.world.network import EdgeNetwork


@dataclass(frozen=True)
class CutRule:
    """Turns a set of event frames into caps, by the preset's rule. Arrays are (frames, zones)."""

    settings: Settings
    grid_load: np.ndarray
    protected: np.ndarray  # energy that an event does not cut
    reducible: np.ndarray

    @classmethod
    def of(
        cls,
        settings: Settings,
        network: EdgeNetwork,
        grid_load: np.ndarray,
        demand: np.ndarray,
        training: np.ndarray,
    ) -> "CutRule":
        """From (frames, edges, models) expected requests, and training's energy at an even pace."""
        gflop = network.in_zone.T @ (demand * network.request_gflop)
        if settings.event_rule == "baseline":
            at_home = (gflop * (network.energy_per_gflop @ network.home_shares())).sum(axis=2)
            return cls(settings, grid_load, np.zeros_like(training), at_home + training)
        inference = gflop.sum(axis=2) * network.energy_per_gflop.mean()
        return cls(settings, grid_load, settings.event_inference * inference, training)

    def caps(self, zone: int, frames: np.ndarray) -> np.ndarray:
        """(all frames,) One zone's caps if `frames` are events. The cut grows with the load."""
        settings, cap = self.settings, np.full(len(self.grid_load), np.inf)
        if len(frames):
            load = self.grid_load[frames, zone]
            depth = (load - load.min()) / np.ptp(load) if np.ptp(load) > 0 else 1.0
            cut = settings.event_cut_min + depth * (settings.event_cut_max - settings.event_cut_min)
            cap[frames] = self.protected[frames, zone] + (1 - cut) * self.reducible[frames, zone]
        return cap


def peak_load_caps(rule: CutRule) -> np.ndarray:
    """(frames, zones) Caps in each zone's frames of highest grid load, and inf in the others."""
    count = round(rule.settings.event_share * len(rule.grid_load))
    peaks = np.argsort(-rule.grid_load, axis=0, kind="stable")[:count]
    return np.column_stack([rule.caps(zone, frames) for zone, frames in enumerate(peaks.T)])


def listed_events(
    events: Sequence[ScheduledEvent], rule: CutRule, baseline: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(frames, zones) The caps in kWh, and the event prices per kWh, that a table of events gives.

    Where events overlap, the tighter cap and the higher price apply. Within a frame, both are
    weighted by time. The part of a frame that has no cap is allowed the zone's `baseline`.
    """
    settings = rule.settings
    if sizeless := {each.event.where for each in events if each.event.uses_defaults}:
        low, high = settings.event_cut_min, settings.event_cut_max
        warn(
            f"{len(sizeless)} of the events give no cap, reduction or price, so the preset's "
            f"apply: a cut of {100 * low:g} to {100 * high:g}% of the {settings.event_rule} "
            f"energy, and an event price of {settings.event_price:g} per kWh."
        )
    by_zone = [
        _one_zone([each for each in events if each.zone == zone], zone, rule, baseline[:, zone])
        for zone in range(baseline.shape[1])
    ]
    caps, prices = zip(*by_zone, strict=True)
    return np.column_stack(caps), np.column_stack(prices)


def _one_zone(
    events: Sequence[ScheduledEvent], zone: int, rule: CutRule, baseline: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # Split time at every boundary, so that each segment lies in one frame and one set of events.
    frames = len(baseline)
    bounds = np.unique([*range(frames + 1), *(t for e in events for t in (e.start, e.end))])
    frame, length = bounds[:-1].astype(int), np.diff(bounds)
    limit, price = np.full(len(frame), np.inf), np.zeros(len(frame))
    by_default = np.zeros(len(frame), dtype=bool)
    for each in events:
        event, span = each.event, slice(*np.searchsorted(bounds, [each.start, each.end]))
        by_default[span] |= event.uses_defaults
        if event.cap is not None:
            limit[span] = np.minimum(limit[span], event.cap)
        if event.reduction is not None:
            limit[span] = np.minimum(limit[span], (1 - event.reduction) * baseline[frame[span]])
        price[span] = np.maximum(price[span], event.price or 0)
    default_cap = rule.caps(zone, np.unique(frame[by_default]))
    limit = np.minimum(limit, np.where(by_default, default_cap[frame], np.inf))
    price = np.maximum(price, by_default * rule.settings.event_price)

    capped = np.isfinite(limit)
    # Time outside an event is never allowed less than time inside it.
    uncapped_rate = baseline.copy()
    np.maximum.at(uncapped_rate, frame[capped], limit[capped])
    cap = np.bincount(frame, length * np.where(capped, limit, uncapped_rate[frame]))
    return np.where(np.bincount(frame, capped), cap, np.inf), np.bincount(frame, length * price)
