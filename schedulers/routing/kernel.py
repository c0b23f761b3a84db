"""An exact solver for transportation problems with many sources, few destinations and energy caps.

It is the network simplex method with side constraints. The nodes are the destinations, a root, and
the sources, in that order. An arc from a source to the root drops requests, and one from the root
to a destination carries its spare room. A basis is a spanning tree, plus one *extra* for each cap:
either an arc outside the tree or the cap's slack.

A unit sent to a destination displaces others along the tree, until one is dropped or reaches a
destination with room, the *anchor*. So the energy that it adds is the anchor's, and the caps enter
only through a small dense matrix. A binding cap costs a few more pivots, and no search.

docs/background/routing.md states the problem and the invariants.

Pivots are chosen among a few near arcs of each source. Every arc is then priced, so the answer is
exact. All compiled code is in this file, as numba's cache does not notice a change in another.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from envs.errors import RunError
from schedulers.routing.plans import Duals, Plan, Transport

_CANDIDATES = 3  # per source; `_choose_near` is written for exactly three
_SHORT_ROW = 16  # `_choose_near` compares this many arcs of a source without branching
_LEAST_GAIN = 1e-12  # relative to the potentials; anything less is rounding error
_LEAST_PIVOT = 1e-10
_PIVOTS_PER_NODE = 100  # after this many, rounding error must be sending the search in circles
_SLACK = -1  # as an arc's tail: it is the slack of the cap that its head numbers

# A node, with the tree's arc to its parent. Sources without children are in no list of children.
_NODE = np.dtype(
    [(name, "i4") for name in ("parent", "child", "next", "previous", "linked", "on_path")]
    + [(name, "f8") for name in ("cost", "flow", "change")]
)
# An arc outside the tree. Around its cycle, load moves from the anchor `loser` to `gainer`.
_ARC = np.dtype(
    [(name, "i4") for name in ("tail", "head", "gainer", "loser")]
    + [(name, "f8") for name in ("cost", "flow", "change")]
)

# Casts. Each new type of argument compiles a function again, and a signed index costs a test.
_wide: Any = np.int64
_unsigned: Any = np.uint32

# Only `_solve` is called from Python. Wrappers for the rest would double the time to compile.
_allocating = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
# Counting references to the basis's arrays would take longer than the pivots do.
_compiled = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
_inlined = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, _nrt=False, forceinline=True
)


class _Basis(NamedTuple):
    root: int
    nodes: np.ndarray
    path: np.ndarray  # room for a list of nodes
    tie_state: np.ndarray  # (1,) the state of the generator that breaks ties
    # For the destinations and the root:
    price: np.ndarray
    zone: np.ndarray
    rate: np.ndarray  # at most 1
    anchor: np.ndarray
    base: np.ndarray  # what one more unit here would cost, but for the caps
    # For the caps:
    covers: np.ndarray  # (zones, caps) 1 where the cap counts the zone's energy
    extras: np.ndarray
    matrix: np.ndarray  # (extras, caps) room for the energy around each extra's cycle
    inverse: np.ndarray  # (caps, extras)
    column: np.ndarray  # (caps,) room for the energy around one cycle
    multiplier: np.ndarray  # (caps,)
    toll: np.ndarray  # (zones,) the sum of the multipliers on the zone


class _Near(NamedTuple):
    """The sources that have a supply, and (sources, candidates) arcs for each."""

    source: np.ndarray
    head: np.ndarray
    cost: np.ndarray  # inf where there are too few
    charge: np.ndarray  # (targets,) what a unit pays at each, as the arcs are chosen


class _Noise(NamedTuple):
    """A gain is rounding error if it is under `tolerance` times the numbers that it came from."""

    tolerance: float
    size: float  # of prices and costs
    ceiling: float  # on how much multipliers add to that


def solve(
    problem: Transport, price: np.ndarray, budget: np.ndarray, start: Duals
) -> tuple[Plan, Duals]:
    """The plan of least score, and the duals that certify it.

    Args:
        problem: The sources, arcs and destinations.
        price: (destinations,) Per unit.
        budget: (zones + 1,) The most energy in each zone, and then in all. Any may be inf.
        start: The duals of a like problem. Any give the same score; good ones give it sooner.

    Raises:
        RunError: Rounding error kept the method from ending.
    """
    solver = Solver(problem, len(budget) - 1, start)
    count = solver.solve(price, budget)
    source, destination, flow, energy = solver.plan
    plan = Plan(source[:count], destination[:count], flow[:count], energy, solver.score)
    return plan, Duals(solver.rent, solver.multiplier, solver.charge, solver.dual_value)


class Solver:
    """Solves `problem` again whenever its arrays have been refilled, from the last duals.

    Each solution overwrites the last, since returning new arrays would add a fifth to a small
    problem's time.

    Attributes:
        plan: The four arrays of a `Plan`. The first three have room to spare.
    """

    def __init__(self, problem: Transport, zones: int, start: Duals) -> None:
        self._problem = tuple(problem)  # numba is slower to check the type of a named tuple
        self._duals = (start.rent.copy(), start.multiplier.copy(), start.charge.copy())
        self.rent, self.multiplier, self.charge = self._duals
        most = len(problem.supply) + len(problem.capacity) + zones + 1  # the size of a basis
        sources, destinations = np.empty(most, np.int32), np.empty(most, np.int32)
        self.plan = (sources, destinations, np.empty(most), np.empty(zones))

    def solve(self, price: np.ndarray, budget: np.ndarray) -> int:
        """Returns the number of flows in `plan`. The function `solve` describes the arguments."""
        converged, count, self.score, self.dual_value = _solve(
            self._problem, price, budget, self._duals, self.plan
        )
        if not converged:
            raise RunError("Routing did not converge. Try the option routing=highs.")
        return count


@njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
def _solve(
    arrays: tuple, price: np.ndarray, budget: np.ndarray, duals: tuple, plan: tuple
) -> tuple[bool, int, float, float]:
    problem = Transport(*arrays)
    unit = 0.0
    for rate in problem.rate:
        unit = max(unit, rate)
    unit = unit if unit > 0 else 1.0
    basis, caps = _empty_basis(problem, price, budget, unit)
    sources, count = np.empty(len(problem.supply), np.uint32), 0
    for source in range(len(sources)):
        sources[count] = source
        count += problem.supply[source] > 0
    near = _Near(
        sources[:count],
        np.empty((count, _CANDIDATES), np.uint32),
        np.empty((count, _CANDIDATES)),
        np.empty(len(problem.targets)),
    )
    _guess_charges(problem, basis, near, caps, unit, *duals)
    size = _fill_greedily(problem, basis, near, np.empty(basis.root + len(caps), _ARC))
    converged = _optimise(problem, basis, near, size)
    flows, score = _write_plan(problem, basis, plan)
    return converged, flows, score, _write_duals(problem, basis, near, caps, unit, duals)


@_allocating
def _empty_basis(
    problem: Transport, price: np.ndarray, budget: np.ndarray, unit: float
) -> tuple[_Basis, np.ndarray]:
    """The slack basis, in which nothing is routed yet, and the positions in `budget` of its caps.

    Every destination hangs from the root by its slack arc, whose flow is its whole capacity. Each
    cap's extra variable is its own slack, so the matrix of the side constraints is the identity.
    Infinite caps are left out, and so is a total that the zones' caps already imply. Energy is
    divided by `unit`, the largest rate, which keeps that matrix well scaled.
    """
    root, zones = len(price), len(budget) - 1
    caps, count, together = np.empty(zones + 1, np.int64), 0, 0.0
    for row in range(zones + 1):
        if budget[row] < (np.inf if row < zones else together):
            caps[count] = row
            count += 1
        together += budget[row]
    size = root + 1 + len(problem.supply)
    basis = _Basis(
        root, np.zeros(size, _NODE), np.empty(size, np.uint32), np.zeros(1, np.uint32),
        np.zeros(root + 1), np.zeros(root + 1, np.uint32), np.zeros(root + 1),
        np.zeros(root + 1, np.uint32), np.zeros(root + 1),
        np.zeros((zones, count)), np.zeros(count, _ARC), np.zeros((count, count)),
        np.zeros((count, count)), np.zeros(count), np.zeros(count), np.zeros(zones),
    )  # fmt: skip
    for node in basis.nodes:
        node.parent, node.child = root, -1
    basis.anchor[root] = root
    for to in range(root):
        basis.price[to], basis.zone[to] = price[to], problem.zone[to]
        basis.rate[to] = problem.rate[to] / unit
        basis.nodes[to].cost, basis.nodes[to].flow = -price[to], problem.capacity[to]
    for cap in range(count):
        extra = basis.extras[cap]
        extra.tail, extra.head, extra.flow = _SLACK, cap, budget[caps[cap]] / unit
        basis.inverse[cap, cap] = 1.0
        for zone in range(zones):
            basis.covers[zone, cap] = caps[cap] == zone or caps[cap] == zones
    return basis, caps[:count]


@_compiled
def _guess_charges(
    problem: Transport,
    basis: _Basis,
    near: _Near,
    caps: np.ndarray,
    unit: float,
    rent: np.ndarray,
    multiplier: np.ndarray,
    old_charge: np.ndarray,
) -> None:
    """Fill `near.charge`. A destination that was full keeps its standing against the others."""
    guess, rise, roomy = basis.base, 0.0, 0
    for to in range(basis.root):
        guess[to] = basis.price[to]
        for cap in range(len(caps)):
            energy = unit * basis.rate[to] * basis.covers[basis.zone[to], cap]
            guess[to] += multiplier[caps[cap]] * energy
        if rent[to] <= 0:
            rise += guess[to] - old_charge[to]
            roomy += 1
    for to in range(basis.root):
        if rent[to] > 0:
            guess[to] = max(guess[to], old_charge[to] + rent[to] + rise / max(roomy, 1))
    for position in range(len(problem.targets)):
        near.charge[position] = guess[problem.targets[position]]


@_compiled
def _fill_greedily(problem: Transport, basis: _Basis, near: _Near, loose: np.ndarray) -> float:
    """Make a first basis: each source in turn fills the cheapest places that are left.

    Flows that have no place in the tree go in `loose`, and are pivoted in or out at the end.
    Returns the size of the largest price or cost met.
    """
    nodes, root, count, size = basis.nodes, basis.root, 0, 0.0
    for index in range(len(near.source)):
        source = near.source[index]
        _choose_near(problem, near, index)
        if problem.drop_cost[source] == np.inf:
            row, offset = _row(problem, source)
            share = problem.supply[source] / len(row)
            for position in range(len(row)):
                to = problem.targets[offset + position]
                nodes[to].flow = max(nodes[to].flow - share, 0.0)
                if position:
                    _set_arc(loose[count], root + 1 + source, to, row[position], share)
                    count += 1
                else:
                    _set_parent(nodes[root + 1 + source], to, row[position], share)
    for index in range(len(near.source)):
        source = near.source[index]
        tail, left, rank = root + 1 + source, problem.supply[source], 0
        while problem.drop_cost[source] < np.inf:
            to, cost, rank = _next_open(problem, basis, near, index, rank)
            if to == root:
                _set_parent(nodes[tail], root, cost, left)
                break
            size = max(size, abs(cost) + abs(basis.price[to]))
            amount = min(left, nodes[to].flow, _energy_room(basis, to))
            for cap in range(len(basis.extras)):
                use, slack = basis.rate[to] * basis.covers[basis.zone[to], cap], basis.extras[cap]
                if use > 0:
                    slack.flow = use * (slack.flow / use - amount)
            nodes[to].flow -= amount
            if amount == left:
                _set_parent(nodes[tail], to, cost, left)
                break
            left -= amount
            if nodes[to].flow == 0:
                _set_parent(nodes[to], tail, cost, amount)
            else:
                _set_arc(loose[count], tail, to, cost, amount)
                count += 1
    for to in range(root):
        _link(nodes, root, to)
    basis.base[root] = 0.0
    _update_below(basis, root)
    for arc in loose[:count]:
        tail, head = _wide(arc.tail), _wide(arc.head)
        gain = _potential(basis, tail) - arc.cost - _charge(basis, head)
        _pivot(basis, tail, head, arc.cost, arc.flow, 1.0 if gain > 0 else -1.0)
    return size


@_inlined
def _next_open(
    problem: Transport, basis: _Basis, near: _Near, index: int, rank: int
) -> tuple[int, float, int]:
    """The head and cost of a source's next arc that can take more, and the rank to go on from."""
    source = near.source[index]
    best, cost, least = basis.root, problem.drop_cost[source], problem.drop_cost[source]
    while rank < _CANDIDATES:
        to = _wide(near.head[index, rank])
        if near.cost[index, rank] + basis.base[to] >= least:
            return best, cost, rank
        rank += 1
        if _is_open(basis, to):
            return to, near.cost[index, rank - 1], rank
    row, offset = _row(problem, source)
    for position in range(len(row)):
        value = row[position] + near.charge[offset + position]
        if value < least and _is_open(basis, problem.targets[offset + position]):
            best, cost, least = problem.targets[offset + position], row[position], value
    if best != basis.root:
        near.head[index, -1], near.cost[index, -1] = best, cost
    return best, cost, rank


@_inlined
def _is_open(basis: _Basis, to: int) -> bool:
    node = basis.nodes[to]
    return node.parent == basis.root and node.flow > 0 and _energy_room(basis, to) > 0


@_inlined
def _energy_room(basis: _Basis, to: int) -> float:
    """How many units the caps leave to a destination, while every extra is still a slack."""
    room = np.inf
    for cap in range(len(basis.extras)):
        use = basis.rate[to] * basis.covers[basis.zone[to], cap]
        if use > 0:
            room = min(room, basis.extras[cap].flow / use)
    return room


@_inlined
def _row(problem: Transport, source: int) -> tuple[np.ndarray, int]:
    """The costs of a source's arcs, and where in `targets` their heads begin."""
    begin, end = problem.row_start[source], problem.row_start[source + 1]
    return problem.cost[begin:end], problem.row_target[source]


@_inlined
def _choose_near(problem: Transport, near: _Near, index: int) -> None:
    """Make a source's candidates its cheapest arcs at `near.charge`, in order."""
    row, offset = _row(problem, near.source[index])
    charge = near.charge[offset : offset + len(row)]
    first = second = third = np.inf
    at_first = at_second = at_third = 0
    for position in range(len(row)):
        value = row[position] + charge[position]
        # Early in a row, the processor cannot predict which arcs enter, so these lines compile to
        # selections and not to jumps. Later, nearly all arcs are skipped.
        if position < _SHORT_ROW or value < third:
            at_third = position if value < third else at_third
            at_third = at_second if value < second else at_third
            at_second = position if value < second else at_second
            at_second = at_first if value < first else at_second
            at_first = position if value < first else at_first
            third = min(third, max(second, value))
            second = min(second, max(first, value))
            first = min(first, value)
    for rank, (value, at) in enumerate(((first, at_first), (second, at_second), (third, at_third))):
        found = value < np.inf
        near.head[index, rank] = problem.targets[offset + at] if found else 0
        near.cost[index, rank] = row[at] if found else np.inf


@_compiled
def _optimise(problem: Transport, basis: _Basis, near: _Near, size: float) -> bool:
    """Pivot until no arc at all gains. Returns False if that point is never reached."""
    tolerance, patience, ceiling = _LEAST_GAIN, _PIVOTS_PER_NODE * len(basis.nodes), 0.0
    # A multiplier beyond every drop cost is that of a host that uses next to no energy. To allow
    # for its rounding error would hide real gains elsewhere, so that is a last resort.
    for drop_cost in problem.drop_cost:
        if drop_cost < np.inf:
            ceiling = max(ceiling, drop_cost)
    while tolerance < 1e-7:
        noise = _Noise(tolerance, size, ceiling)
        patience -= 1 + _pivot_among_near(problem, basis, near, noise, patience)
        if patience < 0:
            tolerance, ceiling = 10 * tolerance, np.inf
            patience = _PIVOTS_PER_NODE * len(basis.nodes)
        elif not _renew_near(problem, basis, near, noise):
            return True
    return False


@_compiled
def _renew_near(problem: Transport, basis: _Basis, near: _Near, noise: _Noise) -> bool:
    """Give new candidates to each source that has a better arc. Returns whether any has."""
    for position in range(len(problem.targets)):
        near.charge[position] = _charge(basis, problem.targets[position])
    tolerance, size = noise.tolerance, _size(basis, noise)
    found = False
    for index in range(len(near.source)):
        paying = _potential(basis, basis.root + 1 + near.source[index])
        row, offset = _row(problem, near.source[index])
        charge = near.charge[offset : offset + len(row)]
        to_beat, better = paying - 2 * tolerance * (abs(paying) + size), 0
        for position in range(len(row)):
            better += row[position] + charge[position] < to_beat
        if better:
            _choose_near(problem, near, index)
            found = True
    return found


@_compiled
def _pivot_among_near(
    problem: Transport, basis: _Basis, near: _Near, noise: _Noise, most: int
) -> int:
    """Take the best arc of one block after another, until none gains. Returns the pivots made."""
    root, sources = basis.root, len(near.source)
    blocks = int(1.5 * np.sqrt(sources)) + 1
    block = quiet = pivots = 0
    while quiet < blocks and pivots < most:
        tolerance, size = noise.tolerance, _size(basis, noise)
        best, tail, head, cost = 0.0, 0, 0, 0.0
        for index in range(block * sources // blocks, (block + 1) * sources // blocks):
            source = near.source[index]
            paying = _potential(basis, root + 1 + source)
            least = problem.drop_cost[source]
            for rank in range(_CANDIDATES):
                least = min(least, near.cost[index, rank] + _charge(basis, near.head[index, rank]))
            if paying - least > max(best, tolerance * (abs(paying) + size)):
                best, tail = paying - least, root + 1 + source
                head, cost = root, problem.drop_cost[source]
                for rank in range(_CANDIDATES):
                    if near.cost[index, rank] + _charge(basis, near.head[index, rank]) == least:
                        head, cost = _wide(near.head[index, rank]), near.cost[index, rank]
        for to in range(block * root // blocks, (block + 1) * root // blocks):
            charge = _charge(basis, to)
            gain = basis.price[to] + basis.rate[to] * basis.toll[basis.zone[to]] - charge
            if gain > max(best, tolerance * (abs(charge) + size)):
                best, tail, head, cost = gain, root, to, -basis.price[to]
        for cap in range(len(basis.extras)):
            if -basis.multiplier[cap] > max(best, tolerance * size):
                best, tail, head, cost = -basis.multiplier[cap], _SLACK, cap, 0.0
        block = block + 1 if block + 1 < blocks else 0
        quiet += 1
        if best > 0:
            _pivot(basis, tail, head, cost, 0.0, 1.0)
            quiet, pivots = 0, pivots + 1
    return pivots


@_inlined
def _charge(basis: _Basis, to: int) -> float:
    """What one more unit at a destination would cost: its price, multipliers and rent."""
    to = _unsigned(to)
    if not len(basis.extras):
        return basis.base[to]
    anchor = basis.anchor[to]
    return basis.base[to] + basis.rate[anchor] * basis.toll[basis.zone[anchor]]


@_inlined
def _potential(basis: _Basis, source_node: int) -> float:
    node = basis.nodes[_unsigned(source_node)]
    return node.cost + _charge(basis, node.parent)


@_inlined
def _size(basis: _Basis, noise: _Noise) -> float:
    largest = 0.0
    for multiplier in basis.multiplier:
        largest = max(largest, abs(multiplier))
    return noise.size + min(largest, noise.ceiling)


@_compiled
def _pivot(basis: _Basis, tail: int, head: int, cost: float, flow: float, way: float) -> None:
    """One simplex pivot: raise (`way` 1) or lower (-1) the `flow` of the entering arc.

    It finds the direction, makes the ratio test, updates the flows and exchanges the leaving
    variable for the entering one. Before and after, all flows are non-negative, every supply,
    capacity and cap is met with equality (counting slacks), and the tree spans all nodes.
    """
    # The direction: one unit around the entering arc's cycle, plus whatever the extras must carry
    # around their own cycles to leave every cap's row unchanged.
    nodes, extras, root = basis.nodes, basis.extras, basis.root
    count, largest = _trace(basis, tail, head, way, 0), 1.0
    if len(extras):
        _cycle_energy(basis, tail, head, basis.column)
        for extra in extras:
            extra.change = 0.0
        for cap in range(len(extras)):
            if basis.column[cap] != 0:
                for index in range(len(extras)):
                    extras[index].change -= way * basis.column[cap] * basis.inverse[cap, index]
        for extra in extras:
            if extra.change != 0:
                count = _trace(basis, extra.tail, extra.head, extra.change, count)
                largest = max(largest, abs(extra.change))

    # The ratio test: the first basic variable to reach zero leaves the basis.
    step, leaving = flow if way < 0 else np.inf, root  # extras count down from -1
    for index in range(-len(extras), count):
        if index < 0:
            who, held, change = index, extras[index].flow, extras[index].change
        else:
            who = _wide(basis.path[index])
            held, change = nodes[who].flow, nodes[who].change
        if change < -_LEAST_PIVOT * largest:
            reach = held / -change
            # Ties are broken at random, so that degenerate pivots cannot cycle.
            if reach < step or (reach == step and _break_tie(basis)):
                step, leaving = reach, who
    if step == np.inf:
        step, leaving = 0.0, root
    for index in range(count):
        node = nodes[basis.path[index]]
        node.flow = max(node.flow + step * node.change, 0.0)
        node.change, node.on_path = 0.0, False
    for extra in extras:
        extra.flow = max(extra.flow + step * extra.change, 0.0)
    flow += way * step
    if leaving == root:
        return
    if leaving < 0:
        _set_arc(extras[leaving], tail, head, cost, flow)
    else:
        _replace_in_tree(basis, leaving, tail, head, cost, flow)
    if len(extras):
        _update_multipliers(basis)


@_inlined
def _break_tie(basis: _Basis) -> bool:
    basis.tie_state[0] = basis.tie_state[0] * 1664525 + 1013904223
    return basis.tie_state[0] >= 2**31


@_inlined
def _trace(basis: _Basis, tail: int, head: int, amount: float, count: int) -> int:
    """Add `amount` around an arc's cycle to the nodes' `change`. Returns the length of `path`."""
    if tail == _SLACK:
        return count
    for end, upward in ((_unsigned(head), amount), (_unsigned(tail), -amount)):
        at = end
        while at != basis.root:
            node = basis.nodes[at]
            node.change += upward if at > basis.root else -upward
            if not node.on_path:
                node.on_path, basis.path[count] = True, at
                count += 1
            at = _unsigned(node.parent)
    return count


@_inlined
def _replace_in_tree(
    basis: _Basis, leaving: int, tail: int, head: int, cost: float, flow: float
) -> None:
    """Cut the arc above node `leaving`, and hang what falls by the new arc or else by an extra."""
    nodes, root = basis.nodes, basis.root
    at = _end_below(basis, leaving, tail, head)
    for extra in basis.extras:
        if at >= 0:
            break
        at = _end_below(basis, leaving, extra.tail, extra.head)
        if at >= 0:
            swapped = (_wide(extra.tail), _wide(extra.head), extra.cost, extra.flow)
            _set_arc(extra, tail, head, cost, flow)
            tail, head, cost, flow = swapped
    top, parent = at, tail + head - at
    while True:
        node = nodes[at]
        above, old_cost, old_flow = _wide(node.parent), node.cost, node.flow
        _unlink(nodes, root, at)
        _set_parent(node, parent, cost, flow)
        if at < root or node.child >= 0:
            _link(nodes, root, at)
        if at == leaving:
            break
        at, parent, cost, flow = above, at, old_cost, old_flow
    _update_below(basis, top)


@_inlined
def _end_below(basis: _Basis, top: int, tail: int, head: int) -> int:
    """The end of an arc that is in the subtree of `top`, if just one is; else -1."""
    if tail == _SLACK:
        return -1
    found = -1
    for end in (_wide(tail), _wide(head)):
        at = end
        while at != top and at != basis.root:
            at = basis.nodes[_unsigned(at)].parent
        if at == top:
            found = end if found < 0 else -1
    return found


@_inlined
def _set_parent(node: np.record, parent: int, cost: float, flow: float) -> None:
    node.parent, node.cost, node.flow = parent, cost, flow


@_inlined
def _set_arc(arc: np.record, tail: int, head: int, cost: float, flow: float) -> None:
    arc.tail, arc.head, arc.cost, arc.flow = tail, head, cost, flow
    arc.gainer = -1  # so that the inverse is made again


@_inlined
def _link(nodes: np.ndarray, root: int, at: int) -> None:
    """Put a node among its parent's children, and likewise a source that so gains its first."""
    while at != root and not nodes[at].linked:
        node = nodes[at]
        parent = nodes[node.parent]
        node.linked, node.previous, node.next = True, -1, parent.child
        if parent.child >= 0:
            nodes[parent.child].previous = at
        parent.child = at
        at = node.parent


@_inlined
def _unlink(nodes: np.ndarray, root: int, at: int) -> None:
    """Take a node from its parent's children, and likewise a source that so loses its last."""
    while nodes[at].linked:
        node = nodes[at]
        node.linked = False
        if node.next >= 0:
            nodes[node.next].previous = node.previous
        if node.previous >= 0:
            nodes[node.previous].next = node.next
        else:
            nodes[node.parent].child = node.next
        at = node.parent
        if at <= root or nodes[at].child >= 0:
            break


@_compiled
def _update_below(basis: _Basis, top: int) -> None:
    """Work out `base` and `anchor` for the subtree of `top`."""
    nodes, root, queue = basis.nodes, basis.root, basis.path
    queue[0], done, count = top, 0, 1
    while done < count:
        at = queue[done]
        node, done = nodes[at], done + 1
        if at < root and node.parent == root:
            basis.base[at], basis.anchor[at] = -node.cost, at
        elif at < root:
            source = nodes[_unsigned(node.parent)]
            above = _unsigned(source.parent)
            basis.base[at] = basis.base[above] + source.cost - node.cost
            basis.anchor[at] = basis.anchor[above]
        child = node.child
        while child >= 0:
            queue[count] = child
            child, count = nodes[_unsigned(child)].next, count + 1


@_inlined
def _anchors(basis: _Basis, tail: int, head: int) -> tuple[int, int]:
    """The destinations that gain and lose load when a unit goes around an arc's cycle."""
    if tail == _SLACK:
        return basis.root, basis.root
    loser = head if tail == basis.root else basis.anchor[basis.nodes[tail].parent]
    return _wide(basis.anchor[head]), _wide(loser)


@_inlined
def _cycle_energy(basis: _Basis, tail: int, head: int, out: np.ndarray) -> None:
    """What a unit around an arc's cycle takes of each cap."""
    gainer, loser = _anchors(basis, tail, head)
    for cap in range(len(out)):
        out[cap] = basis.rate[gainer] * basis.covers[basis.zone[gainer], cap]
        out[cap] -= basis.rate[loser] * basis.covers[basis.zone[loser], cap]
    if tail == _SLACK:
        out[head] = 1.0


@_compiled
def _update_multipliers(basis: _Basis) -> None:
    """Find the multipliers at which no extra gains or loses."""
    extras, stale = basis.extras, False
    for extra in extras:
        gainer, loser = _anchors(basis, extra.tail, extra.head)
        stale |= gainer != extra.gainer or loser != extra.loser
        extra.gainer, extra.loser = gainer, loser
    if stale:
        for index in range(len(extras)):
            _cycle_energy(basis, extras[index].tail, extras[index].head, basis.matrix[index])
        _invert(basis.matrix, basis.inverse)
    gains = basis.column
    for index in range(len(extras)):
        extra, gains[index] = extras[index], 0.0
        if extra.tail != _SLACK:
            gains[index] = -extra.cost - basis.base[extra.head]
        if extra.tail > basis.root:
            gains[index] += (
                basis.nodes[extra.tail].cost + basis.base[basis.nodes[extra.tail].parent]
            )
    for cap in range(len(extras)):
        basis.multiplier[cap] = _dot(basis.inverse[cap], gains)
    for zone in range(len(basis.toll)):
        basis.toll[zone] = _dot(basis.covers[zone], basis.multiplier)


@_inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@_inlined
def _invert(matrix: np.ndarray, inverse: np.ndarray) -> None:
    """Gauss-Jordan elimination, which spoils `matrix`. It skips zeros, which most entries are."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            inverse[row, column] = row == column
    for lead in range(size):
        best = lead
        for row in range(lead + 1, size):
            if abs(matrix[row, lead]) > abs(matrix[best, lead]):
                best = row
        scale = 1 / matrix[best, lead]
        for each in (matrix, inverse):
            for column in range(size):
                value = each[best, column] * scale
                each[best, column] = each[lead, column]
                each[lead, column] = value
        for row in range(size):
            factor = matrix[row, lead]
            if row != lead and factor != 0:
                for column in range(size):
                    matrix[row, column] -= factor * matrix[lead, column]
                    inverse[row, column] -= factor * inverse[lead, column]


@_compiled
def _write_plan(problem: Transport, basis: _Basis, plan: tuple) -> tuple[int, float]:
    """Fill the arrays of a `Plan`. Returns the number of its flows, and its score."""
    nodes, extras, root = basis.nodes, basis.extras, basis.root
    sources, destinations, flows, energy = plan
    energy[:], score, count = 0.0, 0.0, 0
    for index in range(-len(extras), len(nodes)):
        if index < 0:
            extra = extras[index]
            tail, head, cost, flow = extra.tail, extra.head, extra.cost, extra.flow
        else:
            node = nodes[index]
            tail, head = (index, node.parent) if index > root else (node.parent, index)
            cost, flow = node.cost, node.flow
        if tail > root and flow > 0 and problem.drop_cost[tail - root - 1] < np.inf:
            score += flow * (cost + basis.price[head])
            if head < root:
                sources[count], destinations[count], flows[count] = tail - root - 1, head, flow
                energy[basis.zone[head]] += flow * problem.rate[head]
                count += 1
    return count, score


@_compiled
def _write_duals(
    problem: Transport, basis: _Basis, near: _Near, caps: np.ndarray, unit: float, duals: tuple
) -> float:
    """Fill the arrays of `Duals`, and return its value."""
    rent, multiplier, charge = duals
    root, value, rent[:], multiplier[:] = basis.root, 0.0, 0.0, 0.0
    for cap in range(len(caps)):
        multiplier[caps[cap]] = max(basis.multiplier[cap], 0.0) / unit
    for extra in basis.extras:
        if extra.tail == _SLACK:
            multiplier[caps[extra.head]] = 0.0
    for to in range(root):
        charge[to] = basis.price[to] + basis.rate[to] * basis.toll[basis.zone[to]]
        if basis.nodes[to].parent != root and _charge(basis, to) > charge[to]:
            rent[to] = _charge(basis, to) - charge[to]
            value -= rent[to] * problem.capacity[to]
    for source in near.source:
        paying = _potential(basis, root + 1 + source)
        if problem.drop_cost[source] == np.inf:
            paying -= charge[problem.targets[problem.row_target[source]]]
        value += problem.supply[source] * paying
    return value
