"""The relaxed optimum by Dantzig-Wolfe decomposition, which is also called column generation.

Peaks, batteries and users' costs tie the frames together, so the master problem holds all of them.
Its duals put a price on inference at each edge in each frame. Routing at those prices gives new
plans for the master problem, and also a Lagrangian lower bound on the score.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from envs.costs.custom import LinearForm
from envs.observations import Routes
from envs.progress import Progress
from envs.scenario import Scenario
from schedulers.offline.frames import frame_layout
from schedulers.offline.restricted_master import MasterSolution, RestrictedMaster, RoutingPlan
from schedulers.offline.solution import Solution, warn_if_waste_matters, warn_of_open_gap
from schedulers.routing import kernel
from schedulers.routing.plans import Duals, Transport

_MOST_PASSES = 200
_OPENING_PLANS = 12
# Dual smoothing: duals oscillate, so each pass also routes at mixtures with the best duals so far.
_SMOOTHING = (0.85, 0.6, 0.3, 0.0)
_COARSEST, _FINEST = 1e-3, 1e-9  # relative tolerances
_CACHED_ARCS = 30_000_000  # 8 bytes each


class _Pricing:
    """Finds each frame's cheapest routing, given a price per GFLOP at each edge."""

    def __init__(self, scenario: Scenario) -> None:
        system = scenario.system
        self._scenario, self._layout = scenario, frame_layout(scenario)
        self._problems: dict[int, Transport] = {}
        self._starts = [Duals.cold(system.slots * system.edges, system.zones)] * system.frames

    def plans(self, prices: np.ndarray) -> list[RoutingPlan]:
        """The best plan for each frame at (frames, edges) `prices`."""
        system, plans = self._scenario.system, []
        no_caps = np.full(system.zones + 1, np.inf)
        for frame, price in enumerate(prices):
            plan, self._starts[frame] = kernel.solve(
                self._problem(frame), np.tile(price, system.slots), no_caps, self._starts[frame]
            )
            host = plan.destination % system.edges
            load = np.bincount(host, plan.flow, system.edges)
            arc = (plan.source * system.edges + host).astype(np.uint32)
            plans.append(RoutingPlan(frame, load, plan.score - price @ load, arc, plan.flow.copy()))
        return plans

    def dropping_everything(self) -> list[RoutingPlan]:
        """The plans that serve nothing. They keep the master problem feasible under any cap."""
        system, traffic = self._scenario.system, self._scenario.traffic
        idle, no_arcs = np.zeros(system.edges), (np.empty(0, np.uint32), np.empty(0))
        return [
            RoutingPlan(frame, idle, (traffic.demand(frame) @ system.drop_penalty).sum(), *no_arcs)
            for frame in range(system.frames)
        ]

    def routes(self, plan: RoutingPlan) -> Iterator[Routes]:
        """The routes of each of the plan's slots."""
        system = self._scenario.system
        source, host = np.divmod(plan.arc.astype(np.int64), system.edges)
        slot_of = source // (system.edges * system.models)
        for slot in range(system.slots):
            own = slot_of == slot
            yield self._layout.routes(source[own], host[own], plan.flow[own])

    def _problem(self, frame: int) -> Transport:
        if frame in self._problems:
            return self._problems[frame]
        system, traffic = self._scenario.system, self._scenario.traffic
        delays = (traffic.replica_delay(frame, slot) for slot in range(system.slots))
        # The master problem accounts for training, so it takes no capacity here.
        training = np.zeros(system.edges)
        problem = self._layout.problem(traffic.demand(frame), delays, system.capacity, training)
        if (frame + 1) * len(problem.cost) <= _CACHED_ARCS:
            self._problems[frame] = problem._replace(cost=problem.cost.copy())
        return problem


def generate_columns(
    scenario: Scenario, form: LinearForm | None, gap: float, solver: str
) -> Solution:
    """The best plan with fractional rounds, to within a relative `gap` of its score."""
    progress, pricing = Progress("OFFLINE"), _Pricing(scenario)
    fallback, plans = pricing.dropping_everything(), _opening_plans(scenario, pricing, progress)
    master = RestrictedMaster(scenario, form, plans, solver)
    rounding_error = _FINEST * master.cost_unit * scenario.system.frames

    def excess(solution: MasterSolution) -> float:
        """The relative gap between `solution` and the bound."""
        return max(solution.score - bound - rounding_error, 0) / (abs(solution.score) or _FINEST)

    bound, best_duals, last_score, tolerance = -np.inf, None, np.inf, _COARSEST
    for passes in range(1, _MOST_PASSES + 1):
        columns = [*plans, *fallback]
        solution = master.solve(columns, tolerance)
        is_vertex = tolerance == 0 and solution.is_feasible
        if is_vertex and excess(solution) <= gap:
            break
        mixtures = _mix(columns, solution.weights, tolerance / 10)
        prices, found = master.load_prices(solution.duals), []
        to_beat = np.array([_priced(plan, prices) for plan in mixtures])
        to_beat -= _FINEST * master.cost_unit
        for weight in _SMOOTHING if best_duals is not None else [0.0]:
            duals = solution.duals
            if best_duals is not None:
                duals = weight * best_duals + (1 - weight) * duals
            trial_prices = master.load_prices(duals)
            trial = pricing.plans(trial_prices)
            routing = sum(_priced(plan, trial_prices) for plan in trial)
            if (value := master.lower_bound(duals, routing, solution)) > bound:
                bound, best_duals = value, duals
            found += [plan for plan in trial if _priced(plan, prices) < to_beat[plan.frame]]
        progress.say(f"pass {passes}, gap {excess(solution):.3%}, aiming for {gap:.3%}")
        if is_vertex and (excess(solution) <= gap or not found):
            break
        # Each frame's mixture replaces the plans that had little weight. To rule out cycling, this
        # happens only while the score is falling quickly.
        if tolerance and last_score - solution.score > 0.1 * (solution.score - bound):
            last_score = solution.score
            plans = [*itertools.compress(plans, solution.weights > 10 * tolerance), *mixtures]
        plans += found
        # Interior duals make better prices, but the final plan must be a vertex.
        nearly_done = excess(solution) <= max(1.3 * gap, 1e-6) or not found
        tolerance = 0 if nearly_done else min(_COARSEST, excess(solution) / 5)
    else:
        is_vertex = False
    while not is_vertex:
        solution = master.solve(columns, 0)
        is_vertex = solution.is_feasible
    progress.end(f"gap {excess(solution):.3%}")
    if excess(solution) > max(gap, 10 * _FINEST):
        warn_of_open_gap(solution.score, bound, gap)
    if master.forbid_waste(solution):
        while not (solution := master.solve(columns, 0)).is_feasible:
            pass
        warn_if_waste_matters(solution.score, bound, gap)
    routes = itertools.chain.from_iterable(map(pricing.routes, _mix(columns, solution.weights, 0)))
    bound = min(bound, solution.score)
    return Solution(master.rounds(solution), routes, bound, master.battery(solution))


def _opening_plans(scenario: Scenario, pricing: _Pricing, progress: Progress) -> list[RoutingPlan]:
    """Plans whose mixtures can spread the load: each avoids the edges that earlier ones used."""
    system, rates = scenario.system, scenario.rates
    prices = rates.grid_energy[:, system.zone] * system.energy_per_gflop
    usual_price = np.abs(rates.grid_energy).mean() * system.energy_per_gflop.mean()
    plans = pricing.plans(prices)
    load = np.array([plan.load for plan in plans])
    fair_share = system.capacity * load.sum(axis=1).mean() / (system.capacity.sum() or 1.0)
    slope = np.divide(usual_price / 2, fair_share, out=0 * fair_share, where=fair_share > 0)
    for count in progress.part(range(1, _OPENING_PLANS), "opening plan"):
        new = pricing.plans(prices + slope * load / count)
        load += [plan.load for plan in new]
        plans += new
    return plans


def _priced(plan: RoutingPlan, prices: np.ndarray) -> float:
    return plan.cost + float(prices[plan.frame] @ plan.load)


def _mix(plans: list[RoutingPlan], weights: np.ndarray, least: float) -> list[RoutingPlan]:
    """For each frame, the weighted mean of its plans that have a weight above `least`."""
    used = sorted(np.flatnonzero(weights > least), key=lambda index: plans[index].frame)
    mixtures = []
    for frame, group in itertools.groupby(used, key=lambda index: plans[index].frame):
        indices = list(group)
        own, share = [plans[index] for index in indices], weights[indices] / weights[indices].sum()
        arc, position = np.unique(np.concatenate([plan.arc for plan in own]), return_inverse=True)
        flow = np.concatenate([part * plan.flow for part, plan in zip(share, own, strict=True)])
        load, cost = share @ [plan.load for plan in own], share @ [plan.cost for plan in own]
        mixtures.append(RoutingPlan(frame, load, cost, arc, np.bincount(position, flow, len(arc))))
    return mixtures
