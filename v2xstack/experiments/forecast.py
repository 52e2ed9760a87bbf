"""How long the rest of a sweep will take."""

import collections
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from v2xstack.experiments.plan import Job, run_name

_LEAST_RUNS = 3


class Cost(NamedTuple):
    """Of one run, without compiling."""

    seconds: float
    worker: str


class Forecast:
    """Each point costs what its own runs did, and one that has had none costs the mean of the others."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._waiting = collections.Counter(run_name(job.point, 0) for job in jobs)
        self._seconds: dict[str, list[float]] = {}
        self._workers: set[str] = set()

    def add(self, job: Job, cost: Cost | None) -> None:
        """A run has ended. A worker's first one also pays for imports and caches, so it tells nothing."""
        self._waiting[point := run_name(job.point, 0)] -= 1
        if cost and cost.worker in self._workers:
            self._seconds.setdefault(point, []).append(cost.seconds)
        elif cost:
            self._workers.add(cost.worker)

    def left_s(self) -> float | None:
        runs = self._waiting.total()
        if not runs or sum(map(len, self._seconds.values())) < _LEAST_RUNS:
            return None
        known = {point: statistics.fmean(seconds) for point, seconds in self._seconds.items()}
        usual_s = statistics.fmean(known.values())
        work_s = sum(count * known.get(point, usual_s) for point, count in self._waiting.items())
        return work_s / min(len(self._workers), runs)
