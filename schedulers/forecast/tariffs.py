"""A Gaussian-process forecast of each zone's tariff, on a scale that compresses spikes.

A tariff is the sum of a slowly changing daily shape, a weather effect that lasts about a day, and
noise that lasts hours. Markets differ in how much they have of each, so the forecast averages
several kernels, weighted by their marginal likelihood on the zone's past.
"""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from envs.errors import InputError
from envs.observations import Frame
from schedulers.guard import DAY

_MEMORY = 9 * DAY
_LONGEST_LEAD = 4 * DAY  # beyond this, the forecast's last day repeats
_NOISE, _DAILY = (0.03, 0.4, 2.5), (0.4, 2.5)  # variances, where the weather's is 1
_EVIDENCE = 0.3  # real tariffs are not Gaussian, so their likelihood is not taken at full weight
_KNEE = np.arcsinh(2) + 0.4  # about 1.5 times the usual tariff; spikes are squeezed from here on
_HIGHEST = _KNEE + 1.2  # a forecast stays below a few hundred times the usual tariff


class _KernelFactors(NamedTuple):
    """The Cholesky factor of each kernel's covariance over hours, and that factor's inverse."""

    factor: np.ndarray  # (kernels, hours, hours)
    inverse: np.ndarray


class TariffForecast:
    """A forecast of each zone's tariffs in `horizon` frames, of which the first is the present one.

    Args:
        past: (frames, zones) tariffs up to the last frame's, oldest first. One frame is enough.
        horizon: How many frames to forecast.
        announced: (frames, zones) tariffs that are known, from the present frame on.

    Attributes:
        expected: (horizon, zones) The median forecast. Announced tariffs are unchanged.

    Raises:
        InputError: A shape is wrong, a tariff is not finite, or the horizon is negative.

    >>> day = 50 + 20 * np.sin(np.arange(24) * np.pi / 12)
    >>> forecast = TariffForecast(np.tile(day, 7)[:, None], 24)
    >>> int(forecast.expected.argmax()), int(forecast.expected.argmin())
    (6, 18)
    """

    def __init__(self, past: np.ndarray, horizon: int, announced: np.ndarray | None = None) -> None:
        past = np.asarray(past, dtype=float)
        announced = np.asarray(past[:0] if announced is None else announced, dtype=float)
        if past.ndim != 2 or not past.size or announced.shape[1:] != past.shape[1:]:
            raise InputError(
                f"A forecast needs past and announced tariffs of shape (frames, zones), with at "
                f"least one past frame. It got {past.shape} and {announced.shape}."
            )
        if horizon < 0:
            raise InputError(f"The forecast's horizon is {horizon}. Use 0 or more frames.")
        self._announced = announced[:horizon]
        known = np.vstack([past[-_MEMORY:], self._announced])[-_MEMORY:]
        if not np.isfinite(known).all():
            raise InputError("A forecast needs finite tariffs, but some are NaN or infinite.")
        unknown = np.arange(horizon - len(self._announced))
        self._row = np.where(unknown < _LONGEST_LEAD, unknown, _LONGEST_LEAD - DAY + unknown % DAY)
        self._fit(known, min(len(unknown), _LONGEST_LEAD))
        self.expected = self._tariffs(self._mean)

    @classmethod
    def at(cls, frame: Frame, horizon: int) -> "TariffForecast":
        """The forecast from all that `frame` shows, for it and the `horizon - 1` frames after."""
        announced = frame.announced_tariffs.reshape(-1, len(frame.zone_cap))
        return cls(frame.zone_tariffs, horizon, announced)

    def futures(self, shocks: np.ndarray) -> np.ndarray:
        """Sample equally likely paths of the tariffs.

        Args:
            shocks: (futures, horizon, zones) standard normal samples. Zeros give `expected`.

        Returns:
            (futures, horizon, zones) tariffs.

        Raises:
            InputError: `shocks` has another shape.
        """
        if shocks.shape[1:] != self.expected.shape:
            horizon, zones = self.expected.shape
            raise InputError(f"Shocks are (futures, {horizon}, {zones}), not {shocks.shape}.")
        shocks = shocks[:, len(self._announced) :][:, : len(self._mean)]
        return self._tariffs(self._mean + (self._response @ shocks.T).T)

    def _fit(self, known: np.ndarray, ahead: int) -> None:
        size, hours = np.abs(known), len(known)
        usual = np.maximum(np.median(size, axis=0), size.mean(axis=0) / 4)
        self._unit = usual / 2
        level = np.arcsinh(np.divide(known, self._unit, out=0 * known, where=usual > 0))
        level = np.minimum(level, _KNEE) + np.log1p(2 * np.maximum(level - _KNEE, 0)) / 2
        centre = level.mean(axis=0)

        kernels, later = _kernel_factors(), slice(hours, hours + ahead)
        innovations = kernels.inverse[:, :hours, :hours] @ (level - centre)
        variance = (innovations**2).mean(axis=1) + 1e-18
        spread = np.log(np.einsum("mii->mi", kernels.factor)[:, :hours]).sum(axis=1)
        fit = -spread[:, None] - hours / 2 * np.log(variance)
        weight = np.exp(_EVIDENCE * (fit - fit.max(axis=0)))
        weight /= weight.sum(axis=0)
        means = kernels.factor[:, later, :hours] @ innovations
        self._mean = centre + (weight[:, None] * means).sum(axis=0)
        # (zones, ahead, ahead) What a shock in one frame adds to each later one.
        self._response = np.tensordot(
            weight * np.sqrt(variance), kernels.factor[:, later, later], (0, 0)
        )

    def _tariffs(self, level: np.ndarray) -> np.ndarray:
        """The announced tariffs, followed by those at `level`."""
        spike = np.clip(level, _KNEE, _HIGHEST) - _KNEE
        tariffs = self._unit * np.sinh(np.minimum(level, _KNEE) + np.expm1(2 * spike) / 2)
        announced = np.broadcast_to(self._announced, (*level.shape[:-2], *self._announced.shape))
        return np.concatenate([announced, tariffs[..., self._row, :]], axis=-2)


def covariance(lag: np.ndarray, noise: float, daily: float) -> np.ndarray:
    """The covariance of tariffs `lag` hours apart. The constants suit four US zones in 2022."""

    def same_hour(width: float) -> np.ndarray:
        return np.exp(-2 * (np.sin(np.pi * lag / DAY) / width) ** 2)

    shape = daily * (same_hour(1) + same_hour(0.3) / 10) * np.exp(-lag / 600)
    weather = np.exp(-lag / 36) + same_hour(1) * np.exp(-lag / 40) / 4
    return 0.3 + shape + weather + noise * np.exp(-lag / 2) + 0.01 * (lag == 0)


@cache
def _kernel_factors() -> _KernelFactors:
    hour = np.arange(_MEMORY + _LONGEST_LEAD)
    lag = np.abs(hour[:, None] - hour)
    kernels = [covariance(hour, *each)[lag] for each in itertools.product(_NOISE, _DAILY)]
    factor = np.linalg.cholesky(kernels)
    # The leading block of a triangular matrix's inverse serves any shorter past.
    return _KernelFactors(factor, np.linalg.inv(factor[:, :_MEMORY, :_MEMORY]))
