"""Train Stable-Baselines3's PPO on the frame-level environment, and score it with the harness.

The weeks are small and synthetic. Run this with: python examples/train_sb3.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

import bench
from schedulers.gym import FrameAgent

SIZE = {"edges": 20, "slots": 1, "tasks": 100}
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000


class Savings(gymnasium.Wrapper):
    """Reward what a frame's rounds save against the usual cost of a round.

    The plain reward is mostly the cost of inference, which rounds hardly change.
    """

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.unit, self.cost, self.rounds = info["reward_unit"], 0.0, 0.0
        return observation, info

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        self.cost += info["training_cost"]
        self.rounds += info["rounds"]
        usual = info["rounds"] * self.cost / max(self.rounds, 1)
        saved = (usual - info["training_cost"] - info["penalty"]) / self.unit
        return observation, np.arcsinh(saved), terminated, truncated, info


env = gymnasium.make("envs.gym:edgeflex/Frame-v0", agent=FrameAgent(costs="current"), **SIZE)
model = PPO("MlpPolicy", Savings(env), n_steps=512, gamma=0.8, seed=0, device="cpu").learn(steps)


class Ppo(FrameAgent):
    def act(self, observation: np.ndarray) -> np.ndarray:
        return model.predict(observation, deterministic=True)[0]


# Episodes come from seeds that are kept for training, so this week is unseen.
scenario = bench.make_scenario(seed=0, **SIZE)
results = bench.run({"ppo": Ppo(costs="current"), "even": "even"}, scenario, regret=False)
print(results.runs[["scheduler", "score", "unfinished_rounds", "dropped_requests"]])
