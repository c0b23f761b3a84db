"""Shorter versions of a sweep's reference scenario, which show how regret and fit grow."""

from typing import Any

import pandas as pd

from bench.analysis.claims.growth import HORIZON_COLUMNS
from envs.files import plain
from envs.settings import Settings
from envs.traces.hourly import WEEK
from envs.world.training import Timeline, clients_per_task
from envs.world.workloads import rounds_needed

_SHARES = (1 / 4, 1 / 2)
_FEWEST_FRAMES = 6


def shorter(reference: Settings) -> list[Settings]:
    """Return the same load on a quarter and half of the horizon, unless that is too short."""
    lengths = [round(share * reference.frames) for share in _SHARES]
    if lengths[0] < _FEWEST_FRAMES or not reference.tasks or reference.wired:
        return []
    return [_shortened(reference, frames) for frames in lengths]


def _shortened(reference: Settings, frames: int) -> Settings:
    """Shorten the horizon, with fewer rounds below one week and fewer tasks above it."""
    settings = reference.replace(frames=frames)
    weeks = Timeline.of(settings).weeks / Timeline.of(reference).weeks
    windows = min(frames, WEEK) / min(reference.frames, WEEK)
    clients = clients_per_task(reference)
    rounds = reference.rounds or rounds_needed(reference.edges, clients, reference.local_steps)
    return settings.replace(
        tasks=max(1, round(weeks * reference.tasks)),
        rounds=max(1, round(windows * rounds)),
    )


def rows(runs: pd.DataFrame, frames: int) -> list[dict[str, Any]]:
    """Return the manifest's records of the runs on one horizon. A failed run has no values."""
    kept = runs.reindex(columns=list(HORIZON_COLUMNS)).assign(frames=frames)
    return plain(kept.to_dict("records"))
