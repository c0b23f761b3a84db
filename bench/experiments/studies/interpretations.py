"""The settings that `study sensitivity` tries, and which one comes nearest to the paper."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.analysis import wording
from bench.analysis.claims import paper
from envs.settings import Settings

_SHARES, _QUICK_SHARES = (0.08, 0.15, 0.3), (0.15, 0.3)
_SLO_SCALES, _QUICK_SLO_SCALES = (1.0, 5.0, 15.0), (1.0, 15.0)
_NUMBERS: tuple[dict[str, Any], ...] = (
    *({"training_delay_ratio": value} for value in (0.1, 10.0)),
    *({"inference_delay_ratio": value} for value in (0.1, 10.0)),
    {"inference_headroom": 1.2},
    {"training_headroom": 1.25},
    {"event_cut_min": 0.8, "event_cut_max": 1.0},
)
_STEADY = {"channel": "steady"}
_ALL_HEAR = {"shared_bands": "all", "slo_rule": "slot"}
_PER_FLOP = {"energy_per": "flop", "cost_unit": "cents", "objective": "unweighted"}
_INTERPRETATIONS: tuple[dict[str, Any], ...] = (
    *(_STEADY, _ALL_HEAR, _PER_FLOP, _STEADY | _ALL_HEAR),
    *(_ALL_HEAR | {"training_share": share} for share in _SHARES[:2]),
)
_QUICK_INTERPRETATIONS = 3
LYNO_V, QUICK_LYNO_V = (0.1, 1.0, 10.0, 100.0, 1000.0), (0.1, 1000.0)
VARIED = (
    *("training_share", "slo_scale"),
    *dict.fromkeys(name for changes in (*_NUMBERS, *_INTERPRETATIONS) for name in changes),
)

# The paper's reported results, under the keys of their claims.
TARGETS = {f"cost_vs_{name}": percent for name, percent in paper.COST_REDUCTION.items()}
TARGETS["ratio"] = sum(paper.RATIO) / 2
LABELS = {f"cost_vs_{name}": f"Saving on {name.upper()} (%)" for name in paper.COST_REDUCTION}
LABELS["ratio"] = "Ratio"
_DISTANCE = (
    "The distance is the root mean square of log(our value / the paper's value). The values are "
    "PROPOSED's cost divided by each baseline's cost, and PROPOSED's ratio to the optimum."
)


class Trial(NamedTuple):
    """One variation of the user's settings."""

    kind: str  # "grid", "number", "reading" (an interpretation) or "size" (one with fewer tasks)
    changes: Mapping[str, Any]

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={wording.setting(value)}" for key, value in self.changes.items())


def trials(base: Settings, quick: bool) -> list[Trial]:
    """Return the grid, which includes `base`, and every other trial that differs from `base`."""
    shares = sorted({*(_QUICK_SHARES if quick else _SHARES), base.training_share})
    scales = sorted({*(_QUICK_SLO_SCALES if quick else _SLO_SCALES), base.slo_scale})
    grid = [
        Trial("grid", {"training_share": share, "slo_scale": scale})
        for share, scale in product(shares, scales)
    ]
    others = [Trial("number", each) for each in (_NUMBERS[-1:] if quick else _NUMBERS)]
    others += [
        Trial("reading", each)
        for each in _INTERPRETATIONS[: _QUICK_INTERPRETATIONS if quick else None]
    ]
    if not quick:
        others.append(Trial("size", _STEADY | {"tasks": max(1, round(base.tasks / 3))}))
    return grid + [
        trial
        for trial in others
        if any(getattr(base, name) != value for name, value in trial.changes.items())
    ]


def distance(measured: Mapping[str, float]) -> float:
    """Return the distance of `measured` from the paper's results, or NaN if one is undefined."""
    quotients = np.array(
        [
            value / TARGETS[key] if key == "ratio" else (100 - value) / (100 - TARGETS[key])
            for key, value in measured.items()
        ]
    )
    return float(np.sqrt(np.mean(np.log(quotients) ** 2))) if (quotients > 0).all() else np.nan


def nearest_of(table: pd.DataFrame, base: Settings, keys: list[str]) -> dict[str, Any] | None:
    """Return the nearest row that could be a preset and in which all schedulers do equal work."""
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


def describe_nearest(nearest: Mapping[str, Any] | None) -> str:
    if nearest is None:
        return (
            "No setting can be compared with the paper, because in each one a result is undefined "
            "or the schedulers finish different amounts of work."
        )
    measured = dict(nearest["measured"])
    ratio = measured.pop("ratio")
    savings = [
        f"{value:.1f}% on {key.removeprefix('cost_vs_').upper()} (paper: {TARGETS[key]:g}%)"
        for key, value in measured.items()
    ]
    return (
        "Among the settings in which all schedulers finish the same work, the nearest to the "
        f"paper's results is {nearest['setting']}, at a distance of {nearest['distance']:.3f}. "
        f"There, PROPOSED saves {wording.listed(savings)}, and its ratio is {ratio:.3f} (paper: "
        f"{TARGETS['ratio']:g}). {_DISTANCE} This setting was selected because it matches the "
        "paper, so it is not evidence for the paper's claims."
    )
