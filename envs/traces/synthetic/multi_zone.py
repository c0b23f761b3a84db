"""Four synthetic grid zones, with the statistics of four real ones in 2022.

The logarithm of each series is a level, a daily shape, a weekend effect, and four AR(1)
components. These are correlated between zones, and prices and carbon are correlated with their
zone's load. A fifth zone is another sample of the first, further south, and so on.

Functions of time take `hours`, which are instants common to all zones, and `clock`, the zone's
own local hours. Both count from a Sunday at 00:00.
"""

from dataclasses import dataclass

import numpy as np

from envs.streams import stream
from envs.traces.synthetic.single_zone import ar1_process, is_weekend


@dataclass(frozen=True)
class _SeriesModel:
    level: float  # the geometric mean
    weekend: float  # added to the logarithm
    deviations: tuple[float, float, float, float]  # of season, weather, daily swing and noise
    shape: tuple[int, ...]  # hundredths added to the logarithm at 00:00, 02:00, ...
    with_load: float = 1.0  # correlation with the zone's load
    spikes: float = 0.0  # how much faster than the rest the upper tail grows


@dataclass(frozen=True)
class _ZoneModel:
    name: str
    hours_ahead: int  # of the first zone's clock
    centre: tuple[float, float]
    spread: float  # of the sites, in degrees
    prices: _SeriesModel  # USD per MWh, plus _PRICE_SHIFT
    grid: _SeriesModel  # MW
    carbon: _SeriesModel  # grams per kWh


_PRICE_SHIFT = 10  # lets a price fall below zero
_PRICE_CEILING = 5000  # an operator's cap on offers

# fmt: off
_ZONES = (
    _ZoneModel(
        "west", 0, (37.5, -121.8), 0.7,
        _SeriesModel(82.9, -0.20, (0.443, 0.093, 0.159, 0.183),
                (4, -2, 0, 18, -15, -29, -33, -28, 0, 36, 35, 13), 0.46, 0.1),
        _SeriesModel(11_260, -0.10, (0.120, 0.038, 0.047, 0.046),
                (-2, -9, -10, -4, 2, -4, -9, -8, 2, 15, 17, 10)),
        _SeriesModel(249, -0.08, (0.202, 0.082, 0.072, 0.081),
                (21, 19, 19, 16, -19, -32, -33, -32, -12, 11, 21, 22), 0.38, -0.15),
    ),
    _ZoneModel(
        "north", 3, (42.9, -73.9), 0.3,
        _SeriesModel(95.4, -0.03, (0.280, 0.263, 0.067, 0.0),
                (-9, -18, -19, -5, 4, -3, -3, 0, 14, 29, 15, -3), 0.57, 0.1),
        _SeriesModel(1342, -0.04, (0.121, 0.065, 0.035, 0.040),
                (-9, -14, -13, -3, 2, 0, -1, 1, 8, 15, 12, 2)),
        _SeriesModel(280, -0.05, (0.076, 0.064, 0.020, 0.017),
                (-3, -5, -5, -2, 1, 0, 0, 0, 3, 5, 5, 1), 0.72),
    ),
    _ZoneModel(
        "south", 2, (30.9, -97.1), 1.4,
        _SeriesModel(60.8, -0.03, (0.324, 0.224, 0.196, 0.240),
                (-20, -34, -32, 1, -7, -12, -1, 16, 32, 38, 26, -7), 0.70, 0.55),
        _SeriesModel(48_180, -0.02, (0.137, 0.081, 0.073, 0.0),
                (-9, -16, -16, -9, -4, 2, 7, 10, 12, 13, 9, 1)),
        _SeriesModel(390, -0.02, (0.095, 0.176, 0.030, 0.094),
                (-4, -8, -5, 1, 0, -4, -2, 0, 1, 8, 10, 3), 0.34, -0.25),
    ),
    _ZoneModel(
        "east", 3, (38.0, -77.2), 0.8,
        _SeriesModel(81.2, -0.09, (0.222, 0.291, 0.185, 0.272),
                (-21, -28, -29, -4, -5, 0, 10, 12, 25, 25, 16, -4), 0.55, 0.7),
        _SeriesModel(12_910, -0.03, (0.114, 0.089, 0.074, 0.0),
                (-10, -14, -13, -4, 1, 2, 4, 5, 8, 11, 9, 0)),
        _SeriesModel(423, -0.03, (0.081, 0.050, 0.012, 0.0),
                (-1, -3, -3, -1, 0, 1, 0, 0, 0, 2, 3, 3), 0.72),
    ),
)
# Correlations between zones, in the order (0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3). Those of
# prices and carbon are of the part that load does not explain.
_BETWEEN_ZONES = {
    "grid": (0.42, 0.55, 0.33, 0.40, 0.78, 0.46),
    "prices": (0.10, 0.07, 0.17, -0.08, 0.21, 0.54),
    "carbon": (0.09, 0.34, -0.05, 0.31, 0.47, 0.24),
}
# fmt: on
_AUTOCORRELATIONS = {
    "season": 0.999,
    "weather": 0.97,
    "cosine": 0.995,
    "sine": 0.995,
    "noise": 0.75,
}
_TAIL_FROM = 1.0  # deviations above the mean

LIKE_PJM = 3  # supplies a single zone's carbon, because the paper's prices are from that grid


def name(zone: int) -> str:
    """The name of a synthetic zone."""
    group, kind = divmod(zone, len(_ZONES))
    return f"synthetic-{_ZONES[kind].name}" + (f"-{group + 1}" if group else "")


def hours_ahead(zone: int) -> int:
    """The hours by which a zone's clock is ahead of the first zone's."""
    return _ZONES[zone % len(_ZONES)].hours_ahead


def sites(zone: int, count: int, seed: int) -> np.ndarray:
    """(count, 2) degrees, scattered as the cities of a state are."""
    group, kind = divmod(zone, len(_ZONES))
    centre = np.array(_ZONES[kind].centre) - (3 * (group % 25), 0)
    scatter = stream(seed, "synthetic zone sites", zone).standard_normal((count, 2))
    return centre + _ZONES[kind].spread * scatter


def series(kind: str, zone: int, hours: np.ndarray, clock: np.ndarray, seed: int) -> np.ndarray:
    """A zone's `prices` in USD per MWh, `grid` load in MW, or `carbon` in grams per kWh."""
    model: _SeriesModel = getattr(_ZONES[zone % len(_ZONES)], kind)

    def part(component: str) -> np.ndarray:
        load = _correlated("grid", component, zone, hours, seed)
        if kind == "grid":
            return load
        own = _correlated(kind, component, zone, hours, seed)
        return model.with_load * load + np.sqrt(1 - model.with_load**2) * own

    angle = 2 * np.pi * hours / 24
    swing = part("cosine") * np.cos(angle) + part("sine") * np.sin(angle)
    drift = np.array(model.deviations) @ [part("season"), part("weather"), swing, part("noise")]
    deviation = np.linalg.norm(model.deviations)
    drift += model.spikes * deviation * np.maximum(drift / deviation - _TAIL_FROM, 0) ** 2
    # The tail adds to the spread and to the mean, which the fitted values already include.
    drift = (drift - 0.075 * model.spikes * deviation) / (1 + 0.19 * model.spikes)
    shape = np.interp(clock, np.arange(0, 24, 2), model.shape, period=24) / 100
    values = model.level * np.exp(shape + model.weekend * (is_weekend(clock) - 2 / 7) + drift)
    return np.minimum(values - _PRICE_SHIFT, _PRICE_CEILING) if kind == "prices" else values


def _correlated(kind: str, component: str, zone: int, hours: np.ndarray, seed: int) -> np.ndarray:
    """One zone's component of four correlated standard normal processes."""
    group, place = divmod(zone, len(_ZONES))
    upper = np.zeros((len(_ZONES), len(_ZONES)))
    upper[np.triu_indices(len(_ZONES), 1)] = _BETWEEN_ZONES[kind]
    weights = np.linalg.cholesky(np.eye(len(_ZONES)) + upper + upper.T)[place, : place + 1]
    return weights @ [
        ar1_process(
            hours, seed, f"zone {kind} {component} {group} {source}", _AUTOCORRELATIONS[component]
        )
        for source in range(place + 1)
    ]
