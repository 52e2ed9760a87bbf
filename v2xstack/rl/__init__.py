"""Reinforcement learning. The PettingZoo environment needs the extra `rl`, and a trained policy does not."""

from typing import TYPE_CHECKING, Any

from v2xstack.rl.actions import Actions
from v2xstack.rl.features import FEATURES, features

if TYPE_CHECKING:
    from v2xstack.rl.environment import Feedback, RriEnv

__all__ = ["FEATURES", "Actions", "Feedback", "RriEnv", "features"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from v2xstack.rl import environment

    return getattr(environment, name)
