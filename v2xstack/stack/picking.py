"""Drawing resources from a candidate set (TS 38.321 5.22.1.1)."""

import itertools
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.stack.selector import Request
from v2xstack.stack.sensing import MAX_GAP_SLOTS


class Resource(NamedTuple):
    slot: int  # logical
    subchannel: int


def pick(request: Request, allowed: Array, count: int, kept: list[Resource], max_gap: int) -> list[Resource]:
    """Add up to `count` resources to `kept`, in time order. Fewer are added if no more can be announced."""
    chosen = list(kept)
    for _ in range(count):
        options = (
            (allowed & _announceable(request, chosen, max_gap)[:, None] if chosen else allowed).ravel().nonzero()[0]
        )
        if not options.size:
            break
        row, column = divmod(int(options[int(request.rng.random() * options.size)]), request.shape[1])
        chosen.append(Resource(request.first_slot + row, column * request.stride))
        chosen.sort()
    return chosen


def _announceable(request: Request, chosen: list[Resource], max_gap: int) -> Array:
    """The rows that leave each resource within an SCI's reach of the one before it."""
    slots = request.first_slot + np.arange(request.shape[0])
    low, high = chosen[0].slot - max_gap, chosen[-1].slot + max_gap
    for earlier, later in itertools.pairwise(chosen):
        if later.slot - earlier.slot > max_gap:  # a replaced resource was the bridge
            low, high = later.slot - max_gap, earlier.slot + max_gap
    rows: Array = (slots >= low) & (slots <= high)
    for resource in chosen:
        rows &= slots != resource.slot
    return rows


def announcements(resources: list[Resource], copy: int, per_sci: int) -> list[int]:
    """The gap and subchannel of each later resource that this copy's SCI describes."""
    fields = []
    for later in resources[copy + 1 : copy + per_sci]:
        if later.slot - resources[copy].slot <= MAX_GAP_SLOTS:
            fields += [later.slot - resources[copy].slot, later.subchannel]
    return fields


def cell_of(request: Request, resource: Resource) -> tuple[int, int] | None:
    """A resource's row and column among the candidates, if it is one."""
    row = resource.slot - request.first_slot
    return (row, resource.subchannel // request.stride) if 0 <= row < request.shape[0] else None
