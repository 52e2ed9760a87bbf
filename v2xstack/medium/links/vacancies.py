"""UEs that stay linked without a node, so that joining and leaving need no new tables.

A node that leaves makes its UE *vacant*. While nodes keep joining, each rebuild adds more vacant UEs: where the last
ones joined, and all over the traffic. Those are linked a *margin* farther than others, to serve any node that near.
"""

import collections
import math

import numpy as np

from v2xstack.core.arrays import Array, grown

# Links reach this much farther than needed, so they are rebuilt only when a node has moved half of it.
SKIN_M = 150.0
MARGIN_SHARE = 1 / 3  # of the radius within which UEs are linked
PARKED_M = 50_000.0  # a vacant UE stands this far aside, beyond any range
_RECENT_MS = 3000  # about how long links last in fast traffic
_SPREAD_PER_JOIN = 6
_NODES_PER_SPREAD, _NODES_PER_REPEAT, _FEW = 32, 16, 4
_IDLE_SHARE = 1 / 8  # the links are rebuilt once more UEs than this are vacant for no purpose
# `place_m` is where a UE was when the links were built.
_USE = np.dtype([("is_taken", bool), ("is_linked", bool), ("place_m", float, 2), ("margin_m", float)], align=True)


class Occupancy:
    """Which UEs are taken by a node, and which are linked. Places are (x and y, UE or node)."""

    def __init__(self, slots_per_ms: int) -> None:
        self.ues: Array = np.zeros(0, _USE)
        self.joins = Joins(slots_per_ms)

    @property
    def taken(self) -> int:
        return int(np.count_nonzero(self.ues["is_taken"]))

    def grow(self, size: int) -> None:
        self.ues = grown(self.ues, size)

    def free(self) -> Array:
        return np.flatnonzero(~self.ues["is_taken"])

    def vacant(self) -> Array:
        return np.flatnonzero(self.ues["is_linked"] & ~self.ues["is_taken"])

    def is_wasteful(self, slot: int) -> bool:
        return bool(self.vacant().size - self.joins.wanted(slot, self.taken) > _IDLE_SHARE * self.taken)

    def has_strayed(self, places_m: Array, wrap_m: float) -> bool:
        """Whether a node is too far from where its UE was linked."""
        return bool(((_leeway_m(self.ues, places_m, wrap_m) < 0) & self.ues["is_taken"]).any())

    def vacant_near(self, places_m: Array, wrap_m: float, *, any_serves: bool) -> Array | None:
        """The vacant UE that serves each place longest. None if one has none."""
        vacant, chosen = self.vacant(), []
        if vacant.size < places_m.shape[1]:
            return None
        ues = self.ues[vacant]
        for place_m in places_m.T:
            best = int((leeway_m := _leeway_m(ues, place_m, wrap_m)).argmax())
            if leeway_m[best] < 0 and not any_serves:
                return None
            chosen.append(best)
            ues["margin_m"][best] = -math.inf
        return vacant[chosen]

    def make_vacant(self, count: int, margin_m: float) -> Array:
        """For new links: up to this many, in place of those that were vacant."""
        ues, vacant = self.ues, self.free()[:count]
        ues["is_linked"], ues["margin_m"] = ues["is_taken"], 0
        ues["is_linked"][vacant], ues["margin_m"][vacant] = True, margin_m
        return vacant


def _leeway_m(ues: Array, places_m: Array, wrap_m: float) -> Array:
    """How much farther a node at such a place may go before the links of such a UE no longer serve it."""
    dx_m, dy_m = np.abs(places_m[0] - ues["place_m"][:, 0]), places_m[1] - ues["place_m"][:, 1]
    leeway_m: Array = SKIN_M / 2 + ues["margin_m"] - np.hypot(np.minimum(dx_m, np.abs(wrap_m - dx_m)), dy_m)
    return leeway_m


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
