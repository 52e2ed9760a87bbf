"""Resource selectors."""

from v2xmodels.selectors.energy import EnergySps
from v2xmodels.selectors.random import RandomSelector

__all__ = ["EnergySps", "RandomSelector"]
