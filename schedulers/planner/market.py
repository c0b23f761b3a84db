"""Shadow prices of the shared resources in each frame of each sampled future: dual decomposition.

The resources are each edge's GFLOP, then each zone's capped energy, and then, on a metered
scenario, each edge's grid energy. Given their prices, tasks, requests and batteries each compute
their own best response and add their expected use to `used`. `update_prices` then raises the price
of what is overused. Near equilibrium, a task's cost of waiting includes the cost to the others.

Futures are the last axis of every array, so that the loops over them are vectorised.
docs/background/planning.md has the equations.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from schedulers.planning import RequestGroups

_FIRST_STEP, _LEAST_STEP, _GROWTH, _SHRINKAGE = 0.04, 0.004, 1.4, 0.5
_NEAR_BALANCE = 0.05  # below this relative excess, a price moves by only a part of its step
# Responses change gradually over this share of a cost. Without that, prices would oscillate.
_REQUEST_SMOOTHING, _PEAK_SMOOTHING = 0.1, 0.2

_FAST_MATH = {"reassoc", "contract", "nsz", "nnan"}
_compiled = njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")
# A helper that is called has two copies, which round differently: one runs just after compiling,
# and the other when loaded from the cache. The price iteration would amplify that difference.
_inlined = njit(forceinline=True, fastmath=_FAST_MATH, error_model="numpy")


class Supply(NamedTuple):
    """Forecast tariffs and resource limits, for each frame of each sampled future."""

    tariff: np.ndarray  # (frames, zones, futures) including event prices
    limit: np.ndarray  # (frames, resources, futures)
    unit: np.ndarray  # (resources,) a typical cost of each, which scales its price's steps
    zone: np.ndarray  # (edges,)
    energy_per_gflop: np.ndarray  # (edges,)


class OpenTasks(NamedTuple):
    """The tasks that have arrived. A chunk is the rounds that a task can run in one frame."""

    cost: np.ndarray  # (frames, tasks, futures) of a round, without shadow prices
    needs: np.ndarray  # (tasks, resources) of a round
    frames_left: np.ndarray
    chunk_rounds: np.ndarray
    chunks: np.ndarray  # how many are left; the first to run may be a partial one
    penalty: np.ndarray  # per round
    smoothing: np.ndarray  # the range of a round's cost over which running turns into waiting
    blocked: np.ndarray  # (frames,) the probability that a task cannot run
    lockout_probability: np.ndarray  # (frames, tasks) of never running again after the frame
    persistence: float  # the probability of staying in the same future from a frame to the next


class ExpectedArrivals(NamedTuple):
    """Tasks yet to arrive. They run at twice their pace while an edge is cheap, and else wait."""

    pace: np.ndarray  # (frames, edges, futures) GFLOP
    threshold: np.ndarray  # (frames, edges, futures) the cost per GFLOP at which they keep pace
    smoothing: float  # the share of a typical cost above the threshold at which they stop


class BatteryModel(NamedTuple):
    """Each edge's battery. Its capacity is divided into equal segments, filled from the first."""

    stored: np.ndarray  # (edges,) at the start of frame 0
    size: np.ndarray
    power: np.ndarray
    efficiency: np.ndarray
    wear: np.ndarray
    end_value: np.ndarray  # (edges, segments) of a unit that is still stored after the last frame
    holding_value: float  # of keeping a unit stored for a frame
    smoothing: float  # the range of prices over which a battery changes its decision
    persistence: float


class MeterModel(NamedTuple):
    """Each edge's demand charge and its peak so far."""

    demand_charge: np.ndarray  # (edges,)
    peak: np.ndarray  # (edges,)
    frame_weight: np.ndarray  # (frames,) above 1 if a frame also stands for some after the horizon


@_compiled
def edge_response(
    supply: Supply,
    requests: RequestGroups,
    arrivals: ExpectedArrivals,
    price: np.ndarray,
    used: np.ndarray,
) -> None:
    """Set `used` to what requests and future tasks take at `price`. Both are like `limit`."""
    horizon, resources, futures = price.shape
    edges, meters = len(supply.zone), len(supply.zone) + supply.tariff.shape[1]
    metered = resources > meters
    cost = np.empty((horizon, edges, futures))  # of a GFLOP
    for frame in range(horizon):
        for edge in range(edges):
            zone, rate = supply.zone[edge], supply.energy_per_gflop[edge]
            threshold, pace = arrivals.threshold[frame, edge], arrivals.pace[frame, edge]
            slope = 1 / (arrivals.smoothing * supply.unit[edge])
            for future in range(futures):
                tariff = supply.tariff[frame, zone, future] + price[frame, edges + zone, future]
                if metered:
                    tariff += price[frame, meters + edge, future]
                total = cost[frame, edge, future] = price[frame, edge, future] + rate * tariff
                speed = min(max(1 + (threshold[future] - total) * slope, 0), 2)
                used[frame, edge, future] = pace[future] * speed
    _request_response(requests, cost, _REQUEST_SMOOTHING * supply.unit[0], used)
    used[:, edges:] = 0
    for frame in range(horizon):
        for edge in range(edges):
            zone, rate = edges + supply.zone[edge], supply.energy_per_gflop[edge]
            for future in range(futures):
                used[frame, zone, future] += rate * used[frame, edge, future]
            if metered:
                for future in range(futures):
                    used[frame, meters + edge, future] = rate * used[frame, edge, future]


@_inlined
def _request_response(
    requests: RequestGroups, cost: np.ndarray, smoothing: float, load: np.ndarray
) -> None:
    """Add to `load` the GFLOP sent to each edge, given the (frames, edges, futures) `cost` of one.

    A group is split among the choices within about `smoothing` of its best, including dropping.
    """
    horizon, _, futures = cost.shape
    total = np.empty(futures)
    threshold, weight = np.empty(futures), np.empty((len(requests.host), futures))
    first = np.searchsorted(requests.group, np.arange(len(requests.drop_cost) + 1))
    for frame in range(horizon):
        for group, drop in enumerate(requests.drop_cost):
            threshold[:] = drop
            for arc in range(first[group], first[group + 1]):
                host, delay = requests.host[arc], requests.delay_cost[arc]
                for future in range(futures):
                    threshold[future] = min(threshold[future], cost[frame, host, future] + delay)
            for future in range(futures):
                threshold[future] += max(smoothing, _REQUEST_SMOOTHING * abs(threshold[future]))
                total[future] = max(threshold[future] - drop, 0)
            for arc in range(first[group], first[group + 1]):
                host, delay = requests.host[arc], requests.delay_cost[arc]
                for future in range(futures):
                    margin = threshold[future] - cost[frame, host, future] - delay
                    weight[arc, future] = max(margin, 0)
                    total[future] += weight[arc, future]
            for future in range(futures):
                total[future] = requests.demand[frame, group] / total[future]
            for arc in range(first[group], first[group + 1]):
                host = requests.host[arc]
                for future in range(futures):
                    load[frame, host, future] += weight[arc, future] * total[future]


@_compiled
def task_response(tasks: OpenTasks, price: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Solve each task's optimal stopping problem at `price`, and add its expected use to `used`.

    The futures are the states of a Markov chain: a task stays in its future with probability
    `persistence`, and otherwise moves to a random one. Frame 0 is the same in all of them.

    The backward pass is the recursion of stopping.py. After the step for a frame, `value[k, f]` is
    the expected cost per round of the k-th chunk from that frame on, in future f. It does not
    decrease with k, and `value[0]` is a sentinel for minus infinity. The forward pass then follows
    `left[k, f]`, the probability in future f that k chunks are left, under the smoothed policy.

    Returns:
        The (tasks, chunks) cost per round of waiting in frame 0. Column 0 is the last chunk to run.
    """
    horizon, count, futures = tasks.cost.shape
    most = int(np.ceil(tasks.chunks.max()))
    waiting, runs = np.zeros((count, most)), np.empty((horizon, most + 1, futures))
    value, left = np.empty((most + 1, futures)), np.empty((most + 1, futures))
    cost, running = np.empty(futures), np.empty(futures)
    for task in range(count):
        chunks, last = int(np.ceil(tasks.chunks[task])), tasks.frames_left[task]
        penalty, slope = tasks.penalty[task], 1 / tasks.smoothing[task]
        needed = np.flatnonzero(tasks.needs[task])
        value[0], value[1:] = -1e300, penalty
        for frame in range(last, -1, -1):
            for future in range(futures):
                cost[future] = tasks.cost[frame, task, future]
            for resource in needed:
                need = tasks.needs[task, resource]
                for future in range(futures):
                    cost[future] += need * price[frame, resource, future]
            stays, lockout = tasks.persistence * (frame > 0), tasks.lockout_probability[frame, task]
            goes_on = 1 - lockout
            _mix(value, 1, chunks, stays * goes_on, (1 - stays) * goes_on, lockout * penalty)
            if frame == 0:
                for chunk in range(chunks):
                    waiting[task, chunk] = value[chunk + 1, 0]
            free = 1 - tasks.blocked[frame]
            for chunk in range(chunks, 0, -1):
                lower, higher, run = value[chunk - 1], value[chunk], runs[frame, chunk]
                for future in range(futures):
                    high, now = higher[future], cost[future]
                    run[future] = free * min(max(0.5 + (high - now) * slope, 0.0), 1.0)
                    higher[future] = high + free * (min(max(now, lower[future]), high) - high)

        left[:] = 0.0
        left[chunks - 1] = chunks - tasks.chunks[task]
        left[chunks] = tasks.chunks[task] - chunks + 1
        for frame in range(last + 1):
            fewest = max(chunks - 1 - frame, 1)
            _mix(left, fewest, chunks, tasks.persistence, 1 - tasks.persistence, 0.0)
            running[:] = 0.0
            for chunk in range(fewest, chunks + 1):
                lower, higher, run = left[chunk - 1], left[chunk], runs[frame, chunk]
                for future in range(futures):
                    leaving = higher[future] * run[future]
                    running[future] += leaving
                    higher[future] -= leaving
                    lower[future] += leaving
            for resource in needed:
                need = tasks.needs[task, resource] * tasks.chunk_rounds[task]
                for future in range(futures):
                    used[frame, resource, future] += need * running[future]
    return waiting


@_compiled
def battery_response(
    supply: Supply, batteries: BatteryModel, price: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """Solve each battery's arbitrage problem at `price`, and add its expected use to `used`.

    The backward pass keeps `value[k, f]`, the marginal value of energy in segment k in future f,
    which does not increase with k. The best policy charges up to the level at which that value
    falls below the cost of charging, and discharges down to the level at which it exceeds the gain
    from discharging. The forward pass follows the mean stored energy under that policy.

    Returns:
        The (edges, segments) marginal value of the energy that is stored at the end of frame 0.
    """
    horizon, _, futures = price.shape
    edges, segments = batteries.end_value.shape
    meters, slope = edges + supply.tariff.shape[1], 1 / batteries.smoothing
    result = np.zeros((edges, segments))
    # The rows on both sides stand for a level below empty (+inf) and above full (-inf).
    value, before = np.empty((3 * segments + 2, futures)), np.empty((segments, futures))
    first = segments + 1
    value[:first], value[first + segments :] = 1e300, -1e300
    low, high = np.empty((horizon, futures)), np.empty((horizon, futures))
    buy, sell, stored = np.empty(futures), np.empty(futures), np.empty((1, futures))
    for edge in range(edges):
        power, efficiency = batteries.power[edge], batteries.efficiency[edge]
        width, wear = batteries.size[edge] / segments, batteries.wear[edge]
        if power == 0 or width == 0:
            continue
        zone = supply.zone[edge]
        # A frame at full power moves the level by a number of segments that need not be whole.
        rise, fall = min(efficiency * power / width, segments), min(power / width, segments)
        up, down = int(rise), int(fall)
        up_part, down_part = rise - up, fall - down
        for segment in range(segments):
            value[first + segment] = batteries.end_value[edge, segment]
        for frame in range(horizon - 1, -1, -1):
            stays = batteries.persistence * (frame > 0)
            _mix(value, first, first + segments - 1, stays, 1 - stays, batteries.holding_value)
            if frame == 0:
                for segment in range(segments):
                    result[edge, segment] = value[first + segment, 0]
            for future in range(futures):
                cost = supply.tariff[frame, zone, future] + price[frame, edges + zone, future]
                cost += price[frame, meters + edge, future]
                buy[future] = cost / efficiency
                sell[future] = min(cost - wear, cost / efficiency)
                low[frame, future] = high[frame, future] = 0.0
            for segment in range(segments):
                row = first + segment
                for future in range(futures):
                    own, paid, earned = value[row, future], buy[future], sell[future]
                    low[frame, future] += width * min(max(0.5 + (own - paid) * slope, 0.0), 1.0)
                    high[frame, future] += width * min(max(0.5 + (own - earned) * slope, 0.0), 1.0)
                    charging = (1 - up_part) * max(paid, value[row + up, future])
                    charging += up_part * max(paid, value[row + up + 1, future])
                    discharging = (1 - down_part) * min(earned, value[row - down, future])
                    discharging += down_part * min(earned, value[row - down - 1, future])
                    before[segment, future] = max(min(own, charging), discharging)
            for segment in range(segments):
                for future in range(futures):
                    value[first + segment, future] = before[segment, future]

        stored[:] = batteries.stored[edge]
        for frame in range(horizon):
            _mix(stored, 0, 0, batteries.persistence, 1 - batteries.persistence, 0.0)
            for future in range(futures):
                level = stored[0, future]
                gained = min(max(low[frame, future] - level, 0.0), efficiency * power)
                lost = min(max(level - high[frame, future], 0.0), power)
                stored[0, future] = level + gained - lost
                used[frame, edges + zone, future] += gained / efficiency - lost
                used[frame, meters + edge, future] += gained / efficiency - lost
    return result


@_inlined
def _mix(values: np.ndarray, first: int, last: int, own: float, mean: float, extra: float) -> None:
    """In rows `first` to `last`, replace each value by a weighted sum with its row's mean."""
    futures = values.shape[1]
    for row in range(first, last + 1):
        total = 0.0
        for future in range(futures):
            total += values[row, future]
        shared = mean * total / futures + extra
        for future in range(futures):
            values[row, future] = own * values[row, future] + shared


@_compiled
def update_prices(supply: Supply, used: np.ndarray, price: np.ndarray, step: np.ndarray) -> None:
    """Take one step of projected dual ascent on `price`, in place.

    Prices range from 0 to a penalty, so each has its own signed `step`, as in Rprop. The step grows
    while the excess keeps its sign, and shrinks when the sign changes.
    """
    horizon, resources, futures = price.shape
    limit = supply.limit
    for frame in range(horizon):
        for resource in range(resources):
            for future in range(futures):
                at = (frame, resource, future)
                if limit[at] == np.inf or (price[at] == 0 and used[at] <= limit[at]):
                    price[at] = step[at] = 0.0
                    continue
                excess = (used[at] - limit[at]) / (limit[at] + 1e-300)
                size = abs(step[at]) * (_GROWTH if step[at] * excess > 0 else _SHRINKAGE)
                scale = supply.unit[resource] + price[at]
                size = (
                    min(max(size, _LEAST_STEP * scale), scale / 2) if size else _FIRST_STEP * scale
                )
                step[at] = size if excess > 0 else -size
                price[at] = max(price[at] + step[at] * min(abs(excess) / _NEAR_BALANCE, 1), 0)


@_compiled
def update_peaks(
    supply: Supply, meters: MeterModel, used: np.ndarray, price: np.ndarray
) -> np.ndarray:
    """Find the (edges,) peaks that are worth paying for, and make them the meters' limits.

    A meter's prices, summed over the frames, are what one more unit of peak would save. At the
    optimum this sum is at most the demand charge, so the prices are scaled down to that, in place.
    While the sum is lower, the peak so far is enough. Once it reaches the demand charge, the best
    peak equals the grid energy of the priced frames (complementary slackness), which is estimated
    by their price-weighted mean. An edge without a demand charge keeps its infinite limit.
    """
    horizon, resources, futures = price.shape
    targets = meters.peak.copy()
    for edge, charge in enumerate(meters.demand_charge):
        if charge == 0:
            continue
        meter, saving, weighted = resources - len(targets) + edge, 1e-300, 0.0
        for frame in range(horizon):
            weight = meters.frame_weight[frame] / futures
            for future in range(futures):
                saving += weight * price[frame, meter, future]
                weighted += weight * price[frame, meter, future] * used[frame, meter, future]
        rises = min(max(1 + (saving / charge - 1) / _PEAK_SMOOTHING, 0), 1)
        targets[edge] += rises * max(weighted / saving - targets[edge], 0)
        scale = charge / max(saving, charge)
        for frame in range(horizon):
            for future in range(futures):
                price[frame, meter, future] *= scale
                supply.limit[frame, meter, future] = targets[edge]
    return targets
