"""Algorithm 3 against its peers, on the slots of a day with events. Building counts as solving."""

import time

import numpy as np
import pytest

from envs import Routes, Settings, build_scenario
from envs.simulator import Simulator
from schedulers import make_scheduler
from schedulers.lp import GurobiProgram, LicenceError
from schedulers.reserve import slot_budget
from schedulers.routing import reference
from schedulers.routing.algorithm3 import Router
from schedulers.routing.budget import within_budget
from schedulers.routing.kernel import Transport
from schedulers.routing.plans import Duals, Plan


def day_of_slots(edges, traces, timed):
    """(slot, price, budget) as PROPOSED meets them on the day with the most events."""
    settings = (
        Settings(edges=edges) if timed else Settings(edges=min(edges, 20), frames=24, slots=1)
    )
    scenario = build_scenario(settings, traces)
    day = np.isfinite(scenario.cap).reshape(-1, 24).sum(axis=1).argmax()
    simulator, scheduler = Simulator(scenario, "proposed"), make_scheduler("proposed")
    scheduler.start(scenario.system, np.random.default_rng(0))
    nothing = Routes.from_dense(np.zeros((1, 1, 1)))
    for index in range(24 * day + 24):
        frame = simulator.frame()
        scheduler.observe(frame)
        simulator.train(scheduler.plan_rounds(frame))
        while simulator.in_frame:
            slot = simulator.slot()
            if index >= 24 * day:
                yield slot, frame.prices[-1], slot_budget(slot)
            simulator.route(scheduler.route(slot) if index >= 24 * day else nothing)


def with_pot(slot, price, budget):
    """The network simplex of POT, with a row for spare capacity and a column for dropping."""
    import ot

    system, model = slot.system, slot.system.replica_model
    hosts, column = np.unique(system.replica_edge, return_inverse=True)
    supply, rate = (slot.demand * system.request_gflop).ravel(), system.energy_per_gflop[hosts]
    drop = np.tile(system.drop_penalty / system.request_gflop, system.edges)
    delay_cost = np.full((system.edges, system.models, len(hosts)), 2 * drop.max())
    weight = system.inference_delay_weight / system.request_gflop[model]
    legal = slot.replica_delay <= system.slo[model]
    delay_cost[:, model, column] = np.where(legal, slot.replica_delay * weight, 2 * drop.max())
    sources = np.flatnonzero(supply)
    delay_cost = delay_cost.reshape(len(supply), -1)[sources]
    offered = np.append(supply[sources], slot.capacity[hosts].sum())
    wanted = np.append(slot.capacity[hosts], supply.sum())

    def step(multiplier):
        cost = np.zeros((len(offered), len(wanted)))
        cost[:-1, :-1], cost[:-1, -1] = delay_cost + (price + multiplier) * rate, drop[sources]
        total = offered.sum()
        flow = ot.emd(offered / total, wanted / total, cost / drop.max() * 1e4, 10**8) * total
        row, to = np.nonzero(flow[:-1, :-1])
        energy, value = flow[row, to] @ rate[to, None], np.vdot(flow, cost)
        plan = Plan(sources[row], hosts[to], flow[row, to], energy, value - multiplier @ energy)
        return plan, Duals(np.empty(0), multiplier, value)

    problem = Transport(None, None, None, None, supply, drop, None)
    plan = within_budget(
        problem, system.energy_per_gflop[None], step, np.array([budget]), np.zeros(1)
    )[0]
    edge, model = np.divmod(plan.source, system.models)
    return Routes(edge, plan.destination, model, plan.flow / system.request_gflop[model])


def score(slot, price, routes):
    system, model = slot.system, routes.model
    energy = system.request_gflop[model] * system.energy_per_gflop[routes.host]
    delay = slot.delay[routes.source, routes.host, model]
    cost = routes.requests @ (price * energy + system.inference_delay_weight * delay)
    served = np.bincount(model, routes.requests, system.models)
    return cost + (slot.demand.sum(axis=0) - served) @ system.drop_penalty


@pytest.fixture(scope="module", params=[20, 50, 100])
def day(request, traces, timed):
    return list(day_of_slots(request.param, traces, timed))


@pytest.mark.parametrize("solver", ["kernel", "pot", "highs", "gurobi"])
def test_a_day(benchmark, day, solver, monkeypatch):
    benchmark.group = f"Algorithm 3, {day[0][0].system.edges} edges, {len(day)} slots"
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
        monkeypatch.setattr(reference, "LinearProgram", GurobiProgram)

    def route_all():
        router = Router("kernel" if solver == "kernel" else "highs")
        return [(with_pot if solver == "pot" else router.route)(*each) for each in day]

    try:
        routes = benchmark.pedantic(route_all, rounds=3, warmup_rounds=1)
    except LicenceError:
        pytest.skip("Gurobi's licence does not admit this size")
    for (slot, price, budget), found in list(zip(day, routes, strict=True))[::11]:
        best = score(slot, price, Router("highs").route(slot, price, budget))
        assert score(slot, price, found) == pytest.approx(best, rel=1e-6)


def test_a_day_at_1000_edges(benchmark, note, traces, timed):
    """The kernel takes every slot in turn. POT needs seconds for one, so it takes each seventh."""
    router, every, shared = Router(), [], []

    def route_all():
        for index, (slot, price, budget) in enumerate(day_of_slots(1000, traces, timed)):
            began = time.perf_counter()
            ours = router.route(slot, price, budget)
            every.append(time.perf_counter() - began)
            if index % 7 == 6:
                began = time.perf_counter()
                theirs = with_pot(slot, price, budget)
                shared.append((every[-1], time.perf_counter() - began))
                best = score(slot, price, theirs)
                assert score(slot, price, ours) == pytest.approx(best, rel=1e-6)

    benchmark.group = "Algorithm 3, 1,000 edges: the whole comparison"
    benchmark.pedantic(route_all)
    kernel, pot = np.mean(shared, axis=0)
    note("kernel, ms per slot of the day", 1e3 * np.mean(every))
    note("kernel, ms per shared slot", 1e3 * kernel)
    note("POT, ms per shared slot", 1e3 * pot)
    note("POT over kernel", pot / kernel)
