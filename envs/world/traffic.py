"""Requests and delays of a generated scenario, made on demand."""

import numpy as np

from envs.observations import frozen
from envs.settings import Settings
from envs.streams import stream
from envs.world.network import Network
from envs.world.propagation import add_round_trip
from envs.world.radio import draw_links

_KEEP_BYTES = 200e6  # a week at 50 edges takes 40 MB, and at 1,000 edges 16 GB
_LARGEST_POISSON_MEAN = 1e15


class GeneratedTraffic:
    """Keeps the slots that it has made, if the whole horizon is small."""

    def __init__(
        self, settings: Settings, network: Network, expected_demand: np.ndarray, seed: int
    ) -> None:
        self._settings = settings
        self._network = network
        self._expected = expected_demand
        self._seed = seed
        size = settings.frames * settings.slots * network.replica_round_trip.nbytes
        self._keeps = size <= _KEEP_BYTES
        self._demands: dict[int, np.ndarray] = {}
        self._delays: dict[tuple[int, int], np.ndarray] = {}
        self._last_base = (-1, np.empty(0))

    def demand(self, frame: int) -> np.ndarray:
        if frame in self._demands:
            return self._demands[frame]
        if self._settings.request_counts == "exact":
            return frozen(self._expected[frame])
        random = stream(self._seed, "demand", frame)
        jitter = self._settings.demand_jitter
        level = random.uniform(1 - jitter, 1 + jitter, (self._settings.edges, 1))
        mean = self._expected[frame] * level
        counts = random.poisson(np.minimum(mean, _LARGEST_POISSON_MEAN))
        demand = frozen(np.where(mean > _LARGEST_POISSON_MEAN, mean, counts))
        if self._keeps:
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
        if self._keeps:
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
