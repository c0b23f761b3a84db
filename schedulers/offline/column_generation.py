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
from schedulers.offline.solution import Solution, site_cost, warn_if_waste_matters, warn_of_open_gap
from schedulers.routing import kernel
from schedulers.routing.plans import Duals, Transport

_MOST_PASSES, _PATIENT_PASSES = 200, 20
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


class _DualSearch:
    """Keeps the best lower bound so far, and finds plans that would improve the master problem."""

    def __init__(self, master: RestrictedMaster, pricing: _Pricing) -> None:
        self.bound = -np.inf
        self._master, self._pricing = master, pricing
        self._best_duals: np.ndarray | None = None

    def better_plans(
        self, solution: MasterSolution, current: list[RoutingPlan]
    ) -> list[RoutingPlan]:
        """Plans that cost less than each frame's `current` one, at the duals of `solution`."""
        master, found = self._master, []
        prices = master.load_prices(solution.duals)
        to_beat = [_priced(plan, prices) - _FINEST * master.cost_unit for plan in current]
        for weight in [0.0] if self._best_duals is None else _SMOOTHING:
            duals = solution.duals
            if self._best_duals is not None:
                duals = weight * self._best_duals + (1 - weight) * duals
            trial_prices = master.load_prices(duals)
            trial = self._pricing.plans(trial_prices)
            routing = sum(_priced(plan, trial_prices) for plan in trial)
            if (bound := master.lower_bound(duals, routing, solution)) > self.bound:
                self.bound, self._best_duals = bound, duals
            found += [plan for plan in trial if _priced(plan, prices) < to_beat[plan.frame]]
        return found


def generate_columns(
    scenario: Scenario, form: LinearForm | None, gap: float, solver: str
) -> Solution:
    """The best plan with fractional rounds, to within a relative `gap` of its score."""
    progress, pricing = Progress("OFFLINE"), _Pricing(scenario)
    fallback, plans = pricing.dropping_everything(), _opening_plans(scenario, pricing, progress)
    master = RestrictedMaster(scenario, form, plans, solver)
    search = _DualSearch(master, pricing)
    rounding_error = _FINEST * master.cost_unit * scenario.system.frames

    def gap_of(solution: MasterSolution, least_score: float = 0.0) -> float:
        excess = max(solution.score - search.bound - rounding_error, 0)
        return excess / (max(abs(solution.score), least_score) or _FINEST)

    last_score, tolerance = np.inf, _COARSEST
    for passes in range(1, _MOST_PASSES + 1):
        # Exports can bring the score close to 0, where a relative gap is out of reach.
        least_score = abs(site_cost(scenario)) / 5 if passes > _PATIENT_PASSES else 0.0
        columns = [*plans, *fallback]
        solution = master.solve(columns, tolerance)
        is_vertex = tolerance == 0 and solution.is_feasible
        if is_vertex and gap_of(solution, least_score) <= gap:
            break
        mixtures = _mix(columns, solution.weights, tolerance / 10)
        found = search.better_plans(solution, mixtures)
        remaining = gap_of(solution, least_score)
        progress.say(f"pass {passes}, gap {gap_of(solution):.3%}, aiming for {gap:.3%}")
        if is_vertex and (remaining <= gap or not found):
            break
        # Each frame's mixture replaces the plans that had little weight. To rule out cycling, this
        # happens only while the score is falling quickly.
        if tolerance and last_score - solution.score > 0.1 * (solution.score - search.bound):
            last_score = solution.score
            plans = [*itertools.compress(plans, solution.weights > 10 * tolerance), *mixtures]
        plans += found
        # Interior duals make better prices, but the final plan must be a vertex.
        nearly_done = remaining <= max(1.3 * gap, 1e-6) or not found
        tolerance = 0 if nearly_done else min(_COARSEST, remaining / 5)
    else:
        solution = master.solve_exactly(columns)
    progress.end(f"gap {gap_of(solution):.3%}")
    if gap_of(solution) > max(gap, 10 * _FINEST):
        warn_of_open_gap(solution.score, search.bound, gap)
    if master.forbid_waste(solution):
        solution = master.solve_exactly(columns)
        warn_if_waste_matters(solution.score, search.bound, gap)
    routes = itertools.chain.from_iterable(map(pricing.routes, _mix(columns, solution.weights, 0)))
    bound = min(search.bound, solution.score)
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
