"""Frame-v2, the options of `reset`, and agents whose models have a fixed size."""

import numpy as np
import pytest

from bench.experiments.contract import check_scheduler
from envs import DataWarning, InputError, Settings, build_scenario
from envs.simulator import simulate
from schedulers.gym import BatteryFrameAgent, SlotAgent, ZonedFrameAgent

gymnasium = pytest.importorskip("gymnasium")
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*is out of date")

SIZE = {"preset": "utility", "edges": 8, "frames": 24, "slots": 2, "tasks": 8, "event_share": 0.1}


def make(name, **arguments):
    return gymnasium.make(f"envs.gym:edgeflex/{name}", **SIZE | arguments)


def act(observation, size):
    return np.sin(observation.sum() + np.arange(size)).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "agent"),
    [("Frame-v2", BatteryFrameAgent), ("Frame-v1", ZonedFrameAgent), ("Slot-v0", SlotAgent)],
)
def test_rewards_charge_each_rise_of_a_peak_and_add_up_to_the_score(name, agent):
    env, rewards, peak_costs, ended = make(name), [], [], False
    observation, first = env.reset(options={"scenario_seed": 5})
    while not ended:
        observation, reward, ended, _, info = env.step(act(observation, *env.action_space.shape))
        assert observation in env.observation_space
        rewards.append(reward)
        peak_costs += [info["costs"]["demand_charge_cost"]] if info else []

    class Acting(agent):
        def act(self, observation):
            return act(observation, *env.action_space.shape)

    week = build_scenario(Settings(**SIZE), seed=5)
    schedule, _ = simulate(week, Acting(), name="")
    assert schedule.battery.min() < 0
    assert info["totals"] == schedule.totals()
    assert -sum(rewards) * first["reward_unit"] == pytest.approx(info["totals"]["score"])
    so_far = np.maximum.accumulate(schedule.grid_energy.clip(0)) @ week.system.demand_charge
    assert np.cumsum(peak_costs) == pytest.approx(so_far)


def test_frame_v2_passes_gymnasium_s_checker():
    from gymnasium.utils.env_checker import check_env

    env = make("Frame-v2").unwrapped
    check_env(env)
    assert env.action_space.shape == (4 * (8 + 2),)


def test_a_battery_action_charges_discharges_or_holds_the_peak():
    def battery(power, ceiling):
        class Fixed(BatteryFrameAgent):
            def act(self, observation):
                late = observation[31] > 0.5  # the share of the horizon that has passed
                return np.append(np.zeros(32), [power, ceiling] * 4 if late else [1, 1] * 4)

        return simulate(build_scenario(Settings(**SIZE)), Fixed(), name="")[0]

    emptied, kept, shaved = (
        battery(*action).stored_energy[-1].sum() for action in ((-1, 1), (0, 1), (0, -0.5))
    )
    assert emptied == 0 <= shaved < 0.75 * kept


def test_reset_reports_options_that_it_cannot_use():
    with pytest.warns(DataWarning, match="ignores the options seed.*scenario_seed"):
        make("Frame-v0").reset(options={"seed": 3})
    with pytest.raises(InputError, match=r"prices_start.*traces="):
        make("Frame-v0").reset(options={"prices_start": "2025-01-05"})


def test_reset_starts_at_the_given_week_of_prices(tmp_path):
    import pandas as pd

    times = pd.date_range("2025-01-01", periods=24 * 30, freq="h", tz="UTC")
    (tmp_path / "prices").mkdir()
    table = pd.DataFrame({"time": times, "price (USD/MWh)": 30 + times.day + times.hour})
    table.to_csv(tmp_path / "prices" / "synthetic.csv", index=False)
    env = make("Frame-v0", preset="paper", traces=tmp_path)
    for day in ("2025-01-12", "2025-01-19"):
        assert env.reset(options={"prices_start": day})[1]["prices_start"].startswith(day)


class FourZones(ZonedFrameAgent):
    def act(self, observation):
        return np.tanh(np.full((32, 150), 0.01) @ observation)


def test_an_agent_finds_out_which_zones_its_model_fits():
    four, one = (
        build_scenario(Settings(**SIZE | {"preset": each})).system for each in ("fleet", "paper")
    )
    assert FourZones().unsupported(four) is None
    assert FourZones().unsupported(one) == (
        "its model was trained with 4 zones, and this scenario has 1"
    )

    class Broken(ZonedFrameAgent):
        def act(self, observation):
            raise KeyError

    assert Broken().unsupported(one) is None  # so that its run shows the real error


def test_check_tries_such_an_agent_on_instances_that_it_supports():
    checks = check_scheduler(FourZones)
    assert len(checks) > 30
    assert [each for each in checks if each.skipped or not each.passed] == []
