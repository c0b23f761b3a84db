"""Whether regret or fit grows more slowly than the horizon, from runs of several lengths.

One run's curve cannot show this: work builds up in its first days, so that even the optimum's own
cost grows faster than time there. Each horizon is therefore a run of its own, as in the paper's
Figure 4f, and growth is measured against the work that it holds.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bench.analysis.claims.verdicts import Measurement, Rule
from bench.analysis.statistics import estimate, growth_exponent, jackknife

ENDS_AT_ZERO = "It does not end above zero."
SUBLINEAR = Rule(most=1, strict=True)
# What is kept of each run on a shorter horizon, besides its `frames`.
HORIZON_COLUMNS = (
    *("scheduler", "seed", "tasks", "cost", "regret", "fit"),
    *("rounds", "unfinished_rounds", "requests", "dropped_requests"),
)
_NEGLIGIBLE = 0.01  # of the work
_ROUND_OFF = 1e-9


def growth_of(runs: pd.DataFrame, name: str, against: str = "") -> Measurement:
    """The growth of one scheduler's `regret`, or of a fit, over the horizons in `frames`.

    With `against`, the work is taken to grow as that column does.
    """
    if name == "regret":
        work, called = runs["cost"] - runs["regret"], "the cost of the per-frame optima"
    else:
        work = runs["rounds"] / np.sqrt(max(1, runs["tasks"].max()))
        called = "the fit of a scheduler that runs nothing"
    if against:
        work = runs[against] * work.max() / runs[against].max()
    table = runs.assign(work=work).astype({name: float, "work": float})
    values, works = (table.pivot(index="seed", columns="frames", values=c) for c in (name, "work"))
    found = growth(values, works, called)
    missed = runs[["unfinished_rounds", "dropped_requests"]].sum().to_numpy(float)
    if name == "regret" and (missed > _NEGLIGIBLE * runs[["rounds", "requests"]].sum()).any():
        return replace(found, doubt="Over 1% of the work was left unfinished, which lowers regret.")
    return found


def growth(values: pd.DataFrame, work: pd.DataFrame, called: str = "the work") -> Measurement:
    """The p for which the mean of `values` grows like the mean of `work` to the power p.

    Both have a row for each seed and a column for each horizon, shortest first. What does not
    grow at all has p = 0.
    """
    if values.shape[1] < 2:
        return Measurement(note="Only one horizon was run.")
    if values.isna().any(axis=None) or not (work > 0).all(axis=None):
        return Measurement(doubt=f"A run failed, or {called} is not above zero.")
    values = values.mask(values.abs() < _ROUND_OFF * work, 0.0)
    shares = [estimate(values[horizon] / work[horizon]) for horizon in values]
    last = shares[-1]
    note = (
        f"Over {', '.join(map(str, values.columns))} frames it is "
        f"{', '.join(f'{100 * share.mean:.2g}' for share in shares)}% of {called}."
    )
    if (values <= 0).all(axis=None) or (last.low <= 0 and last.high <= _NEGLIGIBLE):
        flat = pd.Series(0.0, values.index)
        return Measurement([flat], f"{note} {ENDS_AT_ZERO}", exact=True)

    def exponent(seeds: np.ndarray) -> float:
        return growth_exponent(work.iloc[seeds].mean(), values.iloc[seeds].mean())

    exponents = jackknife(exponent, len(values))
    if np.isnan(exponents).any():
        return Measurement(note=note, doubt="It is not clearly above zero, so it has no exponent.")
    found = Measurement([pd.Series(exponents, values.index)], note)
    slopes = np.diff(values.mean()) / np.diff(work.mean())
    if last.mean < _NEGLIGIBLE or not all(share.low > 0 for share in shares):
        return replace(found, excuse="It is too near zero for its exponent to refute the claim.")
    # A square root that starts below zero has a large exponent at first, but it bends down.
    if len(slopes) < 2 or slopes[-1] < (1 - _ROUND_OFF) * slopes[-2]:
        return replace(found, excuse="These horizons do not show that it keeps growing as fast.")
    return found
