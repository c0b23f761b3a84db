"""Samples of a round's energy and delay in a later frame, from the channels seen so far."""

import numpy as np

from envs.observations import Frame
from schedulers.costs import TaskTable

SAMPLES = 16
_RANKS = (np.arange(SAMPLES) + 0.5) / SAMPLES
_MEMORY = 1024  # observations per kind of task
_TINY = 1e-300


class ChannelModel:
    """A random-effects model: a round's log energy and log delay are a task's level plus noise.

    Tasks of one kind share the noise's distribution. Each level is shrunk towards the kind's mean
    (empirical Bayes), strongly on a varying channel and not at all on a steady one.
    """

    def __init__(self) -> None:
        self._sums = TaskTable(3)  # log energy, log delay, frames
        # By kind: the task id of each observation, and their (2, observations) logs.
        self._seen: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def samples(self, frame: Frame) -> np.ndarray:
        """Record `frame`, and return (tasks, samples, 2) equally likely energies and delays."""
        logs = np.log(np.maximum([frame.round_energy, frame.round_delay], _TINY))
        self._sums[frame.task_ids] += np.column_stack([*logs, np.ones(len(frame.task_ids))])
        samples = np.empty((len(frame.task_ids), SAMPLES, 2))
        for kind in set(frame.task_kind.tolist()):
            members = np.flatnonzero(frame.task_kind == kind)
            ids, seen = self._seen.get(kind, (np.empty(0, dtype=int), np.empty((2, 0))))
            memory = max(_MEMORY, 8 * len(members))
            ids = np.concatenate([ids, frame.task_ids[members]])[-memory:]
            seen = np.concatenate([seen, logs.take(members, axis=1)], axis=1)[:, -memory:]
            self._seen[kind] = (ids, seen)
            levels = self._levels(ids, seen)
            residuals = seen - levels
            picks = _stable_order(residuals[0] + residuals[1])[(_RANKS * len(ids)).astype(int)]
            samples[members] = levels.T[-len(members) :, None] + residuals.T[picks]
        return np.exp(np.minimum(samples, -np.log(_TINY) / 2))

    def _levels(self, ids: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """(2, observations) The level of the task behind each observation."""
        sums = self._sums[ids].T.copy()
        frames = sums[2]
        own, common = sums[:2] / frames, _row_sums(seen) / len(ids)
        freedom = (1 - 1 / frames).sum()
        if freedom == 0:
            return np.broadcast_to(common, seen.shape)
        error = _row_sums((seen - own) ** 2) / freedom / frames  # the variance of `own`
        offset = own - common
        between = np.maximum(_row_sums(offset**2 - error) / len(ids), 0)
        total = between + error
        return common + between / np.where(total > 0, total, 1) * offset


def _row_sums(table: np.ndarray) -> np.ndarray:
    """(rows, 1) Sums taken in order. `sum` rounds differently, which the planner would amplify."""
    return table.cumsum(axis=1)[:, -1:]


def _stable_order(values: np.ndarray) -> np.ndarray:
    """A stable `argsort`. The default kind is several times faster, and the same without ties."""
    order = values.argsort()
    ordered = values[order]
    return values.argsort(kind="stable") if (ordered[1:] == ordered[:-1]).any() else order
