"""Means and ratios over trials, with 95 % Student t intervals."""

import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple


class Estimate(NamedTuple):
    """`margin` is the half-width of the 95 % interval; None with fewer than two trials."""

    value: float | None
    margin: float | None
    trials: int

    @property
    def low(self) -> float | None:
        return None if self.value is None or self.margin is None else self.value - self.margin

    @property
    def high(self) -> float | None:
        return None if self.value is None or self.margin is None else self.value + self.margin

    def text(self, digits: int = 1, scale: float = 1) -> str:
        if self.value is None:
            return "-"
        margin = "" if self.margin is None else f" ± {self.margin * scale:.{digits}f}"
        return f"{self.value * scale:.{digits}f}{margin}"


def mean_of(values: Sequence[float | None]) -> Estimate:
    """Trials in which the value is undefined are left out."""
    defined = [value for value in values if value is not None]
    return ratio_of(defined, [1.0] * len(defined))


def ratio_of(parts: Sequence[float], wholes: Sequence[float]) -> Estimate:
    """The sum of the parts over the sum of the wholes, paired by trial, with the delta method's interval."""
    trials, total = len(parts), math.fsum(wholes)
    if not total:
        return Estimate(None, None, 0)
    value = math.fsum(parts) / total
    if trials < 2:
        return Estimate(value, None, trials)
    residuals = [part - value * whole for part, whole in zip(parts, wholes, strict=True)]
    error = math.hypot(*residuals) / math.sqrt(trials * (trials - 1)) / abs(statistics.fmean(wholes))
    return Estimate(value, _t_quantile(trials - 1) * error, trials)


@functools.cache
def _t_quantile(degrees_of_freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975))
