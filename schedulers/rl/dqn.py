"""Training the Q-network that all tasks share.

A task's value is the expected saving on each of its remaining rounds, relative to its usual cost.
So if a frame runs a share f of the remaining rounds, the reward is f x (1 - cost / usual cost), and
a share f of the episode has ended. Rounds that the guard forces count like any other, and rounds
that are unfinished at the deadline cost their penalty. A rise of an edge's peak is charged to the
tasks that trained there.
"""

from typing import Literal, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3 import DQN

from envs.observations import Frame, Routes, Slot
from envs.scenario import Scenario, tariff_of
from envs.schedule import Schedule
from envs.simulator import simulate
from schedulers.costs import rounds_behind
from schedulers.rl.agent import ROUNDS_ACTIONS, Agent
from schedulers.rl.features import TASK_FEATURES
from schedulers.rl.network import Network
from schedulers.rl.training import Learner, Transitions, decay
from schedulers.tuned import Track

_EXPLORATION = (0.15, 0.05)
_LATE_STARTERS = 0.1


class _Method(NamedTuple):
    # DQN's Huber loss is linear beyond 1, so a large scale softens the losses on bad channels. That
    # suits a task that sees its channel. Any other task must learn from rare, large losses.
    reward_scale: float
    guard: float  # while training. It is fixed, so that `tune` can search it with one network.
    steps_per_target: int = 50
    gamma: float = 0.997  # just enough to offset the upward bias of a maximum over noisy values
    weight_decay: float = 1e-4


_ON_RADIO = {"last": _Method(0.25, guard=0.4), "current": _Method(2.0, guard=0.1)}
# Under a limit on rounds, one frame decides a small share of a task. That effect must propagate
# back over many frames, and is so small that the usual weight decay or discount would hide it.
_IN_THE_FLEET = _Method(0.25, guard=0.1, steps_per_target=20, gamma=1.0, weight_decay=1e-6)


class _RoundsPlayer(Agent):
    """Plays a week's rounds and keeps its choices. It routes only if peaks depend on that."""

    network: Network | None = None
    exploration: float = 0.0
    first_frames: np.ndarray | None = None  # by task id: until then, the task waits

    def reset(self) -> None:
        self.choices: list[tuple[np.ndarray, ...]] = []

    def plan_rounds(self, frame: Frame) -> np.ndarray:
        if self.network is None:
            return self.fit(frame, rounds_behind(frame))
        features, ids = self.describe_tasks(frame), frame.task_ids
        actions = self.network.best_actions(features)
        if self.first_frames is not None:
            explores = self.random.random(len(ids)) < self.exploration
            actions[explores] = self.random.integers(ROUNDS_ACTIONS, size=explores.sum())
            actions[frame.index < self.first_frames[ids]] = 0
        index = np.full(len(ids), frame.index)
        self.choices.append((index, ids, frame.rounds_left, features, actions))
        return self.rounds_for(frame, actions)

    def route_requests(self, slot: Slot) -> Routes:
        if slot.system.has_demand_charge:
            return self.route_within_peaks(slot)
        nobody = np.zeros(0, dtype=int)
        return Routes(nobody, nobody, nobody, np.zeros(0))


def _usual_tariff(week: Scenario) -> np.ndarray:
    """(zones,) The mean absolute tariff, before the week and in it."""
    past = tariff_of(week.zone_past_price, week.past_carbon, week.system.carbon_price)
    return np.abs(np.vstack([past, week.tariff])).mean(axis=0)


def _peak_cost(schedule: Schedule, frame: np.ndarray, task: np.ndarray) -> np.ndarray:
    """The demand charge that the rounds of each `task` in each `frame` caused."""
    week = schedule.scenario
    rise = np.diff(schedule.running_peak, axis=0, prepend=0)
    energy = schedule.rounds[frame, task, None] * week.round_edge_energy(frame, task)
    training = np.zeros(rise.shape)
    np.add.at(training, frame, energy)
    caused = np.divide(np.minimum(rise, training), training, out=0 * rise, where=training > 0)
    return (energy * caused[frame]) @ week.rates.peak


class RoundsLearner(Learner):
    steps_per_week = 100
    slots = 1
    model: DQN

    def __init__(
        self, seed: int, costs: Literal["last", "current"], track: Track = "paper"
    ) -> None:
        super().__init__(seed, track)
        self._costs = costs
        self.method = _ON_RADIO[costs] if track == "paper" else _IN_THE_FLEET
        actions: Discrete = Discrete(ROUNDS_ACTIONS)
        self.model = self.build(
            DQN,
            TASK_FEATURES,
            actions,
            gamma=self.method.gamma,
            batch_size=512,
            buffer_size=600_000,
        )
        decay(self.model.policy.optimizer, self.method.weight_decay)

    def layers(self) -> torch.nn.Module:
        return self.model.q_net

    def update(self, steps: int) -> None:
        for done in range(0, steps, self.method.steps_per_target):
            super().update(min(self.method.steps_per_target, steps - done))
            self.model.q_net_target.load_state_dict(self.model.q_net.state_dict())

    def score(self, week: Scenario, network: Network | None) -> float:
        schedule, _ = simulate(week, self._player(network), name="rl")
        peak_cost = schedule.running_peak[-1] @ week.rates.peak
        penalty = schedule.unfinished @ week.tasks.shortfall_penalty
        return float(schedule.training_cost.sum() + peak_cost + penalty)

    def explore(self, week: Scenario) -> Transitions:
        tasks, player = week.tasks, self._player(self.network())
        player.exploration = float(np.interp(self.progress, (0, 0.5), _EXPLORATION))
        # Some tasks start late, or an eager policy would never learn what waiting is worth.
        late = self.random.random(len(tasks)) < _LATE_STARTERS
        first_frames = late * self.random.integers(tasks.arrival, tasks.deadline + 1)
        player.first_frames = first_frames[np.argsort(tasks.arrival, kind="stable")]
        schedule, _ = simulate(week, player, name="rl", seed=int(self.random.integers(2**31)))
        return self._transitions(schedule, player.choices)

    def _player(self, network: Network | None) -> _RoundsPlayer:
        return _RoundsPlayer(costs=self._costs, guard=self.method.guard, network=network)

    def _transitions(
        self, schedule: Schedule, choices: list[tuple[np.ndarray, ...]]
    ) -> Transitions:
        week, tasks = schedule.scenario, schedule.scenario.tasks
        columns = [np.concatenate(column) for column in zip(*choices, strict=True)]
        by_task = np.argsort(columns[1], kind="stable")
        frame, ids, left, features, actions = (column[by_task] for column in columns)
        task = np.argsort(tasks.arrival, kind="stable")[ids]

        energy = tasks.zone_round_energy.mean(axis=0)[task]
        delay_cost = week.system.training_delay_weight * tasks.round_delay.mean(axis=0)[task]
        usual = energy @ _usual_tariff(week) + delay_cost
        if self._costs == "current":
            cost = week.round_cost[frame, task]
        else:  # a channel drawn anew each frame would only add noise to what was not seen
            cost = (week.rates.grid_energy[frame] * energy).sum(axis=1) + delay_cost
        share = schedule.rounds[frame, task] / left
        due = frame == tasks.deadline[task]
        rewards = share * (1 - cost / usual) - _peak_cost(schedule, frame, task) / (left * usual)
        rewards += due * (1 - share) * (1 - tasks.shortfall_penalty[task] / usual)
        # The next row is the same task's next frame, unless the task has ended.
        following = np.roll(features, -1, axis=0)
        ended = np.where(due, 1.0, share)
        return Transitions(features, actions, self.method.reward_scale * rewards, following, ended)
