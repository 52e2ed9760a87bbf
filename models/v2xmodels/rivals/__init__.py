"""Published schemes that the league runs. Each is a preset, and most need a model or two."""

from v2xmodels.rivals.cr_limit import CrLimitRri
from v2xmodels.rivals.dcc import AdaptiveDcc
from v2xmodels.rivals.geometric import GeometricPersistence
from v2xmodels.rivals.idle_share import IdleShare
from v2xmodels.rivals.j3161 import OneShots, PacedBsm
from v2xmodels.rivals.two_hop import TwoHopMac, TwoHopSelector

__all__ = [
    "AdaptiveDcc",
    "CrLimitRri",
    "GeometricPersistence",
    "IdleShare",
    "OneShots",
    "PacedBsm",
    "TwoHopMac",
    "TwoHopSelector",
]
