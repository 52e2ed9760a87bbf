"""UEs that stay linked without a node, so that joining and leaving need no new tables.

A node that leaves makes its UE *vacant*. While nodes keep joining, each rebuild adds more vacant UEs: where the last
ones joined, and all over the traffic. Those are linked a *margin* farther than others, to serve any node that near.
"""

import collections

import numpy as np

from v2xstack.core.arrays import Array

MARGIN_SHARE = 1 / 3  # of the radius within which UEs are linked
PARKED_M = 50_000.0  # a vacant UE stands this far aside, beyond any range
_RECENT_MS = 3000  # about how long links last in fast traffic
_SPREAD_PER_JOIN = 6
_NODES_PER_SPREAD, _NODES_PER_REPEAT, _FEW = 32, 16, 4


class Joins:
    """Where nodes have joined of late."""

    def __init__(self, slots_per_ms: int) -> None:
        self._recent_slots = _RECENT_MS * slots_per_ms
        self._recent: collections.deque[tuple[int, Array]] = collections.deque()

    def note(self, slot: int, places_m: Array) -> None:
        """`places_m` is (x and y, node)."""
        self._recent.append((slot, places_m))

    def wanted(self, slot: int, nodes: int) -> int:
        """How many vacant UEs to make."""
        return sum(self._counts(slot, nodes))

    def plan(self, slot: int, traffic_m: Array) -> Array:
        """Their places. `traffic_m` has those of the nodes, in their order along the map."""
        repeated, spread = self._counts(slot, traffic_m.shape[1])
        if not repeated:
            return np.zeros((2, 0))
        chosen = ((np.arange(spread) + 0.5) * traffic_m.shape[1] / max(spread, 1)).astype(int)
        joined_m = np.concatenate([places_m for _, places_m in self._recent], axis=1)
        return np.concatenate([joined_m[:, -repeated:], traffic_m[:, chosen]], axis=1)

    def _counts(self, slot: int, nodes: int) -> tuple[int, int]:
        while self._recent and self._recent[0][0] < slot - self._recent_slots:
            self._recent.popleft()
        joins = sum(places_m.shape[1] for _, places_m in self._recent)
        return min(joins, nodes // _NODES_PER_REPEAT + _FEW), min(_SPREAD_PER_JOIN * joins, nodes // _NODES_PER_SPREAD)
