"""The weeks of real prices that a learner may train on: those that evaluation does not use."""

from datetime import datetime, timedelta

_YEAR = timedelta(days=365)


def training_weeks(starts: list[str], evaluated: str, frames: int) -> tuple[list[str], bool]:
    """Of the weeks `starts`, those that share no hour with the horizon from `evaluated`.

    If some end before the data's last year, from which the suite draws, only they are given. The
    flag says whether that is so.
    """
    horizon, default = timedelta(hours=frames), _local(evaluated)
    others = [each for each in starts if abs(_local(each) - default) >= horizon]
    if not others:
        return [], False
    last = _local(starts[-1])
    earlier = [each for each in others if _local(each) + horizon <= last + timedelta(7) - _YEAR]
    return earlier or others, bool(earlier)


def _local(start: str) -> datetime:
    return datetime.fromisoformat(start).replace(tzinfo=None)
