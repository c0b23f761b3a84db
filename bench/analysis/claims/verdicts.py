"""From one value per seed to a verdict. A rule writes its own description, so the two agree."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bench.analysis.statistics import Estimate, estimate

HOLDS = "holds"
DIRECTION_ONLY = "direction only"
DOES_NOT_HOLD = "does not hold"
INCONCLUSIVE = "inconclusive"
NOT_MEASURED = "not measured"
VERDICTS = (HOLDS, DIRECTION_ONLY, DOES_NOT_HOLD, INCONCLUSIVE, NOT_MEASURED)


@dataclass(frozen=True)
class Measurement:
    """What the runs say about one claim."""

    values: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))  # by seed
    note: str = ""  # with no values, the reason why
    partial: str = ""  # what was not covered: the claim can then fail, but not hold
    doubt: str = ""  # why no verdict can be drawn
    exact: bool = False  # the verdict needs no interval


@dataclass(frozen=True)
class Rule:
    """The values that bear a claim out: from `least` to `most`, without the ends if `strict`."""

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

    def _admits(self, value: float) -> bool:
        return self.least < value < self.most if self.strict else self.least <= value <= self.most


def judge(measurement: Measurement, rule: Rule) -> tuple[Estimate, str, str]:
    """The estimate, the verdict, and a note that gives any reason for holding one back."""
    values = measurement.values.dropna()
    found = estimate(values)
    if values.empty:
        return found, NOT_MEASURED, measurement.note or "It is undefined in these runs."
    doubt = measurement.doubt
    if len(values) < len(measurement.values):
        doubt = f"Only {len(values)} of {len(measurement.values)} seeds give a value."
    elif len(values) == 1 and not measurement.exact:
        doubt = "One seed gives no interval."
    ends = (values.min(), values.max()) if measurement.exact else (found.low, found.high)
    verdict = INCONCLUSIVE if doubt else rule.verdict(*ends)
    if verdict == HOLDS and measurement.partial:
        verdict = INCONCLUSIVE
    return found, verdict, " ".join(filter(None, (measurement.note, measurement.partial, doubt)))
