"""Reinforcement learning: a PettingZoo environment in which vehicles choose their RRIs. Needs the extra `rl`."""

from v2xstack.rl.environment import Feedback, RriEnv
from v2xstack.rl.features import FEATURES, features

__all__ = ["FEATURES", "Feedback", "RriEnv", "features"]
