"""Zones, carbon, the limit on rounds and the notices, on an instance small enough to do by hand."""

import numpy as np
import pytest

from bench.experiments.cases import random_instance, with_zones
from bench.runs.metrics import measure, schedule_run, with_regret
from envs import (
    DataWarning,
    InputError,
    LimitError,
    Routes,
    read_instance,
    write_instance,
)
from envs.simulator import Simulator, replay, simulate
from envs.storage.instance import from_arrays, to_arrays
from schedulers import Scheduler, make_scheduler

INF = np.inf


def arrays(frames=4, **changes):
    """Edges 0 and 1 are zone 0, and edge 2 is zone 1. Each has 2 requests of 1 GFLOP a slot."""
    demand = np.full((frames, 1, 3, 1), 2.0)
    ramp = np.arange(frames)[:, None]
    plain = {
        "zone": [0, 0, 1], "hosts": np.ones((3, 1)), "request_gflop": [1.0], "slo": [0.2],
        "capacity": [50.0] * 3, "energy_per_gflop": [1.0] * 3, "accuracy": np.full((3, 1), 0.5),
        "demand": demand, "expected_demand": demand, "drop_penalty": [100.0],
        "delay": np.broadcast_to(0.1 - 0.05 * np.eye(3)[..., None], (frames, 1, 3, 3, 1)),
        "price": np.add([1.0, 10.0], ramp), "past_price": [[7.0, 1.0]],
        "cap": np.full((frames, 2), INF),
        "carbon": [[0.5, 2.0]] * frames, "past_carbon": [[1.0, 1.0]], "carbon_price": 2.0,
        "arrival": [0], "deadline": [frames - 1], "rounds": [2 * frames], "task_kind": [0],
        "round_energy": np.tile([1.0, 3.0], (frames, 1, 1)), "round_delay": np.ones((frames, 1)),
        "round_gflop": [[1.0, 0, 3.0]], "max_rounds": np.full((frames, 1), 3.0),
        "shortfall_penalty": [1000.0], "training_delay_weight": 0.5, "inference_delay_weight": 1.0,
        "price_notice": 0, "event_notice": 0,
    }  # fmt: skip
    return {name: np.array(value, dtype=float) for name, value in (plain | changes).items()}


def caps(frames=4, **by_frame):
    cap = np.full((frames, 2), INF)
    for name, row in by_frame.items():
        cap[int(name[1:])] = row
    return cap


def books(rounds, hosts=(0, 1, 2), relaxed=False, **changes):
    routes = Routes(np.arange(3), np.array(hosts), np.zeros(3, int), np.full(3, 2.0))
    scenario = from_arrays(arrays(**changes))
    return replay(scenario, np.c_[rounds], [routes] * 4, name="Mine", relaxed=relaxed)


def frame_at(index, **changes):
    simulator = Simulator(from_arrays(arrays(**changes)), "")
    for _ in range(index):
        simulator.train(np.zeros(1))
        simulator.route(np.zeros((3, 3, 1)))
    return simulator.frame()


def test_every_figure_by_hand():
    # Zone 0 serves everything: 6 a frame, 2 of them for zone 1.
    schedule = books([3, 0, 1, 2], hosts=(0, 1, 0), cap=caps(t1=[INF, 1.0]))
    run = with_regret(schedule_run(schedule, "", 0), np.full(4, 10.0))
    bill = (9 * 1 + 6 * 2 + 7 * 3 + 8 * 4) + (9 * 10 + 3 * 12 + 6 * 13)
    emissions = 30 * 0.5 + 18 * 2
    cost = bill + 2 * emissions + 0.5 * 6 + 4 * 0.4
    expected = {
        "energy": 48, "energy_cost": bill, "emissions": emissions, "carbon_cost": 2 * emissions,
        "training_delay_cost": 3, "inference_delay_cost": 1.6, "cost": cost, "penalty": 2000,
        "score": cost + 2000, "unfinished_rounds": 2, "fit": 2, "regret": cost - 40, "rounds": 8,
        "requests": 24, "efficiency": 12 / (6 * (2 + 3 + 4 + 5) + 1.6), "event_energy": 0,
        "event_baseline": 2 + 2 * 3, "event_energy_given_up": 8, "event_relief": 1,
        "cap_bound_share": 1, "capacity_bound_share": 0,
    }  # fmt: skip
    assert {name: run.metrics[name] for name in expected} == pytest.approx(expected)
    series = {name: values.tolist() for name, values in run.series.items()}
    assert series["fit"] == [0, 1, 2, 2]
    assert series["penalty"] == [0, 0, 0, 2000]
    assert series["zone_tariff"][1] == [3, 15]
    assert series["price"][1] == pytest.approx((3 + 3 + 15) / 3)
    assert series["zone_training_energy"][0] == [3, 9]
    assert series["zone_home_energy"][0] == [4, 0]
    assert series["zone_imported_energy"][0] == [2, 0]
    assert series["zone_cost"][0] == [9 * 2, 9 * 14]
    assert series["task_cost"] == [3 * 44.5 + 52.5 + 2 * 56.5]
    assert sum(series["cost"]) == pytest.approx(cost)
    assert series["slo_histogram"][5] + series["slo_histogram"][4] == 16
    assert series["slo_histogram"][10] + series["slo_histogram"][9] == 8


def test_energy_given_up_is_less_what_was_used():
    schedule = books([2, 1, 2, 3], cap=caps(t1=[INF, 5.0]))
    figures = schedule_run(schedule, "", 0).metrics
    assert (figures["event_energy_given_up"], figures["event_relief"]) == (3, 3 / 8)


def test_without_carbon_data_emissions_are_undefined():
    given = {name: each for name, each in arrays().items() if not name.endswith("carbon")}
    with pytest.warns(DataWarning, match="carbon_price is not used"):
        scenario = from_arrays(given)
    figures = measure(scenario, make_scheduler("even"), name="", seed=0)[0].metrics
    assert (figures["emissions"], figures["carbon_cost"]) == (None, 0)


@pytest.mark.parametrize(("rounds", "relaxed"), [(4, False), (3.01, True)])
def test_a_round_too_many_is_rejected(rounds, relaxed):
    with pytest.raises(LimitError, match=r"max_rounds.*frame 2.*task 0"):
        books([3, 0, rounds, 0], relaxed=relaxed)
    assert books([3, 0, rounds, 0], relaxed=relaxed, max_rounds=np.full((4, 1), INF))


@pytest.mark.parametrize(("rounds", "where"), [(2, "frame 1:"), (1, "frame 1, slot 0")])
def test_one_zone_s_cap_holds_whatever_the_sum_of_caps(rounds, where):
    with pytest.raises(LimitError, match=rf"energy cap.*{where}.*in zone 1"):
        books([0, rounds, 0, 0], cap=caps(t1=[1000, 4.9]))
    assert books([0, 1, 0, 0], cap=caps(t1=[5, 5]))


def test_each_frame_has_its_own_limit_and_energy():
    limit, energy = [[1.0], [3.0], [1.0], [3.0]], np.tile([1.0, 3.0], (4, 1, 1))
    energy[2] *= 5
    assert books([1, 3, 1, 3], max_rounds=limit).unfinished.item() == 0
    with pytest.raises(LimitError, match=r"max_rounds.*frame 2"):
        books([1, 3, 2, 2], max_rounds=limit)
    with pytest.raises(LimitError, match=r"energy cap.*frame 2"):
        books([1, 3, 1, 3], round_energy=energy, cap=caps(t2=[INF, 10.0]))


def test_a_delay_just_over_the_slo_is_rejected():
    assert books([2] * 4, hosts=(0, 1, 0), slo=[0.1]).dropped.sum() == 0
    with pytest.raises(LimitError, match="within the SLO"):
        books([2] * 4, hosts=(0, 1, 0), slo=[0.0999])


def test_the_old_fields_are_means_and_sums_over_zones():
    frame = frame_at(1, cap=caps(t1=[20, 30]))
    assert frame.zone_tariffs.tolist() == [[9, 3], [2, 14]]
    assert frame.prices == pytest.approx([7, 6])
    assert (frame.cap, frame.round_energy.item(), frame.max_rounds.item()) == (50, 4, 3)
    assert (frame.announced_tariffs.shape, frame.announced_caps.shape) == ((0, 2), (0, 2))
    assert frame.latest_tariff.tolist() == [2, 14]


def test_notice_shows_exactly_the_announced_frames():
    frame = frame_at(0, price_notice=2, event_notice=2, cap=caps(t2=[8, 9], t3=[1, 1]))
    assert frame.announced_prices.tolist() == [[1, 10], [2, 11]]
    assert frame.announced_caps.tolist() == [[INF, INF], [8, 9]]
    assert (len(frame.prices), frame.latest_tariff.tolist()) == (1, [2, 14])
    assert len(frame_at(3, price_notice=24, event_notice=24).announced_tariffs) == 1


@pytest.mark.parametrize(("notice", "first"), [(0, [0, 6]), (1, [6, 0])])
def test_routing_follows_the_latest_known_tariffs(notice, first):
    schedule, _ = simulate(
        from_arrays(arrays(price_notice=notice)), make_scheduler("even"), name=""
    )
    assert schedule.hosted_energy[:2, :, 0].tolist() == [first, [6, 0]]


@pytest.mark.parametrize(("slo", "kept"), [(0.2, 0), (0.07, 1.15 * 2)])
def test_a_capped_zone_keeps_only_the_inference_that_cannot_leave(slo, kept):
    frame = frame_at(1, slo=[slo], cap=caps(t1=[INF, 6.0]))
    scheduler = make_scheduler("even")
    scheduler.start(from_arrays(arrays(slo=[slo])).system, None)
    room = scheduler.room(frame)
    assert room.zone_energy == pytest.approx([INF, 6 - kept])
    assert room.gflop[:2].sum() == pytest.approx(100 - (1.15 * 6 - kept))


class Idle(Scheduler):
    def plan_rounds(self, frame):
        return self.fit(frame, 0)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [0, 2, 3, 3]),
        ({"cap": caps(t2=[INF, 0]), "event_notice": 2}, [2, 3, 0, 3]),
        (
            {"cap": caps(t2=[0, INF]), "event_notice": 2, "round_energy": [[[0, 3]]] * 4},
            [0, 2, 3, 3],
        ),
    ],
)
def test_the_weakest_guard_knows_the_limit_and_the_announced_events(changes, expected):
    schedule, _ = simulate(from_arrays(arrays(**changes)), Idle(guard=1e-14), name="")
    assert schedule.rounds.ravel().cumsum() == pytest.approx(np.cumsum(expected), abs=1)
    assert schedule.unfinished.sum() == 0
    assert (schedule.rounds[0] == 0) == (expected[0] == 0)


def test_one_budget_bounds_the_sum_over_zones():
    class Thrifty(Idle):
        def route_requests(self, slot):
            return self.route(slot, price=0.0, budget=3.0)

    schedule, _ = simulate(from_arrays(arrays()), Thrifty(), name="")
    assert schedule.inference_energy.ravel() == pytest.approx([3] * 4)


@pytest.mark.parametrize("zones", [1, 3])
def test_format_2_survives_a_file(tmp_path, zones):
    given = with_zones(random_instance(0), zones)
    write_instance(from_arrays(given), tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format"] == 2
    again = to_arrays(read_instance(tmp_path / "a.npz"))
    assert set(again) == set(given)
    assert all(np.array_equal(again[name], given[name]) for name in given)


def test_format_1_is_written_where_it_suffices(tmp_path):
    write_instance(from_arrays(random_instance(0)), tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zone": [0, 2, 1]}, r"zone\[1\] is 2, but price has 2 zones"),
        ({"zone": [0, 0.5, 1]}, r"zone\[1\] is 0.5"),
        ({"cap": np.ones(4)}, r"cap has shape \(4,\).*frames, zones"),
        ({"carbon": np.ones((4, 3))}, "carbon has 3 zones, but price has 2"),
        ({"max_rounds": [[1.5]] * 4}, r"max_rounds\[0, 0\] is 1.5"),
        ({"max_rounds": [[np.nan]] * 4}, r"max_rounds\[0, 0\] is nan"),
        ({"price_notice": -1}, "price_notice is -1"),
    ],
)
def test_a_malformed_array_of_format_2_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        from_arrays(arrays(**changes))


def test_an_array_that_is_not_used_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", format=1, max_rounds=3, solar=1, **random_instance(0))
    with pytest.warns(DataWarning, match="not used: max_rounds, solar.*format 2"):
        read_instance(tmp_path / "a.npz")
