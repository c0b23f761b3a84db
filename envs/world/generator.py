"""Builds a scenario from settings and traces."""

from dataclasses import dataclass, replace

import numpy as np

from envs.errors import InputError
from envs.limits import require_memory
from envs.observations import System
from envs.scenario import Scenario, Tasks, mean_tariff, tariff_of
from envs.settings import Settings
from envs.traces import Inputs, Traces, load_traces
from envs.world.calibration import calibrate, size_capacity, typical_tariff
from envs.world.events import CutRule, listed_events, peak_load_caps
from envs.world.forecasts import announced_forecasts
from envs.world.memory import scenario_bytes
from envs.world.meter import meter_fields, usual_load
from envs.world.network import EdgeNetwork
from envs.world.own import own_tasks, warn_of_infeasible_work, workloads_of
from envs.world.round_costs import round_costs
from envs.world.traffic import GeneratedTraffic, request_counts
from envs.world.training import TaskPool, Timeline, calibration_tasks

_KWH_PER_MWH = _GRAMS_PER_KG = _KG_PER_TONNE = 1000


def build_scenario(
    settings: Settings | None = None, traces: Traces | None = None, seed: int = 0
) -> Scenario:
    """Generate one scenario. Its units are kWh, kg of CO2e and the prices' currency.

    Args:
        settings: The scenario's parameters. Default: the paper's.
        traces: What `load_traces` read for these settings. Default: synthetic traces.
        seed: The random seed. The same seed gives the same scenario.

    Returns:
        The scenario, including its future.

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
    tariffs = _Tariffs.of(settings, inputs)

    # The edges, the training tasks, and what one round of each task takes.
    network = EdgeNetwork(settings, inputs.sites, seed, workloads, inputs.edges)
    listed = own_tasks(settings, inputs.jobs, inputs.edges, workloads) if inputs.jobs else None
    reference_tasks, capacity_tasks = calibration_tasks(settings, len(inputs.jobs))
    pool_size = max(settings.tasks, reference_tasks, capacity_tasks)
    pool = TaskPool(settings, network, inputs.arrivals, pool_size, seed, listed)
    reference, actual = round_costs(settings, network, pool, settings.tasks, seed)

    # Scales depend only on the expected requests, so that they reveal nothing of the actual ones.
    counts, expected_counts = request_counts(settings, inputs, traces.requests, seed)
    scales = calibrate(
        settings, network, reference, reference_tasks, expected_counts.sum(axis=1), tariffs.typical
    )
    requests = expected_counts * scales.requests_per_count
    capacity = size_capacity(
        settings,
        network,
        requests,
        reference.peak_load(pool.round_gflop, capacity_tasks),
        reference.full_speed_load(pool.round_gflop, capacity_tasks),
        inputs.edges,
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
        past_price=mean_tariff(
            network.zone, tariffs.past_price, tariffs.past_carbon, tariffs.carbon_price
        ),
        positions=inputs.sites,
        zone=network.zone,
        zone_names=inputs.zone_names,
        carbon_price=tariffs.carbon_price,
        price_notice=settings.price_notice,
        event_notice=settings.event_notice,
        **meter_fields(settings, inputs.edges, usual, inputs.currency),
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
        warn_of_infeasible_work(workloads, network.slo, least_delay, inputs.jobs, room)

    mean_demand = system.expected_demand
    if counts is not expected_counts:
        mean_demand = (counts * scales.requests_per_count)[..., None] * network.request_share
    forecasts = announced_forecasts(settings, tariffs.price, tariffs.carbon, seed)
    without_events = Scenario(
        system,
        tasks,
        GeneratedTraffic(settings, network, mean_demand, seed),
        tariffs.price,
        np.full(tariffs.price.shape, np.inf),
        settings,
        f"{inputs.currency} cents" if settings.cost_unit == "cents" else inputs.currency,
        inputs.starts,
        carbon=tariffs.carbon,
        past_price=tariffs.past_price,
        past_carbon=tariffs.past_carbon,
        site_load=inputs.site_load + settings.site_load * usual,
        price_forecast=forecasts[0],
        carbon_forecast=forecasts[1],
    )
    rule = CutRule.of(
        settings,
        network,
        _by_zone(inputs.grid_load),
        system.expected_demand.sum(axis=1),
        reference.at_pace(reference.round.energy, settings.tasks),
    )
    return _with_events(without_events, inputs, rule)


def rounds_that_fit(settings: Settings, traces: Traces | None, seed: int) -> np.ndarray:
    """(frames, tasks) The whole rounds that fit in each hour, whether or not they are limited."""
    limit = build_scenario(settings.replace(round_limit=True), traces, seed).tasks.max_rounds
    assert limit is not None
    return limit


@dataclass(frozen=True)
class _Tariffs:
    """Prices in cost units per kWh and carbon in kg per kWh, each (frames or past, zones)."""

    price: np.ndarray
    past_price: np.ndarray
    carbon: np.ndarray | None
    past_carbon: np.ndarray | None
    carbon_price: float  # per kg
    typical: float  # the mean absolute tariff that scales penalties and delay weights

    @classmethod
    def of(cls, settings: Settings, inputs: Inputs) -> "_Tariffs":
        money = settings.cost_units_per_currency
        carbon_price = settings.carbon_price * money / _KG_PER_TONNE
        price, past_price = (
            _by_zone(series) * money / _KWH_PER_MWH for series in (inputs.price, inputs.past_price)
        )
        carbon, past_carbon = (
            None if series is None else _by_zone(series) / _GRAMS_PER_KG
            for series in (inputs.carbon, inputs.past_carbon)
        )
        typical = typical_tariff(
            settings,
            tariff_of(past_price, past_carbon, carbon_price),
            tariff_of(price, carbon, carbon_price),
        )
        return cls(price, past_price, carbon, past_carbon, carbon_price, typical)


def _with_events(scenario: Scenario, inputs: Inputs, rule: CutRule) -> Scenario:
    """Add the events of events/ and caps/. A zone that has neither gets its peak-load frames."""
    settings = rule.settings
    given = np.nan if inputs.caps is None else _by_zone(inputs.caps)
    if inputs.events is None:
        cap = np.where(np.isnan(given), peak_load_caps(rule), given)
        price = np.isfinite(cap) * settings.event_price
    else:
        cap, price = listed_events(inputs.events, rule, scenario.baseline)
        cap = np.fmin(cap, given)
    return replace(scenario, cap=cap, event_price=price * settings.cost_units_per_currency)


def _by_zone(series: np.ndarray) -> np.ndarray:
    return series.reshape(len(series), -1)
