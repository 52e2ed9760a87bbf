"""The reference files, our runs, and the outcome of comparing the two."""

import collections
import csv
import math
import statistics
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from scipy.special import stdtrit

from v2xstack import Result, Scenario
from v2xstack.figures.charts import COLOURS, Series, Style

Row = dict[str, str]
THEIR_STYLE = Style(COLOURS[5], "x", "--")
# One run of the tool makes dozens of comparisons, so at 95 % some would miss by chance alone.
CONFIDENCE = 0.99


class Check(NamedTuple):
    name: str
    theirs: str
    ours: str
    gap: float
    limit: float | None  # None: the row is shown, and not judged
    sampling: float | None = None  # how large a gap the seeds alone can make
    control: str = ""  # what a further run showed to be the cause of a miss

    @property
    def is_met(self) -> bool:
        return self.limit is None or abs(self.gap) <= self.limit

    @property
    def cause(self) -> str:
        """Of a miss, if it was measured."""
        is_chance = self.sampling is not None and abs(self.gap) <= self.sampling
        return "the gap is within the sampling error of so few runs" if is_chance else self.control


def read_rows(path: Path) -> list[Row]:
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[str, ...], list[Row]]:
    groups = collections.defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return dict(groups)


def numbers(rows: Iterable[Row], column: str) -> list[float]:
    return [float(row[column]) for row in rows]


def runs(preset: str, settings: Mapping[str, Any], seeds: int) -> list[Result]:
    """Seeds 1 and up."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "mac.keep_probability .* is above the standard's")
        scenario = Scenario(settings, preset=preset)
        return [scenario.with_seed(seed).run() for seed in range(1, seeds + 1)]


def sampling_error(ours: Sequence[float], their_runs: float) -> float:
    """Half the interval of the gap between our mean and theirs, if both simulate the same thing.

    They have too few runs to show their own spread, so it is taken to be ours.
    """
    quantile = float(stdtrit(len(ours) - 1, (1 + CONFIDENCE) / 2))
    return quantile * statistics.stdev(ours) * math.sqrt(1 / len(ours) + 1 / their_runs)


def compared(name: str, theirs: Sequence[float], ours: Sequence[float], limit: float | None) -> Check:
    """The difference of two means over seeds, for a share such as the PDR."""
    their_mean, our_mean = statistics.fmean(theirs), statistics.fmean(ours)
    sampling = sampling_error(ours, len(theirs)) if len(ours) > 1 else None
    return Check(name, f"{their_mean:.3f}", f"{our_mean:.3f}", our_mean - their_mean, limit, sampling)


def compared_in_percent(
    name: str, theirs: Sequence[float], ours: Sequence[float], limit: float, their_runs: float | None = None
) -> Check:
    """The same, as a percentage of theirs."""
    their_mean, our_mean = statistics.fmean(theirs), statistics.fmean(ours)
    gap, sampling = (
        100 * (our_mean / their_mean - 1),
        100 * sampling_error(ours, their_runs or len(theirs)) / their_mean,
    )
    return Check(f"{name}, gap in %", f"{their_mean:#.4g}", f"{our_mean:#.4g}", gap, limit, sampling)


def pdr_between(results: Iterable[Result], from_m: float, to_m: float) -> float:
    """Pooled over the bins that start in this span."""
    bins = [row for result in results for row in result.pdr_by_distance if from_m <= row["from_m"] < to_m]
    return float(sum(row["received"] for row in bins) / sum(row["total"] for row in bins))


def pdr_by_bin(bins: Iterable[Mapping[str, Any]], start: str = "from_m") -> dict[float, float]:
    """Pooled over runs, by the start of each bin that has pairs."""
    received, total = collections.Counter[float](), collections.Counter[float]()
    for row in bins:
        received[float(row[start])] += int(row["received"])
        total[float(row[start])] += int(row["total"])
    return {from_m: received[from_m] / total[from_m] for from_m in total if total[from_m]}


def without_wait_ms(result: Result) -> float:
    """The mean age less the wait for the slot, which Rolich et al. leave out."""
    return result.aoi_ms - result.latency_ms


def overlay(name: str, x: Sequence[float], theirs: Sequence[float], ours: Sequence[float]) -> list[Series]:
    return [Series(name, x, theirs, style=THEIR_STYLE), Series("v2xstack", x, ours)]
