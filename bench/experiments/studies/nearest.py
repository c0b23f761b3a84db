"""Which setting of `study sensitivity` comes nearest to the paper's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bench.analysis.claims import paper
from bench.experiments.studies.readings import VARIED
from envs.settings import Settings

# The paper's figures, under the keys of their claims.
TARGETS = {f"cost_vs_{name}": percent for name, percent in paper.COST_REDUCTION.items()}
TARGETS["ratio"] = sum(paper.RATIO) / 2
LABELS = {f"cost_vs_{name}": f"Saving on {name.upper()} (%)" for name in paper.COST_REDUCTION}
LABELS["ratio"] = "Ratio"
_DISTANCE = (
    "The distance is the root mean square of log(ours / the paper's), over PROPOSED's cost as a "
    "share of each baseline's and over its ratio."
)


def distance(measured: Mapping[str, float]) -> float:
    """From some of the keys of `TARGETS` to the paper's figures; NaN if one is undefined."""
    quotients = np.array(
        [
            value / TARGETS[key] if key == "ratio" else (100 - value) / (100 - TARGETS[key])
            for key, value in measured.items()
        ]
    )
    return float(np.sqrt(np.mean(np.log(quotients) ** 2))) if (quotients > 0).all() else np.nan


def nearest_of(table: pd.DataFrame, base: Settings, keys: list[str]) -> dict[str, Any] | None:
    """The nearest row that a preset could hold, and in which no scheduler is cheap by skipping."""
    eligible = table["equal_work"] & ~table["kind"].isin(["size", "baseline"])
    distances = table.loc[eligible, "distance"].dropna()
    if distances.empty:
        return None
    row = table.loc[distances.idxmin()]
    defaults = Settings()
    return {
        "setting": row["setting"],
        "values": {name: row[name] for name in VARIED if row[name] != getattr(defaults, name)},
        "other_values": base.model_dump(exclude_defaults=True, exclude={*VARIED}),
        "distance": row["distance"],
        "rule": _DISTANCE,
        "measured": {key: row[key] for key in keys},
        "paper": {key: TARGETS[key] for key in keys},
    }


def describe(nearest: Mapping[str, Any] | None) -> str:
    if nearest is None:
        return "No setting is nearest to the paper: none has all figures, and equal work done."
    figures = "; ".join(
        f"{LABELS[key]} {value:.3g} against {TARGETS[key]:g}"
        for key, value in nearest["measured"].items()
    )
    return (
        f"Nearest to the paper's figures, of the settings with equal work done, is "
        f"{nearest['setting']}, at a distance of {nearest['distance']:.3f}: {figures}. {_DISTANCE} "
        "That setting is picked for matching the paper, so it is no evidence for the claims."
    )
