"""Forecasts of prices and events, from the past alone."""

import numpy as np

from schedulers.guard import DAY

PRICE_STATES = 5
_DAYS_REMEMBERED = 14
_SPIKE = 3.0  # typical deviations; a residual beyond this says little more about the next hour
_PRIOR_HOURS, _PRIOR_PERSISTENCE = 24, 0.6


def forecast_prices(prices: np.ndarray, horizon: int, spread: float) -> tuple[float, np.ndarray]:
    """This frame's expected price, and (horizon, states) for the frames after it.

    A price is an hour-of-day profile plus a residual that decays, both fitted to `prices`. A later
    frame's states are equally likely values of the forecast that will be made *at* that frame, as
    that is what it will be judged by. `spread` scales how far they differ.
    """
    prices = prices[-_DAYS_REMEMBERED * DAY :]
    hour = np.arange(-len(prices), 0) % DAY  # 0 is this frame's hour
    centre = np.median(prices)
    deviation = _without_spikes(prices - centre)
    # Neighbouring hours share their evidence, and the extra count shrinks a thin profile to 0.
    profile = _smooth(np.bincount(hour, deviation, DAY)) / (
        _smooth(np.bincount(hour, minlength=DAY)) + 1
    )
    residual = _without_spikes(prices - centre - profile[hour])
    residual -= residual.mean()
    profile += (prices - profile[hour]).mean()

    prior = _PRIOR_HOURS * residual.var()
    variance = residual[:-1] @ residual[:-1] + prior
    covariance = residual[:-1] @ residual[1:] + prior * _PRIOR_PERSISTENCE
    persistence = float(np.clip(covariance / variance, 0, 0.98)) if variance > 0 else 0.0

    ahead = np.arange(horizon + 1)
    mean = profile[ahead % DAY] + residual[-1] * persistence ** (ahead + 1)
    width = spread * persistence * np.sqrt(1 - persistence ** (2 * ahead[1:]))
    states = np.quantile(residual, (np.arange(PRICE_STATES) + 0.5) / PRICE_STATES)
    return float(mean[0]), mean[1:, None] + width[:, None] * (states - states.mean())


def forecast_events(events: list[bool], horizon: int, persistence: float = 0.85) -> np.ndarray:
    """(horizon,) The chance of an event in each later frame, given `events` up to this one."""
    recent = np.array(events[-_DAYS_REMEMBERED * DAY :], dtype=float)
    hour = np.arange(1 - len(recent), 1) % DAY
    by_hour = _smooth(np.bincount(hour, recent, DAY))
    # Events follow the working week, so a few calm days say less than one day with an event.
    chance = by_hour / (by_hour + 0.5 * _smooth(np.bincount(hour, 1 - recent, DAY)) + 0.25)
    ahead = np.arange(1, horizon + 1)
    return np.maximum(chance[ahead % DAY], recent[-1] * persistence**ahead)


def _without_spikes(values: np.ndarray) -> np.ndarray:
    limit = _SPIKE * np.abs(values).mean()
    return np.clip(values, -limit, limit)


def _smooth(by_hour: np.ndarray) -> np.ndarray:
    return (np.roll(by_hour, 1) + 2 * by_hour + np.roll(by_hour, -1)) / 4
