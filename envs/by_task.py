"""Reading a scheduler's numbers for the open tasks, whatever order their labels are in."""

from typing import Any

import numpy as np

from envs.errors import RunError


def in_task_order(values: Any, ids: np.ndarray, kinds: np.ndarray) -> Any:
    """`values`, or if it is a pandas Series indexed by task id, its numbers in the order of `ids`.

    NumPy would read a Series by position, and so give a sorted one's rounds to the wrong tasks.
    """
    if not (hasattr(values, "reindex") and np.shape(values) == ids.shape):
        return values
    labels = values.index.tolist()
    if set(labels) == set(ids.tolist()):
        return values.reindex(ids).to_numpy()
    if labels in (list(range(len(ids))), kinds.tolist()):
        return values.to_numpy()
    raise RunError(
        f"The rounds are a pandas Series with the index {labels[:6]}, but the open tasks' ids "
        f"begin {ids[:6].tolist()}, so it is not clear which task each number is for. Make the "
        "Series with index=frame.task_ids, or give an array in the order of frame.task_ids."
    )
