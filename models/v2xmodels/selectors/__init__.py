"""Resource selectors."""

from v2xmodels.selectors.energy import EnergySps
from v2xmodels.selectors.lookahead import Lookahead
from v2xmodels.selectors.lte import LteMode4
from v2xmodels.selectors.nr import NrMode2
from v2xmodels.selectors.partial import NrRandom, PartialSensing
from v2xmodels.selectors.random import RandomSelector

__all__ = ["EnergySps", "Lookahead", "LteMode4", "NrMode2", "NrRandom", "PartialSensing", "RandomSelector"]
