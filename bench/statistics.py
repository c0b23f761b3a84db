"""The public name of the statistics, which are in `bench.analysis.statistics`."""

from bench.analysis.statistics import summarise

__all__ = ["summarise"]
