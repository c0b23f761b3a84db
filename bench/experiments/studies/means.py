"""Means of a study's runs over seeds. A mean is undefined if one of its runs failed."""

from collections.abc import Sequence

import pandas as pd

from bench.analysis.statistics import summarise, with_ends
from bench.analysis.tables import COMPLETION, at, paired, with_completed

UNFINISHED = ("percent_rounds_undone", "percent_requests_dropped")
SAME_SCENARIO = ["case", "seed"]
_ROUND_OFF = 1e-6  # the referee's tolerance, as a share of the work


def with_shares(runs: pd.DataFrame) -> pd.DataFrame:
    """Return all runs, failed or not, with the percentages of unfinished work added."""
    runs = with_completed(runs)
    missed = 1 - runs[COMPLETION]
    runs[list(UNFINISHED)] = 100 * missed.mask(missed.abs() < _ROUND_OFF, 0.0).to_numpy()
    return runs


def paired_with(runs: pd.DataFrame, scheduler: str, column: str) -> pd.Series:
    """For each run, return `column` from the run of `scheduler` on the same scenario."""
    return paired(runs, at(runs, scheduler=scheduler), column, SAME_SCENARIO)


def with_gap_closed(runs: pd.DataFrame) -> pd.DataFrame:
    """Add the percentage of the gap between `even` and the lower bound that each run closes."""
    even = paired_with(runs, "even", "score")
    gap = even - runs["lower_bound"]
    return runs.assign(percent_gap_closed=100 * (even - runs["score"]) / gap.where(gap > 0))


def means(runs: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """Return a row per group, with `columns` and `UNFINISHED` as NAME, NAME_low and NAME_high.

    The table also has `emissions` if the scenarios have carbon data.
    """
    emissions = ["emissions"] if "emissions" in runs and runs["emissions"].notna().any() else []
    table = runs.groupby(list(by), sort=False).size().reset_index(name="seeds")
    for column in (*columns, *emissions, *UNFINISHED):
        found = summarise(runs, by, column)
        table[with_ends(column)] = found[["mean", "low", "high"]].to_numpy()
    return table
