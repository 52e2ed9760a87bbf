"""Which figures a sweep's runs have."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence

from v2xstack.core.errors import SettingError, V2xError, unknown_name
from v2xstack.experiments.grid import Point
from v2xstack.experiments.metric_names import HEADLINES, RANGE, leading_metrics, own_name, percentile_of
from v2xstack.experiments.trials import DISTANCE_WEIGHTS, Trials
from v2xstack.metrics.distribution import DISTRIBUTIONS
from v2xstack.metrics.measures import Row
from v2xstack.metrics.result import NEW_METRICS

COMPARED = ("aoi_ms", "peak_aoi_ms", "tracking_error_m", "pdr")
_NOT_METRICS = ("seed", "compiled", "duration_s", "warmup_s", "trace", "aoi_is_settled", "format_version")
_DISTRIBUTIONS, _BY_DISTANCE = "distributions", "age and latency by distance"


class Catalogue:
    """Runs of different releases, or of different branches of a function, have different metrics."""

    def __init__(self, points: Sequence[Trials]) -> None:
        self._points = points
        self._runs = [run for trials in points for run in trials.runs]
        self._simulated = [run for run in self._runs if "pdr_by_distance" in run]

    @functools.cached_property
    def metrics(self) -> dict[str, None]:
        found = (item for trials in self._points for values in trials.scalars for item in values.items())
        return {
            name: None for name, value in found if own_name(name) not in _NOT_METRICS and not isinstance(value, str)
        }

    @functools.cached_property
    def parts(self) -> dict[str, str]:
        """Each watch and flow, with the metric that says most about it."""
        return leading_metrics(self._runs)

    @functools.cached_property
    def own(self) -> list[str]:
        """What the user recorded or returned, and two metrics of each watch and flow."""
        return self.own_with(self.parts)

    @functools.cached_property
    def active_parts(self) -> dict[str, str]:
        """The `parts` that have a value in some run. Flows within a watch come last."""
        rows = [values for trials in self._points for values in trials.scalars]
        return {
            part: first
            for part, first in sorted(self.parts.items(), key=lambda each: "." in each[0])
            if any(row.get(name) is not None for row in rows for name in (first, f"{part}.pdr"))
        }

    def own_with(self, parts: Mapping[str, str]) -> list[str]:
        own = (
            run.get("recorded", ()) if "pdr_by_distance" in run else {**run, **run.get("recorded", {})}
            for run in self._runs
        )
        names = [name for each in own for name in each if name not in HEADLINES]
        names += [name for part, first in parts.items() for name in (first, f"{part}.pdr")]
        return [name for name in dict.fromkeys(names) if name in self.metrics]

    @property
    def headlines(self) -> list[str]:
        """What a short table shows."""
        return [*self.among(("aoi_ms", "pdr") if self.own and self._simulated else HEADLINES), *self.own]

    @property
    def compared(self) -> list[str]:
        of_parts = [f"{part}.{name}" for part in self.parts for name in (*COMPARED, "latency_ms")]
        return self.among(dict.fromkeys([*COMPARED, *of_parts, *self.own]))

    @property
    def is_simulated(self) -> bool:
        """Whether runs have a result's tables, and are not numbers alone."""
        return bool(self._simulated)

    @property
    def has_distributions(self) -> bool:
        return any(run.get("distributions") for run in self._simulated)

    @property
    def lacks(self) -> list[str]:
        """What some runs, or all, do not hold."""
        is_plain = not all(run.get("distributions") for run in self._simulated)
        return [_DISTRIBUTIONS, _BY_DISTANCE] * is_plain + list(NEW_METRICS) * self._is_old

    @property
    def cause_of_lacks(self) -> str:
        return "an earlier release stored it" if self._is_old else "metrics.distributions was off"

    @property
    def _is_old(self) -> bool:
        return any("energy_mj" not in run for run in self._simulated)

    def among(self, names: Collection[str]) -> list[str]:
        return [name for name in names if name in self.metrics]

    def checked(self, metrics: str | Sequence[str], check: Callable[[str], None] | None = None) -> list[str]:
        names = list(metrics) if isinstance(metrics, list | tuple) else [str(metrics)]
        if not names:
            raise SettingError("the list of metrics is empty")
        for name in names:
            (check or self.check)(name)
        return names

    def check(self, metric: str) -> None:
        metric = str(metric)
        if not self._runs or metric in self.metrics or (metric == RANGE and self._simulated):
            return
        if percentile := percentile_of(metric):
            return self.check_distribution(percentile[0])
        if metric in self.lacks:
            raise self._lacking(metric)
        raise unknown_name("metric", metric, self.metrics)

    def check_distribution(self, metric: str) -> None:
        self._check_table(str(metric), "distribution", DISTRIBUTIONS)
        if self._simulated and not self.has_distributions:
            raise self._lacking(_DISTRIBUTIONS)

    def check_by_distance(self, metric: str) -> None:
        self._check_table(str(metric), "metric by distance", DISTANCE_WEIGHTS)
        if self._simulated and not self.has_distributions and own_name(metric) != "pdr":
            raise self._lacking(_BY_DISTANCE)

    @staticmethod
    def without_settings(values: Row, point: Point) -> Row:
        """A run's numbers, less those that only repeat an axis."""
        return {
            name: value
            for name, value in values.items()
            if not (name in point and value == point[name] and name in _NOT_METRICS)
        }

    def _check_table(self, metric: str, what: str, names: Collection[str]) -> None:
        if self._runs and not self._simulated:
            raise V2xError(f"these runs are numbers alone; for a {what}, the function must return the run's Result")
        known = [f"{part}{name}" for part in ("", *(f"{part}." for part in self.parts)) for name in names]
        if metric not in known:
            raise unknown_name(what, metric, known)

    def _lacking(self, what: str) -> V2xError:
        return V2xError(f"this sweep has no {what}, as {self.cause_of_lacks}; run it again")
