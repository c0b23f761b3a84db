"""The scales that the paper leaves out, set at the reference point and by no scheduler."""

from dataclasses import dataclass

import numpy as np

from envs.errors import InputError
from envs.settings import Settings
from envs.world.network import Network


@dataclass(frozen=True)
class Reference:
    """The week at the reference noise, for every task of the pool."""

    pace: np.ndarray  # (frames, tasks)
    round_energy: np.ndarray  # (frames, tasks)
    round_delay: np.ndarray  # (frames, tasks)
    quickest_host: np.ndarray  # (frames, edges, models) at mean propagation
    quickest_delay: np.ndarray  # (frames, edges, models)


@dataclass(frozen=True)
class Scales:
    requests_per_count: float
    training_delay_weight: float
    inference_delay_weight: float
    drop_penalty: np.ndarray  # (models,)
    shortfall_penalty: np.ndarray  # (tasks,)


def calibrate(
    settings: Settings,
    network: Network,
    reference: Reference,
    tasks: int,
    counts: np.ndarray,
    price: np.ndarray,
) -> Scales:
    """Scale the world to the first `tasks` tasks, given (frames, edges) counts of passengers."""
    mean_price = float(np.abs(price).mean())
    if mean_price == 0:
        raise InputError(
            "Every price in the horizon is 0, so costs have no scale. Use other prices."
        )
    if counts.sum() == 0:
        raise InputError(
            "The edges have no requests in the horizon. Use more frames or other data."
        )
    pace = reference.pace[:, :tasks]
    training_energy = float((pace * reference.round_energy[:, :tasks]).sum())
    training_delay = float((pace * reference.round_delay[:, :tasks]).sum())
    inference_energy = training_energy * (1 - settings.training_share) / settings.training_share
    energy_per_request = network.request_gflop.mean() * network.energy_per_gflop.mean()

    weights = counts[..., None] / counts.sum()
    host_energy = network.energy_per_gflop[reference.quickest_host] * network.request_gflop
    request_energy = (weights * host_energy).sum(axis=(0, 1))
    request_delay = (weights * reference.quickest_delay).sum(axis=(0, 1))

    training_weight = 0.0  # a lone client has no delay to weigh
    if training_delay > 0:
        training_weight = (
            settings.training_delay_ratio * mean_price * training_energy / training_delay
        )
    inference_weight = float(
        settings.inference_delay_ratio * mean_price * request_energy.sum() / request_delay.sum()
    )
    request_cost = mean_price * request_energy + inference_weight * request_delay
    round_cost = mean_price * reference.round_energy + training_weight * reference.round_delay
    return Scales(
        requests_per_count=inference_energy / (energy_per_request * counts.sum()),
        training_delay_weight=training_weight,
        inference_delay_weight=inference_weight,
        drop_penalty=settings.penalty_ratio * request_cost,
        shortfall_penalty=settings.penalty_ratio * round_cost.mean(axis=0),
    )


def size_capacity(
    settings: Settings, network: Network, requests: np.ndarray, training_load: np.ndarray
) -> np.ndarray:
    """(edges,) GFLOP per slot.

    `requests` is (frames, slots, edges) for each model; `training_load` is (frames, edges) at pace.
    """
    peak_load = requests.sum(axis=2).max() * network.request_gflop
    size = network.hosts * np.sqrt(requests.max(axis=(0, 1)))[:, None]
    size = np.where(size.any(axis=0), size, network.hosts)  # hosts with no demand of their own
    inference = (size / size.sum(axis=0)) @ peak_load
    training = training_load.max(axis=0) / settings.slots
    return settings.inference_headroom * inference + settings.training_headroom * training


def event_caps(
    settings: Settings, grid_load: np.ndarray, inference: np.ndarray, training: np.ndarray
) -> np.ndarray:
    """(frames,) caps, from each frame's expected inference energy and training energy at pace."""
    cap = np.full(len(grid_load), np.inf)
    events = np.argsort(-grid_load, kind="stable")[: round(settings.event_share * len(cap))]
    if len(events):
        load = grid_load[events]
        depth = (load - load.min()) / np.ptp(load) if np.ptp(load) > 0 else 1.0
        cut = settings.event_cut_min + depth * (settings.event_cut_max - settings.event_cut_min)
        cap[events] = settings.event_inference * inference[events] + (1 - cut) * training[events]
    return cap
