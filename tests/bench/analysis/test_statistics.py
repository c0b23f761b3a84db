import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.analysis.statistics import (
    estimate,
    growth_exponent,
    jackknife,
    percent_change,
    summarise,
)
from envs import InputError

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
    assert growth_exponent(HOURS, scale * HOURS**power) == power


def test_an_exponent_needs_two_sizes_and_values_above_zero():
    assert np.isnan([growth_exponent([1, 2], [0, 1]), growth_exponent([2, 2], [1, 3])]).all()


def test_the_jackknife_of_a_mean_gives_back_the_values_and_of_a_square_its_known_error():
    values = np.random.default_rng(0).normal(5, 0.1, 30)
    assert jackknife(lambda seeds: values[seeds].mean(), 30) == pytest.approx(values)
    square = jackknife(lambda seeds: values[seeds].mean() ** 2, 30)
    assert square.mean() == pytest.approx(values.mean() ** 2, rel=1e-12)
    assert square.std() == pytest.approx(2 * values.mean() * values.std(), rel=0.01)


def test_an_interval_among_five_is_one_of_99_percent():
    values = [1.0, 2, 4, 8]
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.99)
    assert estimate(values, among=5)[1:] == pytest.approx(tuple(expected))


def test_a_group_without_a_key_is_kept_and_a_missing_column_is_named():
    table = pd.DataFrame({"noise": [np.nan, np.nan], "ratio": [1, 3]})
    assert list(summarise(table, ["noise"], "ratio")["mean"]) == [2]
    with pytest.raises(InputError, match="Did you mean 'ratio'"):
        summarise(table, ["noise"], "ration")
