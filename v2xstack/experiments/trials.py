"""The runs of one point, and what they say together."""

import functools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from v2xstack.core.errors import unknown_name
from v2xstack.experiments.distributions import PooledDistribution
from v2xstack.experiments.metric_names import RANGE, own_name, percentile_of
from v2xstack.experiments.statistics import Comparison, Estimate, jackknife, mean_of, ratio_of, with_each_left_out
from v2xstack.metrics.distribution import Distribution
from v2xstack.metrics.measures import Row, range_at_pdr, ratio
from v2xstack.metrics.names import named_scalars, part_of

Bin = tuple[float, float]
# What weighs each metric in a row of `pdr_by_distance`.
DISTANCE_WEIGHTS = {"pdr": "total", "aoi_ms": "pair_time_s", "latency_ms": "deliveries"}


class Trials:
    """PDRs, percentiles and the range at a PDR are pooled over the runs. Any other metric is the mean of theirs."""

    def __init__(self, runs: Sequence[Row]) -> None:
        self.runs = list(runs)

    @functools.cached_property
    def scalars(self) -> list[Row]:
        """Each run's numbers, under their full names."""
        return [named_scalars(run) for run in self.runs]

    def estimate(self, metric: str) -> Estimate:
        if own_name(metric) == "pdr":
            counts = [(part.get("received"), part.get("attempts")) for part in self._with(metric, "pdr")]
            if counts and all(None not in pair for pair in counts):  # a function's dict may lack them
                return ratio_of(*zip(*counts, strict=True))
        if figures := self._jackknifed(metric):
            return jackknife(figures)
        return mean_of(self._values(metric))

    def compare(self, metric: str, baseline: "Trials") -> Comparison:
        """Over the seeds for which both have a value. Each run's PDR counts alike here."""
        seeds = self._seeds_with_part(metric) & baseline._seeds_with_part(metric)
        ours, theirs = self._of(seeds), baseline._of(seeds)
        pooled, pooled_base = ours._jackknifed(metric), theirs._jackknifed(metric)
        if pooled and len(pooled) == len(pooled_base):
            steps = [None if a is None or b is None else a - b for a, b in zip(pooled, pooled_base, strict=True)]
            changes = [ratio(a, b) if a is not None and b else None for a, b in zip(steps, pooled_base, strict=True)]
            return Comparison(jackknife(steps), jackknife(changes))
        pairs = [pair for pair in zip(ours._values(metric), theirs._values(metric), strict=True) if None not in pair]
        differences = [value - base for value, base in pairs]
        return Comparison(mean_of(differences), ratio_of(differences, [base for _, base in pairs]))

    def pairs_with(self, baseline: "Trials") -> int:
        return len({run["seed"] for run in self.runs} & {run["seed"] for run in baseline.runs})

    def distribution(self, metric: str) -> PooledDistribution | None:
        """None if no run has it."""
        name = own_name(metric)
        stored = [part["distributions"].get(name) for part in self._with(metric, "distributions")]
        each = [Distribution.from_dict(name, one) for one in stored if one is not None]
        return PooledDistribution(metric, each) if each else None

    def by_distance(self, metric: str) -> dict[Bin, Estimate]:
        """Empty if no run has it."""
        if (name := own_name(metric)) not in DISTANCE_WEIGHTS:
            raise unknown_name("metric by distance", name, DISTANCE_WEIGHTS)
        weight, found = DISTANCE_WEIGHTS[name], {}
        for edges, rows in self._bins(metric).items():
            if weighed := [row for row in rows if weight in row]:
                sums = [row["received"] if name == "pdr" else (row[name] or 0) * row[weight] for row in weighed]
                found[edges] = ratio_of(sums, [row[weight] for row in weighed])
        return found

    def over_time(self, metric: str) -> dict[float, Estimate]:
        by_time: dict[float, list[float | None]] = {}
        for part in self._with(metric, "over_time"):
            for time_s, value in zip(part["over_time"]["to_s"], part["over_time"][own_name(metric)], strict=True):
                by_time.setdefault(time_s, []).append(value)
        return {time_s: mean_of(by_time[time_s]) for time_s in sorted(by_time)}

    def _values(self, metric: str) -> list[Any]:
        return [row.get(metric) for row in self.scalars]

    def _jackknifed(self, metric: str) -> list[float | None]:
        """A pooled figure of all trials, and then without each. Empty for a metric that is not pooled so."""
        if any(metric in run.get("recorded", ()) for run in self.runs):
            return []  # the user's own, though it is named like a percentile
        if (percentile := percentile_of(metric)) and (distribution := self.distribution(percentile[0])):
            return distribution.jackknifed_quantiles(percentile[1] / 100)
        return self._ranges_m(metric) if own_name(metric) == RANGE else []

    def _ranges_m(self, metric: str) -> list[float | None]:
        """A mean of the runs' ranges would leave out the longest: those beyond the bins."""
        bins, counts = list(self._bins(metric)), []
        for part in self._with(metric, "pdr_by_distance"):
            own = {(row["from_m"], row["to_m"]): (row["received"], row["total"]) for row in part["pdr_by_distance"]}
            counts.append(np.array([own.get(edges, (0, 0)) for edges in bins]))
        curves = [
            [{"from_m": near, "to_m": far, "pdr": ratio(*pair)} for (near, far), pair in zip(bins, sums, strict=True)]
            for sums in with_each_left_out(counts, np.add)
        ]
        return list(map(range_at_pdr, curves))

    def _bins(self, metric: str) -> dict[Bin, list[Row]]:
        bins: dict[Bin, list[Row]] = {}
        for part in self._with(metric, "pdr_by_distance"):
            for row in part["pdr_by_distance"]:
                bins.setdefault((row["from_m"], row["to_m"]), []).append(row)
        return dict(sorted(bins.items()))

    def _with(self, metric: str, key: str) -> list[Row]:
        """The run, watch or flow that a metric belongs to, in each trial in which that has `key`."""
        return [part for run in self.runs if (part := _part(run, metric)) is not None and key in part]

    def _seeds_with_part(self, metric: str) -> set[int]:
        rows = zip(self.runs, self.scalars, strict=True)
        return {run["seed"] for run, values in rows if metric in values or _part(run, metric) is not None}

    def _of(self, seeds: Collection[int]) -> "Trials":
        return self if len(seeds) == len(self.runs) else Trials([run for run in self.runs if run["seed"] in seeds])


def _part(run: Row, metric: str) -> Row | None:
    percentile = percentile_of(metric)
    return part_of(run, percentile[0] if percentile else metric)[0]
