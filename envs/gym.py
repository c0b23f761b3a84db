"""The simulator as Gymnasium environments. Importing this module registers them.

    env = gymnasium.make("envs.gym:edgeflex/Frame-v0", edges=20, tasks=100)

An *agent* turns what a scheduler may see into observations, and turns actions into decisions. The
registered environments get their agents from `schedulers.gym`.
"""

import copy
import logging
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any, Protocol

import gymnasium
import numpy as np

from envs.errors import DataWarning, InputError
from envs.scenario import Scenario
from envs.settings import Settings
from envs.simulator import Policy, Simulator
from envs.storage.instance import read_instance
from envs.streams import FIRST_TRAINING_SEED, FIRST_TUNING_SEED, stream
from envs.traces import TraceSource, load_traces, years
from envs.traces.own.jobs import first_hour
from envs.world.generator import build_scenario
from envs.world.own import table_sizes

_log = logging.getLogger(__name__)

_RESET_OPTIONS = ("scenario_seed", "prices_start")

StepResult = tuple[np.ndarray, float, bool, bool, dict[str, Any]]


class GymPolicy(Policy, Protocol):
    """A scheduler that leaves one kind of decision, on a `Frame` or a `Slot`, to actions."""

    observation_bound: float

    def space_sizes(self, zones: int) -> tuple[int, int]: ...
    def observation(self, view: Any) -> np.ndarray: ...
    def decide(self, view: Any, action: np.ndarray) -> Any: ...


class _SimulatorEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """An episode is one horizon. Its rewards, times `reward_unit`, add up to minus its score."""

    _billed: float  # of the current frame, so far

    def __init__(
        self,
        agent: GymPolicy,
        *,
        scenario: Scenario | str | Path | None = None,
        traces: TraceSource | None = None,
        render_mode: None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            # On a TypeError, Stable-Baselines3 tries again without render_mode.
            raise TypeError("This environment draws nothing. Leave render_mode out.")
        if scenario is not None and (traces is not None or settings):
            raise InputError("A scenario is complete. Give it without traces or settings.")
        self._agent = copy.deepcopy(
            agent
        )  # the members of a vector environment are given one agent
        self._fixed = (
            read_instance(Path(scenario)) if isinstance(scenario, str | Path) else scenario
        )
        self._settings = Settings().replace(**settings)
        self._traces = None if traces is None else load_traces(traces, self._settings)
        if self._traces is not None:
            sizes = table_sizes(self._settings, self._traces)
            self._settings = Settings().replace(**sizes | settings)
        self._running = False
        self._starts = self._training_starts()
        zones = self._fixed.system.zones if self._fixed else len(self._settings.zone_sizes)
        observed, acted = agent.space_sizes(zones)
        bound = agent.observation_bound
        self.observation_space = gymnasium.spaces.Box(-bound, bound, (observed,))
        self.action_space = gymnasium.spaces.Box(-1, 1, (acted,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start a new week, which is drawn from the seeds that are kept for training.

        With real prices, the seed also picks a week of prices that evaluation does not use. The
        options `scenario_seed` and `prices_start` choose the seed and the week yourself.
        """
        super().reset(seed=seed)
        options = options or {}
        if unknown := [str(key) for key in options if key not in _RESET_OPTIONS]:
            message = f"reset() ignores the options {', '.join(unknown)}. It knows "
            warnings.warn(message + " and ".join(_RESET_OPTIONS) + ".", DataWarning, stacklevel=2)
        week = int(self.np_random.integers(FIRST_TRAINING_SEED, FIRST_TUNING_SEED))
        week = options.get("scenario_seed", week)
        settings = self._settings
        if start := options.get("prices_start"):
            if not self._has_real_prices():
                raise InputError(
                    "prices_start picks a week of your own prices, but this environment has none. "
                    "Give gymnasium.make `traces=` with a folder that holds prices."
                )
            settings = settings.replace(prices_start=str(start))
        elif self._starts and week >= FIRST_TRAINING_SEED:
            settings = settings.replace(prices_start=self._starts[week % len(self._starts)])
        self._scenario = self._fixed or build_scenario(settings, self._traces, week)
        system = self._scenario.system
        self._simulator = Simulator(self._scenario, type(self._agent).__name__)
        self._agent.start(system, stream(week, "scheduler"))
        # The unit of reward is the expected cost of one step's inference energy at past prices.
        energy = system.expected_gflop.sum() * system.energy_per_gflop.mean()
        self._unit = float(np.abs(system.past_price).mean() * energy / self._steps()) or 1.0
        self._begin_frame()
        self._running = True
        info = {"scenario_seed": week, "reward_unit": self._unit}
        if start := _price_start(self._scenario):
            info["prices_start"] = start
        return self._observation(), info

    def step(self, action: np.ndarray) -> StepResult:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset().")
        action = np.asarray(action, dtype=float)
        if action.shape != self.action_space.shape or not np.isfinite(action).all():
            size = gymnasium.spaces.flatdim(self.action_space)
            raise InputError(f"An action is {size} finite numbers, not {action}.")
        self._running = False  # it stays False if the referee rejects the action
        self._play(action)
        simulator, info = self._simulator, {}
        if simulator.in_frame:
            # This frame's price may not be announced yet, so the reward must not reveal it.
            price = self._frame.latest_tariff + self._frame.event_price
            bill = self._inference_cost(price) + self._drop_penalty()
        else:
            info = self._frame_info()
            bill = sum(info["costs"].values()) + info["penalty"]
        reward = float(self._billed - bill) / self._unit
        self._billed = bill
        if simulator.done:
            nothing = np.zeros(gymnasium.spaces.flatdim(self.observation_space), np.float32)
            return nothing, reward, True, False, info | {"totals": simulator.schedule.totals()}
        if not simulator.in_frame:
            self._begin_frame()
        self._running = True
        return self._observation(), reward, False, False, info

    def _has_real_prices(self) -> bool:
        return self._traces is not None and bool(self._traces.sources["prices"]["files"])

    def _training_starts(self) -> list[str]:
        """The weeks of real prices to draw from. Empty if the week is fixed, or synthetic."""
        traces, settings = self._traces, self._settings
        if traces is None or not self._has_real_prices():
            return []
        if settings.prices_start:
            _log.warning("Every episode has the prices of prices_start. Evaluate on another week.")
            return []
        evaluated = _price_start(build_scenario(settings, traces))
        dated_jobs = first_hour(traces.jobs) is not None
        usable = traces.price_weeks(settings.frames)[0]
        others = _apart(usable, evaluated, settings.frames) if evaluated and not dated_jobs else []
        early = years.before_last_year(usable, settings.frames)
        before_the_suite = [start for start in others if start in early]
        starts = before_the_suite or others
        if not starts:
            cause, remedy = (
                ("The dates in tasks/ allow", "Give the jobs' windows in frames")
                if dated_jobs
                else ("The data has", "Add earlier weeks")
            )
            warnings.warn(
                f"{cause} no other week of prices than the one that evaluation uses, so every "
                f"episode trains on those very prices. {remedy}, or leave traces out.",
                DataWarning,
                stacklevel=3,
            )
        elif before_the_suite:
            _log.info("Episodes draw on %d weeks of prices before the last year.", len(starts))
        else:
            _log.warning(
                "Episodes draw on %d other weeks of prices than a sweep's. None lies before the "
                "last year, so `suite` and `study weeks` may evaluate on them.",
                len(starts),
            )
        return starts

    def _steps(self) -> int:
        raise NotImplementedError

    def _observation(self) -> np.ndarray:
        raise NotImplementedError

    def _play(self, action: np.ndarray) -> None:
        raise NotImplementedError

    def _begin_frame(self) -> None:
        self._frame = self._simulator.frame()
        self._billed = 0.0
        self._agent.observe(self._frame)

    def _start_frame_with(self, rounds: np.ndarray) -> None:
        rounds = self._simulator.train(rounds)
        if self._scenario.system.has_batteries:
            self._simulator.use_batteries(self._agent.plan_battery(self._frame, rounds))

    def _inference_cost(self, tariff: np.ndarray) -> float:
        schedule, index = self._simulator.schedule, self._frame.index
        delay_cost = self._scenario.system.inference_delay_weight * schedule.inference_delay[index]
        return float((tariff @ schedule.hosted_energy[index] + delay_cost).sum())

    def _drop_penalty(self) -> float:
        dropped = self._simulator.schedule.dropped[self._frame.index]
        return float(dropped @ self._scenario.system.drop_penalty)

    def _frame_info(self) -> dict[str, Any]:
        """The work and the costs of the frame that has just ended."""
        scenario, schedule, index = self._scenario, self._simulator.schedule, self._frame.index
        missed = schedule.unfinished * (scenario.tasks.deadline == index)
        return {
            "rounds": float(schedule.rounds[index].sum()),
            "training_cost": float(schedule.rounds[index] @ scenario.round_cost[index]),
            "inference_cost": self._inference_cost(scenario.rates.grid_energy[index]),
            "costs": schedule.costs_in(index),
            "penalty": self._drop_penalty() + float(missed @ scenario.tasks.shortfall_penalty),
        }


def _apart(starts: list[str], start: str, frames: int) -> list[str]:
    """The `starts` whose horizons do not overlap the horizon that begins at `start`."""
    first, horizon = years.start_of(start), timedelta(hours=frames)
    return [each for each in starts if abs(years.start_of(each) - first) >= horizon]


def _price_start(scenario: Scenario) -> str | None:
    return scenario.starts.get("prices")


class FrameEnv(_SimulatorEnv):
    """A step is a frame: the action decides its rounds, and the agent routes its slots."""

    def _steps(self) -> int:
        return self._scenario.system.frames

    def _observation(self) -> np.ndarray:
        return self._agent.observation(self._frame)

    def _play(self, action: np.ndarray) -> None:
        self._start_frame_with(self._agent.decide(self._frame, action))
        while self._simulator.in_frame:
            self._simulator.route(self._agent.route_requests(self._simulator.slot()))


class SlotEnv(_SimulatorEnv):
    """A step is a slot: the action decides its routes, and the agent plans each frame's rounds."""

    def _steps(self) -> int:
        return self._scenario.system.frames * self._scenario.system.slots

    def _begin_frame(self) -> None:
        super()._begin_frame()
        self._start_frame_with(self._agent.plan_rounds(self._frame))

    def _observation(self) -> np.ndarray:
        return self._agent.observation(self._simulator.slot())

    def _play(self, action: np.ndarray) -> None:
        self._simulator.route(self._agent.decide(self._simulator.slot(), action))


# Gymnasium assumes that a higher version replaces a lower one, but all of ours stay in use.
warnings.filterwarnings("ignore", r".*edgeflex/\w+-v\d is out of date", DeprecationWarning)
gymnasium.register("edgeflex/Frame-v0", "schedulers.gym:make_frame_env")
gymnasium.register("edgeflex/Slot-v0", "schedulers.gym:make_slot_env")
gymnasium.register("edgeflex/Frame-v1", "schedulers.gym:make_zoned_frame_env")
gymnasium.register("edgeflex/Frame-v2", "schedulers.gym:make_battery_frame_env")
gymnasium.register("edgeflex/Slot-v1", "schedulers.gym:make_zoned_slot_env")
