"""Channel occupancy limits (ETSI TS 103 574 Table 1, with the CR of TS 38.215 5.1.26)."""

import collections

from v2xstack.radio.settings import PhySettings

# Above each CBR, the limits for priorities 1-2, 3-5 and 6-8.
_LIMITS = ((0.8, (0.02, 0.003, 0.002)), (0.65, (0.02, 0.006, 0.004)), (0.3, (1.0, 0.03, 0.02)))
_WINDOW_MS = 1000


def cr_limit(cbr: float, priority: int) -> float:
    column = (priority > 2) + (priority > 5)
    return next((limits[column] for above_cbr, limits in _LIMITS if cbr > above_cbr), 1.0)


class OccupancyGate:
    """Lets a packet through if the node's share of the pool over the last second stays within its limit."""

    def __init__(self, phy: PhySettings) -> None:
        self._window_slots = _WINDOW_MS * phy.slots_per_ms
        self._window_cells = phy.pool.logical_period(_WINDOW_MS) * phy.subchannel_count
        self._used: collections.deque[tuple[int, int]] = collections.deque()

    def allows(self, slot: int, cells: int, cbr: float, priority: int) -> bool:
        while self._used and self._used[0][0] <= slot - self._window_slots:
            self._used.popleft()
        allowed_cells = cr_limit(cbr, priority) * self._window_cells
        if allowed_cells >= self._window_cells:
            return True
        # Without pacing, the allowance would go in one burst and leave a long silence.
        if self._used and (slot - self._used[-1][0]) * allowed_cells < cells * self._window_slots:
            return False
        return cells + sum(used for _, used in self._used) <= allowed_cells

    def record(self, slot: int, cells: int) -> None:
        self._used.append((slot, cells))
