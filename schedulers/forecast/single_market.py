"""The forecasts that `planner` uses with one zone, no limit on rounds and no meters."""

import numpy as np

from schedulers.costs import median
from schedulers.guard import DAY, LONGEST_EVENT

PRICE_STATES = 5
_DAYS_REMEMBERED = 14
_RESIDUAL_RANGE = (-5, 3)  # in typical deviations; a larger one says no more about the next hour
_LEVEL_MEMORY, _LEVEL_DECAY = 0.95, 0.98  # per hour, looking back and looking ahead
_EVENT_PERSISTENCE = 0.85  # the chance that an event goes on for another frame
_LOCKOUT_RATE = 0.002  # per frame: an unforeseen event begins and stops a task
_PRIOR_WEIGHTS = np.array([0, 0.6, 0.6])
_PRIOR_HOURS = np.array([1, 8, 8])
_HOUR_BEFORE, _HOUR_AFTER = np.roll(np.arange(DAY), 1), np.roll(np.arange(DAY), -1)


def forecast_prices(prices: np.ndarray, horizon: int, spread: float) -> tuple[float, np.ndarray]:
    """This frame's expected price, and (horizon, states) for the frames after it.

    A price is an hour-of-day profile, a level that lasts for days, and a residual that decays in
    hours. A later frame's states are equally likely values of the forecast that will be made *at*
    that frame, because its decision will use that forecast. `spread` scales their differences.
    """
    prices = prices[-_DAYS_REMEMBERED * DAY :]
    hour = np.arange(-len(prices), 0) % DAY  # 0 is this frame's hour
    profile = _daily_profile(prices, hour)
    profile += median(prices - profile[hour])
    residual = prices - profile[hour]
    typical = np.abs(residual).mean() or 1.0
    level = _level(residual / typical)
    residual = np.clip(residual / typical - level[:-1], *_RESIDUAL_RANGE)

    # A ridge regression on the last hour's residual. Dips and spikes decay at different rates.
    features = np.column_stack(
        [np.ones(len(residual)), np.minimum(residual, 0), np.maximum(residual, 0)]
    )
    weights = np.linalg.solve(
        features[:-1].T @ features[:-1] + np.diag(_PRIOR_HOURS),
        features[:-1].T @ residual[1:] + _PRIOR_HOURS * _PRIOR_WEIGHTS,
    )
    weights[1:] = np.clip(weights[1:], 0, 0.98)
    expected = typical * features @ weights  # for the hour after each past one
    usual, persistence = expected.mean(), weights[1 if residual[-1] < 0 else 2]

    ahead = np.arange(horizon + 1)
    mean = profile[ahead % DAY] + usual + (expected[-1] - usual) * persistence**ahead
    mean += typical * level[-1] * _LEVEL_DECAY**ahead
    width = spread * np.sqrt(1 - persistence ** (2 * ahead[1:]))
    states = np.quantile(expected, (np.arange(PRICE_STATES) + 0.5) / PRICE_STATES)
    return float(mean[0]), mean[1:, None] + width[:, None] * (states - states.mean())


def forecast_events(events: np.ndarray | list[bool], horizon: int) -> np.ndarray:
    """(horizon,) The chance of an event in each later frame, given `events` up to this one."""
    recent = np.array(events[-_DAYS_REMEMBERED * DAY :], dtype=float)
    hour = np.arange(1 - len(recent), 1) % DAY
    by_hour = _smooth(np.bincount(hour, recent, DAY))
    # Events follow the working week, so a few calm days say less than one day with an event.
    chance = by_hour / (by_hour + 0.5 * _smooth(np.bincount(hour, 1 - recent, DAY)) + 0.25)
    ahead = np.arange(1, horizon + 1)
    return np.maximum(chance[ahead % DAY], recent[-1] * _EVENT_PERSISTENCE**ahead)


def forecast_lockout(horizon: int) -> np.ndarray:
    """(horizon,) By frames to a deadline: the chance that an event begins and outlasts it.

    Events come in runs, so a few spare frames are far less safe than independent chances suggest.
    """
    return _LOCKOUT_RATE * np.maximum(1 - np.arange(horizon) / LONGEST_EVENT, 0)


def _level(residual: np.ndarray) -> np.ndarray:
    """(hours + 1,) A shrunk moving average of the hours before each one, without their spikes."""
    weights = 0.9 * (1 - _LEVEL_MEMORY) * _LEVEL_MEMORY ** np.arange(len(residual))
    return np.append(0, np.convolve(np.clip(residual, -1.5, 1.5), weights)[: len(residual)])


def _daily_profile(prices: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """(24,) The shape of a day around 0, without spikes, shrunk by how much of it may be noise."""
    deviation = prices - median(prices)
    typical = np.abs(deviation).mean()
    deviation = np.clip(deviation, -3 * typical, 1.5 * typical)
    deviation -= deviation.mean()
    days = _smooth(np.bincount(hour, minlength=DAY))
    profile = _smooth(np.bincount(hour, deviation, DAY)) / np.maximum(days, 1)
    # Smoothing over neighbouring hours leaves about 0.4 of the variance of a plain mean.
    noise = 0.4 * (deviation - profile[hour]).var() / days.mean()
    variance = profile.var()
    return profile * (1 - noise / variance) if variance > noise else np.zeros(DAY)


def _smooth(by_hour: np.ndarray) -> np.ndarray:
    return (by_hour[_HOUR_BEFORE] + 2 * by_hour + by_hour[_HOUR_AFTER]) / 4
