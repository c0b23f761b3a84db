"""What one run leaves behind, and what a whole sweep hands to the tables and figures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

# Raise this when a change to the scenario, the referee or a metric changes any figure.
SCORING_VERSION = 1


@dataclass(frozen=True)
class Run:
    """One scheduler on one scenario. `docs/reference/formats.md` describes every key."""

    metrics: dict[str, Any]  # one row of runs.csv: numbers, text or None
    series: dict[str, np.ndarray]  # numeric arrays, by frame, kind of task, bin or call


@dataclass(frozen=True)
class ExperimentRecord:
    """The runs of one sweep."""

    runs: pd.DataFrame  # runs.csv; a failed run has `status` "failed", an `error` and no figures
    series: dict[str, dict[str, np.ndarray]]  # by the `run` column, for the runs that finished
    manifest: dict[str, Any]
    timings: dict[str, np.ndarray] = field(default_factory=dict)  # seconds per call, by algorithm
    training_curves: pd.DataFrame | None = None  # FedAvg: workload, round, loss, accuracy
