import random
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from time import sleep

import numpy as np
import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

from envs import DataWarning, Settings, build_scenario  # noqa: E402
from envs.caching.sources import find_sources  # noqa: E402
from envs.streams import FIRST_TRAINING_SEED, FIRST_TUNING_SEED  # noqa: E402
from schedulers.rl import cache, dqn, training  # noqa: E402
from schedulers.rl.cache import NetworkSpec, trained  # noqa: E402
from schedulers.rl.ddpg import RoutingLearner  # noqa: E402
from schedulers.rl.ddpg_split import SplitLearner  # noqa: E402
from schedulers.rl.dqn import RoundsLearner  # noqa: E402

PRICES = ("price", "past_price")
LEARNERS = {
    "dqn": lambda seed: RoundsLearner(seed, "current"),
    "ddpg": RoutingLearner,
    "split": SplitLearner,
}


@pytest.fixture
def seeds_played(monkeypatch):
    """Shrinks the weeks of training, and notes their seeds."""
    seeds = []

    def build(settings, seed):
        seeds.append(seed)
        return build_scenario(settings.replace(edges=6, frames=24, tasks=20), seed=seed)

    monkeypatch.setattr(training, "build_scenario", build)
    return seeds


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EDGEFLEX_CACHE", str(tmp_path))
    return tmp_path


def learn(name, seed, steps=10):
    with training.isolated():
        learner = LEARNERS[name](seed)
        return learner, learner.learn(steps)


@pytest.mark.parametrize("name", LEARNERS)
def test_numpy_acts_as_stable_baselines3_does(name, seeds_played):
    learner, network = learn(name, 0)
    shape = (500, *learner.model.observation_space.shape)
    features = np.random.default_rng(0).uniform(-3, 3, shape).astype(np.float32)
    expected, _ = learner.model.predict(features, deterministic=True)
    ours = network.best_actions(features) if name == "dqn" else network.action(features)
    assert np.ptp(expected) > 0
    np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_seed_fixes_the_policy_and_only_training_seeds_are_played(name, seeds_played):
    digests = [learn(name, seed)[1].digest() for seed in (3, 3, 4)]
    assert digests[0] == digests[1] != digests[2]
    assert digests[0] != learn(name, 3, steps=0)[1].digest()
    assert FIRST_TRAINING_SEED <= min(seeds_played) < max(seeds_played) < FIRST_TUNING_SEED


def test_training_leaves_the_callers_generators_alone(seeds_played):
    def states():
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return random.getstate(), numpy_state, torch.get_rng_state().tolist()

    before = states()
    learn("dqn", 0)
    assert states() == before


def test_the_buffer_is_filled_as_by_its_own_add(small_week):
    from stable_baselines3.common.buffers import ReplayBuffer

    learner = LEARNERS["dqn"](0)
    model, new = learner.model, learner.explore(small_week)
    size = len(new.rewards) * 3 // 2
    ours, plain = (ReplayBuffer(size, model.observation_space, model.action_space) for _ in "ab")
    model.replay_buffer = ours
    for _ in range(2):
        learner._remember(new)
        for features, action, reward, following, ended in zip(*new, strict=True):
            plain.add(features, following, action, reward, ended, [{}])
        for part in ("observations", "next_observations", "actions", "rewards", "dones", "pos"):
            assert np.array_equal(getattr(ours, part), getattr(plain, part))
        assert ours.full == plain.full


def test_the_returns_of_the_tasks_add_up_to_the_referees_score(monkeypatch):
    week = build_scenario(Settings(edges=8, frames=48, slots=1, tasks=300, training_headroom=0))
    ledgers, simulate = [], dqn.simulate

    def keeping_the_ledger(*arguments, **options):
        result = simulate(*arguments, **options)
        ledgers.append(result[0])
        return result

    monkeypatch.setattr(dqn, "simulate", keeping_the_ledger)
    learner = LEARNERS["dqn"](0)
    new = learner.explore(week)
    returns, total, alive = [], 0.0, 1.0
    for row, (reward, ended) in enumerate(zip(new.rewards, new.ended, strict=True)):
        total += alive * reward / learner.method.reward_scale
        alive *= 1 - ended
        if ended == 1:
            returns.append(total)
            total, alive = 0.0, 1.0
        else:
            assert np.array_equal(new.next_features[row], new.features[row + 1])

    tasks, schedule = week.tasks, ledgers[0]
    price = np.abs(np.append(week.system.past_price, week.price)).mean()
    usual = price * tasks.round_energy + week.system.training_delay_weight * tasks.round_delay
    score = schedule.training_cost.sum(axis=0) + schedule.unfinished * tasks.shortfall_penalty
    expected = 1 - score / (tasks.rounds * usual.mean(axis=0))
    assert schedule.unfinished.any()
    np.testing.assert_allclose(returns, expected[np.argsort(tasks.arrival, kind="stable")])


def test_ddpg_is_charged_for_straying_from_a_price_that_is_right(small_week, altered):
    flat = altered(lambda a: {name: 0 * a[name] + a["price"].mean() for name in PRICES})
    learner = RoutingLearner(0)
    learner.slots = small_week.system.slots
    rewards = learner.explore(flat).rewards
    assert rewards.min() < -1e-3
    assert rewards.max() < 1e-6


@pytest.fixture
def trainings(monkeypatch, seeds_played, empty_cache):
    recipes, train = [], cache._train

    def counted(recipe):
        recipes.append(recipe)
        sleep(0.1)  # long enough for a rival to find the cache empty
        return train(recipe)

    monkeypatch.setattr(cache, "_train", counted)
    return recipes


def test_the_cache_goes_by_settings_and_survives_damage(trainings, empty_cache):
    first = trained(NetworkSpec("rounds_last", 5))
    assert trained(NetworkSpec("rounds_last", 5)).digest() == first.digest()
    assert len(trainings) == 1
    (path,) = empty_cache.glob("rl/*.npz")
    path.write_bytes(path.read_bytes()[:500])
    assert trained(NetworkSpec("rounds_last", 5)).digest() == first.digest()
    trained(NetworkSpec("rounds_last", 5, 1))
    assert len(trainings) == 3


def test_of_two_that_need_a_network_one_trains(trainings):
    together = Barrier(2)

    def need(_):
        together.wait()
        return trained(NetworkSpec("routing", 5)).digest()

    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(need, range(2)))) == 1
    assert len(trainings) == 1


def test_a_cache_that_cannot_be_written_costs_only_a_warning(trainings, empty_cache):
    (empty_cache / "rl").write_text("in the way")
    with pytest.warns(DataWarning, match="EDGEFLEX_CACHE"):
        assert trained(NetworkSpec("routing", 5)).layers


def test_only_code_that_training_runs_outdates_the_cache():
    found = set(find_sources(cache._LEARNERS, skip=("schedulers.rl.scheduler",)))
    assert {"schedulers.guard", "schedulers.meter", "envs.costs"} <= found
    assert "schedulers.lyno" not in found
