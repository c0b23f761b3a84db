import dataclasses
import sys
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from bench.experiments.cases import random_instance, with_zones
from envs import DataWarning, InputError, Settings, build_scenario, write_instance
from envs.simulator import simulate
from envs.storage.instance import from_arrays
from envs.streams import FIRST_TRAINING_SEED, FIRST_TUNING_SEED
from schedulers.gym import FrameAgent, SlotAgent, ZonedFrameAgent, ZonedSlotAgent

gymnasium = pytest.importorskip("gymnasium")

SIZE = {"edges": 6, "frames": 24, "slots": 2, "tasks": 12}
AGENTS = {"Frame": FrameAgent, "Slot": SlotAgent}
ZONED = {"Frame": ZonedFrameAgent, "Slot": ZonedSlotAgent}

OUTDATED = "(?s).*-v[01] is out of date"  # Gymnasium says so of any id that has a later version
pytestmark = [
    pytest.mark.parametrize("level", AGENTS),
    pytest.mark.filterwarnings(f"ignore:{OUTDATED}"),
]


def make(level, version=0, **arguments):
    return gymnasium.make(f"envs.gym:edgeflex/{level}-v{version}", **arguments)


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


@pytest.mark.parametrize("version", [0, 1])
def test_both_checkers_pass_without_warnings(level, version):
    from gymnasium.utils.env_checker import check_env

    baselines = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", OUTDATED)
        check_env(make(level, version, **SIZE).unwrapped)
        baselines.check_env(make(level, version, **SIZE))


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
    schedule, _ = simulate(build_scenario(Settings(**scarce), seed=5), Acting(), name="acting")
    assert schedule.unfinished.any()
    assert schedule.dropped.any()
    assert len(rewards) == {"Frame": 24, "Slot": 48}[level]
    assert info["totals"] == schedule.totals()
    assert -rewards.sum() * info["reward_unit"] == pytest.approx(schedule.totals()["score"])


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


def test_each_member_of_a_vector_has_its_own_agent(level):
    name, options = (
        f"envs.gym:edgeflex/{level}-v0",
        SIZE | {"agent": AGENTS[level](costs="current")},
    )
    alone = [episode(make(level, **options), seed=seed)[1][:20] for seed in (0, 1)]
    for mode in ("sync", "async"):
        envs = gymnasium.make_vec(name, 2, vectorization_mode=mode, **options)
        try:
            rewards = vector_rewards(envs, envs.reset(seed=0)[0], envs.single_action_space)
        finally:
            envs.close()
        np.testing.assert_allclose(rewards, alone, rtol=1e-5)

    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from stable_baselines3.common.env_util import make_vec_env

    # Forked, since a fresh process would spend seconds on importing torch.
    kinds = [(vec_env.DummyVecEnv, None)]
    kinds += [(vec_env.SubprocVecEnv, {"start_method": "fork"})] * (sys.platform == "linux")
    for kind, more in kinds:
        envs = make_vec_env(name, 2, 0, env_kwargs=options, vec_env_cls=kind, vec_env_kwargs=more)
        try:
            rewards = vector_rewards(envs, envs.reset(), envs.action_space)
        finally:
            envs.close()
        np.testing.assert_allclose(rewards, alone, rtol=1e-5)


def vector_rewards(envs, observations, space):
    rewards = []
    for _ in range(20):
        actions = np.array([act(each, *space.shape) for each in observations])
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward)
    return np.transpose(rewards)


@pytest.mark.parametrize("version", [0, 1])
def test_in_zones_the_rewards_add_up_to_the_score_of_the_same_scheduler(level, version):
    week = from_arrays(with_zones(random_instance(3, frames=30, edges=6, tasks=9)))
    env = make(level, version, scenario=week)

    class Acting((AGENTS, ZONED)[version][level]):
        def act(self, observation):
            return act(observation, *env.action_space.shape)

    _, rewards, info = episode(env, seed=0)
    score = simulate(week, Acting(), name="acting")[0].totals()["score"]
    assert -rewards.sum() * info["reward_unit"] == pytest.approx(score)
    assert (env.observation_space == make(level).observation_space) == (version == 0)


@pytest.mark.parametrize("name", ["price", "cap"])
def test_v1_sees_what_is_announced_and_nothing_sooner(level, name):
    arrays = with_zones(random_instance(3, frames=30, slots=1, edges=6, tasks=9))

    def observations(value):
        changed = arrays[name].copy()
        changed[20, 1] = value
        return episode(make(level, 1, scenario=from_arrays(arrays | {name: changed})), seed=0)[0]

    # Prices have a notice of 2 frames, this one included, and caps of 1 more.
    assert (observations(7.0) != observations(1e3)).any(axis=1).argmax() == 19


def test_v1_acts_by_zone_and_refuses_an_agent_without_zones(level):
    week = from_arrays(with_zones(random_instance(3, edges=6)))
    assert make(level, 1, scenario=week).action_space.shape == (3 * AGENTS[level].action_size,)
    with pytest.raises(InputError, match="belongs to another environment"):
        make(level, 1, agent=AGENTS[level]())


@pytest.mark.parametrize("version", [0, 1])
def test_a_preset_of_the_fleet_is_played_to_its_end(level, version):
    env = make(level, version, preset="emergency", edges=16, tasks=10, slots=1)
    _, rewards, info = episode(env, seed=0)
    assert -rewards.sum() * info["reward_unit"] == pytest.approx(info["totals"]["score"])
    assert env.action_space.shape == ((1, 4)[version] * AGENTS[level].action_size,)


def test_the_spaces_of_v0_are_those_of_the_first_release(level):
    env = make(level)
    shapes = env.observation_space.shape + env.action_space.shape
    assert shapes == {"Frame": (32, 8), "Slot": (8, 2)}[level]


def write_prices(folder, days):
    hours = pd.date_range("2021-01-02", periods=24 * days, freq="h", tz="UTC")
    (folder / "prices").mkdir()
    table = pd.DataFrame({"time": hours, "price (USD/MWh)": 30 + np.arange(len(hours)) % 37})
    table.to_csv(folder / "prices" / "prices.csv", index=False)
    return folder


def starts_drawn(env):
    return {env.reset(seed=seed)[1]["prices_start"] for seed in range(8)}


@pytest.mark.parametrize("days", [30, 400])
def test_episodes_avoid_the_prices_of_evaluation(level, tmp_path, days):
    env = make(level, traces=write_prices(tmp_path, days), prices_timezone="UTC", **SIZE)
    evaluated = env.reset(options={"scenario_seed": 0})[1]["prices_start"]
    drawn = starts_drawn(env)
    assert len(drawn) > 1
    assert evaluated not in drawn
    assert max(drawn) < "2021-02"  # where the longer data's last year begins


def test_a_lone_week_of_prices_is_used_with_a_warning(level, tmp_path):
    with pytest.warns(DataWarning, match="no other week"):
        env = make(level, traces=write_prices(tmp_path, 4), prices_timezone="UTC", **SIZE)
    assert len(starts_drawn(env)) == 1


@pytest.mark.parametrize("window", ["2021-01-03 02:00,2021-01-03 20:00", "2,19"])
def test_a_table_of_jobs_is_played_whole_and_its_dates_fix_the_week(level, tmp_path, window):
    (tmp_path / "tasks").mkdir()
    rows = f"arrival,deadline,model,rounds\n{window},MNIST CNN,9\n"
    (tmp_path / "tasks" / "jobs.csv").write_text(rows)
    size = {"edges": 6, "frames": 24, "slots": 1, "prices_timezone": "UTC"}
    dated = ":" in window
    with pytest.warns(DataWarning, match="dates in tasks/") if dated else nullcontext():
        env = make(level, traces=write_prices(tmp_path, 30), **size)
    assert (len(starts_drawn(env)) == 1) == dated
    assert episode(env, seed=0)[2]["totals"]["unfinished_rounds"] < 9
