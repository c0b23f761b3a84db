"""An exact solver for transportation problems with many sources and few destinations.

It is the primal-dual method, with shortest paths over the destinations alone. Each destination has
a dual, its *rent*, and each source sends only to where cost + price + rent is least. Rents rise at
overloaded destinations and fall at those with room, until neither kind is left. The work is done on
a few candidate arcs per source; every arc is then priced again, so the answer is exact.

Destination number `len(capacity)` stands for dropping. A source whose drop cost is infinite only
takes up room: it is left out of the plan, and pays no price.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

_CANDIDATES = 8  # per source and pricing round; it affects the speed, never the answer


class Transport(NamedTuple):
    """Source s has arcs `row_start[s]:row_start[s + 1]`, to `targets[row_target[s]:]` in turn."""

    cost: np.ndarray  # (arcs,) per unit; inf where the arc is illegal
    row_start: np.ndarray  # (sources + 1,)
    row_target: np.ndarray  # (sources,)
    targets: np.ndarray  # lists of destinations, which many sources share
    supply: np.ndarray  # (sources,)
    drop_cost: np.ndarray  # (sources,) per unit
    capacity: np.ndarray  # (destinations,)


class Arcs(NamedTuple):
    """The candidates and their flows. Source s has those in `start[s]:start[s + 1]`."""

    start: np.ndarray
    source: np.ndarray
    destination: np.ndarray
    cost: np.ndarray
    flow: np.ndarray


class _Search(NamedTuple):
    """Dijkstra's working memory, and for each destination a linked list of arcs that feed it."""

    distance: np.ndarray
    leaving: np.ndarray  # the arc that loses flow on the way to a destination; -1 at a root
    entering: np.ndarray  # the arc that gains it
    reached: np.ndarray
    heap: np.ndarray
    place: np.ndarray  # in the heap; -1 outside it
    first: np.ndarray
    following: np.ndarray
    listed: np.ndarray


@njit(cache=True)
def no_arcs(sources: int) -> Arcs:
    indices = np.empty(0, np.int32)
    return Arcs(np.zeros(sources + 1, np.int32), indices, indices, np.empty(0), np.empty(0))


@njit(cache=True)
def shifted_rent(rent: np.ndarray, old_price: np.ndarray, price: np.ndarray) -> np.ndarray:
    """A guess at new rents: a full destination keeps its standing against those with room."""
    rise, full = price - old_price, rent > 0
    return full * (rent + (rise.mean() if full.all() else rise[~full].mean()) - rise)


@njit(cache=True)
def solve(
    problem: Transport, price: np.ndarray, first_rent: np.ndarray, arcs: Arcs
) -> tuple[Arcs, np.ndarray, float]:
    """The optimal flows and rents, and the dual objective that certifies them.

    `price` is per unit at each destination. Any `first_rent` and earlier `arcs` of the same problem
    give the same objective; good ones give it sooner.
    """
    price = np.append(price, 0.0)
    rent = np.append(np.maximum(first_rent, 0.0), 0.0)
    capacity = np.append(problem.capacity, np.inf)
    tolerance = 1e-13
    arcs, _, _, _ = _reprice(problem, price, rent, arcs, tolerance)
    while True:
        _balance(arcs, price, rent, capacity)
        arcs, moved, added, paid = _reprice(problem, price, rent, arcs, tolerance)
        if not moved:
            return arcs, rent[:-1], paid - (rent[:-1] * problem.capacity).sum()
        if not added:
            tolerance *= 10  # only rounding error moved flow, and must not do so for ever


@njit(cache=True)
def extract(problem: Transport, arcs: Arcs) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The served flows as sources, destinations and amounts, and the cost of arcs and drops."""
    served = np.empty(len(arcs.flow), np.int64)
    count, cost = 0, 0.0
    for arc in range(len(arcs.flow)):
        if arcs.flow[arc] > 0 and problem.drop_cost[arcs.source[arc]] < np.inf:
            cost += arcs.flow[arc] * arcs.cost[arc]
            if arcs.destination[arc] < len(problem.capacity):
                served[count] = arc
                count += 1
    served = served[:count]
    return arcs.source[served], arcs.destination[served], arcs.flow[served], cost


@njit(cache=True, forceinline=True)
def _least_sum(first: np.ndarray, second: np.ndarray) -> float:
    """min(first + second), in four independent chains so that the processor overlaps them."""
    a = b = c = d = np.inf
    whole = len(first) // 4 * 4
    for index in range(0, whole, 4):
        a = min(a, first[index] + second[index])
        b = min(b, first[index + 1] + second[index + 1])
        c = min(c, first[index + 2] + second[index + 2])
        d = min(d, first[index + 3] + second[index + 3])
    for index in range(whole, len(first)):
        a = min(a, first[index] + second[index])
    return min(min(a, b), min(c, d))


@njit(cache=True, forceinline=True)
def _cheapest(row: np.ndarray, charge: np.ndarray, values: np.ndarray, picks: np.ndarray) -> int:
    """Fill `picks` with the positions of the least finite `row + charge`. Returns how many."""
    count, worst = 0, np.inf
    for position in range(len(row)):
        value = row[position] + charge[position]
        if value < worst:
            count = min(count + 1, len(picks))
            rank = count - 1
            while rank > 0 and values[rank - 1] > value:
                values[rank], picks[rank] = values[rank - 1], picks[rank - 1]
                rank -= 1
            values[rank], picks[rank] = value, position
            if count == len(picks):
                worst = values[-1]
    return count


@njit(cache=True)
def _reprice(
    problem: Transport, price: np.ndarray, rent: np.ndarray, old: Arcs, tolerance: float
) -> tuple[Arcs, bool, bool, float]:
    """Move all flow to each source's cheapest arc, and give sources that moved more candidates.

    Also returns whether flow moved, whether arcs were added, and what the sources would pay.
    """
    sources, drop = len(problem.supply), len(problem.capacity)
    charge = price + rent
    target_charge = charge[problem.targets]
    size = len(old.flow) + sources * (_CANDIDATES + 1)
    start, owner = np.zeros(sources + 1, np.int32), np.empty(size, np.int32)
    destination, cost, flow = np.empty(size, np.int32), np.empty(size), np.empty(size)
    values, picks = np.empty(_CANDIDATES), np.empty(_CANDIDATES, np.int64)
    holder = np.full(drop + 1, -1, np.int32)  # the last source with an arc to each destination
    end, moved, added, paid = 0, False, False, 0.0
    for source in range(sources):
        begin, supply = end, problem.supply[source]
        if supply > 0:
            row = problem.cost[problem.row_start[source] : problem.row_start[source + 1]]
            offset = problem.row_target[source]
            row_charge = target_charge[offset : offset + len(row)]
            loose = supply
            if old.start[source] < old.start[source + 1]:
                least = min(_least_sum(row, row_charge), problem.drop_cost[source])
                loose = 0.0
                for arc in range(old.start[source], old.start[source + 1]):
                    to = old.destination[arc]
                    destination[end], cost[end], flow[end] = to, old.cost[arc], old.flow[arc]
                    holder[to] = source
                    scale = abs(cost[end]) + abs(price[to]) + rent[to]
                    if flow[end] > 0 and cost[end] + charge[to] > least + tolerance * scale:
                        loose += flow[end]
                        flow[end] = 0.0
                    end += 1
                paid += supply * least
            elif problem.drop_cost[source] < np.inf:
                destination[end], cost[end], flow[end] = drop, problem.drop_cost[source], 0.0
                end += 1
            if problem.drop_cost[source] == np.inf:
                paid -= supply * price[problem.targets[offset]]
            if loose > 0:
                moved = True
                for rank in range(_cheapest(row, row_charge, values, picks)):
                    to = problem.targets[offset + picks[rank]]
                    if holder[to] != source:
                        destination[end], cost[end], flow[end] = to, row[picks[rank]], 0.0
                        end += 1
                        added = True
                best = begin
                for arc in range(begin + 1, end):
                    if (
                        cost[arc] + charge[destination[arc]]
                        < cost[best] + charge[destination[best]]
                    ):
                        best = arc
                flow[best] += loose
        owner[begin:end] = source
        start[source + 1] = end
    return Arcs(start, owner[:end], destination[:end], cost[:end], flow[:end]), moved, added, paid


@njit(cache=True)
def _balance(arcs: Arcs, price: np.ndarray, rent: np.ndarray, capacity: np.ndarray) -> None:
    """Solve the problem on the candidate arcs, in place."""
    nodes, count = len(capacity), len(arcs.flow)
    search = _Search(
        np.full(nodes, np.inf),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.empty(nodes, np.int32),
        np.full(nodes, -1, np.int32),
        np.full(nodes, -1, np.int32),
        np.empty(count, np.int32),
        np.zeros(count, np.bool_),
    )
    room = capacity.copy()
    for arc in range(count):
        if arcs.flow[arc] > 0:
            room[arcs.destination[arc]] -= arcs.flow[arc]
            _list_arc(search, arc, arcs.destination[arc])
    for node in range(nodes - 1):
        if abs(room[node]) <= 1e-13 * capacity[node]:
            room[node] = 0.0
    _shed_overloads(arcs, search, price, rent, room)
    while _fill_vacancies(arcs, search, price, rent, room):
        pass


@njit(cache=True)
def _shed_overloads(
    arcs: Arcs, search: _Search, price: np.ndarray, rent: np.ndarray, room: np.ndarray
) -> None:
    """Send each overload along shortest paths to the nearest room, raising rents on the way."""
    distance, heap, place, reached = search.distance, search.heap, search.place, search.reached
    leaving, entering, first, following = (
        search.leaving, search.entering, search.first, search.following,
    )  # fmt: skip
    start, owner, destination, cost, flow = arcs
    for root in range(len(room)):
        while room[root] < 0:
            distance[root], leaving[root], reached[0] = 0.0, -1, root
            seen, size = 1, _lift(heap, place, distance, 0, root)
            nearest, goal = np.inf, -1
            while size > 0 and distance[heap[0]] < nearest:
                node = heap[0]
                size = _pop(heap, place, distance, size)
                here, feed, previous = distance[node], first[node], -1
                while feed >= 0:
                    if flow[feed] > 0:
                        paying = cost[feed] + price[node] + rent[node]
                        for arc in range(start[owner[feed]], start[owner[feed] + 1]):
                            to = destination[arc]
                            there = here + max(cost[arc] + price[to] + rent[to] - paying, 0.0)
                            if there < nearest and there < distance[to]:
                                if distance[to] == np.inf:
                                    reached[seen] = to
                                    seen += 1
                                distance[to], leaving[to], entering[to] = there, feed, arc
                                if room[to] > 0:
                                    nearest, goal = there, to
                                else:
                                    size = _lift(heap, place, distance, size, to)
                        previous = feed
                    else:
                        search.listed[feed] = False
                        if previous < 0:
                            first[node] = following[feed]
                        else:
                            following[previous] = following[feed]
                    feed = following[feed]
            for index in range(seen):
                node = reached[index]
                if goal >= 0 and distance[node] < nearest:
                    rent[node] += nearest - distance[node]
                distance[node], place[node] = np.inf, -1
            if goal < 0:
                room[root] = 0.0  # nothing can move, so the overload is rounding error
            else:
                _push(arcs, search, room, goal, min(-room[root], room[goal]))


@njit(cache=True)
def _fill_vacancies(
    arcs: Arcs, search: _Search, price: np.ndarray, rent: np.ndarray, room: np.ndarray
) -> bool:
    """Lower rents until each destination with both rent and room can draw flow, and draw it.

    Returns False if there is no such destination.
    """
    distance, heap, place = search.distance, search.heap, search.place
    leaving, entering = search.leaving, search.entering
    start, owner, destination, cost, flow = arcs
    waiting = 0
    for node in range(len(room)):
        waiting += rent[node] > 0 and room[node] > 0
    if waiting == 0:
        return False
    size = 0
    for node in range(len(room)):
        distance[node], leaving[node] = rent[node], -1
        size = _lift(heap, place, distance, size, node)
    here = 0.0
    while waiting > 0:
        node = heap[0]
        size = _pop(heap, place, distance, size)
        waiting -= rent[node] > 0 and room[node] > 0
        here, feed = distance[node], search.first[node]
        while feed >= 0:
            if flow[feed] > 0:
                paying = cost[feed] + price[node] + rent[node]
                for arc in range(start[owner[feed]], start[owner[feed] + 1]):
                    to = destination[arc]
                    there = here + max(cost[arc] + price[to] + rent[to] - paying, 0.0)
                    if there < distance[to]:
                        distance[to], leaving[to], entering[to] = there, feed, arc
                        size = _lift(heap, place, distance, size, to)
            feed = search.following[feed]
    for node in range(len(room)):
        rent[node] -= min(distance[node], here)
        distance[node], place[node] = np.inf, -1
    for node in range(len(room)):
        if rent[node] > 0 and room[node] > 0:
            _push(arcs, search, room, node, room[node])
    return True


@njit(cache=True, forceinline=True)
def _push(arcs: Arcs, search: _Search, room: np.ndarray, goal: int, amount: float) -> None:
    """Move up to `amount` from the root of `goal`'s shortest path to `goal`."""
    node = goal
    while search.leaving[node] >= 0:
        amount = min(amount, arcs.flow[search.leaving[node]])
        node = arcs.destination[search.leaving[node]]
    room[node] += amount
    room[goal] -= amount
    node = goal
    while search.leaving[node] >= 0:
        arcs.flow[search.leaving[node]] -= amount
        arcs.flow[search.entering[node]] += amount
        _list_arc(search, search.entering[node], node)
        node = arcs.destination[search.leaving[node]]


@njit(cache=True, forceinline=True)
def _list_arc(search: _Search, arc: int, destination: int) -> None:
    if not search.listed[arc]:
        search.listed[arc] = True
        search.following[arc] = search.first[destination]
        search.first[destination] = arc


@njit(cache=True, forceinline=True)
def _lift(heap: np.ndarray, place: np.ndarray, key: np.ndarray, size: int, node: int) -> int:
    """Insert `node`, or move it up after its key fell. Returns the heap's size."""
    index = place[node]
    if index < 0:
        index = size
        size += 1
    while index > 0 and key[heap[(index - 1) >> 1]] > key[node]:
        heap[index] = heap[(index - 1) >> 1]
        place[heap[index]] = index
        index = (index - 1) >> 1
    heap[index], place[node] = node, index
    return size


@njit(cache=True, forceinline=True)
def _pop(heap: np.ndarray, place: np.ndarray, key: np.ndarray, size: int) -> int:
    """Remove the top of the heap. Returns the heap's size."""
    place[heap[0]] = -1
    size -= 1
    node, index = heap[size], 0
    if size > 0:
        while 2 * index + 1 < size:
            child = 2 * index + 1
            if child + 1 < size and key[heap[child + 1]] < key[heap[child]]:
                child += 1
            if key[heap[child]] >= key[node]:
                break
            heap[index] = heap[child]
            place[heap[index]] = index
            index = child
        heap[index], place[node] = node, index
    return size
