"""The old names of `bench.runs.spec`, until their callers have moved."""

from collections.abc import Mapping
from typing import Any

from bench.runs.spec import SchedulerLike, SchedulerSet, SchedulerSpec, name_all
from bench.runs.spec import SchedulerSpec as Entrant
from bench.runs.spec import label_of as name_of
from schedulers.spec_syntax import split_assignment

__all__ = ["Entrant", "SchedulerLike", "SchedulerSet", "name_all", "name_of", "split_assignment"]


def construct(given: SchedulerLike, options: Mapping[str, Any] | None = None) -> Any:
    return SchedulerSpec.of(given).with_options(**options or {}).prototype
