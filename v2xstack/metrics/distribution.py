"""The distribution of an age or a delay."""

import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from v2xstack.core import frames
from v2xstack.core.arrays import Array, grown
from v2xstack.core.errors import InputFileError, SettingError
from v2xstack.core.files import PathLike
from v2xstack.medium.binning import EXACT_SLOTS, bin_limits

if TYPE_CHECKING:
    from pandas import DataFrame

DISTRIBUTIONS = ("aoi_ms", "peak_aoi_ms", "latency_ms", "inter_reception_ms")
_SHOWN_QUANTILES = (0.05, 0.5, 0.9, 0.95, 0.99, 0.999)


class Distribution:
    """Of `aoi_ms` over pairs and time, or of another metric over receptions. All values are in ms.

    It is exact up to 2048 slots, and within 0.8 % above. Where it is empty, its figures are None.
    """

    def __init__(self, metric: str, slot_ms: float, counts: Array, total_ms: float) -> None:
        """`counts` has the receptions in each bin, or the slots of pair time. `total_ms` is the sum over them."""
        self.metric, self._slot_ms, self._total_ms = metric, slot_ms, total_ms
        self._counts: Array = np.trim_zeros(counts, "b").astype(np.int64)
        limits, is_used = bin_limits(EXACT_SLOTS, self._counts.size), self._counts > 0
        below = np.concatenate([[0], np.cumsum(self._counts)])
        # An age rises steadily through a bin. The others are whole slots, and stand in the middle of a wide bin.
        self._is_steady = metric == "aoi_ms"
        if self._is_steady:
            is_corner = np.append(is_used, False) | np.insert(is_used, 0, False)
            self._values_ms, self._below = limits[is_corner] * slot_ms, below[is_corner]
        else:
            self._values_ms, self._below = (limits[:-1] + limits[1:] - 1)[is_used] / 2 * slot_ms, below[1:][is_used]
        self._count = int(below[-1])

    @property
    def weight(self) -> float:
        """How much it rests on: receptions, or for `aoi_ms` seconds of pair time."""
        return self._count * self._slot_ms / 1000 if self._is_steady else self._count

    @property
    def mean(self) -> float | None:
        """The metric itself, which no binning rounds."""
        return self._total_ms / self._count if self._count else None

    def quantile(self, share: float) -> float | None:
        """The least value that at least this share, from 0 to 1, does not exceed."""
        if not (isinstance(share, numbers.Real) and 0 <= share <= 1):
            raise SettingError(f"quantile({share!r}): must be a share from 0 to 1, such as 0.99")
        if not self._count:
            return None
        wanted = float(share) * self._count
        # The product may be rounded up past a whole count: 0.07 * 100 is over 7.
        index = int(np.searchsorted(self._below, wanted * (1 - 1e-14)))
        if not (self._is_steady and index):
            return float(self._values_ms[index])
        return float(np.interp(wanted, self._below[index - 1 : index + 1], self._values_ms[index - 1 : index + 1]))

    @overload
    def cdf(self, value_ms: float) -> float | None: ...
    @overload
    def cdf(self, value_ms: Iterable[float]) -> Array: ...
    def cdf(self, value_ms: Any) -> Any:
        """The share that is at most this. Several values give an array, with NaN for None."""
        return self._share(value_ms, is_above=False)

    @overload
    def ccdf(self, value_ms: float) -> float | None: ...
    @overload
    def ccdf(self, value_ms: Iterable[float]) -> Array: ...
    def ccdf(self, value_ms: Any) -> Any:
        """The share that is above this."""
        return self._share(value_ms, is_above=True)

    def points(self) -> Array:
        """The values at which the curves step, or for `aoi_ms` bend."""
        return np.array(self._values_ms, float)

    @classmethod
    def pooled(cls, several: Iterable["Distribution"]) -> "Distribution":
        """As if all their receptions, or all their time, came from one run."""
        several = list(several)
        if len({(each.metric, each._slot_ms) for each in several}) != 1:
            raise SettingError("pooling needs one distribution or more, all of one metric and one slot length")
        size = max(each._counts.size for each in several)
        counts = np.sum([grown(each._counts, size) for each in several], axis=0)
        return cls(several[0].metric, several[0]._slot_ms, counts, sum(each._total_ms for each in several))

    def to_dict(self) -> dict[str, Any]:
        """As it is stored. The counts are one text, which takes a tenth of the memory of a list."""
        counts = " ".join(map(str, self._counts.tolist()))
        return {"slot_ms": self._slot_ms, "total_ms": self._total_ms, "counts": counts}

    @classmethod
    def from_dict(cls, metric: str, stored: Mapping[str, Any]) -> "Distribution":
        try:
            counts = np.array(stored["counts"].split(), np.int64)
            return cls(metric, float(stored["slot_ms"]), counts, float(stored["total_ms"]))
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
            raise InputFileError(f"the stored distribution of {metric} is damaged") from None

    def to_frame(self) -> "DataFrame":
        """A row for each of the `points`, with its `cdf` and `ccdf`."""
        points_ms, columns = self.points(), (self.metric, "cdf", "ccdf")
        rows = zip(points_ms, self.cdf(points_ms), self.ccdf(points_ms), strict=True)
        return frames.to_frame([dict(zip(columns, row, strict=True)) for row in rows], columns)

    def plot(
        self, path: PathLike | None = None, *, kind: str = "ccdf", label: str = "", ax: Any = None, force: bool = False
    ) -> Any:
        """The "ccdf" on a log scale, or the "ecdf". Returns the figure, or `ax` if that is given."""
        from v2xstack.figures import canvas, single_run

        if kind not in ("ccdf", "ecdf"):
            raise SettingError(f"kind = {kind!r}: must be 'ccdf' or 'ecdf'")
        # The first step needs a foot.
        points_ms = np.concatenate([self._values_ms[:1] * (1 - 1e-9), self._values_ms])
        shares = self._share(points_ms, is_above=kind == "ccdf")
        figure = single_run.curve(self.metric, kind, points_ms, shares, label, is_stepped=not self._is_steady, ax=ax)
        return canvas.present(figure, path, force=force, ax=ax)

    def __repr__(self) -> str:
        values = (f"{name}={value:.6g}" for name, value in self._summary().items() if value is not None)
        return f"Distribution({self.metric}: {', '.join(values)})"

    def _repr_html_(self) -> str:
        return frames.html_table([self._summary()], f"The distribution of {self.metric}")

    def _summary(self) -> dict[str, float | None]:
        quantiles = {f"p{100 * share:g}": self.quantile(share) for share in _SHOWN_QUANTILES}
        return {"mean": self.mean, **quantiles, "max": self.quantile(1), "weight": self.weight}

    def _share(self, value_ms: Any, is_above: bool) -> Any:
        values_ms = np.asarray(value_ms, float)
        if not self._count:
            return np.full(values_ms.shape, np.nan) if values_ms.ndim else None
        if self._is_steady:
            below = np.interp(values_ms, self._values_ms, self._below)
        else:
            below = np.insert(self._below, 0, 0)[np.searchsorted(self._values_ms, values_ms, side="right")]
        shares = (self._count - below if is_above else below) / self._count
        return shares if values_ms.ndim else float(shares)
