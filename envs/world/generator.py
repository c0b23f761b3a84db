"""From traces and settings to a scenario."""

import numpy as np

from envs.errors import InputError
from envs.limits import require_memory
from envs.observations import System
from envs.scenario import Scenario, Tasks, mean_tariff
from envs.settings import Settings
from envs.traces import Inputs, Traces, load_traces
from envs.traces.bundle import choose_stations
from envs.world.calibration import calibrate, event_caps, size_capacity, typical_tariff
from envs.world.forecasts import announced_forecasts
from envs.world.memory import scenario_bytes
from envs.world.meter import meter_of, usual_load
from envs.world.network import SECONDS_PER_FRAME, Network
from envs.world.own import given_or, own_tasks, warn_of_the_impossible, workloads_of
from envs.world.round_costs import round_costs
from envs.world.traffic import GeneratedTraffic
from envs.world.training import TaskPool, Timeline, calibration_tasks

_KWH_PER_MWH = _GRAMS_PER_KG = _KG_PER_TONNE = 1000
_DEMAND_FLOOR = 0.2  # services never sleep


def build_scenario(
    settings: Settings | None = None, traces: Traces | None = None, seed: int = 0
) -> Scenario:
    """Generate one horizon, in kWh, kg of CO2e and the prices' currency.

    Args:
        settings: The world. Default: the paper's.
        traces: What `load_traces` read for these settings. Default: synthetic traces.
        seed: Picks all draws; the same seed gives the same scenario.

    Returns:
        The scenario, future included.

    Raises:
        InputError: The seed is negative, the traces do not cover the horizon or suit the
            settings, or the scenario would not fit in memory.

    >>> scenario = build_scenario(Settings(preset="fleet", edges=8, frames=24, slots=1))
    >>> scenario.price.shape
    (24, 4)
    """
    settings = settings or Settings()
    if seed < 0:
        raise InputError(f"The seed is {seed}. Use 0 or more.")
    traces = traces or load_traces(None, settings)
    workloads = workloads_of(settings, traces)
    needed = scenario_bytes(settings, len(workloads))
    require_memory(needed, "This scenario", "Use fewer edges, frames or tasks.")
    inputs = traces.inputs(
        settings,
        edges=settings.edges,
        frames=settings.frames,
        slots=settings.slots,
        arrival_frames=Timeline.of(settings).arrival_frames,
        seed=seed,
    )
    network = Network(settings, inputs.sites, seed, workloads, inputs.edges)
    listed = own_tasks(settings, inputs.jobs, inputs.edges, workloads) if inputs.jobs else None
    reference_tasks, capacity_tasks = calibration_tasks(settings, len(inputs.jobs))
    pool_size = max(settings.tasks, reference_tasks, capacity_tasks)
    pool = TaskPool(settings, network, inputs.arrivals, pool_size, seed, listed)
    reference, actual = round_costs(settings, network, pool, settings.tasks, seed)

    money = 100 if settings.cost_unit == "cents" else 1
    carbon_price = settings.carbon_price * money / _KG_PER_TONNE
    price, past_price = (
        _by_zone(series) * money / _KWH_PER_MWH for series in (inputs.price, inputs.past_price)
    )
    carbon, past_carbon = (
        None if series is None else _by_zone(series) / _GRAMS_PER_KG
        for series in (inputs.carbon, inputs.past_carbon)
    )
    tariff, past_tariff = price, past_price
    if carbon is not None and past_carbon is not None:
        tariff, past_tariff = price + carbon_price * carbon, past_price + carbon_price * past_carbon
    mean_price = typical_tariff(settings, past_tariff, tariff)

    counts = _edge_counts(settings, inputs, seed)
    scales = calibrate(
        settings, network, reference, reference_tasks, counts.sum(axis=1), mean_price
    )
    requests = counts * scales.requests_per_count
    capacity = size_capacity(
        settings,
        network,
        requests,
        reference.peak_load(pool.round_gflop, capacity_tasks),
        reference.flat_out_load(pool.round_gflop, capacity_tasks),
    )
    slot_seconds = SECONDS_PER_FRAME / settings.slots
    capacity = given_or(
        capacity,
        [
            e.slot_capacity if e.capacity is None else e.capacity * slot_seconds
            for e in inputs.edges
        ],
    )
    training = reference.at_pace(reference.round.energy, reference_tasks)
    usual = usual_load(network, capacity, requests, training)
    system = System(
        energy_per_gflop=network.energy_per_gflop,
        capacity=capacity,
        hosts=network.hosts,
        accuracy=network.accuracy,
        request_gflop=network.request_gflop,
        slo=network.slo,
        drop_penalty=scales.drop_penalty,
        training_delay_weight=scales.training_delay_weight,
        inference_delay_weight=scales.inference_delay_weight,
        expected_demand=requests[..., None] * network.request_share,
        past_price=mean_tariff(network.zone, past_price, past_carbon, carbon_price),
        positions=inputs.sites,
        zone=network.zone,
        zone_names=inputs.zone_names,
        carbon_price=carbon_price,
        price_notice=settings.price_notice,
        event_notice=settings.event_notice,
        **meter_of(settings, usual, money),
    )
    own = slice(settings.tasks)
    tasks = Tasks(
        arrival=pool.arrival[own],
        deadline=pool.deadline[own],
        rounds=reference.rounds[own],
        kind=pool.kind[own],
        shortfall_penalty=scales.shortfall_penalty,
        round_energy=actual.energy,
        round_delay=actual.delay,
        round_gflop=pool.round_gflop[own],
        max_rounds=actual.fitting if settings.round_limit else None,
    )
    if traces.given:
        room = np.where(tasks.window, tasks.round_limit, 0).sum(axis=0)
        least_delay = reference.quickest_delay.min(axis=(0, 1))
        warn_of_the_impossible(workloads, network.slo, least_delay, inputs.jobs, room)
    cap = event_caps(
        settings,
        network,
        _by_zone(inputs.grid_load),
        system.expected_demand.sum(axis=1),
        reference.at_pace(reference.round.energy, settings.tasks),
    )
    if inputs.caps is not None:
        cap = np.where(np.isnan(_by_zone(inputs.caps)), cap, _by_zone(inputs.caps))
    price_forecast, carbon_forecast = announced_forecasts(settings, price, carbon, seed)
    return Scenario(
        system,
        tasks,
        GeneratedTraffic(settings, network, system.expected_demand, seed),
        price,
        cap,
        settings,
        f"{inputs.currency} cents" if settings.cost_unit == "cents" else inputs.currency,
        inputs.starts,
        carbon=carbon,
        past_price=past_price,
        past_carbon=past_carbon,
        event_price=np.isfinite(cap) * settings.event_price * money,
        site_load=np.tile(settings.site_load * usual, (settings.frames, 1)),
        price_forecast=price_forecast,
        carbon_forecast=carbon_forecast,
    )


def rounds_that_fit(settings: Settings, traces: Traces | None, seed: int) -> np.ndarray:
    """(frames, tasks) The whole rounds that fit each hour of that scenario, limited or not."""
    limit = build_scenario(settings.replace(round_limit=True), traces, seed).tasks.max_rounds
    assert limit is not None
    return limit


def _by_zone(series: np.ndarray) -> np.ndarray:
    return series.reshape(len(series), -1)


def _edge_counts(settings: Settings, inputs: Inputs, seed: int) -> np.ndarray:
    """(frames, slots, edges) The shape of each edge's demand."""
    chosen = np.arange(settings.edges)
    if not inputs.stations_are_edges:
        chosen = choose_stations(len(inputs.stations), settings.edges, seed)
    counts = inputs.stations[chosen].transpose(1, 2, 0)
    if settings.demand_shape == "flattened" and settings.request_counts == "rescaled":
        mean = counts.mean(axis=(0, 1))
        return np.sqrt(counts / np.where(mean > 0, mean, 1)) + _DEMAND_FLOOR
    return counts
