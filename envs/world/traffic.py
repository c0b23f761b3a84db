"""The requests and delays of a generated scenario, which are computed when they are needed."""

import numpy as np

from envs.observations import frozen
from envs.settings import Settings
from envs.streams import stream
from envs.traces import Inputs
from envs.traces.alignment.edge_series import choose_stations
from envs.traces.hourly import WEEK, Hourly, local_hour, spell_hour, warn
from envs.traces.settings import parse_start
from envs.world.network import EdgeNetwork
from envs.world.propagation import add_round_trip
from envs.world.radio import draw_links

_CACHE_BYTES = 200e6  # a week at 50 edges takes 40 MB, and at 1,000 edges 16 GB
_LARGEST_POISSON_MEAN = 1e15
_DEMAND_FLOOR = 0.2  # services have some demand even at night


def request_counts(
    settings: Settings, inputs: Inputs, source: Hourly | np.ndarray | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """(frames, slots, edges) The unscaled requests of the horizon, and those schedulers expect.

    They are the same array if schedulers know the demand, or if it follows a typical week.
    """
    expected = inputs.expected_stations
    if isinstance(source, Hourly) and expected is None and settings.request_counts != "exact":
        _warn_of_no_history(source, settings, inputs.starts)
    if settings.request_counts == "exact":
        expected = None
        warn(
            "Schedulers know the demand in advance, because with request_counts=exact they are "
            "given the exact counts as the expected demand."
        )
    chosen = np.arange(settings.edges)
    if not inputs.stations_are_edges:
        chosen = choose_stations(len(inputs.stations), settings.edges, seed)
    actual = inputs.stations[chosen].transpose(1, 2, 0)
    known = actual if expected is None else expected[chosen].transpose(1, 2, 0)
    same = np.array_equal(actual, known)
    if settings.demand_shape == "flattened" and settings.request_counts == "rescaled":
        mean = known.mean(axis=(0, 1))
        actual, known = (
            np.sqrt(counts / np.where(mean > 0, mean, 1)) + _DEMAND_FLOOR
            for counts in (actual, known)
        )
    return (known if same else actual), known


def _warn_of_no_history(requests: Hourly, settings: Settings, starts: dict[str, str]) -> None:
    remedy = "Give the requests dates, and include at least one week before the horizon."
    if start := starts.get("requests"):
        # Unscaled counts are taken from the same dates as the prices, and should stay with them.
        with_prices = settings.request_counts != "rescaled" and not settings.requests_start
        setting = "prices" if with_prices and starts.get("prices") == start else "requests"
        later = spell_hour(local_hour(parse_start(start)) + WEEK)
        remedy = f"Add the week before {start}, or start later with --set {setting}_start={later}."
    warn(
        f"Schedulers know the demand in advance, apart from random noise: {requests.name} has no "
        f"earlier week, so the horizon's own counts are given as the expected demand. {remedy}"
    )


class GeneratedTraffic:
    """Samples requests around `mean_demand`. It caches its results if the horizon is small."""

    def __init__(
        self, settings: Settings, network: EdgeNetwork, mean_demand: np.ndarray, seed: int
    ) -> None:
        self._settings = settings
        self._network = network
        self._mean = mean_demand
        self._seed = seed
        size = settings.frames * settings.slots * network.replica_round_trip.nbytes
        self._caches = size <= _CACHE_BYTES
        self._demands: dict[int, np.ndarray] = {}
        self._delays: dict[tuple[int, int], np.ndarray] = {}
        self._last_base = (-1, np.empty(0))

    def demand(self, frame: int) -> np.ndarray:
        if frame in self._demands:
            return self._demands[frame]
        if self._settings.request_counts == "exact":
            return frozen(self._mean[frame])
        random = stream(self._seed, "demand", frame)
        jitter = self._settings.demand_jitter
        level = random.uniform(1 - jitter, 1 + jitter, (self._settings.edges, 1))
        mean = self._mean[frame] * level
        counts = random.poisson(np.minimum(mean, _LARGEST_POISSON_MEAN))
        demand = frozen(np.where(mean > _LARGEST_POISSON_MEAN, mean, counts))
        if self._caches:
            self._demands[frame] = demand
        return demand

    def replica_delay(self, frame: int, slot: int) -> np.ndarray:
        if (frame, slot) in self._delays:
            return self._delays[frame, slot]
        network, propagation = self._network, self._network.propagation
        if self._last_base[0] != frame:
            links = draw_links(self._settings, self._seed, frame)
            self._last_base = (frame, network.send_and_compute(links, self._settings.noise))
        delay = frozen(
            add_round_trip(
                self._last_base[1],
                network.replica_round_trip,
                network.replica_edge,
                propagation.keys[frame, slot],
                propagation.jitter,
            )
        )
        if self._caches:
            self._delays[frame, slot] = delay
        return delay

    def dense_delay(self, frame: int) -> np.ndarray:
        network, settings = self._network, self._settings
        source, host = np.indices((settings.edges, settings.edges))
        links = draw_links(settings, self._seed, frame)
        send = links.seconds_per_bit(source, host, settings.noise)[..., None]
        base = send * network.request_bits + network.request_gflop / network.speed[:, None]
        trips = [
            network.propagation.round_trip(frame, slice(slot, slot + 1), source, host)
            for slot in range(settings.slots)
        ]
        return base + np.array(trips)[..., None]
