"""Distances on a road that may be a ring."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.rows import gather
from v2xstack.medium.state import LinkTable


@kernel
def shortest(dx_m: float, ring_m: float) -> float:
    """The length of a difference in x, the short way round. A `ring_m` of 0 is an open road."""
    return min(abs(dx_m), abs(ring_m - abs(dx_m)))


@kernel
def measure(links: LinkTable, motion: Array, gathered: Array, wrap_m: Any, pair_distance_m: Array) -> None:
    """The length of every link and pair. `gathered` is working space of the shape of `motion`."""
    pair = 0
    for seat in range(motion.shape[1]):
        begin, end = links.row_start[seat], links.row_start[seat + 1]
        if begin == end:
            continue
        x_m, y_m, distance_m = motion[0], motion[1], links.distance_m[begin:end]
        own_x_m, own_y_m = x_m[seat], y_m[seat]
        if distance_m.size < x_m.size:
            gather(x_m, links.receiver[begin:end], gathered[0])
            gather(y_m, links.receiver[begin:end], gathered[1])
            x_m, y_m = gathered[0], gathered[1]
        for place in range(distance_m.size):
            dx_m, dy_m = shortest(x_m[place] - own_x_m, wrap_m), y_m[place] - own_y_m
            distance_m[place] = np.sqrt(dx_m * dx_m + dy_m * dy_m)
        own = links.own[seat]
        links.distance_m[own] = np.inf
        # Pairs are numbered along the links that follow a row's own.
        later_m, pairs_m = links.distance_m[own + 1 : end], pair_distance_m[pair:]
        for place in range(later_m.size):
            pairs_m[place] = later_m[place]
        pair += later_m.size
