"""Error models: when data is decoded."""

from v2xmodels.errors.formulas import LogisticBler, NormalApproximation, SinrThreshold
from v2xmodels.errors.table import BlerTable

__all__ = ["BlerTable", "LogisticBler", "NormalApproximation", "SinrThreshold"]
