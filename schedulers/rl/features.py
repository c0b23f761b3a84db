"""What a learner sees: bounded ratios, so that units and the size of the network do not matter."""

import numpy as np

from envs.observations import Frame, Slot
from schedulers.costs import RoundCosts, TaskTable, median
from schedulers.guard import DAY
from schedulers.reserve import slot_budget

BOUND = 3.0  # of every feature, in both directions
PRICE_FEATURES = 5
TASK_FEATURES = PRICE_FEATURES + 17
SLOT_FEATURES = PRICE_FEATURES + 3

_DAYS_KEPT = 7
_AMPLE_SPEED = 4  # a limit on rounds of this many times the pace hardly binds
_KIND_WEIGHT = 8  # a task's kind counts as this many frames of its own


def ratio(top: np.ndarray | float, bottom: np.ndarray | float, undefined: float = 1) -> np.ndarray:
    """`top / bottom`, or `undefined` where `bottom` is not positive."""
    out = np.empty(np.broadcast(top, bottom).shape)
    out.fill(undefined)
    return np.divide(top, bottom, out=out, where=np.greater(bottom, 0))


def bounded(features: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(features, -BOUND), BOUND).astype(np.float32)


def _log(values: np.ndarray | float) -> np.ndarray:
    return np.log(np.minimum(np.maximum(values, 1e-4), 1e4))


class PriceOutlook:
    """Past prices divided by their mean absolute value, and a usual day from this frame on."""

    def __init__(self, prices: np.ndarray) -> None:
        self.unit = float(np.abs(prices).mean())
        recent = ratio(prices[-DAY * _DAYS_KEPT :], self.unit, 0)
        days = len(recent) // DAY
        if days:
            self.day = median(recent[-days * DAY :].reshape(days, DAY))
        else:
            self.day = np.full(DAY, recent.mean())
        self.last = float(recent[-1])
        levels = np.array([self.last, recent[-3:].mean(), median(recent[-DAY:]), self.day[0]])
        self.features = np.arcsinh([*(levels - 1), self.day[0] - self.day[-1]])
        self.bounded_features = bounded(self.features).tolist()


class TaskFeatures:
    """Describes each open task, by the prices and events of the zones that its rounds use.

    The channel enters only through the `RoundCosts` it is given.
    """

    def __init__(self, zones: int) -> None:
        self._tasks = TaskTable(4)  # sums of energy, delay cost, its square, and frames
        self._kinds: dict[int, np.ndarray] = {}
        self._last_event = np.full((DAY, zones), -np.inf)  # the frame, by hour of the day

    def observe(self, frame: Frame, costs: RoundCosts, events: np.ndarray) -> None:
        """Call once a frame, with which zones are in an event.

        Sets `relative_cost`: each task's round cost divided by its usual one.
        """
        self.costs, self.event = costs, bool(events.any())
        self.prices = PriceOutlook(frame.prices)
        several = len(events) > 1
        self.zones = [*map(PriceOutlook, frame.zone_tariffs.T)] if several else [self.prices]
        self._last_event[frame.index % DAY, events] = frame.index
        self.zone_events = events
        seen = np.column_stack([costs.energy, costs.delay_cost, costs.delay_cost**2, costs.known])
        self._tasks[frame.task_ids] = own = self._tasks[frame.task_ids] + seen
        # A few frames of a heavy-tailed channel say little, so a new task uses its kind's mean.
        of_kind = np.zeros(own.shape)
        for kind in set(frame.task_kind.tolist()):
            members = frame.task_kind == kind
            sums = self._kinds[kind] = self._kinds.get(kind, 0) + seen[members].sum(axis=0)
            of_kind[members] = sums / max(sums[-1], 1)
        pooled = own + _KIND_WEIGHT * of_kind
        self._energy, self._delay, square = (pooled[:, :3] / np.maximum(pooled[:, 3:], 1)).T
        self._spread = np.sqrt(np.maximum(ratio(square, self._delay**2) - 1, 0))
        self._usual = costs.zone_share @ costs.mean_tariff * self._energy + self._delay
        cost = costs.price * costs.energy + costs.delay_cost
        self.relative_cost = np.where(costs.known, ratio(cost, self._usual), 1)

    def describe(self, frame: Frame, gflop_room: np.ndarray) -> np.ndarray:
        """(tasks, TASK_FEATURES), given the GFLOP that each edge has room for."""
        costs, frames_left = self.costs, frame.frames_left
        if not len(frames_left):
            return np.zeros((0, TASK_FEATURES), np.float32)
        share, tasks = costs.zone_share, np.arange(len(frames_left))
        # A task that can run at only a few times its pace has that much less slack.
        rate = np.minimum(frame.pace, np.maximum(frame.max_rounds, 1) / _AMPLE_SPEED)
        frames_of_work = frame.rounds_left / rate
        ahead = np.arange(frames_left.max() + 1)
        recent_hours = frame.index - self._last_event <= DAY * _DAYS_KEPT
        calm_hours = ~(recent_hours @ (share > 0).T)  # (hours, tasks)
        calm = np.cumsum(calm_hours[(frame.index + ahead) % DAY], axis=0)
        calm_frames = calm[frames_left, tasks] - calm[0]
        day = np.column_stack([each.day for each in self.zones]) @ share.T
        later = np.minimum.accumulate(day[ahead[1:] % DAY], axis=0)
        cheapest = np.vstack([day[:1], later])[frames_left, tasks]
        # The share of the tightest edge's room that a round takes; earliest deadlines go first.
        load = ratio(frame.round_gflop, gflop_room, 1e4) * (frame.round_gflop > 0)
        load = load[:, (frame.pace @ load).argmax()]
        order = np.argsort(frame.deadline, kind="stable")
        queue = np.empty(len(order))
        queue[order] = np.cumsum((frame.rounds_left * load)[order])
        columns = [
            *(share @ [each.features for each in self.zones]).T,
            np.log1p(frames_left) - 2.5,
            np.log1p(calm_frames) - 2.5,
            _log(frames_of_work) / 1.5 - 2,
            _log(frames_of_work / (frames_left + 1)),
            _log(frames_of_work / (calm_frames + 1)),
            (share > 0) @ self.zone_events,
            4 * (1 - calm_hours.mean(axis=0)),
            np.arcsinh(cheapest - 1),
            np.arcsinh(4 * self.relative_cost) - 1.5,
            np.where(costs.known, _log(ratio(costs.energy, self._energy)), 0),
            np.where(costs.known, _log(ratio(costs.delay_cost, self._delay)), 0),
            np.arcsinh(4 * self.relative_cost.mean()) - 1.5,
            4 * ratio(self._delay, self._usual, 0) - 2,
            self._spread - 1,
            _log(frame.pace @ load) / 2 + 1,
            _log(frame.rounds_left @ load) / 2,
            _log(queue) / 2,
        ]
        features = np.empty((len(order), len(columns)))
        for index, column in enumerate(columns):
            features[:, index] = column
        return bounded(features)


def slot_features(
    slot: Slot, prices: PriceOutlook, event: bool, energy_per_request: np.ndarray
) -> np.ndarray:
    """(SLOT_FEATURES,) `energy_per_request` is that of each model on an average host."""
    tightness = 0.0
    if (budget := slot_budget(slot)) < np.inf:
        usual_energy = float(slot.demand.sum(axis=0) @ energy_per_request)
        tightness = min(usual_energy / budget, 2.0) if budget > 0 else 2.0 * (usual_energy > 0)
    progress = (slot.index + 1) / slot.system.slots
    return np.array([*prices.bounded_features, event, tightness, progress], np.float32)
