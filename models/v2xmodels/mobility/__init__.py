"""Mobility models."""

from v2xmodels.mobility.drop import Tr37885Drop
from v2xmodels.mobility.file import MobilityFile
from v2xmodels.mobility.fixed import FixedPositions
from v2xmodels.mobility.grid import UrbanGrid
from v2xmodels.mobility.highway import Highway
from v2xmodels.mobility.jam import Jam
from v2xmodels.mobility.platoon import Platoon
from v2xmodels.mobility.row import StandingRow
from v2xmodels.mobility.sumo.live import Sumo

__all__ = [
    "FixedPositions",
    "Highway",
    "Jam",
    "MobilityFile",
    "Platoon",
    "StandingRow",
    "Sumo",
    "Tr37885Drop",
    "UrbanGrid",
]
