"""Metrics of the user's own."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from v2xstack.core.errors import SettingError


class Recorder:
    """Sums up the values under each name, and keeps none of them."""

    def __init__(self, taken_names: Collection[str] = ()) -> None:
        self._taken_names = taken_names
        self._sums: dict[str, list[float]] = {}  # count, sum, least, most, last

    def add(self, values: Mapping[str, Any]) -> None:
        """None names a metric, and gives it no value. Nothing is added unless all are valid."""
        for name, value in values.items():
            if name not in self._sums:
                self._check_name(name)
            if value is not None and not (isinstance(value, numbers.Real | np.bool_) and math.isfinite(value)):
                raise SettingError(f"record({name}={value!r}): must be a finite number, or None for no value")
        for name, value in values.items():
            sums = self._sums.setdefault(name, [0, 0.0, math.inf, -math.inf, 0.0])
            if value is not None:
                value = float(value)
                sums[:] = sums[0] + 1, sums[1] + value, min(sums[2], value), max(sums[3], value), value

    def statistics(self) -> dict[str, dict[str, Any]]:
        """By name, in the order of the names."""
        return {name: _statistics(*self._sums[name]) for name in sorted(self._sums)}

    def _check_name(self, name: str) -> None:
        if name in self._taken_names:
            raise SettingError(f"record({name}=...): results have a {name} of their own; choose another name")
        if not name or "." in name or not name.isprintable():
            raise SettingError(f"record: the name {name!r} must be printable text without a full stop")


def _statistics(count: float, total: float, least: float, most: float, last: float) -> dict[str, Any]:
    if not count:
        return {"count": 0, "mean": None, "sum": 0.0, "min": None, "max": None, "last": None}
    return {"count": count, "mean": total / count, "sum": total, "min": least, "max": most, "last": last}
