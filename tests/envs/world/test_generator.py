import math
import tracemalloc

import numpy as np
import pytest

from envs import InputError, Settings, build_scenario
from envs.storage.instance import to_arrays
from envs.world.network import EdgeNetwork
from envs.world.propagation import Propagation, great_circle_km
from envs.world.radio import Channel, draw_channel
from envs.world.training import TaskPool, Timeline
from envs.world.workloads import rounds_needed

SMALL = Settings(edges=10, frames=48, slots=2)


@pytest.fixture(scope="module")
def week():
    return build_scenario(Settings(slots=2))


def test_rate_round_energy_and_delay_follow_the_papers_formulas():
    """Three edges on one meridian, 0.1 degrees apart. Edges 0 and 1 share a band."""
    settings = Settings(edges=3, frames=1, slots=2, clients=3, propagation_jitter=0)
    network = EdgeNetwork(settings, np.array([[0.0, 0], [0.1, 0], [0.2, 0]]), seed=0)
    p, h = [0.1, 0.01, 0.05], np.array([[9, 1, 2], [3, 9, 4], [5, 6, 9]]) * 1e-10
    channel = Channel(np.array(p), h, np.array([True, True, False]), 25e3)
    noise = 10 ** (-174 / 10) / 1000 * 25e3
    interference = {(2, 0): p[1] * h[1, 0], (2, 1): p[0] * h[0, 1]}  # none on the other links

    def rate(j, k):
        return 25e3 * math.log2(1 + p[j] * h[j, k] / (noise + interference.get((j, k), 0)))

    assert rate(0, 1) == pytest.approx(415_400, rel=1e-3)
    assert rate(2, 0) == pytest.approx(80_560, rel=1e-3)
    pool = TaskPool(settings, network, np.ones(1), count=12, seed=0)
    one = pool.round(np.arange(12), 0, channel, -174)
    assert set(pool.server.ravel()) == {0, 1, 2}
    for task, (server,) in enumerate(pool.server):
        model, gamma = network.workloads[task % 4], network.energy_per_gflop
        bits, others = 32 * model.parameters, [j for j in range(3) if j != server]
        joules = sum(bits * (p[j] / rate(j, server) + p[server] / rate(server, j)) for j in others)
        gflop_energy = (
            5 * 64 * 3 * model.forward_flop * gamma.sum() + 6 * model.parameters * gamma[server]
        )
        assert one.energy[task, 0] == pytest.approx(joules / 3.6e6 + gflop_energy / 1e9)
        seconds = {
            j: bits / rate(j, server) + bits / rate(server, j) + 2 * 0.0111195 * abs(j - server)
            for j in others
        }
        assert one.delay[task] == pytest.approx(sum(seconds.values()))
        compute = 5 * 64 * 3 * model.forward_flop / 1e9 / network.speed
        assert one.fitting[task] == 3600 // max(compute[j] + seconds.get(j, 0) for j in range(3))
    request = network.send_and_compute(channel, -174)
    for replica, (k, n) in enumerate(zip(network.replica_edge, network.replica_model, strict=True)):
        model = network.workloads[n]
        sending = 0 if k == 2 else model.request_bits / rate(2, k)
        assert request[2, replica] == pytest.approx(
            sending + model.forward_flop / 1e9 / network.speed[k]
        )


def test_the_bound_on_rounds():
    assert (rounds_needed(50, 30, 5), rounds_needed(1000, 30, 5)) == (323, 327)


def test_propagation_is_limited_and_jitters_in_each_direction():
    positions = np.array([[-37.81, 144.96], [-31.95, 115.86]])  # Melbourne and Perth
    assert great_circle_km(positions)[0, 1] == pytest.approx(2720, rel=0.005)
    propagation = Propagation(Settings(frames=4000, slots=1), positions, seed=0)
    ends = np.array([0]), np.array([1])
    trips = np.array([propagation.round_trip(t, slice(None), *ends) for t in range(4000)]) / 0.07
    assert 1.4 <= trips.min() < 1.45 < 2.55 < trips.max() <= 2.6
    assert trips.mean() == pytest.approx(2, abs=0.015)
    assert trips.std() == pytest.approx(0.6 / math.sqrt(6), rel=0.04)


def test_slots_made_on_demand_equal_the_dense_delays_in_any_order():
    scenario = build_scenario(SMALL)
    system, traffic = scenario.system, scenario.traffic
    for frame in (7, 0, 47):
        dense = traffic.dense_delay(frame)[:, :, system.replica_edge, system.replica_model]
        assert traffic.replica_delay(frame, 1) == pytest.approx(dense[1], rel=1e-12)
    assert np.array_equal(traffic.demand(47), to_arrays(build_scenario(SMALL))["demand"][47])


def test_fewer_tasks_are_among_more_and_only_the_caps_follow():
    few, many = (to_arrays(build_scenario(SMALL.replace(tasks=count))) for count in (100, 700))
    for name, array in few.items():
        same = np.array_equal(array, np.asarray(many[name])[tuple(map(slice, np.shape(array)))])
        assert same == (name != "cap"), name


def test_noise_changes_nothing_but_the_rates():
    quiet, loud = (to_arrays(build_scenario(SMALL.replace(noise=each))) for each in (-174, -154))
    changed = {name for name in quiet if not np.array_equal(quiet[name], loud[name])}
    assert changed == {"delay", "round_energy", "round_delay"}
    assert (loud["round_delay"] > quiet["round_delay"]).all()


def test_the_channel_settings():
    def same(channel, part):
        first, second = (draw_channel(Settings(channel=channel), 0, frame) for frame in (0, 1))
        return np.array_equal(getattr(first, part), getattr(second, part))

    channels = ("varying", "fixed-plan", "steady")
    assert [same(each, "band") for each in channels] == [False, True, True]
    assert [same(each, "gain") for each in channels] == [False, False, True]


def test_with_all_bands_shared_every_receiver_hears_interference_and_noise_hardly_matters():
    def slowed_by_noise(**settings):
        channel = draw_channel(Settings(**settings), 0, 0)
        sender, receiver = np.nonzero(~np.eye(50, dtype=bool))
        quiet, loud = (channel.seconds_per_bit(sender, receiver, noise) for noise in (-174, -154))
        return loud / quiet, np.bincount(channel.band)

    slowed, bands = slowed_by_noise(shared_bands="all")
    assert bands[0] == 0
    assert 5 <= bands[1:].min() <= bands[1:].max() <= 10
    assert np.median(slowed) < 1.01
    slowed, bands = slowed_by_noise()
    assert 40 <= bands[0] <= 45
    assert np.median(slowed) > 1.5


def test_the_readings_of_slos_energy_and_money():
    usual = build_scenario(SMALL)
    printed = build_scenario(
        SMALL.replace(slo_rule="slot", energy_per="flop", cost_unit="cents", objective="unweighted")
    )
    system = printed.system
    assert system.slo.tolist() == [1800] * 4
    assert system.energy_per_gflop == pytest.approx(1e9 * usual.system.energy_per_gflop)
    assert printed.price == pytest.approx(100 * usual.price)
    assert printed.currency == "USD cents"
    assert system.training_delay_weight == system.inference_delay_weight == 1


def test_each_addition_of_the_fleet_is_a_setting_of_the_papers_world():
    usual = build_scenario(SMALL)
    assert usual.carbon is None
    assert usual.tasks.max_rounds is None

    told = build_scenario(SMALL.replace(price_notice=24, event_notice=3, round_limit=True))
    assert (told.system.price_notice, told.system.event_notice) == (24, 3)
    assert np.array_equal(told.round_cost, usual.round_cost)
    assert np.array_equal(told.cap, usual.cap)
    # A round lasts less than the sum of its 6 clients' transfers, and about as long as the slowest.
    assert 1 < np.median(told.tasks.max_rounds * told.tasks.round_delay / 3600) < 6

    charged = build_scenario(SMALL.replace(carbon_price=100))
    assert np.array_equal(charged.price, usual.price)
    assert 0.2 < charged.carbon.mean() < 0.7  # kg per kWh
    assert charged.tariff[:, 0] == pytest.approx(usual.price + 0.1 * charged.carbon[:, 0])


def test_the_work_and_the_memory_of_building_are_linear_in_the_horizon(monkeypatch):
    rounds, worked_out = TaskPool.round, []

    def counted(pool, tasks, *rest):
        worked_out[-1] += len(tasks)
        return rounds(pool, tasks, *rest)

    build_scenario(SMALL)  # so that no compiling is measured
    monkeypatch.setattr(TaskPool, "round", counted)
    peaks = []
    for frames in (336, 1344):
        worked_out.append(0)
        tracemalloc.start()
        build_scenario(Settings(edges=4, slots=1, tasks=10, frames=frames, links="wired"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Tasks arrive over 4.8 times as many frames, so a square would give 19.
    assert worked_out[1] < 6 * worked_out[0]
    assert peaks[1] < 7 * peaks[0]


def test_the_default_tasks_and_hosts(week):
    tasks, length = week.tasks, week.tasks.deadline - week.tasks.arrival + 1
    assert np.bincount(tasks.kind).tolist() == [75] * 4
    assert ((tasks.round_gflop > 0).sum(axis=1) == 30).all()
    assert (length.min(), length.max()) == (24, 68)
    assert 90 < tasks.arrival.max() < 100
    assert set(week.system.hosts.sum(axis=0)) <= set(range(10, 16))


def test_the_calibration_rules(week):
    system, tasks, price = week.system, week.tasks, np.abs(week.price).mean()
    training = (tasks.pace * tasks.round_energy).sum(axis=1)
    inference = system.expected_gflop.sum(axis=(1, 2)) * system.energy_per_gflop.mean()
    assert training.sum() / (training.sum() + inference.sum()) == pytest.approx(0.3)
    delay_cost = system.training_delay_weight * (tasks.pace * tasks.round_delay).sum()
    assert delay_cost == pytest.approx(price * training.sum())

    delay = np.where(system.hosts, to_arrays(week)["delay"], np.inf)
    energy = system.energy_per_gflop[delay.argmin(axis=3)] * system.request_gflop
    energy_cost = price * (system.expected_demand * energy).sum()
    delay_cost = system.inference_delay_weight * (system.expected_demand * delay.min(axis=3)).sum()
    assert delay_cost == pytest.approx(energy_cost, rel=0.02)
    penalty = (system.expected_demand * system.drop_penalty).sum()
    assert penalty == pytest.approx(100 * (energy_cost + delay_cost), rel=0.02)

    events = np.isfinite(week.cap)
    assert events.sum() == 34
    busy = events & (training > 0)
    cut = 1 - (week.cap[busy] - 1.15 * inference[busy]) / training[busy]
    assert 0.3 - 1e-9 <= cut.min() < 0.4 < 0.8 < cut.max() <= 0.9 + 1e-9

    most = build_scenario(Settings(slots=2, tasks=500)).tasks
    for_training = 2 * (most.pace @ most.round_gflop).max(axis=0) / 2
    peak = system.expected_gflop.max(axis=(0, 1)).sum()
    assert (system.capacity - for_training).sum() == pytest.approx(1.5 * peak)
    assert system.capacity[~system.hosts.any(axis=1)] == pytest.approx(
        for_training[~system.hosts.any(axis=1)]
    )


@pytest.mark.parametrize("frames", [1, 2, 7, 48, 400])
def test_any_horizon_holds_its_tasks(frames):
    settings = Settings(edges=1 if frames == 2 else 5, frames=frames, slots=1)
    tasks = build_scenario(settings).tasks
    assert ((tasks.arrival <= tasks.deadline) & (tasks.deadline < frames)).all()
    assert Timeline.of(settings).weeks == (3.32 if frames == 400 else 1)


def test_a_scenario_beyond_the_machine_is_refused_with_the_estimate():
    with pytest.raises(InputError, match=r"needs about [\d,.]+ GB"):
        build_scenario(Settings(edges=10_000, frames=20_000, slots=360))
