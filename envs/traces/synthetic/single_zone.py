"""Synthetic traces for a single zone, with the statistics of the paper's real ones.

A function of time takes `hours`, local hours counted from a Sunday at 00:00. Each component has
its own random stream, so a longer horizon or more sites extend a sample and never change it.
"""

import numpy as np

from envs.streams import stream

CURRENCY = "USD"
STATIONS = 268
_WEEK = 168

_CENTRE = np.array([-37.81, 144.96])
_KM_PER_DEGREE = np.array([111.2, 87.9])


def sites(count: int, seed: int) -> np.ndarray:
    """(count, 2) degrees: a dense centre first, then suburbs, then the outskirts."""
    rank = np.arange(count)
    centre_km = np.where(stream(seed, "synthetic site spread").random(count) < 0.75, 0.8, 2.6)
    spread_km = np.select([rank < 200, rank < 1000], [centre_km, 10.4], 24.0)
    scatter = stream(seed, "synthetic sites").standard_normal((count, 2))
    return _CENTRE + scatter * spread_km[:, None] / _KM_PER_DEGREE


def prices(hours: np.ndarray, seed: int) -> np.ndarray:
    """USD per MWh: a daily shape at a drifting level, evening spikes, and dips below zero."""
    clock = hours % 24
    evening = _bump(clock, 19, 1.2)
    shape = 1 - 0.3 * _bump(clock, 2.5, 1.8) + 0.9 * evening
    shape = shape * np.where(is_weekend(hours), 0.85, 1.06)
    level = np.exp(0.5 * ar1_process(hours, seed, "price level", 0.985))
    scarcity = np.maximum(ar1_process(hours, seed, "price spikes", 0.55) + 0.5 * evening - 1, 0)
    surplus = np.maximum(ar1_process(hours, seed, "price dips", 0.8) - 0.5 * evening - 0.6, 0)
    price = level * (24.6 * shape + 67 * scarcity**2.3) - 28.4 * surplus**1.3
    return np.clip(price, -124, 610)


def grid_load(hours: np.ndarray, seed: int) -> np.ndarray:
    """MW: a night trough and a working-day plateau, which is lower at the weekend."""
    clock = hours % 24
    daytime = _bump(clock, 10.5, 3) + 0.75 * _bump(clock, 17.5, 3.2)
    shape = 8500 - 900 * _bump(clock, 3.5, 2.4)
    shape = shape + np.where(is_weekend(hours), 650 * daytime - 400, 1950 * daytime)
    weather = 370 * ar1_process(hours, seed, "load level", 0.98)
    return shape + weather + 170 * ar1_process(hours, seed, "load noise", 0.8)


def arrivals(hours: np.ndarray, seed: int) -> np.ndarray:
    """Job submissions per hour: bursts on a mild daily and weekly shape."""
    shape = (1 + 0.26 * _bump(hours % 24, 14, 4)) * np.where(is_weekend(hours), 0.88, 1.04)
    bursts = 0.34 * ar1_process(hours, seed, "arrival bursts", 0.5)
    level = 0.295 * ar1_process(hours, seed, "arrival level", 0.955)
    return np.rint(np.clip(shape * (245 + 566 * np.exp(bursts + level)), 444, 3164))


def station_week(seed: int) -> np.ndarray:
    """(stations, 168, 4) entries per quarter-hour of a typical week from Sunday 00:00."""
    size = np.exp(stream(seed, "synthetic station sizes").normal(9.23, 1.01, STATIONS))
    # People enter near their homes in the morning, and near their work in the evening.
    homes = stream(seed, "synthetic station kinds").beta(1.5, 1.5, (STATIONS, 1))
    clock = (np.arange(96) + 0.5) / 4
    running = np.interp(clock, [0, 1, 5, 6.5, 19, 23, 24], [0.2, 0, 0, 1, 1, 0.55, 0.2])
    rush = homes * _bump(clock, 8.3, 0.95) * 4.3 + (1 - homes) * _bump(clock, 17.7, 1.2) * 4.2
    weekday = running * (1 + rush)
    leisure = running * (0.25 + _bump(clock, 13, 3.2) + 0.8 * _bump(clock, 18.5, 3))
    weekday, leisure = weekday / weekday.sum(1, keepdims=True), leisure / leisure.sum()
    week = np.empty((STATIONS, 7, 96))
    week[:, 0], week[:, 1:6], week[:, 6] = 0.498 * leisure, weekday[:, None], 0.726 * leisure
    return (week * size[:, None, None]).reshape(STATIONS, _WEEK, 4)


def is_weekend(hours: np.ndarray) -> np.ndarray:
    return np.isin(hours // 24 % 7, (0, 6))


def _bump(clock: np.ndarray, peak: float, width: float) -> np.ndarray:
    """A bell of height 1 around the hour `peak`, wrapping at midnight."""
    return np.exp(-0.5 * (((clock - peak + 12) % 24 - 12) / width) ** 2)


def ar1_process(hours: np.ndarray, seed: int, name: str, correlation: float) -> np.ndarray:
    """A standard normal AR(1) process at `hours`, which may reach back one week."""
    shocks = stream(seed, f"synthetic {name}").standard_normal(int(hours.max()) + _WEEK + 1)
    path = shocks.tolist()
    fresh = (1 - correlation**2) ** 0.5
    for hour in range(1, len(path)):
        path[hour] = correlation * path[hour - 1] + fresh * path[hour]
    return np.array(path)[hours + _WEEK]
