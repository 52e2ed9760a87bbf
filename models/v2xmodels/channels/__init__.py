"""Channel models."""

from v2xmodels.channels.log_distance import LogDistance
from v2xmodels.channels.tr37885 import Tr37885Highway, Tr37885Urban
from v2xmodels.channels.winner import WinnerB1

__all__ = ["LogDistance", "Tr37885Highway", "Tr37885Urban", "WinnerB1"]
