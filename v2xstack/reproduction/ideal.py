"""The paper's idealised models: the clusters of Table I, and the centralised optimum of Ch-RRI."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.reports.page import Table

CLUSTER_SIZES = (20, 50, 100)
RRI_CHOICES_MS = tuple(range(20, 101, 5))


class Optimum(NamedTuple):
    """`rris_ms` is None if no solution exists, or none was found in time."""

    rris_ms: Array | None
    gap: float | None  # from the solution to the solver's bound, relative


def cluster_model(rris_ms: Sequence[float]) -> tuple[float, float]:
    """Mean occupancy and success probability over the vehicles of isolated clusters with one resource per ms."""
    sizes = np.array(CLUSTER_SIZES)
    occupancy = sizes / np.array(rris_ms)
    return float(np.average(occupancy, weights=sizes)), float(np.average(np.minimum(1, 1 / occupancy), weights=sizes))


def table_one() -> Table:
    cases = {f"{rri_ms} ms for all": [rri_ms] * 3 for rri_ms in (20, 50, 100)} | {"20, 50 and 100 ms": [20, 50, 100]}
    rows = [
        [name, f"{100 * load:.2f}", f"{success:.3f}"]
        for name in cases
        for load, success in [cluster_model(cases[name])]
    ]
    note = "Ideal clusters of 20, 50 and 100 vehicles. The paper prints 152.94 % at 50 ms, which is a slip."
    return Table("Table I", note, ["RRI", "Mean occupancy %", "Success probability"], rows)


def centralised_optimum(in_range: Array, resources_per_ms: float, time_limit_s: float) -> Optimum:
    """The lowest mean RRI such that, around each vehicle, the sum of 1 / RRI fits the resources.

    `in_range` is (vehicle, vehicle) booleans, true on the diagonal.
    """
    from scipy import optimize, sparse

    count, choices_ms = len(in_range), np.array(RRI_CHOICES_MS, float)
    # Variables: one binary per vehicle and choice, then each vehicle's rate, which keeps the matrix sparse.
    each = sparse.identity(count, format="csr")
    blocks: Any = [
        [sparse.kron(each, np.ones((1, choices_ms.size))), None],
        [sparse.kron(each, 1 / choices_ms[None, :]), -each],
        [None, sparse.csr_matrix(in_range.astype(float))],
    ]
    lower, upper = np.repeat([1, 0, 0], count), np.repeat([1, 0, resources_per_ms], count)
    solution = optimize.milp(
        np.append(np.tile(choices_ms, count) / count, np.zeros(count)),
        constraints=optimize.LinearConstraint(sparse.bmat(blocks), lower, upper),
        integrality=np.repeat([1, 0], [count * choices_ms.size, count]),
        bounds=optimize.Bounds(0, 1),
        options={"time_limit": time_limit_s},
    )
    if solution.x is None:
        return Optimum(None, None)
    return Optimum(choices_ms[solution.x[:-count].reshape(count, -1).argmax(axis=1)], solution.mip_gap)
