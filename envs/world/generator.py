"""From traces and settings to a scenario."""

import numpy as np

from envs.errors import InputError
from envs.limits import require_memory
from envs.observations import System
from envs.scenario import Scenario, Tasks
from envs.settings import Settings
from envs.streams import stream
from envs.traces import Inputs, Traces, load_traces
from envs.world.calibration import Reference, calibrate, event_caps, size_capacity
from envs.world.memory import scenario_bytes
from envs.world.network import Network
from envs.world.radio import draw_channel
from envs.world.traffic import GeneratedTraffic
from envs.world.training import TaskPool, Timeline

_KWH_PER_MWH = 1000


def build_scenario(
    settings: Settings | None = None, traces: Traces | None = None, seed: int = 0
) -> Scenario:
    """The week of `seed`, in kWh and the price trace's currency. No `traces` means synthetic."""
    settings = settings or Settings()
    if seed < 0:
        raise InputError(f"The seed is {seed}. Use 0 or more.")
    require_memory(scenario_bytes(settings), "This scenario", "Use fewer edges, frames or tasks.")
    timeline = Timeline.of(settings)
    inputs = (traces or load_traces(None, settings)).inputs(
        settings,
        edges=settings.edges,
        frames=settings.frames,
        slots=settings.slots,
        arrival_frames=timeline.arrival_frames,
        seed=seed,
    )
    network = Network(settings, inputs.sites, seed)
    reference_tasks = round(settings.reference_tasks * timeline.weeks)
    capacity_tasks = round(settings.capacity_tasks * timeline.weeks)
    pool_size = max(settings.tasks, reference_tasks, capacity_tasks)
    pool = TaskPool(settings, network, inputs.arrivals, pool_size, seed)
    reference, round_energy, round_delay = _survey(settings, network, pool, seed)

    price = inputs.price / _KWH_PER_MWH
    counts = _edge_counts(inputs, settings.edges, seed)
    scales = calibrate(settings, network, reference, reference_tasks, counts.sum(axis=1), price)
    models = len(network.workloads)
    requests = counts * (scales.requests_per_count / models)
    training_load = reference.pace[:, :capacity_tasks] @ pool.round_gflop[:capacity_tasks]
    system = System(
        energy_per_gflop=network.energy_per_gflop,
        capacity=size_capacity(settings, network, requests, training_load),
        hosts=network.hosts,
        accuracy=network.accuracy,
        request_gflop=network.request_gflop,
        slo=network.slo,
        drop_penalty=scales.drop_penalty,
        training_delay_weight=scales.training_delay_weight,
        inference_delay_weight=scales.inference_delay_weight,
        expected_demand=np.repeat(requests[..., None], models, axis=3),
        past_price=inputs.past_price / _KWH_PER_MWH,
        positions=inputs.sites,
    )
    own = slice(settings.tasks)
    tasks = Tasks(
        arrival=pool.arrival[own],
        deadline=pool.deadline[own],
        rounds=pool.rounds[own],
        kind=pool.kind[own],
        shortfall_penalty=scales.shortfall_penalty[own],
        round_energy=round_energy[:, own],
        round_delay=round_delay[:, own],
        round_gflop=pool.round_gflop[own],
    )
    cap = inputs.caps
    if cap is None:
        inference = system.expected_gflop.sum(axis=(1, 2)) * network.energy_per_gflop.mean()
        training = (reference.pace[:, own] * reference.round_energy[:, own]).sum(axis=1)
        cap = event_caps(settings, inputs.grid_load, inference, training)
    traffic = GeneratedTraffic(settings, network, system.expected_demand, seed)
    return Scenario(system, tasks, traffic, price, cap, settings, inputs.currency, inputs.starts)


def _edge_counts(inputs: Inputs, edges: int, seed: int) -> np.ndarray:
    """(frames, slots, edges) Each edge takes a station; none is reused until all are taken."""
    if inputs.stations_are_edges:
        chosen = np.arange(edges)
    else:
        chosen = np.resize(stream(seed, "stations").permutation(len(inputs.stations)), edges)
    return inputs.stations[chosen].transpose(1, 2, 0)


def _survey(
    settings: Settings, network: Network, pool: TaskPool, seed: int
) -> tuple[Reference, np.ndarray, np.ndarray]:
    """Walk the frames' channels once: the reference, and rounds at this run's own noise."""
    noises = {settings.noise, settings.reference_noise}
    energy = {noise: np.empty((settings.frames, len(pool.kind))) for noise in noises}
    delay = {noise: np.empty_like(energy[noise]) for noise in noises}
    quickest_host = np.empty((settings.frames, *network.hosts.shape), dtype=int)
    quickest_delay = np.empty(quickest_host.shape)
    starts = np.searchsorted(network.replica_model, np.arange(len(network.workloads) + 1))
    for frame in range(settings.frames):
        channel = draw_channel(settings, seed, frame)
        round_trips = pool.round_trips(frame)
        for noise in noises:
            energy[noise][frame], airtime = pool.energy_and_airtime(channel, noise)
            delay[noise][frame] = airtime + round_trips
        request = network.send_and_compute(channel, settings.reference_noise)
        request += network.replica_round_trip
        for model in range(len(network.workloads)):
            replicas = slice(starts[model], starts[model + 1])
            best = request[:, replicas].argmin(axis=1)
            quickest_host[frame, :, model] = network.replica_edge[replicas][best]
            quickest_delay[frame, :, model] = request[:, replicas].min(axis=1)
    reference = Reference(
        pool.pace(settings.frames),
        energy[settings.reference_noise],
        delay[settings.reference_noise],
        quickest_host,
        quickest_delay,
    )
    return reference, energy[settings.noise], delay[settings.noise]
