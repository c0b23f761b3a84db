"""Means over seeds with 95% t intervals, and the growth exponent of a curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

_FEWEST_POINTS = 3  # for a slope
_ROUND_OFF = 1e-9  # of a curve's largest value


class Estimate(NamedTuple):
    """A mean and its 95% interval. The ends are NaN when there is one seed."""

    mean: float
    low: float
    high: float


def _half_width(deviation: ArrayLike, count: ArrayLike) -> np.ndarray:
    seeds = np.asarray(count, float)
    return stdtrit(seeds - 1, 0.975) * np.asarray(deviation, float) / np.sqrt(seeds)


def estimate(values: ArrayLike) -> Estimate:
    """The mean of one value per seed. It is undefined (NaN) if any of them is."""
    sample = np.asarray(values, float)
    if sample.size < 2:
        return Estimate(float(sample[0]) if sample.size else np.nan, np.nan, np.nan)
    mean, half = float(sample.mean()), float(_half_width(sample.std(ddof=1), sample.size))
    return Estimate(mean, mean - half, mean + half)


def summarise(table: pd.DataFrame, by: Sequence[str], value: str) -> pd.DataFrame:
    """`estimate` for each group of rows: the columns `by`, then mean, low, high and seeds."""
    groups = table.astype({value: float}).groupby(list(by), sort=False)[value]
    seeds = groups.size()
    mean = groups.mean().where(groups.count() == seeds)
    half = _half_width(groups.std(), seeds)
    columns = {"mean": mean, "low": mean - half, "high": mean + half, "seeds": seeds}
    return pd.DataFrame(columns).reset_index()


def percent_change(value: pd.Series, base: pd.Series) -> pd.Series:
    """How far `value` lies above `base`, in percent of its size: costs can be negative."""
    return 100 * (value - base) / base.abs().where(base != 0)


def growth_exponent(curve: ArrayLike, last_frame: int) -> float:
    """The p for which a cumulative curve grows like t^p, over frames 0 to `last_frame`.

    It is the least-squares slope of log(highest value so far) on log(frames elapsed), where that
    value is positive. A curve that never rises above zero has exponent 0. One that is above zero
    for under three frames has none (NaN).
    """
    values = np.asarray(curve, float)[: last_frame + 1]
    if not values.size or np.isnan(values).any():
        return np.nan
    highest = np.maximum.accumulate(values)
    frames = np.flatnonzero(highest > _ROUND_OFF * np.abs(values).max())
    if not frames.size:
        return 0.0
    if frames.size < _FEWEST_POINTS:
        return np.nan
    slope = np.polyfit(np.log(frames + 1), np.log(highest[frames]), 1)[0]
    # Rounded, so that a straight line is never taken for sublinear.
    return round(float(slope), 9)
