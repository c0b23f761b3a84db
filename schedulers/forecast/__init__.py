"""Forecasts of tariffs and events, from the past and what is announced."""

from schedulers.forecast.events import EventForecast
from schedulers.forecast.tariffs import TariffForecast

__all__ = ["EventForecast", "TariffForecast"]
