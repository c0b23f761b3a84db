"""Choosing each trace's hours, so that all show the same local hour and weekday in a frame.

The prices set the clock: `clock` is the local hour of each frame, as `Hourly.clock` counts them.
"""

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR, WEEK, Hourly, spell_hour, warn
from envs.traces.settings import Options


def sundays(series: Hourly, history: int) -> list[int]:
    """The local hour of each Sunday 00:00 that has `history` hours of data before it."""
    hours = np.arange(-(-series.clock[0] // WEEK) * WEEK, series.clock[-1] + 1, WEEK)
    return [
        int(hour)
        for hour, index in zip(hours, series.locate(hours) if len(hours) else (), strict=True)
        if index >= history and not series.missing[index - history : index].any()
    ]


def price_weeks(prices: Hourly, frames: int) -> tuple[list[str], dict[str, str]]:
    """The Sundays that can start a horizon, and those that a gap rules out, with the reason."""
    usable, skipped = [], {}
    for sunday in sundays(prices, history=0):
        start = int(prices.locate(np.array([sunday]))[0])
        indices = np.arange(start - DAY, start + frames)
        if not prices.covers(indices):
            continue
        if gaps := prices.gaps(indices):
            skipped[spell_hour(sunday)] = f"a gap {gaps}"
        else:
            usable.append(spell_hour(sunday))
    return usable, skipped


def price_window(prices: Hourly, frames: int, options: Options) -> tuple[int, np.ndarray, int]:
    """The index of frame 0, the prices from up to a week before it, and how many are history."""
    if options.get("start"):
        start = prices.start_index(options)
    elif candidates := sundays(prices, history=DAY):
        start = int(prices.locate(np.array(candidates[:1]))[0])
    else:
        raise InputError(
            f"{prices.name} is too short: it runs {prices.span()}, and has no Sunday with a day "
            f"of prices before it and {frames} hours after it. Add data, or choose a start with "
            f"{options.how('start', 'WHEN')}, which needs only one hour before it."
        )
    history = 1
    while history < min(WEEK, start) and start <= len(prices):
        if prices.missing[start - history - 1]:
            break
        history += 1
    indices = np.arange(start - history, start + frames)
    remedy = ""
    if not prices.covers(indices) or prices.gaps(indices):
        history, indices = 1, np.arange(start - 1, start + frames)
        example = [*price_weeks(prices, frames)[0], "WHEN"][0]
        remedy = (
            f"A run takes {frames} hours of prices and one hour before them. Add data, use fewer "
            f"frames, or choose another start with {options.how('start', example)}."
        )
    return start, prices.take(indices, remedy), history


def follow(series: Hourly, clock: np.ndarray, options: Options) -> tuple[np.ndarray, int]:
    """The series' values in each frame, and the index of the first."""
    if options.get("start") or series.dated:
        indices = series.locate(_first_hour(series, clock, options) + clock - clock[0])
    else:
        indices = _undated(series, clock)
    remedy = "Add data, or use fewer frames."
    if series.dated:
        remedy += f" Another start can be set with {options.how('start', 'WHEN')}."
    if options.get("repeat"):
        indices = _wrap(series, indices)
    elif options.get("repeat") is not None and not series.covers(indices):
        remedy += f" To cycle the trace, use --set {options.kind}_repeat=true."
    return series.take(indices, remedy), int(indices[0])


def follow_caps(
    caps: Hourly, clock: np.ndarray, options: Options, prices: Hourly | None, price_start: int
) -> tuple[np.ndarray, int]:
    """The cap in each frame, and the index of the first. An hour that is not listed has none."""
    if options.get("start"):
        indices = caps.locate(_first_hour(caps, clock, options) + clock - clock[0])
    elif not caps.dated:
        indices = _undated(caps, clock)
    elif prices is not None and _overlap(caps, prices):
        indices = price_start + (prices.first - caps.first) // HOUR + np.arange(len(clock))
    else:
        indices = caps.locate(_first_hour(caps, clock, options) + clock - clock[0])
        if caps.filled.any() or not caps.covers(indices):
            # A list of events: take the week in which the first one falls.
            first = caps.clock[0] - (caps.clock[0] - clock[0]) % WEEK
            indices = caps.locate(first + clock - clock[0])
    inside = np.clip(indices, 0, len(caps) - 1)
    listed = (inside == indices) & ~caps.filled[inside]
    if not listed.all():
        warn(
            f"{caps.name} lists {listed.sum()} of the {len(clock)} hours that begin with "
            f"{caps.spell(indices[0])}. The others have no cap."
        )
    return np.where(listed, caps.values[inside], np.inf), int(indices[0])


def to_slots(counts: np.ndarray, slots: int) -> np.ndarray:
    """Spread (..., parts) counts of an hour over (..., slots), keeping each hour's total."""
    parts = counts.shape[-1]
    elapsed = np.arange(slots + 1) * parts / slots - np.arange(parts)[:, None]
    shares = np.diff(np.clip(elapsed, 0, 1), axis=1)
    return (counts.reshape(-1, parts) @ shares).reshape(*counts.shape[:-1], slots)


def _undated(series: Hourly, clock: np.ndarray) -> np.ndarray:
    """A typical day follows the clock, and numbered hours are frames."""
    return clock % DAY if series.daily else np.arange(len(clock))


def _overlap(one: Hourly, other: Hourly) -> bool:
    return max(one.first, other.first) < min(s.first + len(s) * HOUR for s in (one, other))


def _first_hour(series: Hourly, clock: np.ndarray, options: Options) -> int:
    """The series' local hour in frame 0, which is the same hour of the week as the clock's."""
    phase = int(clock[0] % WEEK)
    if options.get("start"):
        index = series.start_index(options)
        inside = min(max(index, 0), len(series) - 1)
        asked = int(series.clock[inside]) + index - inside
        # A start in the hour that the clock skips has already moved on by one.
        if (asked - 1 - phase) % WEEK == 0 and inside and series.clock[inside - 1] < asked - 1:
            return asked - 1
        hour = asked + (phase - asked) % WEEK
        if hour != asked:
            warn(
                f"{options.kind}_start={options.get('start')} is another weekday or hour than "
                f"frame 0, so {series.name} starts at the next that matches, {spell_hour(hour)}."
            )
        return hour
    earliest = int(series.clock[0] + (phase - series.clock[0]) % WEEK)
    # Only prices need their history, so a file that is too short to have any still serves.
    for hour in [sunday + phase for sunday in sundays(series, history=DAY)[:1]]:
        if series.covers(series.locate(hour + clock - clock[0])):
            return hour
    return earliest


def _wrap(series: Hourly, indices: np.ndarray) -> np.ndarray:
    """Cycle by whole weeks, or else whole days, so that a dated series stays aligned."""
    period = len(series)
    if series.dated:
        hours = int(series.clock[-1] - series.clock[0]) + 1
        period = hours // WEEK * WEEK or hours // DAY * DAY or hours
        inside = np.clip(indices, 0, len(series) - 1)
        elapsed = series.clock[inside] + indices - inside - series.clock[0]
        cycled = series.locate(series.clock[0] + elapsed % period)
        return np.where(inside == indices, indices, cycled)
    return indices % period
