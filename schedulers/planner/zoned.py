"""The planner's method for scenarios with several zones, a limit on rounds, or meters.

In each frame it samples futures of tariffs and caps, and finds the shadow prices of the shared
resources in each (market.py). These give the cost of postponing a round and the value of stored
energy. One linear program then decides the present frame.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from envs.observations import Frame, System
from schedulers.billing import (
    BillPlan,
    FutureValues,
    PlanPeriods,
    TrainingColumns,
    holding_value,
    minimise_bill,
)
from schedulers.forecast import EventForecast, TariffForecast
from schedulers.forecast.meters import expected_event_prices, expected_site_load
from schedulers.guard import DAY, LONGEST_EVENT
from schedulers.planner import market
from schedulers.planner.channels import SAMPLES, ChannelModel
from schedulers.planner.market import BatteryModel, ExpectedArrivals, MeterModel, OpenTasks, Supply
from schedulers.planning import RequestGroups, group_requests, minimise
from schedulers.reserve import Reserve

_PERSISTENCE = 0.7
_DEMAND_MARGIN = 1.03
# A later frame will be decided on a forecast, which varies less than the tariff itself.
_FORECAST_SPREAD = 1 / 3
_USUAL_CHANCE = 0.15  # of an event
_HARMLESS, _HARMFUL = 0.7, 0.5  # shares of a zone's usual energy that events leave on average

# The rest apply only with meters.
_HORIZON = 2 * DAY  # at least, since batteries and peaks need a plan even when no task is open
_TAIL_WEIGHT = 0.5  # how much a frame after the horizon values a peak, relative to one within it
_DELAY_PREMIUM = 0.004  # of the usual tariff per frame: new tasks may take a later frame's room
_PRIOR_FRAMES = 12  # the weight of the first guess that as much training arrives as inference
_BATTERY_SEGMENTS = 8


class _MarketSettings(NamedTuple):
    futures: int
    passes: int  # per frame; few are needed, as each frame starts from the previous one's prices
    smoothing: float  # of tasks' and batteries' responses, as a share of their typical cost
    arrival_smoothing: float  # the same for tasks yet to arrive
    event_inflation: float  # the futures have this many times as many events as are forecast


_UNMETERED = _MarketSettings(SAMPLES, 8, 0.1, 0.15, 1.5)
# A peak binds in many frames at once, so accurate prices matter more than many futures.
_METERED = _MarketSettings(4, 24, 0.3, 0.45, 1.0)


class PlannerOptions(NamedTuple):
    """The options of `Planner` that this method reads."""

    risk: float
    spread: float
    fill: float
    chunk: float
    forecast: bool
    events: bool
    shadow: bool
    displacement: bool


class ZonedPlanner:
    """The state of one run. Call `observe` in every frame, and then `plan` or `plan_bill`."""

    def __init__(
        self, system: System, reserve: Reserve, options: PlannerOptions, random: np.random.Generator
    ) -> None:
        self._system, self._reserve, self._options = system, reserve, options
        self._events, self._channels = EventForecast(system), ChannelModel()
        self._capacity = system.slots * system.capacity
        self._demand = _DEMAND_MARGIN * system.expected_demand.sum(axis=1) * system.request_gflop
        self._arrived = np.zeros(system.frames)  # GFLOP of work
        self._windows: list[int] = []
        self._meters = system.edges + system.zones  # the index of the first meter among resources
        self._random = random
        self._open_market(_UNMETERED, self._meters)

    def _open_market(self, settings: _MarketSettings, resources: int) -> None:
        system, self._settings = self._system, settings
        self._price, self._step = np.zeros((2, system.frames, resources, settings.futures))
        # Sampled once, so that a future changes little between frames and its prices stay useful.
        shape = (settings.futures, system.frames, system.zones)
        self._shocks, self._uniform_samples = _sample(self._random, *shape)

    def observe(self, frame: Frame) -> None:
        self._events.observe(frame)
        new = frame.arrival == frame.index
        self._arrived[frame.index] = frame.rounds_left[new] @ frame.round_gflop[new].sum(axis=1)
        self._windows += (frame.frames_left[new] + 1).tolist()

    def plan(self, frame: Frame, later_limit: np.ndarray) -> np.ndarray:
        """(tasks,) Fractional rounds, if later frames allow each task `later_limit` rounds.

        It also sets `tariff`, the (zones,) forecast at which to route the frame's requests.
        """
        span = slice(frame.index, int(frame.deadline.max(initial=frame.index)) + 1)
        tariffs = self._tariffs(frame, span)
        self.tariff = tariffs[0, :, 0]
        if not len(frame.pace):
            return np.zeros(0)
        supply = self._supply(frame, span, tariffs)
        tasks = self._tasks(frame, supply, later_limit)
        requests = self._requests(frame, span)
        price, step = self._price[span], self._step[span]
        if not self._options.shadow:
            price[:] = 0
        arrivals = self._arrivals(frame, supply, price)
        passes = self._settings.passes if self._options.shadow else 1
        used, waiting = np.empty(price.shape), []
        for _ in range(passes):
            market.edge_response(supply, requests, arrivals, price, used)
            waiting.append(market.task_response(tasks, price, used))
            market.update_prices(supply, used, price, step)
        return _best_rounds(frame, supply, tasks, requests, _later_mean(waiting))

    def plan_bill(self, frame: Frame, later_limit: np.ndarray, power: np.ndarray) -> BillPlan:
        """Like `plan`, with meters and batteries in the market. `power` is what each may use."""
        system, meters = self._system, self._meters
        end = max(int(frame.deadline.max(initial=0)) + 1, frame.index + _HORIZON)
        span = slice(frame.index, min(end, system.frames))
        passes = _METERED.passes
        if self._settings is not _METERED:
            self._open_market(_METERED, meters + system.edges)
            self._priced_until = span.stop
            passes *= 5  # there are no prices to start from
        # A frame that enters the horizon starts from the meters' prices of a day earlier.
        for index in range(self._priced_until, span.stop):
            self._price[index, meters:] = self._price[index - DAY, meters:]
        self._priced_until = max(self._priced_until, span.stop)
        price, step = self._price[span], self._step[span]
        if not self._options.shadow:
            price[:], passes = 0, 1

        supply = self._metered_supply(frame, span)
        tasks = self._metered_tasks(frame, supply, later_limit) if len(frame.pace) else None
        requests, site_load = self._requests(frame, span), expected_site_load(frame, len(price))
        arrivals = self._metered_arrivals(frame, supply, price)
        batteries, peaks = self._batteries(frame, supply, price, power), self._peaks(frame, span)
        used, waiting, stored, targets = np.empty(price.shape), [], [], []
        for _ in range(passes):
            market.edge_response(supply, requests, arrivals, price, used)
            used[:, meters:] += site_load[..., None]
            if tasks is not None:
                waiting.append(market.task_response(tasks, price, used))
            stored.append(market.battery_response(supply, batteries, price, used))
            targets.append(market.update_peaks(supply, peaks, used, price))
            market.update_prices(supply, used, price, step)

        task, rounds, saving = np.zeros(0, dtype=int), np.zeros(0), np.zeros(0)
        if tasks is not None:
            task, rounds, saving = _worthwhile_chunks(frame, tasks, _later_mean(waiting))
        capacity, cap, _ = np.split(supply.limit[:1, :, 0], [system.edges, meters], axis=1)
        return minimise_bill(
            system,
            frame,
            PlanPeriods(np.ones(1), supply.tariff[:1, :, 0], cap, capacity, site_load[:1]),
            TrainingColumns(0 * task, task, rounds, -saving, frame.edge_round_energy[task]),
            requests._replace(demand=_DEMAND_MARGIN * requests.demand[:1]),
            FutureValues(_later_mean(stored), 0.0, _later_mean(targets), system.demand_charge),
            power,
        )

    def _tariffs(self, frame: Frame, span: slice) -> np.ndarray:
        """(horizon, zones, futures) Sampled tariffs. The present one is the same in all futures."""
        horizon = span.stop - span.start
        if not self._options.forecast:
            announced = frame.announced_tariffs.reshape(-1, self._system.zones)
            known = np.vstack([frame.zone_tariffs[-1], announced])
            latest = known[np.minimum(np.arange(horizon) + 1, len(announced))]
            return np.repeat(latest[..., None], self._settings.futures, axis=2)
        forecast = TariffForecast.at(frame, horizon)
        futures = forecast.futures(_FORECAST_SPREAD * self._options.spread * self._shocks[:, span])
        futures[:, 0] = forecast.expected[0]
        return futures.transpose(1, 2, 0).copy()

    def _requests(self, frame: Frame, span: slice) -> RequestGroups:
        return group_requests(self._system, frame, self._demand[span] * self._options.displacement)

    def _supply(self, frame: Frame, span: slice, tariffs: np.ndarray) -> Supply:
        system, edges = self._system, self._system.edges
        samples = self._uniform_samples[:, span] / self._settings.event_inflation
        caps = self._events.futures(samples if self._options.events else np.ones(samples.shape))
        limit = np.empty((len(tariffs), edges + system.zones, len(samples)))
        limit[:, :edges], limit[:, edges:] = self._capacity[:, None], caps.transpose(1, 2, 0)
        if not self._options.displacement:  # inference keeps its reserve, outside the market
            room = self._reserve.room(frame)
            limit[:, :edges] = self._reserve.gflop_left[span, :, None]
            limit[:, edges:] = self._reserve.energy_left(span, caps).transpose(1, 2, 0)
            limit[0] = np.append(room.gflop, room.zone_energy)[:, None]
        usual = np.abs(frame.zone_tariffs[-2 * DAY :]).mean() or np.abs(tariffs).mean() or 1.0
        per_gflop = usual * (system.energy_per_gflop.mean() or 1.0)
        unit = np.repeat([per_gflop, usual], [edges, system.zones])
        return Supply(tariffs, limit, unit, system.zone.copy(), system.energy_per_gflop.copy())

    def _tasks(self, frame: Frame, supply: Supply, later_limit: np.ndarray) -> OpenTasks:
        horizon, energy = len(supply.tariff), frame.round_energy[:, None]
        in_zone = frame.zone_round_energy / np.where(energy > 0, energy, np.inf)
        # Each future meets the sampled channels in turn, in an order that mixes good and bad ones.
        turn = (7 * np.arange(horizon)[:, None] + np.arange(self._settings.futures)) % SAMPLES
        energies, delays = self._channels.samples(frame)[:, turn].transpose(3, 1, 0, 2)
        energies[0], delays[0] = energy, frame.round_delay[:, None]
        weight = self._system.training_delay_weight
        usual_cost = supply.unit[-1] * frame.round_energy + weight * frame.round_delay
        usual_cost = np.where(usual_cost > 0, usual_cost, usual_cost.max() or 1.0)

        fullest = (frame.round_gflop / np.where(self._capacity > 0, self._capacity, np.inf)).max(1)
        share = np.where(np.isfinite(later_limit), 1, self._options.chunk)
        fitting = np.divide(share, fullest, out=np.full(len(share), np.inf), where=fullest > 0)
        # Chunks beyond the number of frames left would all go unfinished, so they are merged.
        least = frame.rounds_left / (horizon + 1)
        rounds = np.clip(np.minimum(fitting, later_limit), least, frame.rounds_left)
        blocked, lockout_probability = self._event_risks(frame, in_zone, horizon)
        return OpenTasks(
            cost=np.ascontiguousarray(energies * (in_zone @ supply.tariff) + weight * delays),
            needs=np.hstack([frame.round_gflop, frame.zone_round_energy]),
            frames_left=frame.frames_left,
            chunk_rounds=rounds,
            chunks=frame.rounds_left / rounds,
            penalty=frame.shortfall_penalty.copy(),
            smoothing=self._settings.smoothing * usual_cost,
            blocked=blocked,
            lockout_probability=lockout_probability,
            persistence=_PERSISTENCE,
        )

    def _event_risks(
        self, frame: Frame, in_zone: np.ndarray, horizon: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The risks from rare long events, which so few sampled futures would miss.

        Both are 0 in announced frames, and are scaled down if the events so far were shallow.

        Returns:
            The (horizon,) probability that a frame is unusable, and the (horizon, tasks) hazard
            that an event begins after a frame and lasts beyond the task's deadline. An event's
            length is taken to be uniform between 1 and `LONGEST_EVENT` frames.
        """
        harm = (_HARMLESS - self._events.depths().mean()) / (_HARMLESS - _HARMFUL)
        risk = min(self._options.risk * np.clip(harm, 0.1, 1.5), 1) * self._options.events
        ahead, notice = np.arange(horizon)[:, None], len(frame.announced_caps)
        to_go = frame.frames_left - ahead
        outlasts = np.maximum(1 - (to_go - 1) / LONGEST_EVENT, 0) * (to_go > 0) * (ahead >= notice)
        relative_chance = self._events.chance(horizon + 3)[3:] @ in_zone.T / _USUAL_CHANCE
        begins = risk / LONGEST_EVENT * (1 + relative_chance) / 2
        return risk * (ahead[:, 0] > notice), begins * outlasts

    def _arrivals(self, frame: Frame, supply: Supply, price: np.ndarray) -> ExpectedArrivals:
        """Work keeps arriving as in the last day, and runs in the cheaper half of the frames."""
        rate = self._arrived[max(frame.index - DAY + 1, 0) : frame.index + 1].mean()
        window = np.mean(self._windows)
        grown = np.minimum(np.arange(len(price)), np.minimum(self._arrival_frames(frame), window))
        threshold = np.median(self._gflop_cost(supply, price).mean(axis=2), axis=0)
        return self._spread_over_edges(rate * grown / window, threshold[:, None])

    def _metered_arrivals(
        self, frame: Frame, supply: Supply, price: np.ndarray
    ) -> ExpectedArrivals:
        """Work keeps arriving at its mean rate so far, and can move only within its window.

        Peaks depend on the load of the whole horizon, so this is more careful than `_arrivals`.
        """
        windows, ahead = np.array(self._windows or [DAY]), np.arange(len(price))
        prior = _PRIOR_FRAMES * self._demand.sum(axis=(1, 2)).mean()
        rate = (self._arrived.sum() + prior) / (frame.index + 1 + _PRIOR_FRAMES)
        arrives = (ahead > 0) & (ahead <= self._arrival_frames(frame))
        still_open = (windows[:, None] > ahead).mean(axis=0)
        pace = rate * np.convolve(arrives, still_open)[: len(price)] / windows.mean()
        cost = self._gflop_cost(supply, price)
        return self._spread_over_edges(
            pace, ndimage.uniform_filter1d(cost, int(windows.mean()), axis=0)
        )

    def _arrival_frames(self, frame: Frame) -> int:
        """For how many more frames tasks arrive: until the longest window seen would not fit."""
        return max(self._system.frames - max(self._windows, default=DAY) - frame.index, 0)

    def _gflop_cost(self, supply: Supply, price: np.ndarray) -> np.ndarray:
        """(horizon, edges, futures) The cost of a GFLOP, including shadow prices."""
        system = self._system
        capacity, cap, meter = np.split(price, [system.edges, self._meters], axis=1)
        energy = (supply.tariff + cap)[:, system.zone] + (meter if meter.size else 0)
        return capacity + system.energy_per_gflop[:, None] * energy

    def _spread_over_edges(self, pace: np.ndarray, threshold: np.ndarray) -> ExpectedArrivals:
        """Divide the fleet's (horizon,) `pace` among the edges, in proportion to their capacity."""
        share = self._capacity / (self._capacity.sum() or 1.0)
        by_edge = np.outer(pace / self._options.fill, share)[..., None]
        zeros = np.zeros((*by_edge.shape[:2], self._settings.futures))
        return ExpectedArrivals(
            by_edge + zeros, threshold + zeros, self._settings.arrival_smoothing
        )

    def _metered_supply(self, frame: Frame, span: slice) -> Supply:
        """`_supply` with event prices, and with the meters as resources."""
        event_prices = expected_event_prices(frame, span.stop - span.start)
        if not self._options.events:
            event_prices[1 + len(frame.announced_event_prices) :] = 0
        supply = self._supply(frame, span, self._tariffs(frame, span) + event_prices[..., None])
        peaks = np.full((len(event_prices), self._system.edges, self._settings.futures), np.inf)
        return supply._replace(
            limit=np.concatenate([supply.limit, peaks], axis=1),  # `update_peaks` sets them
            unit=np.append(supply.unit, np.full(self._system.edges, supply.unit[-1])),
        )

    def _metered_tasks(self, frame: Frame, supply: Supply, later_limit: np.ndarray) -> OpenTasks:
        tasks = self._tasks(frame, supply, later_limit)
        premium = _DELAY_PREMIUM * supply.unit[-1] * np.arange(len(supply.tariff))
        return tasks._replace(
            cost=tasks.cost + np.outer(premium, frame.round_energy)[..., None],
            needs=np.hstack([tasks.needs, frame.edge_round_energy]),
        )

    def _batteries(
        self, frame: Frame, supply: Supply, price: np.ndarray, power: np.ndarray
    ) -> BatteryModel:
        system = self._system
        cost = (supply.tariff[:, system.zone] + price[:, self._meters :]).mean(axis=2)
        goes_on = frame.index + len(price) < system.frames
        end_value = np.maximum(np.median(cost, axis=0), 0) * goes_on
        return BatteryModel(
            stored=frame.stored_energy,
            size=system.battery_energy,
            power=power,
            efficiency=system.battery_efficiency,
            wear=system.battery_wear,
            end_value=np.outer(end_value, np.ones(_BATTERY_SEGMENTS)),
            holding_value=holding_value(frame) * self._options.events,
            smoothing=self._settings.smoothing * supply.unit[-1],
            persistence=_PERSISTENCE,
        )

    def _peaks(self, frame: Frame, span: slice) -> MeterModel:
        """The horizon's last day also stands for the frames after it, which a peak serves too."""
        weight = np.ones(span.stop - span.start)
        weight[-DAY:] += _TAIL_WEIGHT * (self._system.frames - span.stop) / DAY
        return MeterModel(self._system.demand_charge, frame.peak_grid_energy, weight)


def _later_mean(by_pass: list[np.ndarray]) -> np.ndarray:
    """The mean over the second half of the passes, which evens out the prices' oscillation."""
    return np.mean(by_pass[len(by_pass) // 2 :], axis=0)


def _worthwhile_chunks(
    frame: Frame, tasks: OpenTasks, waiting: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The task, rounds and saving per round of each chunk that costs less now than by `waiting`."""
    bounds = np.arange(waiting.shape[1] + 1) * tasks.chunk_rounds[:, None]
    left = frame.rounds_left[:, None]
    rounds = np.diff(np.clip(bounds, left - frame.max_rounds[:, None], left))
    saving = waiting - tasks.cost[0, :, :1] + 1e-6 * tasks.smoothing[:, None]  # a tie runs now
    task, chunk = np.nonzero((rounds > 1e-9) & (saving > 0))
    return task, rounds[task, chunk], saving[task, chunk]


def _best_rounds(
    frame: Frame, supply: Supply, tasks: OpenTasks, requests: RequestGroups, waiting: np.ndarray
) -> np.ndarray:
    """(tasks,) The rounds that save most, net of the inference that they displace: an LP."""
    task, rounds, saving = _worthwhile_chunks(frame, tasks, waiting)
    if not len(task):
        return np.zeros(len(frame.pace))

    demand, arcs = requests.demand[0], np.arange(len(requests.host))
    zone, rate = supply.zone[requests.host], supply.energy_per_gflop[requests.host]
    serving = supply.tariff[0, zone, 0] * rate + requests.delay_cost
    cost = np.append(-saving, serving - requests.drop_cost[requests.group])
    upper = np.append(rounds, demand[requests.group])

    edges, resources = len(supply.zone), len(supply.unit)
    column, resource = np.nonzero(tasks.needs[task])
    row = np.concatenate([resource, requests.host, edges + zone, resources + requests.group])
    uses = np.concatenate([tasks.needs[task[column], resource], 0 * rate + 1, rate, 0 * rate + 1])
    column = np.append(column, np.tile(len(task) + arcs, 3))
    limit = np.append(supply.limit[0, :, 0], demand)
    rows = sparse.csr_array((uses, (row, column)), (len(limit), len(upper)))
    return np.bincount(task, minimise(cost, upper, rows, limit)[: len(task)], len(frame.pace))


def _sample(
    random: np.random.Generator, futures: int, frames: int, zones: int
) -> tuple[np.ndarray, np.ndarray]:
    """(futures, frames, zones) Normal shocks for tariffs, and uniform samples for events.

    The shocks are antithetic pairs. The uniform samples last a day, are correlated between zones,
    and are stratified over the futures.
    """
    half = random.standard_normal((futures // 2, frames, zones))
    weather = random.standard_normal((futures, frames // DAY + 1, zones + 1))
    rank = (weather[..., 1:] + weather[..., :1]).argsort(axis=0).argsort(axis=0)
    return np.concatenate([half, -half]), np.repeat((rank + 0.5) / futures, DAY, axis=1)
