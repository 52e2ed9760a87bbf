"""Sweeps of runs whose every number is given, so that what they yield can be worked by hand."""

import numpy as np

from v2xstack import Sweep
from v2xstack.metrics.distribution import Distribution

# Student's t at 97.5 %, from a table, by degrees of freedom.
T = {1: 12.7062, 2: 4.30265}


def sweep_of(names, runs):
    """`runs` has the results of the seeds 1, 2, ... for each tuple of values on the axes `names`."""
    points = {key: dict(zip(names, key if isinstance(key, tuple) else (key,), strict=True)) for key in runs}
    axes = {name: list(dict.fromkeys(point[name] for point in points.values())) for name in names}
    return Sweep(axes, [record(points[key], seed, run) for key in runs for seed, run in enumerate(runs[key], 1)])


def record(point, seed, run):
    outcome = {"error": "boom", "traceback": ""} if run is None else {"result": run}
    return {"point": point, "seed": seed, "settings": {}, **outcome}


def simulated(latencies_ms=(), ages=(), bins=(), **more):
    """A result. `ages` has the pair time in each ms of age; `bins` the columns of each 100 m of distance."""
    counts = {"latency_ms": np.bincount(np.array(latencies_ms, int)), "aoi_ms": np.array(ages, int)}
    totals_ms = {"latency_ms": sum(latencies_ms), "aoi_ms": sum(time * (age + 0.5) for age, time in enumerate(ages))}
    return {
        "energy_mj": 1.0,
        "distributions": {name: Distribution(name, 1.0, counts[name], totals_ms[name]).to_dict() for name in counts},
        "pdr_by_distance": [{"from_m": 100 * at, "to_m": 100 * at + 100, **row} for at, row in enumerate(bins)],
        **more,
    }


def delivered(received, attempts):
    return {"pdr": received / attempts if attempts else None, "received": received, "attempts": attempts}
