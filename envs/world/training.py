"""The training tasks of a generated scenario, and what one round of each takes."""

from dataclasses import dataclass

import numpy as np

from envs.settings import Settings
from envs.streams import stream
from envs.world.network import Network
from envs.world.radio import Channel
from envs.world.workloads import rounds_needed

_WEEK = 168
_BITS_PER_PARAMETER = 32
_PASSES_PER_STEP = 3  # one forward, and a backward pass that costs two
_JOULES_PER_KWH = 3.6e6


@dataclass(frozen=True)
class Timeline:
    """When tasks come and how long they stay, on a horizon of any length."""

    shortest: int
    longest: int
    arrival_frames: int
    weeks: float  # how many weeks' worth of tasks the horizon holds; at least 1

    @classmethod
    def of(cls, settings: Settings) -> "Timeline":
        scale = min(1.0, settings.frames / _WEEK)
        longest = min(settings.frames, max(1, round(settings.window_max * scale)))
        shortest = min(longest, max(1, round(settings.window_min * scale)))
        arrival_frames = max(1, settings.frames - longest)
        weeks = arrival_frames / max(1, _WEEK - longest) if settings.frames > _WEEK else 1.0
        return cls(shortest, longest, arrival_frames, weeks)


class TaskPool:
    """The first `count` tasks of the seed's endless list, so that fewer are among more."""

    def __init__(
        self, settings: Settings, network: Network, arrivals: np.ndarray, count: int, seed: int
    ) -> None:
        edges, timeline = settings.edges, Timeline.of(settings)
        clients = settings.clients or min(30, max(1, round(0.6 * edges)))
        rounds = settings.rounds or rounds_needed(edges, clients, settings.local_steps)
        self._propagation = network.propagation
        self.kind = np.arange(count) % len(network.workloads)
        self.rounds = np.full(count, rounds)

        when, length = stream(seed, "windows").random((count, 2)).T
        cumulative = np.cumsum(arrivals)
        self.arrival = np.searchsorted(cumulative / cumulative[-1], when, side="right")
        extra = (length * (timeline.longest - timeline.shortest + 1)).astype(int)
        self.deadline = self.arrival + timeline.shortest + extra - 1

        order = stream(seed, "clients").random((count, edges)).argsort(axis=1)
        self.clients = order[:, :clients].copy()
        self.server = self.clients[:, :1]

        parameters = np.array([each.parameters for each in network.workloads])[self.kind]
        self.model_bits = _BITS_PER_PARAMETER * parameters
        samples = settings.local_steps * settings.batch_size
        local = _PASSES_PER_STEP * samples * network.request_gflop[self.kind]
        task = np.arange(count)[:, None]
        self.round_gflop = np.zeros((count, edges))
        self.round_gflop[task, self.clients] = local[:, None]
        # The server's average is one multiply-add per client and parameter.
        self.round_gflop[task, self.server] += 2 * clients * parameters[:, None] / 1e9
        self._compute_energy = (self.round_gflop * network.energy_per_gflop).sum(axis=1)

    def pace(self, frames: int) -> np.ndarray:
        """(frames, tasks)"""
        frame = np.arange(frames)[:, None]
        window = (self.arrival <= frame) & (frame <= self.deadline)
        return window * (self.rounds / (self.deadline - self.arrival + 1))

    def round_trips(self, frame: int) -> np.ndarray:
        """(tasks,) The propagation delay of a round, summed over clients."""
        trips = self._propagation.round_trip(frame, slice(None), self.clients, self.server)
        return trips.sum(axis=1)

    def energy_and_airtime(self, channel: Channel, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """(tasks,) each: the kWh of one round, and the seconds of its uploads and downloads."""
        up = channel.seconds_per_bit(self.clients, self.server, noise)
        down = channel.seconds_per_bit(self.server, self.clients, noise)
        joules_per_bit = channel.power[self.clients] * up + channel.power[self.server] * down
        radio = self.model_bits * joules_per_bit.sum(axis=1) / _JOULES_PER_KWH
        return self._compute_energy + radio, self.model_bits * (up + down).sum(axis=1)
