"""Mobility models."""

from v2xmodels.mobility.fixed import FixedPositions
from v2xmodels.mobility.highway import Highway

__all__ = ["FixedPositions", "Highway"]
