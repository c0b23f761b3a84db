import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.analysis.statistics import estimate, growth_exponent, percent_change, summarise

pytestmark = pytest.mark.filterwarnings("error")
HOURS = np.arange(1.0, 101)


@pytest.mark.parametrize("seeds", [2, 3, 10])
def test_intervals_agree_with_scipy(seeds):
    values = np.random.default_rng(seeds).normal(5, 2, seeds)
    expected = [values.mean(), *stats.ttest_1samp(values, 0).confidence_interval(0.95)]
    assert list(estimate(values)) == pytest.approx(expected)
    row = summarise(pd.DataFrame({"group": "a", "value": values}), ["group"], "value").iloc[0]
    assert list(row[["mean", "low", "high", "seeds"]]) == pytest.approx([*expected, seeds])


def test_one_seed_has_no_interval_and_one_undefined_value_undoes_the_mean():
    np.testing.assert_array_equal(estimate([3]), [3, np.nan, np.nan])
    assert np.isnan(estimate([1, 2, np.nan])).all()
    table = pd.DataFrame({"group": list("abbb"), "value": [3, 1, 2, None]})
    found = summarise(table, ["group"], "value")[["mean", "low"]]
    np.testing.assert_array_equal(found, [[3, np.nan], [np.nan, np.nan]])


def test_a_lower_cost_is_a_negative_change_even_when_costs_are_negative():
    change = percent_change(pd.Series([5.0, -15, 1]), pd.Series([10.0, -10, 0]))
    np.testing.assert_array_equal(change, [-50, -50, np.nan])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
@pytest.mark.parametrize("power", [0.5, 1, 1.5])
def test_the_exponent_of_a_power_law_is_exact_at_any_scale(power, scale):
    assert growth_exponent(scale * HOURS**power, 99) == power


def test_frames_after_the_last_arrival_do_not_flatten_the_exponent():
    curve = np.minimum(HOURS, 30)
    assert growth_exponent(curve, 29) == 1
    assert growth_exponent(curve, 99) < 0.8


def test_curves_that_hardly_rise():
    assert growth_exponent(-HOURS, 99) == 0
    assert growth_exponent(0 * HOURS, 99) == 0
    assert np.isnan(growth_exponent(HOURS - 98, 99))
    assert growth_exponent(np.where(HOURS < 5, 1e-15, 7), 99) == 0
