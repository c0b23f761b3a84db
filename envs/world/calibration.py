"""Sets the scales that the paper omits: demand, capacity, delay weights and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from envs.errors import InputError
from envs.settings import Settings
from envs.traces.hourly import DAY, warn
from envs.traces.own.edges import Edge
from envs.world.network import SECONDS_PER_FRAME, EdgeNetwork
from envs.world.own import given_or
from envs.world.round_costs import Reference


@dataclass(frozen=True)
class Scales:
    """The result of `calibrate`. Weights are costs per second."""

    requests_per_count: float
    training_delay_weight: float
    inference_delay_weight: float
    drop_penalty: np.ndarray  # (models,)
    shortfall_penalty: np.ndarray  # (tasks,)


def typical_tariff(settings: Settings, past: np.ndarray, horizon: np.ndarray) -> float:
    """The mean absolute tariff that scales all costs, from two (frames, zones) arrays."""
    if settings.calibrate_tariffs == "horizon":
        if not horizon.any():
            raise InputError(
                "Every price in the horizon is 0, so costs have no scale. Use other prices."
            )
        return float(np.abs(horizon).mean())
    remedy = "Add earlier prices, set a later prices_start, or use --set calibrate_tariffs=horizon."
    if not past.any():
        raise InputError(f"Every price before frame 0 is 0, so costs have no scale. {remedy}")
    if len(past) < DAY:
        warn(
            f"Penalties and delay weights are scaled by only {len(past)} h of prices before frame "
            f"0, which may not be typical. {remedy}"
        )
    return float(np.abs(past).mean())


def calibrate(
    settings: Settings,
    network: EdgeNetwork,
    reference: Reference,
    tasks: int,
    counts: np.ndarray,
    mean_price: float,
) -> Scales:
    """Scale a scenario to its first `tasks` tasks, given (frames, edges) unscaled requests."""
    if counts.sum() == 0:
        raise InputError(
            "No requests are expected at any edge in the horizon. Use more frames or other data."
        )
    training_energy = float(reference.at_pace(reference.round.energy, tasks).sum())
    training_delay = float(reference.at_pace(reference.round.delay[:, None], tasks).sum())
    inference_energy = training_energy * (1 - settings.training_share) / settings.training_share
    share = network.request_share
    energy_per_request = (share * network.request_gflop).sum() * network.energy_per_gflop.mean()

    weights = counts[..., None] / counts.sum()
    if settings.sizing == "zone":
        host_energy = (network.energy_per_gflop @ network.home_shares())[network.zone]
    else:
        host_energy = network.energy_per_gflop[reference.quickest_host]
    request_energy = (weights * host_energy).sum(axis=(0, 1)) * network.request_gflop
    request_delay = (weights * reference.quickest_delay).sum(axis=(0, 1))

    training_weight = 0.0  # a task with one client has no delay
    if training_delay > 0:
        training_weight = (
            settings.training_delay_ratio * mean_price * training_energy / training_delay
        )
    inference_weight = float(
        settings.inference_delay_ratio
        * mean_price
        * (share @ request_energy)
        / (share @ request_delay)
    )
    if settings.objective == "unweighted":
        training_weight = inference_weight = 1.0
    request_cost = mean_price * request_energy + inference_weight * request_delay
    round_cost = mean_price * reference.own_energy + training_weight * reference.own_delay
    requests_per_count = inference_energy / (energy_per_request * counts.sum())
    return Scales(
        requests_per_count=requests_per_count if settings.request_counts == "rescaled" else 1.0,
        training_delay_weight=training_weight,
        inference_delay_weight=inference_weight,
        drop_penalty=settings.penalty_ratio * request_cost,
        shortfall_penalty=settings.penalty_ratio * round_cost,
    )


def size_capacity(
    settings: Settings,
    network: EdgeNetwork,
    requests: np.ndarray,
    training_load: np.ndarray,
    full_speed_load: np.ndarray,
    own: Sequence[Edge],
) -> np.ndarray:
    """(edges,) Capacity in GFLOP per slot, unless the user's `own` edges give it.

    `requests` is (frames, slots, edges), and the two training loads are (edges,) GFLOP per frame.
    """
    gflop = network.request_share * network.request_gflop
    training = settings.training_headroom * training_load
    if settings.sizing == "zone":
        peak = (requests @ network.in_zone).max(axis=(0, 1))
        inference = peak @ (network.home_shares() @ gflop)
        training = np.maximum(training, full_speed_load)
    else:
        size = network.hosts * np.sqrt(requests.max(axis=(0, 1)))[:, None]
        size = np.where(size.any(axis=0), size, network.hosts)  # hosts with no demand of their own
        inference = (size / size.sum(axis=0)) @ (requests.sum(axis=2).max() * gflop)
    slot_seconds = SECONDS_PER_FRAME / settings.slots
    return given_or(
        settings.inference_headroom * inference + training / settings.slots,
        [e.slot_capacity if e.capacity is None else e.capacity * slot_seconds for e in own],
    )
