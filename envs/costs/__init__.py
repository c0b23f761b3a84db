"""The terms that add up to a run's cost.

Every module in this package that has a tuple `TERMS` is found automatically. So a new linear cost
needs only a new file here: the referee bills it, OFFLINE minimises it, and the tables show it.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from envs.costs.base import CostTerm, LinearCost, Rates

if TYPE_CHECKING:
    from envs.scenario import Scenario

__all__ = ["BUILT_IN_TERMS", "CostTerm", "LinearCost", "Rates", "terms_of"]

BUILT_IN_TERMS: tuple[CostTerm, ...] = tuple(
    term
    for module in pkgutil.iter_modules(__path__)
    for term in getattr(importlib.import_module(f"{__name__}.{module.name}"), "TERMS", ())
)


def terms_of(scenario: "Scenario") -> tuple[CostTerm, ...]:
    """The built-in cost terms, followed by those that the user added to the scenario."""
    return (*BUILT_IN_TERMS, *scenario.extra_costs)
