"""Means and ratios of sums with their 95% confidence intervals, and exponents of growth."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from envs.errors import unknown_name

FEWEST_FOR_SIGN_FLIPS = 6  # with fewer samples, no outcome is significant at the 5% level
_MOST_ENUMERATED = 14  # samples; beyond that, 2^14 subsets are sampled with a fixed seed


class Estimate(NamedTuple):
    """A value and its 95% interval. The ends are NaN if the samples give no interval."""

    mean: float
    low: float
    high: float

    def named(self, column: str) -> dict[str, float]:
        """These three values under the names `with_ends(column)`."""
        return dict(zip(with_ends(column), self, strict=True))


def with_ends(column: str) -> list[str]:
    """The names of the columns that hold a mean and the ends of its interval."""
    return [column, f"{column}_low", f"{column}_high"]


def _half_width(deviation: ArrayLike, count: ArrayLike, among: int = 1) -> np.ndarray:
    seeds = np.asarray(count, float)
    return stdtrit(seeds - 1, 1 - 0.025 / among) * np.asarray(deviation, float) / np.sqrt(seeds)


def estimate(values: ArrayLike, among: int = 1) -> Estimate:
    """The mean of independent samples, with Student's t interval. It is NaN if any sample is.

    `among` is the number of intervals that must all hold together (Bonferroni's correction).
    """
    sample = np.asarray(values, float)
    if sample.size < 2:
        return Estimate(float(sample[0]) if sample.size else np.nan, np.nan, np.nan)
    mean, half = float(sample.mean()), float(_half_width(sample.std(ddof=1), sample.size, among))
    return Estimate(mean, mean - half, mean + half)


def ratio_of_sums(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The sum of `numerators` divided by the sum of `denominators`, with Fieller's interval.

    Each pair is one independent sample. The interval holds every r for which a t test accepts that
    `numerators - r * denominators` has mean zero. It is unbounded, and given as NaN, unless the
    mean denominator is significantly above zero. The ratio is NaN unless their sum is positive.

    >>> [round(value, 3) for value in ratio_of_sums([11, 13, 16, 12], [10, 11, 14, 11])]
    [1.13, 1.059, 1.19]
    """
    top, bottom = np.asarray(numerators, float), np.asarray(denominators, float)
    if not bottom.sum() > 0:
        return Estimate(np.nan, np.nan, np.nan)
    ratio = float(top.sum() / bottom.sum())
    if top.size < 2:
        return Estimate(ratio, np.nan, np.nan)
    # With r = ratio + d, the test accepts where a d^2 + 2 b d - c <= 0.
    spread = np.cov([top - ratio * bottom, bottom]) / bottom.mean() ** 2
    (c, b), (_, uncertainty) = _half_width(1.0, top.size) ** 2 * spread
    a = 1 - uncertainty
    if not a > 0:
        return Estimate(ratio, np.nan, np.nan)
    centre, half = ratio - b / a, np.sqrt(b * b + a * c) / a
    return Estimate(ratio, float(centre - half), float(centre + half))


def sign_flip_test(differences: ArrayLike, denominators: ArrayLike) -> tuple[Estimate, bool]:
    """A paired permutation test at the 5% level, and the ratio of sums with the matching interval.

    Flipping the signs of a subset raises the total exactly if the subset's sum is negative, so the
    test counts such subsets. The ends of the interval are order statistics of the subsets' own
    ratios, and are NaN unless every denominator is positive.
    """
    top, bottom = np.asarray(differences, float), np.asarray(denominators, float)
    subsets = _subsets(top.size)
    sums, tail = subsets @ top, int(0.025 * (len(subsets) + 1))  # the empty subset counts too
    significant = bool(min((sums <= 0).sum(), (sums >= 0).sum()) < tail and np.isfinite(top).all())
    ratio = float(top.sum() / bottom.sum()) if bottom.sum() > 0 else np.nan
    if not (tail and (bottom > 0).all()):
        return Estimate(ratio, np.nan, np.nan), significant
    ratios = np.sort(sums / (subsets @ bottom))
    return Estimate(ratio, float(ratios[tail - 1]), float(ratios[-tail])), significant


@cache
def _subsets(size: int) -> np.ndarray:
    """The non-empty subsets of `size` samples, as rows of 0 and 1."""
    if size <= _MOST_ENUMERATED:
        chosen = np.arange(2**size)[:, None] >> np.arange(size) & 1
    else:
        chosen = np.random.default_rng(0).integers(2, size=(2**_MOST_ENUMERATED, size))
    return chosen[chosen.any(axis=1)].astype(float)


def summarise(table: pd.DataFrame, by: Sequence[str], value: str) -> pd.DataFrame:
    """The mean of each group of rows, with Student's 95% interval.

    Args:
        table: One row per independent sample, such as `Results.runs`, with a row per seed.
        by: The columns whose values make a group.
        value: The column to average.

    Returns:
        A row per group, in order of appearance: the columns `by`, then `mean`, `low`, `high` and
        `seeds`, the number of rows. One row gives no interval (NaN), and one missing value leaves
        its group without a mean.

    Raises:
        InputError: If `table` lacks one of the columns.

    >>> runs = pd.DataFrame({"scheduler": "even", "ratio": [1.3, 1.4, 1.5]})
    >>> summarise(runs, ["scheduler"], "ratio").round(2)
      scheduler  mean   low  high  seeds
    0      even   1.4  1.15  1.65      3
    """
    for column in (*by, value):
        if column not in table:
            raise unknown_name("column", column, map(str, table))
    groups = table.astype({value: float}).groupby(list(by), sort=False, dropna=False)[value]
    seeds = groups.size()
    mean = groups.mean().where(groups.count() == seeds)
    half = _half_width(groups.std(), seeds)
    columns = {"mean": mean, "low": mean - half, "high": mean + half, "seeds": seeds}
    return pd.DataFrame(columns).reset_index()


def percent_change(value: pd.Series, base: pd.Series) -> pd.Series:
    """`value` minus `base`, as a percentage of the absolute `base`, which may be negative."""
    return 100 * (value - base) / base.abs().where(base != 0)


def growth_exponent(sizes: ArrayLike, values: ArrayLike) -> float:
    """The least-squares p in values ~ sizes^p. It needs two sizes, and everything above zero."""
    x, y = np.asarray(sizes, float), np.asarray(values, float)
    if len(np.unique(x)) < 2 or not ((x > 0) & (y > 0)).all():
        return np.nan
    # Rounded, so that a straight line is never taken for sublinear.
    return round(float(np.polyfit(np.log(x), np.log(y), 1)[0]), 9)


def jackknife(statistic: Callable[[np.ndarray], float], count: int) -> np.ndarray:
    """Jackknife pseudo-values, centred so that `estimate` gives the statistic of all seeds.

    `statistic` is given the positions of the seeds to use.
    """
    seeds = np.arange(count)
    if count == 1:
        return np.array([statistic(seeds)])
    without = np.array([statistic(np.delete(seeds, seed)) for seed in seeds])
    return statistic(seeds) + (count - 1) * (without.mean() - without)
