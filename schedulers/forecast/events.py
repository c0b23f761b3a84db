"""A forecast of each zone's caps and events, from those seen and announced so far."""

import numpy as np

from envs.errors import RunError
from envs.observations import Frame, System
from schedulers.guard import DAY
from schedulers.reserve import Reserve

_WEEK = 7 * DAY
_HALF_LIFE = 2 * DAY
_GOES_ON = 3
# Log odds of an event, from a logistic regression on US zones in 2022 and synthetic ones.
_BASE, _SAME_HOUR, _EXPENSIVE_HOUR = -5.0, 1.8, 4.1
_AFTER_EVENT, _AFTER_CALM, _FADING = 2.3, -0.85, 0.7
_FIRST_GUESS = (0.3, 0.7)  # shares of its usual energy that a zone keeps, until one has been seen


class EventForecast:
    """Forecasts each zone's caps. Create one in `reset`, and call `observe` in every frame.

    A cap counts as an event if it is tight enough to restrict training, as for the deadline guard.
    Row 0 of each forecast is the frame observed last. Announced caps are returned unchanged.

    Args:
        system: The scheduler's `self.system`.

    >>> import bench
    >>> from schedulers import Scheduler
    >>> class Wary(Scheduler):
    ...     def reset(self):
    ...         self.events = EventForecast(self.system)
    ...     def plan_rounds(self, frame):
    ...         self.events.observe(frame)
    ...         threat = self.events.chance(6)[1:].max()
    ...         return self.fit(frame, frame.pace * (1 + threat))
    >>> week = bench.make_scenario(edges=5, frames=12, slots=1, tasks=4)
    >>> len(bench.run(Wary, week, regret=False).runs)
    1
    """

    def __init__(self, system: System) -> None:
        self._reserve = Reserve(system)
        self._now, self._known = -1, 0  # the present frame, and how many frames' caps are known
        self._caps = np.full((system.frames, system.zones), np.inf)
        self._events = np.zeros(self._caps.shape, dtype=bool)
        self._usual = self._reserve.zone_inference_energy.copy()  # and training at pace
        self._training = np.zeros(self._caps.shape)
        self._tariffs = np.zeros((1, system.zones))

    def observe(self, frame: Frame) -> None:
        """Record the caps of `frame`, and those that it announces.

        Raises:
            RunError: It is not the frame after the last one observed.
        """
        if frame.index != self._now + 1:
            raise RunError(
                f"An EventForecast expected frame {self._now + 1}, and got frame {frame.index}. "
                "Make a new one in reset(), and call observe(frame) once in every frame."
            )
        now = self._now = frame.index
        self._known = now + 1 + len(frame.announced_caps)
        self._caps[now : self._known] = [frame.zone_cap, *frame.announced_caps]
        self._events[now : self._known] = self._reserve.events(frame)
        # A task counts to its deadline, however early it is done.
        new = frame.arrival == now
        within = np.arange(now, len(self._caps))[:, None] <= frame.deadline[new]
        self._training[now:] += (within * frame.pace[new]) @ frame.zone_round_energy[new]
        self._usual[now:] = self._reserve.zone_inference_energy[now:] + self._training[now]
        self._tariffs = frame.zone_tariffs[-_WEEK:]

    def caps(self, horizon: int) -> np.ndarray:
        """(horizon, zones) A point forecast: the known caps, then those of a day before.

        An event in the last known frame goes on for three more.
        """
        frames, known = self._frames(horizon), self._known
        model = np.where(frames < known, frames, known - DAY + (frames - known) % DAY)
        caps = np.where(model[:, None] >= 0, self._caps[np.maximum(model, 0)], np.inf)
        goes_on = np.outer((frames >= known) & (frames < known + _GOES_ON), self._events[known - 1])
        return np.where(goes_on, np.minimum(caps, self._caps[known - 1]), caps)

    def chance(self, horizon: int) -> np.ndarray:
        """(horizon, zones) The probability of an event, from a logistic regression.

        It is higher at hours of the day that had events or have high tariffs, and just after one.
        """
        frames, seen = self._frames(horizon), self._events[: self._known]
        lately, hour = self._share_by_hour(seen), frames % DAY
        fading = _FADING ** np.maximum(frames - len(seen), 0)
        odds = _BASE + _SAME_HOUR * np.sqrt(lately[hour])
        odds += _EXPENSIVE_HOUR * self._tariff_rank()[hour]
        odds += np.outer(fading, np.where(seen[-1], _AFTER_EVENT, _AFTER_CALM))
        # The regression knows neither a scenario without events, nor one with a cap every day.
        chance = np.maximum(1 / (1 + np.exp(-odds)), lately[hour] ** 4)
        if not seen.any():
            chance /= 1 + (len(seen) / _HALF_LIFE) ** 2
        known = frames < len(seen)
        chance[known] = seen[frames[known]]
        return chance

    def depths(self) -> np.ndarray:
        """The share of its zone's usual energy that each event so far has left, deepest first."""
        seen = self._events & (self._usual > 0)
        return np.sort(self._caps[seen] / self._usual[seen] if seen.any() else _FIRST_GUESS)

    def futures(
        self, uniform_samples: np.ndarray | None = None, *, luck: np.ndarray | None = None
    ) -> np.ndarray:
        """Sample equally likely paths of the caps.

        Args:
            uniform_samples: (futures, horizon, zones) values between 0 and 1. A sample below the
                `chance` is an event. The lower the sample, the deeper the event among those seen.
            luck: The name that `uniform_samples` had in release 0.2.

        Returns:
            (futures, horizon, zones) caps, with inf for none.

        Raises:
            TypeError: No samples are given.
        """
        samples = luck if uniform_samples is None else uniform_samples
        if samples is None:
            raise TypeError("futures() needs uniform_samples, of shape (futures, horizon, zones).")
        frames = self._frames(samples.shape[1])
        chance, kept = self.chance(len(frames)), self.depths()
        share = np.interp(samples / np.maximum(chance, 1e-9), np.linspace(0, 1, len(kept)), kept)
        usual = self._usual[np.minimum(frames, len(self._usual) - 1)]
        caps = np.where(samples < chance, share * usual, np.inf)
        known = frames < self._known
        caps[:, known] = self._caps[frames[known]]
        return caps

    def _frames(self, horizon: int) -> np.ndarray:
        if self._now < 0:
            raise RunError("An EventForecast has seen nothing yet. Call observe(frame) first.")
        return self._now + np.arange(horizon)

    @staticmethod
    def _share_by_hour(seen: np.ndarray) -> np.ndarray:
        """(24, zones) The share of recent frames at about that hour that had an event."""
        frames = np.arange(len(seen))
        apart = np.abs((np.arange(DAY)[:, None] - frames + DAY // 2) % DAY - DAY // 2)
        weight = np.maximum(2 - apart, 0) / 4 * 0.5 ** (frames[::-1] / _HALF_LIFE)
        return weight @ seen / (weight.sum(axis=1, keepdims=True) + 0.2)

    def _tariff_rank(self) -> np.ndarray:
        """(24, zones) Each hour's rank in the day by the past week's tariffs, from 0 to 1."""
        hours = np.eye(DAY)[(self._now + np.arange(-len(self._tariffs), 0)) % DAY].T
        rank = _centred_rank(self._tariffs)
        by_hour = hours @ rank / np.maximum(hours.sum(axis=1, keepdims=True), 1)
        return 0.5 + _centred_rank(by_hour) / (DAY - 1)


def _centred_rank(values: np.ndarray) -> np.ndarray:
    """Each value's rank in its column, around 0. Equal values have equal ranks."""
    ranks = [
        np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(np.sort(values.T), values.T, strict=True)
    ]
    return (np.transpose(ranks) - len(values)) / 2
