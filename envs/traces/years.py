"""Which weeks of real data are for evaluation, and which for tuning. No week is used for both."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from envs.traces.hourly import WEEK

_YEAR = timedelta(weeks=52)


def last_year(weeks: Sequence[str]) -> list[str]:
    """The weeks of the last year that the data covers: a calendar year, if it ends in December."""
    if not weeks:
        return []
    last = start_of(weeks[-1])
    return [
        week
        for week in weeks
        if (start_of(week).year == last.year if last.month == 12 else start_of(week) > last - _YEAR)
    ]


def before_last_year(weeks: Sequence[str], frames: int = WEEK) -> list[str]:
    """The weeks whose `frames` hours are over before the last year's first week."""
    if not weeks:
        return []
    latest = start_of(last_year(weeks)[0]) - timedelta(hours=frames)
    return [week for week in weeks if start_of(week) <= latest]


def spread(weeks: Sequence[str], count: int) -> list[str]:
    """`count` evenly spaced weeks. If there are too few, some are repeated."""
    if count > len(weeks):
        return sorted(weeks[index % len(weeks)] for index in range(count))
    return [weeks[(2 * index + 1) * len(weeks) // (2 * count)] for index in range(count)]


def start_of(week: str) -> datetime:
    """The local time at which a week begins."""
    return datetime.fromisoformat(week).replace(tzinfo=None)
