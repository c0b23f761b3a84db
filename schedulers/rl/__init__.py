"""RL: DQN chooses training rounds and DDPG steers routing. Only training imports torch."""

from schedulers.rl.scheduler import Rl

__all__ = ["Rl"]
