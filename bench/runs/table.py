"""Assembling the table of runs from stored runs."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bench.runs.metrics import with_regret
from bench.runs.record import UNSUPPORTED, Run

_LEADING = (
    *("scheduler", "seed", "tasks", "noise", "cost", "energy_cost", "training_delay_cost"),
    *("inference_delay_cost", "penalty", "score", "dropped_requests", "unfinished_rounds"),
    *("regret", "fit", "efficiency", "route_seconds", "seconds", "lower_bound", "ratio"),
)
_CLOSING = ("status", "error", "run")
_TEXT = ("scheduler", "weighs", "solver", "in_paper", *_CLOSING)


@dataclass(frozen=True)
class RunRow:
    """One row of the table, and the keys of the stored runs that it is made from."""

    scheduler: str
    seed: int
    tasks: int
    noise: float | None
    weighs: str
    in_paper: bool
    run: str
    offline: str | None = None
    optima: str | None = None
    error: str | None = None
    labels: dict[str, Any] = field(default_factory=dict)  # those of its case
    scenario: str | None = None  # its key; formats 1 and 2 do not have it
    shared_bound: bool = False  # whether an OFFLINE row, too, is divided by the bound of `offline`

    def with_keys(self, finished: Mapping[str, str]) -> "RunRow":
        """The row with the keys under which its jobs were stored, less unfinished shared jobs."""
        offline, optima = (finished.get(key or "") for key in (self.offline, self.optima))
        return replace(self, run=finished.get(self.run, self.run), offline=offline, optima=optima)


def split_skipped(
    rows: Sequence[RunRow], read: Callable[[str], Run]
) -> tuple[list[RunRow], list[dict[str, str]]]:
    """The rows that their schedulers support, and the manifest's list of what was skipped."""
    kept, skipped = [], defaultdict(list)
    for row in rows:
        if reason := row.error is None and read(row.run).metrics.get(UNSUPPORTED):
            skipped[row.scheduler, row.labels.get("track"), reason].append(row)
        else:
            kept.append(row)
    planned = Counter((row.scheduler, row.labels.get("track")) for row in rows)
    return kept, [
        {"scheduler": name, "where": _where(some, planned[name, track]), "reason": reason}
        for (name, track, reason), some in skipped.items()
    ]


def _where(rows: Sequence[RunRow], planned: int) -> str:
    """Text to follow "on", for rows of one track out of the `planned` that it has."""
    track = rows[0].labels.get("track")
    if len(rows) == planned:
        return f"the track {track}" if track else "every scenario"
    points = (", ".join(f"{key}={value}" for key, value in row.labels.items()) for row in rows)
    listed = "; ".join(filter(None, dict.fromkeys(points)))
    return f"{len(rows)} of {planned} scenarios" + (f" ({listed})" if listed else "")


def assemble(
    entries: Sequence[RunRow], read: Callable[[str], Run]
) -> tuple[pd.DataFrame, dict[str, dict[str, np.ndarray]]]:
    """A row for each entry, and the series of the finished runs by key."""
    read = cache(read)
    rows, series = [], {}
    uses: Counter[str] = Counter()
    for entry in entries:
        # Two spellings of one scheduler share a stored run, but each row has its own `run`.
        uses[entry.run] += 1
        row_id = entry.run if uses[entry.run] == 1 else f"{entry.run}-{uses[entry.run]}"
        row = {}
        if entry.error is None:
            run = read(entry.run)
            if entry.optima is not None:
                run = with_regret(run, read(entry.optima).series["cost"])
            row, series[row_id] = dict(run.metrics), run.series
        if entry.shared_bound:
            row["lower_bound"] = None
        if entry.offline is not None and row.get("lower_bound") is None:
            row["lower_bound"] = read(entry.offline).metrics["lower_bound"]
        bound = row.get("lower_bound") or 0
        row["ratio"] = row.get("score", math.nan) / bound if bound > 0 else math.nan
        for name in ("scheduler", "seed", "tasks", "noise", "weighs", "in_paper"):
            row[name] = getattr(entry, name)
        status = "ok" if entry.error is None else "failed"
        rows.append(
            row | entry.labels | {"status": status, "error": entry.error or "", "run": row_id}
        )
    labels = dict.fromkeys(name for entry in entries for name in entry.labels)
    return _tabulate(rows, [name for name in labels if name not in _LEADING]), series


def _tabulate(rows: Sequence[dict[str, Any]], labels: list[str]) -> pd.DataFrame:
    """Runs' metrics as a table whose columns do not depend on the order of the runs."""
    table = pd.DataFrame(rows)
    others = sorted(set(table) - {*_LEADING, *labels, *_CLOSING})
    table = table.reindex(columns=[*_LEADING, *labels, *others, *_CLOSING])
    numbers = [
        name for name in table if name not in (*_TEXT, *labels) and table[name].dtype == object
    ]
    return table.astype(dict.fromkeys(numbers, float))
