from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from envs import Settings, Slot, System, build_scenario
from envs.simulator import simulate
from schedulers import make_scheduler
from schedulers.routing import kernel
from schedulers.routing.algorithm3 import Router
from schedulers.routing.clusters import group_edges
from schedulers.routing.layout import Layout
from schedulers.routing.plans import Duals, Transport


def random_slots(seed, edges, models, ties=False, unit=1.0, amount=1.0, count=3, zones=1):
    """Consecutive slots of one system, with unreachable demand and edges of no capacity."""
    random = np.random.default_rng(seed)

    def draw(low, high, *shape):
        return random.choice([low, high], shape) if ties else random.uniform(low, high, shape)

    system = System(
        energy_per_gflop=draw(1.0, 2.0, edges) * (random.random(edges) < 0.95),
        capacity=np.full(edges, np.nan),
        hosts=random.random((edges, models)) < random.uniform(0.2, 1),
        accuracy=np.ones((edges, models)),
        request_gflop=draw(1.0, 2.0, models),
        slo=draw(0.5, 2.0, models),
        drop_penalty=draw(4.0, 400.0, models) * unit,
        training_delay_weight=0.0,
        inference_delay_weight=3.0 * unit,
        expected_demand=np.zeros((1, 1, edges, models)),
        past_price=np.ones(1),
        zone=np.arange(edges) % zones,
    )
    for _ in range(count):
        demand = draw(1.0, 9.0, edges, models) * (random.random((edges, models)) < 0.8) * amount
        capacity = draw(2.0, 20.0, edges) * (random.random(edges) < 0.85) * models * amount
        delay = draw(0.25, 1.0, edges, system.hosts.sum())
        delay[random.random(delay.shape) < 0.1] = np.inf
        yield Slot(system, 0, 0, demand, delay, np.inf, capacity, capacity)


def general_lp(slot, price, budget, total=np.inf):
    """Problem 11 written out over every (j, k, n), sharing no code with the router."""
    system = slot.system
    j, k, n = np.nonzero(slot.delay <= system.slo)
    idle = (slot.demand * system.drop_penalty).sum()
    if not len(j):
        return idle
    energy = system.energy_per_gflop[k] * system.request_gflop[n]
    cost = (
        np.broadcast_to(price, system.zones)[system.zone[k]] * energy
        + system.inference_delay_weight * slot.delay[j, k, n]
    )
    rows = [(j == a) & (n == b) for a, b in np.ndindex(slot.demand.shape)]
    rows += [(k == edge) * system.request_gflop[n] for edge in range(system.edges)]
    rows += [(system.zone[k] == zone) * energy for zone in range(system.zones)]
    limits = [*slot.demand.ravel(), *slot.capacity, *np.minimum(np.append(budget, total), 1e9)]
    return idle + linprog(cost - system.drop_penalty[n], np.array([*rows, energy]), limits).fun


def checked_score(slot, price, budget, routes):
    system, dense = slot.system, routes.to_dense(*slot.demand.shape)
    assert (dense >= 0).all()
    assert not dense[slot.delay > system.slo].any()
    slack = 1e-9 * slot.demand.sum()
    assert (dense.sum(axis=1) <= slot.demand + slack).all()
    load = dense.sum(axis=0) @ system.request_gflop
    assert (load <= slot.capacity + slack).all()
    energy = np.bincount(system.zone, load * system.energy_per_gflop)
    assert (energy <= budget + slack).all()
    delay = (dense * np.where(dense > 0, slot.delay, 0)).sum()
    dropped = (slot.demand - dense.sum(axis=1)) @ system.drop_penalty
    return (price * energy).sum() + system.inference_delay_weight * delay + dropped.sum()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    edges=st.sampled_from([1, 2, 5, 12, 30]),
    models=st.integers(1, 3),
    ties=st.booleans(),
    prices=st.lists(st.sampled_from([-40.0, -1.0, 0.0, 0.3, 1.0, 25.0]), min_size=3, max_size=3),
    tightness=st.sampled_from([0.0, 0.2, 0.9, 1.6, np.inf]),
    unit=st.sampled_from([1e-12, 1.0, 1e9]),
    amount=st.sampled_from([1e-9, 1.0, 1e10]),
)
def test_the_warm_started_kernel_and_highs_agree_with_a_general_lp(
    seed, edges, models, ties, prices, tightness, unit, amount
):
    routers = [Router("kernel"), Router("highs")]
    plain = random_slots(seed, edges, models, ties)
    scaled = random_slots(seed, edges, models, ties, unit, amount)
    for slot, scaled_slot, price in zip(plain, scaled, prices, strict=True):
        budget = tightness * (slot.demand.sum() + 1)
        best = general_lp(slot, price, budget)
        for router in routers:
            problem = (scaled_slot, price * unit, budget * amount)
            score = checked_score(*problem, router.route(*problem)) / (unit * amount)
            assert score == pytest.approx(best, rel=1e-7, abs=1e-7)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    zones=st.sampled_from([2, 3, 6]),
    models=st.integers(1, 3),
    ties=st.booleans(),
    total=st.sampled_from([0.5, np.inf, np.inf]),
    unit=st.sampled_from([1e-12, 1.0, 1e9]),
    amount=st.sampled_from([1e-9, 1.0, 1e10]),
)
def test_routing_is_exact_when_several_zones_caps_bind(
    seed, zones, models, ties, total, unit, amount
):
    routers, random = [Router("kernel"), Router("highs")], np.random.default_rng(seed)
    plain = random_slots(seed, 14, models, ties, zones=zones)
    scaled = random_slots(seed, 14, models, ties, unit, amount, zones=zones)
    for slot, scaled_slot in zip(plain, scaled, strict=True):
        price = random.choice([-40.0, -1.0, 0.0, 0.3, 1.0, 25.0], zones)
        size = slot.demand.sum() + 1
        budget = random.choice([0.0, 0.2, 0.9, 1.6, 3.0, np.inf], zones) * size / zones
        best = general_lp(slot, price, budget, total * size)
        for router in routers:
            problem = (scaled_slot, price * unit, budget * amount)
            routes = router.route(*problem, total * size * amount)
            score = checked_score(*problem, routes) / (unit * amount)
            assert score == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("zones", [1, 4])
@pytest.mark.parametrize("seed", range(10))
def test_the_duals_certify_the_plan_from_any_start(seed, zones):
    slot = next(random_slots(seed, 40, 3, zones=zones))
    system, layout = slot.system, Layout(slot.system)
    problem = layout.problem(slot.demand, [slot.replica_delay], slot.capacity)
    start = np.random.default_rng(seed).exponential(10.0 ** (seed % 4 - 1), 40)
    budget, rate = np.full(zones, slot.demand.sum() / zones), system.energy_per_gflop
    guess = Duals(start, start[: zones + 1], 2.0 * rate, 0.0)
    plan, duals = kernel.solve(problem, 0.5 * rate, np.append(budget, np.inf), guess)
    assert (duals.multiplier > 0).sum() >= min(zones, 3)
    assert (duals.rent >= 0).all()
    charge = (0.5 + duals.multiplier[system.zone]) * rate + duals.rent
    cost = system.inference_delay_weight * slot.delay + charge[:, None] * system.request_gflop
    cheapest = np.where(slot.delay <= system.slo, cost, np.inf).min(axis=1)
    bound = (slot.demand * np.minimum(cheapest, system.drop_penalty)).sum()
    bound -= duals.rent @ slot.capacity + duals.multiplier[:-1] @ budget
    assert plan.score == pytest.approx(bound, rel=1e-11)
    assert duals.bound(np.append(budget, np.inf)) == pytest.approx(bound, rel=1e-11)


def test_a_host_beyond_the_first_candidates_is_found():
    hosts = 5 * kernel._CANDIDATES
    problem = Transport(
        np.arange(hosts, dtype=float),
        np.array([0, hosts]),
        np.array([0]),
        np.arange(hosts),
        np.array([hosts - 0.5]),
        np.array([1e6]),
        np.ones(hosts),
        np.zeros(hosts, dtype=int),
        np.ones(hosts),
    )
    plan, duals = kernel.solve(problem, np.zeros(hosts), np.full(2, np.inf), Duals.cold(hosts, 1))
    assert plan.score == duals.value == sum(range(hosts)) - (hosts - 1) / 2
    assert duals.rent.tolist() == list(range(hosts))[::-1]


def test_a_whole_run_scores_the_same_with_either_solver():
    scenario = build_scenario(Settings(edges=12, frames=24, slots=2))
    scores = [
        simulate(scenario, make_scheduler(f"even[routing={name}]"), name=name)[0].totals()["score"]
        for name in ("kernel", "highs")
    ]
    assert scores[0] == pytest.approx(scores[1], rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_route_optimally_within_groups_and_share_the_budget(seed):
    slot = next(random_slots(seed, 14, 3))
    groups, hosts = group_edges(slot, 5), slot.system.hosts
    assert len(set(groups)) == 5
    together = groups[:, None] == groups
    allowed = together[..., None] | ~(together @ hosts)[:, None, :]  # a group with no host borrows
    delay = np.where(allowed, slot.delay, np.inf)[
        :, slot.system.replica_edge, slot.system.replica_model
    ]
    fenced = Slot(slot.system, 0, 0, slot.demand, delay, np.inf, slot.capacity, slot.capacity)
    budget = slot.demand.sum()
    score = checked_score(fenced, 1.0, budget, Router(clusters=5).route(slot, 1.0, budget))
    assert score == pytest.approx(general_lp(fenced, 1.0, budget), rel=1e-7)


def test_groups_follow_position():
    slot = next(random_slots(0, 4, 1))
    positions = np.array([[50, 179.9], [0, 0], [50, -179.9], [0.1, 0]])
    object.__setattr__(slot.system, "positions", positions)
    a, b, c, d = group_edges(slot, 2)
    assert a == c != b == d


@pytest.mark.parametrize("zones", [1, 5, 20])
@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_ends_at_the_optimum_when_nearly_everything_ties(seed, zones):
    """Costs, amounts and rates each take two values, so most pivots move nothing."""
    random, routers = np.random.default_rng(seed), [Router("kernel"), Router("highs")]
    for slot in random_slots(seed, 60, 3, ties=True, count=2, zones=zones):
        price = random.choice([-1.0, 0.0, 1.0], zones)
        budget = random.choice([0.0, 600.0, 1200.0, np.inf], zones) / zones
        total = random.choice([300.0, budget.sum()])
        ours, best = (
            checked_score(slot, price, budget, router.route(slot, price, budget, total))
            for router in routers
        )
        assert ours == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_closed_zone_whose_host_uses_next_to_no_energy_spoils_no_other(seed):
    """Its multiplier is then vast, and the rounding error allowed elsewhere must not follow it."""
    slot = next(random_slots(seed, 30, 2, zones=2))
    rate = np.where(slot.system.zone == 0, 1e-9, 1.0) * (slot.system.energy_per_gflop + 1)
    slot = replace(slot, system=replace(slot.system, energy_per_gflop=rate))
    closed = replace(slot, capacity=slot.capacity * (slot.system.zone == 1))
    budget = np.array([0.0, np.inf])
    score = checked_score(closed, 1.0, budget, Router().route(slot, 1.0, budget))
    assert score == pytest.approx(general_lp(closed, 1.0, np.full(2, np.inf)), rel=1e-8)
