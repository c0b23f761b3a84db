"""`routing=own`: each baseline's own rule, and the repair behind rl's."""

import numpy as np
import pytest

from bench.experiments import contract
from bench.experiments.cases import random_instance, with_zones
from envs import InputError, Settings, build_scenario
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from schedulers import make_scheduler
from schedulers.rl.repair import split_within_limits

OWN = [f"{name}[routing=own]" for name in ("oasdr", "lyno", "rl")]


def play(week, spec):
    return simulate(week, make_scheduler(spec), name=spec, keep_routes=True)[0]


def two_hosts(**changes):
    """Edge 0's requests: host 0 is near and uses twice the energy of the far host 1."""
    frames = 60
    demand = np.zeros((frames, 1, 2, 1))
    demand[:, :, 0] = 10
    delay = np.broadcast_to(np.array([0.1, 0.2])[:, None], (frames, 1, 2, 2, 1))
    plain = {
        "price": np.ones(frames), "past_price": [1.0], "cap": np.full(frames, np.inf),
        "energy_per_gflop": [2.0, 1.0], "capacity": [20.0, 20.0], "hosts": np.ones((2, 1), bool),
        "request_gflop": [1.0], "slo": [1.0], "drop_penalty": [100.0], "delay": delay,
        "demand": demand, "expected_demand": demand,
    }  # fmt: skip
    return from_arrays(random_instance(0, frames, 1, 2, 1, 0) | plain | changes)


def far_share(schedule):
    return np.array([routes.requests @ (routes.host == 1) / 10 for routes in schedule.routes])


@pytest.mark.parametrize("name", ["proposed", "even", "greedy", "planner"])
def test_other_schedulers_refuse_it(name):
    with pytest.raises(InputError, match="'kernel' or 'highs'"):
        make_scheduler(f"{name}[routing=own]")


@pytest.mark.parametrize("spec", OWN)
def test_it_keeps_the_contract(spec):
    checks = contract.check_scheduler(lambda: make_scheduler(spec))
    assert [check.name for check in checks if not check.passed] == []


@pytest.mark.parametrize(("budget", "far"), [(2, 0), (1.2, 0.2), (0.8, 0.8), (0.1, 1)])
def test_oasdr_takes_the_least_delay_that_its_budget_allows(budget, far):
    # Average hosts use 1.5, so a share s on the far host keeps the budget if 2 - s = 1.5 x budget.
    schedule = play(two_hosts(), f"oasdr[routing=own,budget={budget}]")
    assert far_share(schedule).mean() == pytest.approx(far, abs=0.04)
    assert not schedule.dropped.any()


def test_lyno_goes_by_cost_at_a_high_v_and_by_its_queues_at_a_low_one():
    # The far host saves 0.9 a request. After a slot there, its toll is 1.5 x (10 / 20) / v.
    assert far_share(play(two_hosts(), "lyno[routing=own,v=0.9,budget=9]")).min() == 1
    for v in (0.8, 1e-9):
        schedule = play(two_hosts(), f"lyno[routing=own,v={v},budget=9]")
        assert far_share(schedule)[:4].tolist() == [1, 0, 1, 0]
        assert not schedule.dropped.any()


def test_lynos_hosts_may_have_a_v_of_their_own():
    schedule = play(two_hosts(), "lyno[routing=own,v=1000,host_v=0.8,budget=9]")
    assert far_share(schedule)[:4].tolist() == [1, 0, 1, 0]
    with pytest.raises(InputError, match="host_v needs routing=own"):
        make_scheduler("lyno[host_v=1]")


@pytest.fixture(scope="module")
def week():
    return build_scenario(Settings(edges=20, frames=48, slots=1, tasks=30), seed=1_500_000)


def test_ddpg_has_learned_to_split_and_serves_all(week):
    pytest.importorskip("stable_baselines3")
    spec = "rl[routing=own,rounds=default,routes={}]"
    learned, untrained, random, exact = (
        play(week, spec.format(routes)) for routes in ("learned", "untrained", "random", "default")
    )
    assert learned.inference_cost.sum() < 0.95 * untrained.inference_cost.sum()
    assert learned.inference_cost.sum() < 0.95 * random.inference_cost.sum()
    assert learned.inference_cost.sum() < 1.1 * exact.inference_cost.sum()
    assert learned.dropped.sum() <= exact.dropped.sum() + 1e-3 * learned.requests.sum()


def test_a_short_training_already_splits_toward_the_cheap_host():
    pytest.importorskip("stable_baselines3")
    from schedulers.rl.ddpg_split import SplitLearner
    from schedulers.rl.training import isolated

    week = build_scenario(Settings(edges=20, frames=24, slots=1, tasks=5), seed=1_500_001)
    with isolated():
        learner = SplitLearner(0)
        before = learner.score(week, learner.network())
        learner._remember(learner.explore(week))
        learner.update(200)
    assert learner.score(week, learner.network()) < 0.95 * before


def repaired(supply, source, host, weight, **changes):
    from envs.simulator import Simulator

    simulator = Simulator(two_hosts(**changes), "")
    simulator.train(np.zeros(0))
    arrays = map(np.array, (supply, source, host, weight))
    return split_within_limits(simulator.slot(), *arrays)


def test_the_repair_leaves_a_legal_split_alone_and_moves_only_the_excess():
    assert repaired([10.0], [0, 0], [0, 1], [3.0, 1.0]) == pytest.approx([7.5, 2.5])
    assert repaired([32.0], [0, 0], [0, 1], [3.0, 1.0]) == pytest.approx([20, 12])
    assert repaired([50.0], [0, 0], [0, 1], [3.0, 1.0]) == pytest.approx([20, 20])
    # The second source has no other host, so it goes first.
    assert repaired([20.0, 15.0], [0, 0, 1], [0, 1, 0], [9.0, 1, 1]) == pytest.approx([5, 15, 15])


def test_the_repair_turns_to_frugal_hosts_before_it_drops():
    flow = repaired([10.0], [0, 0], [0, 1], [1e6, 1.0], cap=np.full(60, 12.0))
    assert flow.sum() == pytest.approx(10)
    assert flow @ [2, 1] <= 12


@pytest.mark.parametrize("seed", range(10))
def test_any_split_is_made_legal_in_zones(seed):
    week = from_arrays(with_zones(random_instance(seed, edges=7, slots=3), seed=seed))
    schedule = play(week, "rl[routing=own,routes=random]")
    assert schedule.dropped.sum() < schedule.requests.sum()
