"""RORO-min of Lechowicz et al., "Online Conversion with Switching Costs" (2024, arXiv:2310.20598).

Each task is one instance of their problem. It must buy all its rounds before its deadline, at
costs between L and U, and pays beta for each round of change in its speed.
docs/background/schedulers.md says what we adapted.
"""

from typing import ClassVar

import numpy as np

from envs.observations import Frame
from schedulers.base import Scheduler
from schedulers.costs import TaskTable, rounds_behind
from schedulers.forecast import TariffForecast
from schedulers.guard import guard_option
from schedulers.options import TUNED, Tunable, option
from schedulers.wait_awhile import speed_option


def competitive_ratio(low: np.ndarray, high: np.ndarray, beta: float | np.ndarray) -> np.ndarray:
    """The paper's alpha, for costs with 0 < low and 2 beta < high - low."""
    from scipy.special import lambertw

    b = 2 * beta / high
    return 1 / (lambertw((b + low / high - 1) * np.exp(b - 1)).real - b + 1)


def progress_at(
    cost: np.ndarray, low: np.ndarray, high: np.ndarray, beta: float | np.ndarray
) -> np.ndarray:
    """The share w of a task at which the threshold has fallen to `cost`.

    The threshold is phi(w) = U - beta - (U - U / alpha - 2 beta) exp(w / alpha).
    """
    alpha = competitive_ratio(low, high, beta)
    growth = (high - beta - cost) / (high - high / alpha - 2 * beta)
    return alpha * np.log(np.maximum(growth, 1e-300))


class Roro(Tunable, Scheduler):
    """Trains while a round costs less than a threshold that falls as the task progresses."""

    tuned_as: ClassVar[str] = "roro"

    guard: float = guard_option(TUNED)
    speed: float = speed_option()
    low: float = option(
        TUNED, "The quantile of recent costs that stands for L.", ge=0, le=0.5, search=(0, 0.5)
    )
    high: float = option(
        TUNED, "The quantile of recent costs that stands for U.", ge=0.5, le=1, search=(0.5, 1)
    )
    recent: int = option(168, "How many past frames count as recent.", ge=1)
    switching_cost: float = option(
        0.0, "The cost of each round of change between a task's consecutive frames (beta).", ge=0
    )

    def reset(self) -> None:
        self._previous = TaskTable()
        self._sums = TaskTable(self.system.zones + 1)  # of a round's energy by zone and delay cost

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        ids, beta = frame.task_ids, self.switching_cost
        cost, low, high = self._costs(frame)
        total = frame.pace * (frame.deadline - frame.arrival + 1)
        done = total - frame.rounds_left

        # The paper needs beta < (U - L) / 2. Otherwise no change of speed can pay for itself.
        valid = high - low > 2 * beta + 1e-6 * high
        wanted = rounds_behind(frame)
        # Minimising the cost of x rounds, plus switching, minus the integral of the threshold
        # gives: ramp on to at least `on`, ramp off to at most `off`, and otherwise keep the speed.
        on, off = (
            total[valid] * progress_at(marginal[valid], low[valid], high[valid], beta) - done[valid]
            for marginal in (cost + beta, cost - beta)
        )
        wanted[valid] = np.clip(self._previous[ids][valid], on, off)

        rate = np.minimum(np.ceil(self.speed * frame.pace), self._guard.usual_limit(frame))
        compulsory = frame.rounds_left - rate * frame.frames_left
        self._previous[ids] = rounds = self.fit(
            frame, np.maximum(np.minimum(wanted, rate), compulsory)
        )
        return rounds

    def _costs(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(tasks,) each: the expected cost of a round now, and the estimates of L and U."""
        delay_cost = self.system.training_delay_weight * frame.round_delay
        tariff = TariffForecast.at(frame, 1).expected[0] + frame.event_price
        cost = frame.zone_round_energy @ tariff + delay_cost
        self._sums[frame.task_ids] += np.column_stack([frame.zone_round_energy, delay_cost])
        usual = self._sums[frame.task_ids].T / (frame.index - frame.arrival + 1)
        past = frame.zone_tariffs[-self.recent :] @ usual[:-1] + usual[-1]
        low, high = np.quantile(past, [self.low, self.high], axis=0)
        # The paper needs L > 0. Every round must be bought, so a shift changes no optimum.
        shift = np.maximum(0.01 * (high - low) - low, 0)
        return cost + shift, low + shift, high + shift
