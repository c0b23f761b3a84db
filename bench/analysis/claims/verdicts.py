"""The rules that turn one measurement per seed into a verdict on a claim."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.analysis.statistics import Estimate, estimate

HOLDS = "holds"
DIRECTION_ONLY = "direction only"
DOES_NOT_HOLD = "does not hold"
INCONCLUSIVE = "inconclusive"
NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Measurement:
    """What the runs say about one claim."""

    # The claim holds if all of these meet its rule. Each has a value per seed, and a name if there
    # are several.
    comparisons: Sequence[pd.Series] = ()
    note: str = ""  # if there are no values, it says why
    partial: str = ""  # what was not covered: the claim can then fail, but not hold
    excuse: str = ""  # why missing the rule would not count against the paper
    doubt: str = ""  # why no verdict can be drawn
    exact: bool = False  # the verdict needs no interval


@dataclass(frozen=True)
class Rule:
    """The values that support a claim: from `least` to `most`, without the ends if `strict`."""

    least: float = -np.inf
    most: float = np.inf
    strict: bool = False
    direction: bool = False  # a value between zero and `least` has at least the claim's sign
    subject: str = "the 95% interval"

    def __str__(self) -> str:
        above, below = ("above", "below") if self.strict else ("at or above", "at or below")
        if np.isinf(self.most):
            region = f"{above} {self.least:.4g}"
        elif np.isinf(self.least):
            region = f"{below} {self.most:.4g}"
        else:
            region = f"between {self.least:.4g} and {self.most:.4g}"
        weaker = f"; {DIRECTION_ONLY} if it lies between 0 and that" if self.direction else ""
        return f"Holds if {self.subject} lies {region}{weaker}."

    def verdict(self, low: float, high: float) -> str:
        """The verdict on a value that is known to lie between `low` and `high`."""
        if self._admits(low) and self._admits(high):
            return HOLDS
        if self._admits(low) or self._admits(high) or low <= self.least < high:
            return INCONCLUSIVE
        return DIRECTION_ONLY if self.direction and low > 0 else DOES_NOT_HOLD

    def margin(self, value: float) -> float:
        """How far `value` lies inside the rule; below 0 if outside."""
        return min(value - self.least, self.most - value)

    def _admits(self, value: float) -> bool:
        return self.least < value < self.most if self.strict else self.least <= value <= self.most


class Judgement(NamedTuple):
    """A verdict, and the comparison that is worst on average."""

    found: Estimate
    seeds: int
    verdict: str
    note: str  # it includes the reason for an inconclusive verdict


def judge(measurement: Measurement, rule: Rule) -> Judgement:
    """Judge a measurement by its worst mean over seeds. The worst single seed would be biased."""
    samples = [values.dropna() for values in measurement.comparisons]
    if not samples or any(values.empty for values in samples):
        reason = f"{measurement.note} {measurement.doubt}".strip()
        verdict = INCONCLUSIVE if measurement.doubt and not samples else NOT_MEASURED
        return Judgement(estimate([]), 0, verdict, reason or "It is undefined in these runs.")
    worst = min(samples, key=lambda values: rule.margin(values.mean()))
    notes = [f"The worst of {len(samples)} comparisons is {worst.name}." * (len(samples) > 1)]
    notes += [measurement.note, measurement.partial]
    doubt = _lack_of_seeds(measurement) or measurement.doubt
    verdict, reason = (INCONCLUSIVE, doubt) if doubt else _verdict(samples, measurement, rule)
    return Judgement(estimate(worst), len(worst), verdict, " ".join(filter(None, [*notes, reason])))


def _lack_of_seeds(measurement: Measurement) -> str:
    for values in measurement.comparisons:
        if values.count() < len(values):
            return f"Only {values.count()} of {len(values)} seeds give a value."
        if len(values) == 1 and not measurement.exact:
            return "One seed gives no interval."
    return ""


def _verdict(samples: list[pd.Series], measurement: Measurement, rule: Rule) -> tuple[str, str]:
    def verdicts(among: int) -> set[str]:
        if measurement.exact:
            return {rule.verdict(values.min(), values.max()) for values in samples}
        return {rule.verdict(*estimate(values, among)[1:]) for values in samples}

    if verdicts(1) == {HOLDS}:
        return INCONCLUSIVE if measurement.partial else HOLDS, ""
    # Any one comparison can refute the claim, so the intervals are widened for their number.
    for against in (DOES_NOT_HOLD, DIRECTION_ONLY):
        if against in verdicts(len(samples)):
            return (INCONCLUSIVE, measurement.excuse) if measurement.excuse else (against, "")
    by_chance = DOES_NOT_HOLD in verdicts(1)
    return INCONCLUSIVE, "Among so many comparisons, that may be chance." * by_chance
