"""`planner`, our own online scheduler, which is not from the paper."""

from schedulers.planner.planner import Planner

__all__ = ["Planner"]
