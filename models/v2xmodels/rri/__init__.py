"""RRI policies."""

from v2xmodels.rri.aoi import AoiRri
from v2xmodels.rri.channel import ChRri
from v2xmodels.rri.fixed import FixedRri
from v2xmodels.rri.fresh import FreshRri
from v2xmodels.rri.j2945 import J2945
from v2xmodels.rri.robust import RobustRri

__all__ = ["J2945", "AoiRri", "ChRri", "FixedRri", "FreshRri", "RobustRri"]
