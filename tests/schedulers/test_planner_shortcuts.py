"""The planner's fast paths, against the plain NumPy functions that they replace."""

import numpy as np
import pytest
from numba.extending import is_jitted

from schedulers.costs import median
from schedulers.displacement import distinct_rows
from schedulers.planner import market
from schedulers.planner.channels import _stable_order


@pytest.mark.parametrize("size", [1, 2, 7, 500])
@pytest.mark.parametrize("distinct", [3, 10**12])
def test_the_shortcuts_agree_with_numpy_with_and_without_ties(size, distinct):
    table = np.random.default_rng(size).integers(distinct, size=(size, 3))
    values = table[:, 0] / 7
    assert median(values) == np.median(values)
    assert _stable_order(values).tolist() == np.argsort(values, kind="stable").tolist()
    rows, group = distinct_rows(table)
    assert rows.tolist() == np.unique(table, axis=0).tolist()
    assert rows[group].tolist() == table.tolist()


def test_the_market_inlines_its_helpers():
    """Otherwise the run that compiles the market scores differently from every later run."""
    compiled = {name: each for name, each in vars(market).items() if is_jitted(each)}
    called = {name for each in compiled.values() for name in each.py_func.__code__.co_names}
    helpers = [compiled[name] for name in called & compiled.keys()]
    assert helpers
    assert all(helper.targetoptions.get("forceinline") for helper in helpers)
