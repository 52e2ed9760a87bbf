"""Means, ratios and pooled figures over trials, with 95 % Student t intervals."""

import functools
import itertools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

T = TypeVar("T")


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


class Comparison(NamedTuple):
    """One point against a baseline, paired by seed. `change` is relative: -0.1 is 10 % lower."""

    difference: Estimate
    change: Estimate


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
    # A ratio that rests on one trial has no residual, which would pass for certainty.
    if sum(map(any, zip(parts, wholes, strict=True))) < 2:
        return Estimate(value, None, trials)
    residuals = [part - value * whole for part, whole in zip(parts, wholes, strict=True)]
    error = math.hypot(*residuals) / math.sqrt(trials * (trials - 1)) / abs(statistics.fmean(wholes))
    return Estimate(value, _t_quantile(trials - 1) * error, trials)


def with_each_left_out(parts: Sequence[T], add: Callable[[T, T], T]) -> list[T]:
    """The sum of all the trials' parts; then, if there are several, the sum without each in turn."""
    up_to = list(itertools.accumulate(parts, add))
    if len(parts) < 2:
        return up_to
    onwards = list(itertools.accumulate(reversed(parts), add))[::-1]
    return [up_to[-1], onwards[1], *map(add, up_to, onwards[2:]), up_to[-2]]


def jackknife(figures: Sequence[float | None]) -> Estimate:
    """From a figure of each sum of `with_each_left_out`. No interval if one trial alone makes the figure defined."""
    if not figures or figures[0] is None:
        return Estimate(None, None, 0)
    trials, without = max(1, len(figures) - 1), [figure for figure in figures[1:] if figure is not None]
    if len(without) < trials:
        return Estimate(figures[0], None, trials)
    centre = statistics.fmean(without)
    error = math.hypot(*(figure - centre for figure in without)) * math.sqrt((trials - 1) / trials)
    return Estimate(figures[0], _t_quantile(trials - 1) * error, trials)


def with_interval(name: str, estimate: Estimate) -> dict[str, float | None]:
    """As columns of a table."""
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


@functools.cache
def _t_quantile(degrees_of_freedom: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975))
