"""Drawing resources from a candidate set (TS 38.321 5.22.1.1)."""

import bisect
import itertools
import math

import attrs
import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.mac.selector import Request


@attrs.define(order=True, weakref_slot=False)  # faster than a named tuple
class Resource:
    slot: int  # logical
    subchannel: int


def pick(
    request: Request, allowed: Array, count: int, kept: list[Resource], max_gap: int, preferred: Array | None = None
) -> list[Resource]:
    """Add up to `count` resources to `kept`, in time order. Fewer are added if no more can be announced."""
    chosen = [*kept]
    for _ in range(count):
        options = allowed & _announceable(request, chosen, max_gap)[:, None] if chosen else allowed
        if preferred is not None and (options & preferred).any():
            options = options & preferred
        row, column = _drawn(options, request.rng.random())
        if row < 0:
            break
        bisect.insort(chosen, Resource(request.first_slot + row, column * request.stride))
    return chosen


@compiled
def _drawn(options: Array, draw: float) -> tuple[int, int]:
    """The option that a uniform draw in [0, 1) falls on; (-1, -1) if there is none."""
    total = 0
    for is_option in options.flat:
        total += int(is_option)
    left = int(draw * total)
    for row in range(options.shape[0]):
        for column in range(options.shape[1]):
            left -= int(options[row, column])
            if left < 0:
                return row, column
    return -1, -1


def _announceable(request: Request, chosen: list[Resource], max_gap: int) -> Array:
    """The rows that leave each resource within an SCI's reach of the one before it, and time for feedback."""
    slots = request.first_slot + np.arange(request.shape[0])
    low, high = chosen[0].slot - max_gap, chosen[-1].slot + max_gap
    for earlier, later in itertools.pairwise(chosen):
        if later.slot - earlier.slot > max_gap:  # a replaced resource was the bridge
            low, high = later.slot - max_gap, earlier.slot + max_gap
    rows: Array = (slots >= low) & (slots <= high)
    phy = request.sensing.phy
    for resource in chosen:
        rows &= slots != resource.slot
        # A later period may lie otherwise among the slots with PSFCH.
        for shift in range(0, phy.psfch_period, math.gcd(phy.logical_period(request.rri_ms), phy.psfch_period) or 1):
            assert phy.psfch
            own, others = resource.slot + shift, slots + shift
            rows &= (others >= phy.psfch.next_copy(own)) | (phy.psfch.next_copy(others) <= own)
    return rows


def cell_of(request: Request, resource: Resource) -> tuple[int, int] | None:
    """A resource's row and column among the candidates, if it is one."""
    row = resource.slot - request.first_slot
    return (row, resource.subchannel // request.stride) if 0 <= row < request.shape[0] else None
