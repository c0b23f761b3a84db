"""What `study sensitivity` tries: numbers that the paper leaves out, and other ways to read it."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

from bench.analysis import wording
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
_READINGS: tuple[dict[str, Any], ...] = (
    *(_STEADY, _ALL_HEAR, _PER_FLOP, _STEADY | _ALL_HEAR),
    *(_ALL_HEAR | {"training_share": share} for share in _SHARES[:2]),
)
_QUICK_READINGS = 3
LYNO_V, QUICK_LYNO_V = (0.1, 1.0, 10.0, 100.0, 1000.0), (0.1, 1000.0)
VARIED = (
    *("training_share", "slo_scale"),
    *dict.fromkeys(name for changes in (*_NUMBERS, *_READINGS) for name in changes),
)


class Trial(NamedTuple):
    """Some changes to the user's settings."""

    kind: str  # "grid", "number", "reading", or "size" for a reading with fewer tasks
    changes: Mapping[str, Any]

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={wording.setting(value)}" for key, value in self.changes.items())


def trials(base: Settings, quick: bool) -> list[Trial]:
    """The grid, which includes `base`, and then each other change that `base` does not have."""
    shares = sorted({*(_QUICK_SHARES if quick else _SHARES), base.training_share})
    scales = sorted({*(_QUICK_SLO_SCALES if quick else _SLO_SCALES), base.slo_scale})
    grid = [
        Trial("grid", {"training_share": share, "slo_scale": scale})
        for share, scale in product(shares, scales)
    ]
    others = [Trial("number", each) for each in (_NUMBERS[-1:] if quick else _NUMBERS)]
    others += [Trial("reading", each) for each in _READINGS[: _QUICK_READINGS if quick else None]]
    if not quick:
        others.append(Trial("size", _STEADY | {"tasks": max(1, round(base.tasks / 3))}))
    return grid + [
        trial
        for trial in others
        if any(getattr(base, name) != value for name, value in trial.changes.items())
    ]
