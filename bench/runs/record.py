"""The results of one run, and of a whole experiment as the tables and figures receive it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# Raise this when a change to the scenario, the referee or a metric changes any result.
SCORING_VERSION = 2
# The only metric of a run that its scheduler declined. It holds the reason.
UNSUPPORTED = "unsupported"


@dataclass(frozen=True)
class Run:
    """The results of one scheduler on one scenario."""

    metrics: dict[str, Any]  # one row of runs.csv: numbers, text or None
    series: dict[str, np.ndarray]  # numeric arrays, by frame, kind of task, bin or call
    files: dict[str, str | None] = field(default_factory=dict)  # hashes of the data that it read


@dataclass(frozen=True)
class ExperimentRecord:
    """The runs of one sweep or suite."""

    runs: "pd.DataFrame"  # runs.csv; a failed run has `status` "failed", an `error` and no metrics
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column, for the runs that finished
    manifest: dict[str, Any]
    timings: dict[str, np.ndarray] = field(default_factory=dict)  # seconds per call, by algorithm
    training_curves: "pd.DataFrame | None" = None  # FedAvg: workload, round, loss, accuracy
