"""Schedulers: the class to extend, and the way to name one."""

from schedulers import _shadowing  # noqa: F401
from schedulers.base import Scheduler
from schedulers.options import option
from schedulers.registry import make_scheduler

__all__ = ["Scheduler", "make_scheduler", "option"]
