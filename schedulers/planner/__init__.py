"""Our own online scheduler. It is not from the paper."""

from schedulers.planner.planner import Planner

__all__ = ["Planner"]
