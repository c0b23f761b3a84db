import dataclasses
import warnings

import numpy as np
import pytest

from envs import InputError, Settings, build_scenario, write_instance
from envs.simulator import simulate
from envs.streams import FIRST_TRAINING_SEED, FIRST_TUNING_SEED
from schedulers.gym import FrameAgent, SlotAgent

gymnasium = pytest.importorskip("gymnasium")

SIZE = {"edges": 6, "frames": 24, "slots": 2, "tasks": 12}
AGENTS = {"Frame": FrameAgent, "Slot": SlotAgent}

pytestmark = pytest.mark.parametrize("level", AGENTS)


def make(level, **arguments):
    return gymnasium.make(f"envs.gym:edgeflex/{level}-v0", **arguments)


def act(observation, size):
    return np.sin(observation.sum() + np.arange(size)).astype(np.float32)


def episode(env, **reset):
    observation, info = env.reset(**reset)
    observations, rewards, ended = [observation], [], False
    while not ended:
        observation, reward, ended, _, last = env.step(act(observation, *env.action_space.shape))
        assert observation in env.observation_space
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards), info | last


def test_both_checkers_pass_without_warnings(level):
    from gymnasium.utils.env_checker import check_env

    baselines = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(level, **SIZE).unwrapped)
        baselines.check_env(make(level, **SIZE))


def test_stable_baselines3_can_make_several(level):
    utilities = pytest.importorskip("stable_baselines3.common.env_util")
    envs = utilities.make_vec_env(f"envs.gym:edgeflex/{level}-v0", 2, seed=0, env_kwargs=SIZE)
    envs.reset()
    assert len({info["scenario_seed"] for info in envs.reset_infos}) == 2


def test_rewards_add_up_to_the_score_of_the_same_policy_as_a_scheduler(level):
    class Acting(AGENTS[level]):
        def act(self, observation):
            return act(observation, self.action_size)

    scarce = SIZE | {"training_headroom": 0.1, "inference_headroom": 0.8}
    _, rewards, info = episode(make(level, **scarce), options={"scenario_seed": 5})
    ledger, _ = simulate(build_scenario(Settings(**scarce), seed=5), Acting(), name="acting")
    assert ledger.unfinished.any()
    assert ledger.dropped.any()
    assert len(rewards) == {"Frame": 24, "Slot": 48}[level]
    assert info["totals"] == ledger.totals()
    assert -rewards.sum() * info["reward_unit"] == pytest.approx(ledger.totals()["score"])


def test_reset_leaves_nothing_of_the_last_episode(level):
    used = make(level, **SIZE)
    other = episode(used, seed=1)
    used.reset(seed=2)
    used.step(used.action_space.high)
    again, fresh = episode(used, seed=3), episode(make(level, **SIZE), seed=3)
    np.testing.assert_equal(again, fresh)
    assert other[2]["totals"] != fresh[2]["totals"]
    assert FIRST_TRAINING_SEED <= fresh[2]["scenario_seed"] < FIRST_TUNING_SEED


def test_nothing_tells_a_frames_price_before_it_ends(level):
    week, frame = build_scenario(Settings(**SIZE)), 10
    dearer = dataclasses.replace(week, price=week.price + (np.arange(24) >= frame))
    plain, changed = (episode(make(level, scenario=each), seed=0) for each in (week, dearer))
    steps = (frame + 1) * {"Frame": 1, "Slot": 2}[level]
    assert np.array_equal(plain[0][:steps], changed[0][:steps])
    assert np.array_equal(plain[1][: steps - 1], changed[1][: steps - 1])
    assert plain[1][steps - 1] > changed[1][steps - 1]


def test_an_instance_file_with_no_tasks_has_the_same_spaces(level, tmp_path):
    write_instance(build_scenario(Settings(**SIZE | {"tasks": 0})), tmp_path / "idle.npz")
    env = make(level, scenario=tmp_path / "idle.npz")
    assert env.observation_space == make(level).observation_space
    assert np.isfinite(episode(env, seed=0)[1]).all()


def test_misuse_is_named(level):
    with pytest.raises(InputError, match="Did you mean 'edges'"):
        make(level, edgs=3)
    with pytest.raises(InputError, match="without traces or settings"):
        make(level, scenario="week.npz", edges=3)
    env = make(level, **SIZE).unwrapped
    env.reset(seed=0)
    for action in (env.action_space.high * np.nan, np.zeros(99)):
        with pytest.raises(InputError, match="finite numbers"):
            env.step(action)
    episode(env)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.high)
