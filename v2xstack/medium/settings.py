"""How finely the medium is simulated, and what it measures."""

import math
from typing import Literal

import attrs
import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import SettingError
from v2xstack.core.settings import setting, warn_if_set

CostShape = Literal["linear", "quadratic", "exponential", "over-limit"]
OUTCOMES = ("half_duplex", "too_weak", "interference", "received", "dropped")
GRACE_MS = 1000  # a BSM heard this long before a pair comes into range still counts
MAX_DISTANCE_BINS = 250
_BINS_END_M = 500.0


@attrs.frozen(kw_only=True)
class MediumSettings:
    """What the medium trades for speed."""

    update_ms: int = setting(100, "Time between updates of positions and gains", choices=(5, 10, 20, 25, 50, 100))
    exact: bool = setting(False, "Sum interference over all nodes, however far")
    cutoff_db: float = setting(
        9.0,
        "Otherwise leave out senders that are on average this far below the noise",
        minimum=0,
        maximum=100,
    )

    def __attrs_post_init__(self) -> None:
        if self.exact:
            warn_if_set(self, ["cutoff_db"], "with medium.exact", "medium")


@attrs.frozen
class AgeCost:
    """What an age costs. With r = age / scale: r, r squared, exp(r) - 1, or 1 while r > 1."""

    shape: CostShape = setting("linear", "How the cost grows with the age")
    scale_ms: float = setting(200.0, "The unit of age, or the limit", minimum=10)

    def integral_ms(self, age_ms: Array) -> Array:
        """The cost integrated over ages from 0 to `age_ms`."""
        ratio = age_ms / self.scale_ms
        area: Array
        if self.shape == "exponential":
            area = np.expm1(ratio) - ratio
        elif self.shape == "over-limit":
            area = np.maximum(ratio - 1, 0)
        else:
            power = 2 if self.shape == "linear" else 3
            area = ratio**power / power
        return area * self.scale_ms


@attrs.frozen(kw_only=True)
class MetricSettings:
    """Which pairs count, and how."""

    range_m: float = setting(300.0, "Pairs closer than this are in range", above=0, maximum=50_000)
    bin_m: float = setting(25.0, "Width of the distance bins", above=0)
    max_distance_m: float = setting(
        _BINS_END_M, "End of the distance bins; the default grows to the range", above=0, maximum=50_000
    )
    dead_reckoning: bool = setting(False, "Tracking error carries the BSM forward at its velocity")
    age_scale_ms: float = setting(200.0, "Unit of age, or limit, of the age cost metrics", minimum=10)
    distributions: bool = setting(True, "Keep the distributions of ages and delays, and their means by distance")

    def __attrs_post_init__(self) -> None:
        if (count := self._bins_up_to(self.max_distance_m)) > MAX_DISTANCE_BINS:
            raise SettingError(
                f"bin_m = {self.bin_m:g} gives {count} bins up to max_distance_m; the most is {MAX_DISTANCE_BINS}"
            )

    @property
    def bins_end_m(self) -> float:
        """Left at its default, `max_distance_m` grows to cover the range."""
        return max(self.range_m, _BINS_END_M) if self.max_distance_m == _BINS_END_M else self.max_distance_m

    @property
    def bin_count(self) -> int:
        return self._bins_up_to(self.bins_end_m)

    def _bins_up_to(self, end_m: float) -> int:
        return math.ceil(round(min(end_m / self.bin_m, 1e12), 9))
