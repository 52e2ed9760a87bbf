"""RRI policies."""

from v2xmodels.rri.aoi import AoiRri
from v2xmodels.rri.channel import ChRri
from v2xmodels.rri.fixed import FixedRri

__all__ = ["AoiRri", "ChRri", "FixedRri"]
