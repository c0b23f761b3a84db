"""Noisy forecasts of prices and carbon intensity.

This is the multiplicative martingale model of forecast evolution. The forecast of a given hour is
revised in every frame by an independent log-normal factor, and is exact once that hour begins. An
older forecast is therefore the newest one plus more noise, and averaging them reveals nothing.
"""

import numpy as np

from envs.settings import Settings
from envs.streams import stream
from envs.traces.hourly import DAY, warn


def announced_forecasts(
    settings: Settings, price: np.ndarray, carbon: np.ndarray | None, seed: int
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Forecasts of two (frames, zones) series, each (frames, price_notice, zones) or None if exact.

    Entry [t, k] is what is announced in frame t for frame t + k.
    """
    if not settings.forecast_error:
        return None, None
    if settings.price_notice < 2:
        warn(
            f"forecast_error has no effect, because with price_notice={settings.price_notice} no "
            "prices are announced for later frames. Add --set price_notice=24, for example."
        )
        return None, None
    return (
        _forecast(settings, price, seed, "price forecast"),
        None if carbon is None else _forecast(settings, carbon, seed, "carbon forecast"),
    )


def _forecast(settings: Settings, actual: np.ndarray, seed: int, name: str) -> np.ndarray:
    frames, step = len(actual), settings.forecast_error / np.sqrt(DAY)
    forecast = np.empty((frames, settings.price_notice, actual.shape[1]))
    by_target = actual
    for lead in range(settings.price_notice):
        if lead:
            # A stream for each lead, so that a longer notice or horizon keeps the same errors.
            noise = stream(seed, name, lead).standard_normal(actual.shape)
            by_target = by_target * np.exp(step * noise - step**2 / 2)
        # Entries beyond the horizon are never announced.
        forecast[:, lead] = by_target[np.minimum(np.arange(frames) + lead, frames - 1)]
    return forecast
