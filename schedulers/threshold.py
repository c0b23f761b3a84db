"""The usual carbon-aware rule: train whenever energy is cheap by recent standards."""

from typing import ClassVar

import numpy as np

from envs.observations import Frame, Routes, Slot
from schedulers.base import Scheduler, Weighs
from schedulers.forecast import TariffForecast
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option


class Threshold(Tunable, Scheduler):
    """Runs a task at full speed whenever its zones' tariff is low compared with recent ones."""

    tuned_as: ClassVar[str] = "threshold"

    guard: float = guard_option(TUNED)
    share: float = option(
        TUNED,
        "The quantile of recent tariffs up to which a tariff counts as low.",
        ge=0,
        le=1,
        search=(0.1, 0.9),
    )
    recent: int = option(48, "How many past frames count as recent.", ge=1)

    @property
    def weighs(self) -> Weighs:
        return "none"

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        self._tariff = TariffForecast.at(frame, 1).expected[0] + frame.event_price
        energy = frame.zone_round_energy.T
        low = np.quantile(frame.zone_tariffs[-self.recent :] @ energy, self.share, axis=0)
        # A tie runs now, regardless of rounding error.
        is_low = self._tariff @ energy <= low + 1e-9 * np.abs(low)
        return self.fit(frame, frame.rounds_left * is_low)

    def route_requests(self, slot: Slot) -> Routes:
        return self.route_within_peaks(slot, self._tariff)
