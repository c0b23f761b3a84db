"""The energy and delay of a training round in every frame, in time linear in the horizon."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from envs.scenario import Entries
from envs.settings import Settings
from envs.world.network import EdgeNetwork
from envs.world.radio import Links, draw_links
from envs.world.training import Round, TaskPool


@dataclass(frozen=True)
class Reference:
    """Round costs and request delays at the reference noise, which calibration uses.

    A long horizon has many tasks, of which few are open at once, so rounds are stored sparsely.
    """

    entries: Entries
    pace: np.ndarray  # (entries,)
    round: Round  # (entries, ...)
    rounds: np.ndarray  # (pool,) that each task needs
    own_energy: np.ndarray  # (own tasks,) a round's mean over all frames
    own_delay: np.ndarray  # (own tasks,)
    quickest_host: np.ndarray  # (frames, edges, models) at mean propagation
    quickest_delay: np.ndarray  # (frames, edges, models)

    def at_pace(self, per_round: np.ndarray, tasks: int) -> np.ndarray:
        """(frames, columns) Total of (entries, columns) `per_round` for the first tasks at pace."""
        pace = self.pace * (self.entries.task < tasks)
        return self.entries.sum_by_frame(pace[:, None] * per_round)

    def peak_load(self, round_gflop: np.ndarray, tasks: int) -> np.ndarray:
        """(edges,) The most GFLOP in a frame when the first `tasks` tasks train at pace."""
        pace = self.pace * (self.entries.task < tasks)
        peak = np.zeros(round_gflop.shape[1])
        for entries in map(self.entries.in_frame, range(len(self.quickest_host))):
            peak = np.maximum(peak, pace[entries] @ round_gflop[self.entries.task[entries]])
        return peak

    def full_speed_load(self, round_gflop: np.ndarray, tasks: int) -> np.ndarray:
        """(edges,) The most GFLOP per frame that one task uses if it runs every round that fits."""
        most = np.zeros(len(round_gflop))
        np.maximum.at(most, self.entries.task, self.round.fitting)
        return (most[:tasks, None] * round_gflop[:tasks]).max(axis=0)


def round_costs(
    settings: Settings, network: EdgeNetwork, pool: TaskPool, own_tasks: int, seed: int
) -> tuple[Reference, Round]:
    """The reference, and (frames, own tasks, ...) rounds at this run's own noise."""
    frames, own = settings.frames, np.arange(own_tasks)
    windows = Entries.of(pool.arrival, pool.deadline, frames)
    task_of = windows.task
    listed = _empty_rounds(settings, len(task_of))
    actual = _empty_rounds(settings, frames, own_tasks)
    own_energy, own_delay = np.zeros((2, own_tasks))
    quickest_host = np.empty((frames, *network.hosts.shape), dtype=int)
    quickest_delay = np.empty(quickest_host.shape)
    for frame in range(frames):
        links = draw_links(settings, seed, frame)
        entries = windows.in_frame(frame)
        tasks = np.union1d(own, task_of[entries])
        usual = pool.round(tasks, frame, links, settings.reference_noise)
        _copy(usual, np.searchsorted(tasks, task_of[entries]), listed, entries)
        own_energy += usual.energy[own].sum(axis=1) / frames
        own_delay += usual.delay[own] / frames
        if settings.noise != settings.reference_noise:
            usual = pool.round(own, frame, links, settings.noise)
        _copy(usual, own, actual, frame)
        if frame == 0 or not settings.wired:
            quickest = _quickest(network, links, settings.reference_noise)
        quickest_host[frame], quickest_delay[frame] = quickest
    rounds = pool.rounds(np.bincount(task_of, listed.fitting, len(pool.kind)))
    pace = (rounds / (pool.deadline - pool.arrival + 1))[task_of]
    reference = Reference(
        windows, pace, listed, rounds, own_energy, own_delay, quickest_host, quickest_delay
    )
    return reference, actual


def _empty_rounds(settings: Settings, *shape: int) -> Round:
    return Round(np.empty((*shape, settings.zone_count)), np.empty(shape), np.empty(shape))


def _copy(source: Round, rows: np.ndarray, target: Round, place: int | slice) -> None:
    target.energy[place] = source.energy[rows]
    target.delay[place] = source.delay[rows]
    target.fitting[place] = source.fitting[rows]


def _quickest(network: EdgeNetwork, links: Links, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """(edges, models) each: a request's quickest host, and its delay there."""
    delay = network.send_and_compute(links, noise) + network.replica_round_trip
    starts = np.searchsorted(network.replica_model, np.arange(len(network.workloads) + 1))
    best = np.column_stack(
        [first + delay[:, first:end].argmin(axis=1) for first, end in pairwise(starts)]
    )
    return network.replica_edge[best], np.take_along_axis(delay, best, axis=1)
