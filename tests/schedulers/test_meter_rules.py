"""What the base scheduler offers on a meter: legal batteries, the default rules and edge limits."""

import numpy as np
import pytest
from scipy.optimize import linprog

from bench.experiments.cases import random_instance, roomy_instance, with_meters, with_zones
from envs import RunError, Settings, build_scenario
from envs.simulator import Simulator, play, simulate
from envs.storage.instance import from_arrays
from schedulers import Scheduler
from schedulers.costs import routed_load


class Paced(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, frame.pace)


def first_slot(seed, **options):
    simulator = Simulator(from_arrays(with_zones(random_instance(seed, edges=5))), "")
    scheduler, frame = Paced(**options), simulator.frame()
    scheduler.start(frame.system, np.random.default_rng(0))
    scheduler.observe(frame)
    simulator.train(0 * frame.pace)
    return scheduler, simulator.slot()


def plain_optimum(slot, price, limit, surcharge):
    """The slot as a dense LP, with one more variable for each edge's energy above its limit."""
    system = slot.system
    source, host, model = np.nonzero(slot.delay <= system.slo)
    gflop, on_host = system.request_gflop[model], np.eye(system.edges)[:, host]
    energy = gflop * system.energy_per_gflop[host]
    cost = price * energy + system.inference_delay_weight * slot.delay[source, host, model]
    of_source = np.eye(slot.demand.size)[:, source * system.models + model]
    rows = np.vstack([of_source, on_host * gflop, on_host * energy])
    excess = np.vstack([np.zeros((len(rows) - system.edges, system.edges)), -np.eye(system.edges)])
    found = linprog(
        np.append(cost - system.drop_penalty[model], surcharge),
        np.hstack([rows, excess]),
        np.hstack([slot.demand.ravel(), slot.capacity, limit]),
    )
    return found.fun


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
@pytest.mark.parametrize("given", ["limit", "surcharge", "both"])
def test_routing_with_edge_limits_and_surcharges_is_exact(seed, given):
    scheduler, slot = first_slot(seed)
    slot = type(slot)(**vars(slot) | {"zone_energy_left": np.full(3, np.inf)})
    system, random = slot.system, np.random.default_rng(seed)
    limit, surcharge = random.uniform(0, 1.5, 5), random.uniform(0, 3, 5)
    arguments = {"limit": limit, "surcharge": surcharge}
    routes = scheduler.route(
        slot, 1.0, **(arguments if given == "both" else {given: arguments[given]})
    )
    limit = 0 * limit if given == "surcharge" else limit
    surcharge = np.full(5, 1e4) if given == "limit" else surcharge
    energy = routed_load(system, routes) * system.energy_per_gflop
    delay = slot.delay[routes.source, routes.host, routes.model]
    cost = routes.requests @ (
        system.inference_delay_weight * delay - system.drop_penalty[routes.model]
    )
    cost += energy.sum() + surcharge @ np.maximum(energy - limit, 0)
    assert cost == pytest.approx(plain_optimum(slot, 1.0, limit, surcharge), rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limit": np.ones(2)}, r"limit has shape \(2,\).*5 edges"),
        ({"limit": -1}, "limit holds -1"),
        ({"surcharge": np.nan}, "surcharge needs numbers"),
        ({"surcharge": np.inf}, "give limit alone"),
        ({"limit": 1, "surcharge": -1}, "must be 0 or more"),
    ],
)
def test_a_bad_limit_or_surcharge_is_named(arguments, message):
    scheduler, slot = first_slot(1)
    with pytest.raises(RunError, match=message):
        scheduler.route(slot, **arguments)


@pytest.mark.parametrize("seed", range(8))
def test_fit_battery_makes_any_wish_legal(seed):
    class Wild(Paced):
        def plan_battery(self, frame, rounds):
            wish = self.random.choice([-np.inf, -1, 0.3, 50, np.inf], self.system.edges)
            return self.fit_battery(frame, rounds, wish)

    schedule, _ = simulate(from_arrays(with_meters(random_instance(seed), seed)), Wild(), name="")
    assert schedule.battery.max() > 0 > schedule.battery.min()


def test_fit_battery_discharges_for_training_that_exceeds_a_cap():
    class Counting(Scheduler):
        def plan_rounds(self, frame):
            return (frame.task_ids == 0) * (frame.index == 5)

        def plan_battery(self, frame, rounds):
            return self.fit_battery(frame, rounds, np.inf)

    arrays = with_meters(with_zones(roomy_instance(), zones=1))
    arrays["cap"][5] = 0
    schedule, _ = simulate(from_arrays(arrays), Counting(), name="")
    assert schedule.training_energy[5] > 0
    assert schedule.battery[5].sum() == pytest.approx(-schedule.training_energy[5])


@pytest.fixture(scope="module")
def week():
    return build_scenario(Settings(preset="utility", edges=8, tasks=20, slots=1), seed=2_000_000)


def test_the_default_battery_rule_earns_money_in_events_and_idle_turns_it_off(week):
    ruled, idle = (simulate(week, Paced(battery=each), name="")[0] for each in ("rule", "idle"))
    in_event = week.event_price[:, week.system.zone] > 0
    assert not idle.battery.any()
    assert ruled.battery[in_event].max() <= 0 < ruled.battery.max()
    assert ruled.battery[~in_event].min() < 0  # at peaks
    assert ruled.totals()["event_cost"] < 0.5 * idle.totals()["event_cost"]
    assert ruled.totals()["peak_grid_energy"] < 1.1 * idle.totals()["peak_grid_energy"]


def test_the_default_routing_avoids_peaks_and_event_prices_and_drops_no_more(week):
    class Unaware(Paced):
        def observe(self, frame):
            super().observe(frame)
            self.tariff = frame.latest_tariff

        def route_requests(self, slot):
            return self.route(slot, self.tariff)

    aware, unaware = (
        simulate(week, kind(battery="idle"), name="")[0].totals() for kind in (Paced, Unaware)
    )
    assert aware["demand_charge_cost"] < 0.95 * unaware["demand_charge_cost"]
    assert aware["event_cost"] < 0.95 * unaware["event_cost"]
    assert aware["dropped_requests"] <= unaware["dropped_requests"] + 1


def test_a_scheduler_keeps_its_own_members_named_battery_and_record(week):
    class Older(Paced):
        battery = 0.25

        def reset(self):
            self.record = []

    class Computed(Paced):
        @property
        def battery(self):
            return np.ones(2)

    class Unannotated(Paced):
        battery = "idle"

    assert Older().battery == 0.25
    for kind, is_used in ((Older, True), (Computed, True), (Unannotated, False)):
        simulator = Simulator(week, "")
        frames = play(simulator, kind())
        for _ in range(30):
            next(frames)
        assert simulator.schedule.battery.any() == is_used


def test_a_scheduler_may_define_route_with_fewer_arguments(week):
    class Own(Paced):
        def route(self, slot):
            return super().route(slot)

    class Plain(Paced):
        def route_requests(self, slot):
            return self.route(slot)

    own, plain = (simulate(week, each(), name="own")[0].totals() for each in (Own, Plain))
    assert own == plain
