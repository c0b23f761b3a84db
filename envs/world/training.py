"""The training tasks of a generated scenario, and what one round of each takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from envs.settings import Settings
from envs.streams import stream
from envs.traces.hourly import WEEK
from envs.world.network import SECONDS_PER_FRAME, EdgeNetwork
from envs.world.own import OwnTasks
from envs.world.radio import Links
from envs.world.workloads import rounds_needed

_BITS_PER_PARAMETER = 32
_PASSES_PER_STEP = 3  # one forward, and a backward pass that costs two
_JOULES_PER_KWH = 3.6e6
_PAPER_CLIENTS, _LOCAL_CLIENTS = 30, 4
_OfPairs = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of edges, in arrays that broadcast


@dataclass(frozen=True)
class Timeline:
    """The span of task arrivals and the lengths of their windows, scaled to the horizon."""

    shortest: int
    longest: int
    arrival_frames: int
    weeks: float  # how many weeks' worth of tasks the horizon holds; at least 1

    @classmethod
    def of(cls, settings: Settings) -> "Timeline":
        scale = min(1.0, settings.frames / WEEK)
        longest = min(settings.frames, max(1, round(settings.window_max * scale)))
        shortest = min(longest, max(1, round(settings.window_min * scale)))
        arrival_frames = max(1, settings.frames - longest)
        weeks = arrival_frames / max(1, WEEK - longest) if settings.frames > WEEK else 1.0
        return cls(shortest, longest, arrival_frames, weeks)


@dataclass(frozen=True)
class Round:
    """One round of some tasks, on one frame's links."""

    energy: np.ndarray  # (tasks, zones) kWh
    delay: np.ndarray  # (tasks,) seconds, as the objective counts them
    fitting: np.ndarray  # (tasks,) the whole rounds that fit in the frame


def calibration_tasks(settings: Settings, listed: int = 0) -> tuple[int, int]:
    """The numbers of tasks that set the scales and the capacity. `listed` counts the user's."""
    if settings.calibrate_on == "own":
        count = settings.tasks or listed or settings.reference_tasks
        return count, count
    if listed:
        return listed, listed
    weeks = Timeline.of(settings).weeks
    return round(settings.reference_tasks * weeks), round(settings.capacity_tasks * weeks)


def clients_per_task(settings: Settings) -> int:
    if settings.clients:
        return settings.clients
    if settings.local_share:
        zone = min(settings.zone_sizes)
        return min(_LOCAL_CLIENTS, zone, max(2, zone // 2))
    return min(_PAPER_CLIENTS, max(1, round(0.6 * settings.edges)))


class TaskPool:
    """The first `count` tasks of an endless random sequence, so a larger pool contains a smaller.

    The user's `own` tasks replace that sequence.
    """

    def __init__(
        self,
        settings: Settings,
        network: EdgeNetwork,
        arrivals: np.ndarray,
        count: int,
        seed: int,
        own: OwnTasks | None = None,
    ) -> None:
        self._settings, self._network, self._seed, self._own = settings, network, seed, own
        order = _rank_edges(settings, network.zone, count, seed)
        usual_clients = clients_per_task(settings)
        if own is None:
            self.kind = np.arange(count) % len(network.workloads)
            self.arrival, self.deadline = _draw_windows(settings, arrivals, count, seed)
            self.clients, sizes = order[:, :usual_clients].copy(), np.full(count, usual_clients)
        else:
            self.kind, self.arrival, self.deadline = (
                column[:count] for column in (own.kind, own.arrival, own.deadline)
            )
            self.clients, sizes = _own_clients(own, order, usual_clients)
        self.server = self.clients[:, :1]

        parameters = np.array([each.parameters for each in network.workloads])[self.kind]
        self.model_bits = _BITS_PER_PARAMETER * parameters
        usual = settings.local_steps * settings.batch_size
        samples = np.array([each.samples or usual for each in network.workloads])
        local = (_PASSES_PER_STEP * samples * network.request_gflop)[self.kind]
        task = np.arange(count)[:, None]
        self.round_gflop = np.zeros((count, settings.edges))
        self.round_gflop[task, self.clients] = local[:, None]
        # The server's average is one multiply-add per client and parameter.
        self.round_gflop[task, self.server] += (2 * sizes * parameters)[:, None] / 1e9
        self._compute_energy = (self.round_gflop * network.energy_per_gflop) @ network.in_zone
        self._compute_seconds = local[:, None] / network.speed[self.clients]
        self._travel = network.propagation.mean_round_trip[self.clients, self.server]

    def rounds(self, room: np.ndarray) -> np.ndarray:
        """(tasks,) The rounds that each needs, given the `room` for rounds in its window."""
        settings = self._settings
        if self._own is not None:
            return self._own.rounds[: len(room)]
        if settings.rounds or settings.round_rule == "bound":
            bound = rounds_needed(settings.edges, self.clients.shape[1], settings.local_steps)
            return np.full(len(room), settings.rounds or bound)
        fill = stream(self._seed, "window fill").uniform(
            settings.window_fill_min, settings.window_fill_max, len(room)
        )
        return np.maximum(1, np.rint(fill * room)).astype(int)

    def round(self, tasks: np.ndarray, frame: int, links: Links, noise: float) -> Round:
        """The energy and delay of one round of `tasks`, and how many rounds fit in the frame.

        A round lasts as long as its slowest client takes to download, compute and upload. With
        wired links, that is its delay. With radio links, its delay is the sum of the clients'
        transfer times, as in the paper.
        """
        network, clients, server = self._network, self.clients[tasks], self.server[tasks]
        bits = self.model_bits[tasks, None]
        edges = self._settings.edges
        per_bit = _by_pair(partial(links.seconds_per_bit, noise=noise), edges, 2 * clients.size)
        up, down = bits * per_bit(clients, server), bits * per_bit(server, clients)

        energy = self._compute_energy[tasks]
        row = np.arange(len(tasks))[:, None]
        for sender, seconds in ((clients, up), (server, down.sum(axis=1, keepdims=True))):
            kwh = links.power[sender] * seconds / _JOULES_PER_KWH
            place = (row * energy.shape[1] + network.zone[sender]).ravel()
            energy += np.bincount(place, kwh.ravel(), energy.size).reshape(energy.shape)

        lasts = (down + self._compute_seconds[tasks] + up + self._travel[tasks]).max(axis=1)
        delay = lasts
        if not self._settings.wired:
            trip = partial(network.propagation.round_trip, frame, slice(None))
            delay = (up + down + _by_pair(trip, edges, clients.size)(clients, server)).sum(axis=1)
        return Round(energy, delay, np.floor(SECONDS_PER_FRAME / lasts))


def _by_pair(function: _OfPairs, edges: int, pairs: int) -> _OfPairs:
    """`function`, read from a table if it is needed for more pairs of edges than there are."""
    if pairs <= edges**2:
        return function
    every = np.arange(edges)
    table = function(every[:, None], every)
    return lambda first, second: table.take(first * edges + second)


def _draw_windows(
    settings: Settings, arrivals: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    timeline = Timeline.of(settings)
    when, length = stream(seed, "windows").random((count, 2)).T
    cumulative = np.cumsum(arrivals)
    arrival = np.searchsorted(cumulative / cumulative[-1], when, side="right")
    extra = (length * (timeline.longest - timeline.shortest + 1)).astype(int)
    return arrival, arrival + timeline.shortest + extra - 1


def _own_clients(own: OwnTasks, order: np.ndarray, usual: int) -> tuple[np.ndarray, np.ndarray]:
    """(tasks, clients) and how many each has. Short rows repeat the server, which costs nothing."""
    rows = [
        given if isinstance(given, list) else ranked[: given or usual].tolist()
        for given, ranked in zip(own.clients, order, strict=False)
    ]
    sizes = np.array([len(row) for row in rows])
    return np.array([row + row[:1] * (sizes.max() - len(row)) for row in rows]), sizes


def _rank_edges(settings: Settings, zone: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(tasks, edges) The order in which each task takes its clients. The first is its server."""
    rank = stream(seed, "clients").random((count, settings.edges))
    chance, place = stream(seed, "client zones").random((count, 2)).T
    home = (place * settings.zone_count).astype(int)
    rank += (chance < settings.local_share)[:, None] & (zone != home[:, None])
    return rank.argsort(axis=1)
