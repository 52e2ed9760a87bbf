"""Mobility models."""

from v2xmodels.mobility.file import MobilityFile
from v2xmodels.mobility.fixed import FixedPositions
from v2xmodels.mobility.grid import UrbanGrid
from v2xmodels.mobility.highway import Highway
from v2xmodels.mobility.jam import Jam
from v2xmodels.mobility.row import StandingRow

__all__ = ["FixedPositions", "Highway", "Jam", "MobilityFile", "StandingRow", "UrbanGrid"]
