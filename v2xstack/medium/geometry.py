"""Distances on a road that may be a ring."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.lanes import LANES, Lanes, load, sqrt, store, where
from v2xstack.medium.rows import at_receivers, row_of
from v2xstack.medium.state import LinkTable


@kernel
def length_m(dx_m: Lanes, dy_m: Lanes, ring_m: Any) -> Lanes:
    """The length of a difference, the short way round in x. A `ring_m` of 0 is an open road."""
    direct_m, around_m = abs(dx_m), abs(ring_m - abs(dx_m))
    dx_m = where(around_m < direct_m, around_m, direct_m)
    return sqrt(dx_m * dx_m + dy_m * dy_m)


@kernel
def measure(links: LinkTable, motion: Array, wrap_m: Any, pair_distance_m: Array) -> None:
    """The length of every link and pair. Each row's last block spills over, and the next row writes over that."""
    x_m, y_m, pair = motion[0], motion[1], 0
    for seat in range(x_m.size):
        row = row_of(links, seat)
        if not row.size:
            continue
        own_x_m, own_y_m, own, end = x_m[seat], y_m[seat], links.own[seat], row.begin + row.size
        for place in range(0, row.size, LANES):
            dx_m, dy_m = at_receivers(row, place, x_m) - own_x_m, at_receivers(row, place, y_m) - own_y_m
            store(links.distance_m, row.begin + place, length_m(dx_m, dy_m, wrap_m))
        links.distance_m[own] = np.inf
        # Pairs are numbered along the links that follow a row's own.
        for link in range(own + 1, end, LANES):
            store(pair_distance_m, pair + link - own - 1, load(links.distance_m, link))
        pair += end - own - 1
