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


def day_of_slots(edges, traces, timed):
    """(slot, price, budget) as PROPOSED meets them on the day with the most events."""
    # A large network takes long to build, so it has one day, with one slot an hour.
    short = {"frames": 24, "slots": 1, "tasks": 40} if edges > 100 or not timed else {}
    settings = Settings(edges=edges if timed else min(edges, 20), **short)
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


def with_pot(slot, price):
    """Routes by one call of POT's network simplex, which knows no cap, and that call's seconds."""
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
    # The last row is spare capacity, and the last column is dropping.
    offered = np.append(supply[sources], slot.capacity[hosts].sum())
    wanted = np.append(slot.capacity[hosts], supply.sum())
    cost, total = np.zeros((len(offered), len(wanted))), offered.sum()
    cost[:-1, :-1] = delay_cost.reshape(len(supply), -1)[sources] + price * rate
    cost[:-1, -1] = drop[sources]
    scaled = (offered / total, wanted / total, cost / drop.max() * 1e4)
    began = time.process_time()
    flow = ot.emd(*scaled, 10**8)
    seconds = time.process_time() - began
    row, to = np.nonzero(flow[:-1, :-1])
    edge, model = np.divmod(sources[row], system.models)
    requests = total * flow[row, to] / system.request_gflop[model]
    return Routes(edge, hosts[to], model, requests), seconds


def score(slot, price, routes):
    system, model = slot.system, routes.model
    energy = system.request_gflop[model] * system.energy_per_gflop[routes.host]
    replica = np.cumsum(system.hosts.T).reshape(system.models, system.edges) - 1
    delay = slot.replica_delay[routes.source, replica[model, routes.host]]
    cost = routes.requests @ (price * energy + system.inference_delay_weight * delay)
    served = np.bincount(model, routes.requests, system.models)
    return cost + (slot.demand.sum(axis=0) - served) @ system.drop_penalty


@pytest.fixture(scope="module", params=[20, 50, 100])
def day(request, traces, timed):
    return list(day_of_slots(request.param, traces, timed))


@pytest.mark.parametrize("solver", ["kernel", "highs", "gurobi"])
def test_a_day(benchmark, day, solver, monkeypatch):
    benchmark.group = f"Algorithm 3, {day[0][0].system.edges} edges, {len(day)} slots"
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
        monkeypatch.setattr(reference, "LinearProgram", GurobiProgram)

    def route_all():
        router = Router("kernel" if solver == "kernel" else "highs")
        return [router.route(*each) for each in day]

    try:
        routes = benchmark.pedantic(route_all, rounds=3, warmup_rounds=1)
    except LicenceError:
        pytest.skip("Gurobi's licence does not admit this size")
    for (slot, price, budget), found in list(zip(day, routes, strict=True))[::11]:
        best = score(slot, price, Router("highs").route(slot, price, budget))
        assert score(slot, price, found) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("edges", "every"), [(50, 1), (1000, 6)])
def test_a_day_against_one_call_of_pot(benchmark, note, traces, timed, edges, every):
    """The kernel's time covers caps, building and a cold start. POT's is the bare call, uncapped.

    POT needs seconds for a large slot, so there it takes only some, spread over the day.
    """
    router, ours, theirs = Router(), [], []
    Router().route(*next(day_of_slots(edges, traces, timed=False)))  # loads the compiled code

    def route_all():
        for index, (slot, price, budget) in enumerate(day_of_slots(edges, traces, timed)):
            began = time.process_time()
            routes = router.route(slot, price, budget)
            ours.append(time.process_time() - began)
            if index % every == every // 2:
                uncapped, seconds = with_pot(slot, price)
                theirs.append(seconds)
                if router.multiplier.any():
                    routes = Router().route(slot, price, np.inf)
                best = score(slot, price, uncapped)
                assert score(slot, price, routes) == pytest.approx(best, rel=1e-6)

    benchmark.group = "Algorithm 3 against POT: the whole comparison"
    benchmark.pedantic(route_all)
    note("kernel, ms per slot", 1e3 * np.mean(ours))
    note("POT, ms per slot", 1e3 * np.mean(theirs))
    note("POT over kernel", np.mean(theirs) / np.mean(ours))
