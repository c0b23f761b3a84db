"""Samples of a round's energy and delay in a later frame, from the channels seen so far."""

import numpy as np

from envs.observations import Frame
from schedulers.costs import TaskTable

SAMPLES = 16
_MEMORY = 1024  # observations per kind of task
_TINY = 1e-300


class ChannelModel:
    """A random-effects model: a round's log energy and log delay are a task's level plus noise.

    Tasks of one kind share the noise's distribution. Each level is shrunk towards the kind's mean
    (empirical Bayes), strongly on a varying channel and not at all on a steady one.
    """

    def __init__(self) -> None:
        self._sums = TaskTable(3)  # log energy, log delay, frames
        self._seen: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by kind: task ids and logs

    def samples(self, frame: Frame) -> np.ndarray:
        """Record `frame`, and return (tasks, samples, 2) equally likely energies and delays."""
        logs = np.log(np.maximum(np.column_stack([frame.round_energy, frame.round_delay]), _TINY))
        self._sums[frame.task_ids] += np.column_stack([logs, np.ones(len(logs))])
        samples = np.empty((len(logs), SAMPLES, 2))
        for kind in np.unique(frame.task_kind):
            members = frame.task_kind == kind
            ids, seen = self._seen.get(kind, (np.empty(0, dtype=int), np.empty((0, 2))))
            memory = max(_MEMORY, 8 * members.sum())
            ids = np.append(ids, frame.task_ids[members])[-memory:]
            seen = np.vstack([seen, logs[members]])[-memory:]
            self._seen[kind] = (ids, seen)
            levels = self._levels(ids, seen)
            residuals = seen - levels
            rank = np.argsort(residuals.sum(axis=1), kind="stable")
            picks = rank[((np.arange(SAMPLES) + 0.5) / SAMPLES * len(rank)).astype(int)]
            samples[members] = levels[-members.sum() :, None] + residuals[picks]
        return np.exp(np.minimum(samples, -np.log(_TINY) / 2))

    def _levels(self, ids: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The level of the task behind each observation."""
        sums = self._sums[ids]
        frames = sums[:, 2:]
        own, common = sums[:, :2] / frames, seen.mean(axis=0)
        freedom = (1 - 1 / frames).sum()
        if freedom == 0:
            return np.broadcast_to(common, seen.shape)
        noise = ((seen - own) ** 2).sum(axis=0) / freedom
        between = np.maximum(((own - common) ** 2 - noise / frames).mean(axis=0), 0)
        total = between + noise / frames
        reliability = np.divide(between, total, out=np.ones(total.shape), where=total > 0)
        return common + reliability * (own - common)
