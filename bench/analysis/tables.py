"""Selecting and pairing rows of the table of runs, and writing tables as CSV."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from envs.files import atomic_path

Series = Mapping[str, Mapping[str, np.ndarray]]  # `Results.series`
SCENARIO = ["seed", "tasks", "noise"]  # runs that agree in these had the same week
COMPLETION = ["rounds_completed", "requests_completed"]  # the columns that `with_completed` adds

# A sweep in which every run failed has none of these columns.
_NUMBERS = (
    *("score", "cost", "ratio", "energy_cost", "efficiency", "energy", "event_energy"),
    *("rounds", "unfinished_rounds", "requests", "dropped_requests", "forced_share"),
    *("last_arrival", "emissions", "carbon_cost", "decision_seconds", "route_seconds"),
    *("event_baseline", "event_energy_given_up", "event_relief"),
    *("lower_bound", "penalty", "peak_grid_energy", "event_payment"),
)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` atomically, with text escaped so that a spreadsheet runs no formula."""
    from plots.files import csv_bytes  # matplotlib takes a while to import

    with atomic_path(path) as partial:
        partial.write_bytes(csv_bytes(table))


def finished(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs that did not fail, with the columns of `with_completed`."""
    return with_completed(runs[runs["status"] == "ok"] if "status" in runs else runs)


def with_completed(runs: pd.DataFrame) -> pd.DataFrame:
    """`runs` with every metric, and `rounds_completed` and `requests_completed` (0 to 1)."""
    runs = runs.reindex(columns=list(dict.fromkeys([*runs, *_NUMBERS, "weighs", "in_paper"])))
    runs = runs.astype(dict.fromkeys(_NUMBERS, float))
    return runs.assign(
        rounds_completed=_completed(runs["unfinished_rounds"], runs["rounds"]),
        requests_completed=_completed(runs["dropped_requests"], runs["requests"]),
    )


def _completed(missed: pd.Series, asked: pd.Series) -> pd.Series:
    return (1 - missed / asked).where(asked != 0, 1.0)


def failures(runs: pd.DataFrame) -> pd.DataFrame:
    """The failed runs."""
    return runs[runs["status"] != "ok"]


def at(runs: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows that have these values, as in `at(runs, tasks=300, noise=-174)`."""
    wanted = np.ones(len(runs), bool)
    for column, value in values.items():
        matches = runs[column].isna() if pd.isna(value) else runs[column] == value
        wanted &= matches.to_numpy(bool, na_value=False)
    return runs[wanted]


def with_all_seeds(runs: pd.DataFrame, axes: Iterable[str]) -> pd.DataFrame:
    """The finished runs, without the points at which the same scheduler failed on a seed."""
    sound = runs["status"].eq("ok")
    points = [runs[column] for column in ("scheduler", *axes)]
    return finished(runs[sound.groupby(points, dropna=False).transform("all")])


def offline_name(done: pd.DataFrame) -> str | None:
    """The name of the OFFLINE that gives the bound: `offline`, or else one that has options."""
    names = list(done.loc[done["weighs"] == "hindsight", "scheduler"])
    return "offline" if "offline" in names else next(iter(names), None)


def paired(table: pd.DataFrame, other: pd.DataFrame, column: str, on: list[str]) -> pd.Series:
    """For each row of `table`, `column` of the row of `other` that matches it in `on`, or NaN."""
    matched = table[on].merge(other[[*on, column]], on=on, how="left", validate="many_to_one")
    return matched[column].set_axis(table.index).astype(float)


def unfold(done: pd.DataFrame, series: Series, name: str, index: str) -> pd.DataFrame:
    """The series `name` of each run as rows: scheduler, seed, run, `index` (from 0) and `name`."""
    arrays = [series[run][name] for run in done["run"]]
    lengths = [len(array) for array in arrays]
    table = done[["scheduler", "seed", "run"]].iloc[np.repeat(np.arange(len(done)), lengths)]
    table = table.reset_index(drop=True)
    table[index] = table.groupby("run").cumcount()
    table[name] = np.concatenate([np.empty(0), *arrays])
    return table
