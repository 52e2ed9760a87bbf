"""A distribution pooled over trials, with intervals for which the trials are the units."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from v2xstack.core import frames
from v2xstack.core.errors import SettingError
from v2xstack.experiments.statistics import Estimate, jackknife, ratio_of, with_each_left_out, with_interval
from v2xstack.metrics.distribution import Distribution
from v2xstack.metrics.measures import Row

if TYPE_CHECKING:
    from pandas import DataFrame

_SHOWN_QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.999)


class PooledDistribution:
    """The trials' weights are added. Every figure is an `Estimate`; `pooled` is the plain `Distribution`."""

    def __init__(self, metric: str, trials: Sequence[Distribution]) -> None:
        self.metric, self.trials = metric, len(trials)
        self._each = trials
        self._sums = with_each_left_out(trials, lambda one, other: Distribution.pooled([one, other]))
        self.pooled = self._sums[0]

    @property
    def mean(self) -> Estimate:
        return self._weighted([each.mean or 0 for each in self._each])

    def quantile(self, q: float) -> Estimate:
        return jackknife(self.jackknifed_quantiles(q))

    def jackknifed_quantiles(self, q: float) -> list[float | None]:
        """Of all trials, and then without each."""
        return [each.quantile(q) for each in self._sums]

    def cdf(self, x: float) -> Estimate:
        """The share of the weight at or below `x` ms."""
        if not isinstance(x, int | float | np.number) or np.isnan(x):
            raise SettingError(f"x = {x!r}: must be one number of ms; to_frame() has the whole curve")
        return self.cdf_at([float(x)])[0]

    def ccdf(self, x: float) -> Estimate:
        """The share of the weight above `x` ms."""
        return complement(self.cdf(x))

    def cdf_at(self, values: Sequence[float]) -> list[Estimate]:
        at = np.array(values, float)
        shares = [each.cdf(at) if each.weight else np.zeros_like(at) for each in self._each]
        return [self._weighted(column) for column in np.transpose(shares).tolist()]

    def points(self) -> list[float]:
        """The values, in ms, at which the curve changes."""
        return [float(x) for x in self.pooled.points()]

    def to_frame(self) -> "DataFrame":
        """The CDF and the CCDF, with their intervals."""
        values = self.points()
        return frames.to_frame(
            [
                {self.metric: x} | with_interval("cdf", share) | with_interval("ccdf", complement(share))
                for x, share in zip(values, self.cdf_at(values), strict=True)
            ]
        )

    def __repr__(self) -> str:
        figures = ", ".join(f"{name} {text}" for name, text in self._figures().items())
        return f"<PooledDistribution of {self.metric!r} over {self.trials} trial(s): {figures}>"

    def _repr_html_(self) -> str:
        return frames.html_table([self._figures()], f"{self.metric}, pooled over {self.trials} trial(s).")

    def _figures(self) -> Row:
        return {"mean": self.mean.text()} | {f"{100 * q:g} %": self.quantile(q).text() for q in _SHOWN_QUANTILES}

    def _weighted(self, values: Sequence[float]) -> Estimate:
        weights = [each.weight for each in self._each]
        return ratio_of([value * weight for value, weight in zip(values, weights, strict=True)], weights)


def complement(share: Estimate) -> Estimate:
    # Rounding can leave 1e-16 where the whole weight lies below.
    return share if share.value is None else share._replace(value=round(1 - share.value, 14))
