"""From a study's runs to means over seeds. A failed run makes its mean undefined."""

from collections.abc import Sequence

import pandas as pd

from bench.analysis.statistics import summarise
from bench.analysis.tables import at, finished, paired

UNDONE = ("percent_rounds_undone", "percent_requests_dropped")
SAME_SCENARIO = ["case", "seed"]
_ROUND_OFF = 1e-6  # the referee's tolerance, as a share of the work


def with_shares(runs: pd.DataFrame) -> pd.DataFrame:
    """All of `runs`, failed or not, with the columns `UNDONE`."""
    runs = finished(runs.drop(columns="status")).assign(status=runs["status"])
    missed = 1 - runs[["rounds_completed", "requests_completed"]]
    runs[list(UNDONE)] = 100 * missed.mask(missed.abs() < _ROUND_OFF, 0.0).to_numpy()
    return runs


def beside(runs: pd.DataFrame, scheduler: str, column: str) -> pd.Series:
    """For each run, `column` of `scheduler`'s run on the same scenario."""
    return paired(runs, at(runs, scheduler=scheduler), column, SAME_SCENARIO)


def with_gap_closed(runs: pd.DataFrame) -> pd.DataFrame:
    """Add how far each score has come from that of `even` to OFFLINE's lower bound, in percent."""
    even = beside(runs, "even", "score")
    gap = even - runs["lower_bound"]
    return runs.assign(percent_gap_closed=100 * (even - runs["score"]) / gap.where(gap > 0))


def means(runs: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """A row per group, with each of `columns` and `UNDONE` as NAME, NAME_low and NAME_high.

    Where there is carbon, it has `emissions` too.
    """
    emissions = ["emissions"] if "emissions" in runs and runs["emissions"].notna().any() else []
    table = runs.groupby(list(by), sort=False).size().reset_index(name="seeds")
    for column in (*columns, *emissions, *UNDONE):
        found = summarise(runs, by, column)
        table[with_ends(column)] = found[["mean", "low", "high"]].to_numpy()
    return table


def with_ends(column: str) -> list[str]:
    """The columns of a mean and of its interval."""
    return [column, f"{column}_low", f"{column}_high"]
