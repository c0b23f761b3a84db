"""How often the total ratio's interval and test are right, on simulated suites of 12 weeks.

Run this module to print the table of docs/background/statistics.md.
"""

import numpy as np
import pytest

from bench.analysis.leaderboard import paired_test
from bench.analysis.statistics import ratio_of_sums

WEEKS, EXCESS, STEADY = 12, 0.1, 0.3
# The deviations of the logarithms of the bound and of the excess, and the share of weeks in which
# negative prices take 90% off the bound but nothing off the excess.
KINDS = {
    "typical weeks": (0.25, STEADY, 0),
    "price spikes": (0.8, STEADY, 0),
    "negative prices": (0.25, STEADY, 1 / 12),
    "rare very bad weeks": (0.25, 1.0, 0),
}


def simulate(kind, suites):
    """The shares of intervals that cover the true ratio, and of tests that find a false lead."""
    spread, skew, negative = KINDS[kind]
    random = np.random.default_rng(0)

    def with_mean_one(deviation):
        return random.lognormal(-(deviation**2) / 2, deviation, (suites, WEEKS))

    size = with_mean_one(spread)
    bound = size * np.where(random.random(size.shape) < negative, 0.1, 1)
    excess, rivals = (EXCESS * size * with_mean_one(each) for each in (skew, STEADY))
    true_ratio = 1 + EXCESS / (1 - 0.9 * negative)
    covered = false_leads = 0
    for bounds, ours, theirs in zip(bound, excess, rivals, strict=True):
        _, low, high = ratio_of_sums(bounds + ours, bounds)
        covered += not (true_ratio < low or high < true_ratio)  # NaN ends are unbounded
        differences = {"score": ours - theirs, "lower_bound": bounds}
        false_leads += paired_test(differences, "total_ratio")[1]
    return covered / suites, false_leads / suites


@pytest.mark.parametrize("kind", list(KINDS)[:3])
def test_the_interval_and_the_test_keep_their_levels(kind):
    covered, false_leads = simulate(kind, 1000)
    assert 0.90 < covered < 0.975
    assert 0.015 < false_leads < 0.075


def test_rare_very_bad_weeks_lower_the_coverage_as_the_manual_warns():
    covered, false_leads = simulate("rare very bad weeks", 1000)
    assert 0.81 < covered < 0.90
    assert 0.07 < false_leads < 0.17


if __name__ == "__main__":
    for name in KINDS:
        print(name, *(f"{share:.1%}" for share in simulate(name, 20_000)), sep=" | ")
