"""Aligns a time series to the horizon, by date or by weekday and hour.

The prices set the clock: `clock` is the local hour of each frame, as `Hourly.clock` counts them.
"""

from collections.abc import Sequence

import numpy as np

from envs.errors import InputError
from envs.traces.hourly import DAY, HOUR, WEEK, Hourly, local_hour, spell_hour, warn
from envs.traces.settings import Options


def sundays(series: Hourly, history: int) -> list[int]:
    """The local hour of each Sunday 00:00 that has `history` hours of data before it."""
    hours = np.arange(-(-series.clock[0] // WEEK) * WEEK, series.clock[-1] + 1, WEEK)
    return [
        int(hour)
        for hour, index in zip(hours, series.locate(hours) if len(hours) else (), strict=True)
        if index >= history and not series.missing[index - history : index].any()
    ]


def price_weeks(
    prices: Hourly, frames: int, carbon: Hourly | None = None
) -> tuple[list[str], dict[str, str]]:
    """The Sundays that can start a horizon, and those that a gap rules out, with the reason."""
    beside = [carbon] if carbon is not None and overlap(carbon, prices) else []
    return shared_weeks(prices, [(series, DAY) for series in (prices, *beside)], frames)


def shared_weeks(
    lead: Hourly, needs: Sequence[tuple[Hourly, int]], frames: int
) -> tuple[list[str], dict[str, str]]:
    """Like `price_weeks`, for `lead`'s Sundays and several series with the history each needs."""
    usable, skipped = [], {}
    for sunday in sundays(lead, history=0):
        start = int(lead.locate(np.array([sunday]))[0])
        wanted = [
            (series, same_instant(series, lead, start) + np.arange(-before, frames))
            for series, before in needs
        ]
        if not all(series.covers(indices) for series, indices in wanted):
            continue
        for series, indices in wanted:
            if gaps := series.gaps(indices):
                where = f" in {series.name}" if len(needs) > 1 else ""
                skipped[spell_hour(sunday)] = f"a gap {gaps}{where}"
                break
        else:
            usable.append(spell_hour(sunday))
    return usable, skipped


def same_instant(series: Hourly, other: Hourly, index: int) -> int:
    """The index in `series` of the hour in which `other`'s hour `index` begins.

    If either series lacks UTC offsets, the two are assumed to be on the same clock.
    """
    if series.zoned and other.zoned:
        return index + (other.first - series.first) // HOUR
    return int(series.locate(clock_at(other, np.array([index])))[0])


def clock_at(series: Hourly, indices: np.ndarray) -> np.ndarray:
    """The local hour at each index, which may be out of range."""
    inside = np.clip(indices, 0, len(series) - 1)
    return series.clock[inside] + indices - inside


def hours_of_history(series: Hourly, start: int) -> int:
    """The number of hours without a gap before `start`, from 1 up to a week."""
    if not 1 < start <= len(series):
        return 1
    # The last hour is needed in any case, so a gap there is reported when it is read.
    earlier = series.missing[max(start - WEEK, 0) : start - 1][::-1]
    return 1 + (int(earlier.argmax()) if earlier.any() else len(earlier))


def format_start(series: Hourly, index: int) -> str:
    """An index as a value for a `*_start` setting. A repeated local hour gets its UTC offset."""
    if 0 < index < len(series) and series.clock[index] == series.clock[index - 1]:
        return series.spell(index)
    return spell_hour(local_hour(series.time(index)))


def price_window(prices: Hourly, frames: int, options: Options) -> tuple[int, np.ndarray]:
    """The index of frame 0, and the prices from up to a week before it to the horizon's end."""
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
    indices = np.arange(start - hours_of_history(prices, start), start + frames)
    remedy = ""
    if not prices.covers(indices) or prices.gaps(indices):
        indices = np.arange(start - 1, start + frames)
        example = [*price_weeks(prices, frames)[0], "WHEN"][0]
        remedy = (
            f"A run takes {frames} hours of prices and one hour before them. Add data, use fewer "
            f"frames, or choose another start with {options.how('start', example)}."
        )
    return start, prices.take(indices, remedy)


def align_to_clock(series: Hourly, clock: np.ndarray, options: Options) -> tuple[np.ndarray, int]:
    """The series' values at the weekday and hour of each frame, and the index of frame 0."""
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


def align_carbon(
    carbon: Hourly, clock: np.ndarray, options: Options, prices: Hourly | None, price_start: int
) -> tuple[np.ndarray, int]:
    """The intensities from up to a week before frame 0, and the index of frame 0.

    They are matched to the prices by date if the two overlap, and otherwise by weekday and hour.
    """
    remedy = (
        f"A run takes {len(clock)} hours of carbon and one hour before them. Add data, or choose "
        "another start with --set prices_start=WHEN."
    )
    with_prices = prices is not None and not options.get("start") and overlap(carbon, prices)
    if with_prices and prices is not None:
        first = same_instant(carbon, prices, price_start)
        indices = first + np.arange(len(clock))
    else:
        indices = carbon.locate(_first_hour(carbon, clock, options) + clock - clock[0])
        first, remedy = int(indices[0]), remedy.replace("prices_start", "carbon_start")
        if prices is not None and not options.get("start"):
            warn(
                f"{carbon.name} runs {carbon.span()} and does not overlap {prices.name}, so it is "
                f"matched by weekday and hour, from {carbon.spell(first)}. For the same hours, "
                "give both for the same dates."
            )
    if not (with_prices and prices is not None and prices.zoned):
        warn_if_utc(carbon, options)
    past = np.arange(first - hours_of_history(carbon, first), first)
    return carbon.take(np.concatenate([past, indices]), remedy), first


def warn_if_utc(series: Hourly, options: Options) -> None:
    """Warn if a series that is aligned by local time has all its times in UTC."""
    if series.zoned and not series.offsets.any() and not options.get("timezone"):
        kind = options.kind
        warn(
            f"The times of the {kind} are in UTC, which is therefore taken as their local time. To "
            f"align them by another clock, or to confirm UTC, use --set {kind}_timezone=ZONE."
        )


def align_caps(
    caps: Hourly, clock: np.ndarray, options: Options, prices: Hourly | None, price_start: int
) -> tuple[np.ndarray, int]:
    """The cap in each frame, and the index of frame 0. An hour that is not listed has no cap."""
    if options.get("start"):
        indices = caps.locate(_first_hour(caps, clock, options) + clock - clock[0])
    elif not caps.dated:
        indices = _undated(caps, clock)
    elif prices is not None and overlap(caps, prices):
        indices = price_start + (prices.first - caps.first) // HOUR + np.arange(len(clock))
    else:
        indices = caps.locate(_first_hour(caps, clock, options) + clock - clock[0])
        if caps.filled.any() or not caps.covers(indices):
            # A list of events: take the week in which the first one falls.
            first = caps.clock[0] - (caps.clock[0] - clock[0]) % WEEK
            indices = caps.locate(first + clock - clock[0])
    return listed_caps(caps, indices), int(indices[0])


def listed_caps(caps: Hourly, indices: np.ndarray) -> np.ndarray:
    """The caps at `indices`, and inf at those that the file does not list."""
    inside = np.clip(indices, 0, len(caps) - 1)
    listed = (inside == indices) & ~caps.filled[inside]
    if not listed.all():
        warn(
            f"{caps.name} lists {listed.sum()} of the {len(indices)} hours that begin with "
            f"{caps.spell(indices[0])}. The others have no cap."
        )
    return np.where(listed, caps.values[inside], np.inf)


def _undated(series: Hourly, clock: np.ndarray) -> np.ndarray:
    """A typical day follows the clock, and numbered hours are frames."""
    return clock % DAY if series.daily else np.arange(len(clock))


def overlap(one: Hourly, other: Hourly) -> bool:
    """Whether two series share an hour."""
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
    # Only prices need history, so a file that is too short to have any is still usable.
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
        elapsed = clock_at(series, indices) - series.clock[0]
        cycled = series.locate(series.clock[0] + elapsed % period)
        return np.where((indices >= 0) & (indices < len(series)), indices, cycled)
    return indices % period
