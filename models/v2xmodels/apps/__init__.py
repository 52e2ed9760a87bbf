"""Apps: when BSMs are generated, and their sizes."""

from v2xmodels.apps.cam import EtsiCam
from v2xmodels.apps.follower import Follower
from v2xmodels.apps.periodic import PeriodicBsm
from v2xmodels.apps.tr37885 import Tr37885Aperiodic, Tr37885Periodic

__all__ = ["EtsiCam", "Follower", "PeriodicBsm", "Tr37885Aperiodic", "Tr37885Periodic"]
