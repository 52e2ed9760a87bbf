"""Channel occupancy limits (ETSI TS 103 574 Table 1, with the CR of TS 38.215 5.1.26)."""

import collections
import math

from v2xstack.radio.settings import PhySettings

# Above each CBR, the limits for priorities 1-2, 3-5 and 6-8.
_LIMITS = ((0.8, (0.02, 0.003, 0.002)), (0.65, (0.02, 0.006, 0.004)), (0.3, (1.0, 0.03, 0.02)))
_WINDOW_MS = 1000
_ROUNDING = 1e-6


def cr_limit(cbr: float, priority: int) -> float:
    column = (priority > 2) + (priority > 5)
    return next((limits[column] for above_cbr, limits in _LIMITS if cbr > above_cbr), 1.0)


class OccupancyGate:
    """Lets a packet through if the node's share of the pool over the last second stays within its limit."""

    def __init__(self, phy: PhySettings) -> None:
        self._window_slots = _WINDOW_MS * phy.slots_per_ms
        self._window_cells = phy.pool.logical_period(_WINDOW_MS) * phy.subchannel_count
        self._used: collections.deque[list[int]] = collections.deque()  # the slot, the cells, and those given back
        # A packet's turn is when an even pace would have sent it. It goes at the first offer from then on.
        self._last_turn = self._offered_turn = -math.inf
        self._offered_slot: int | None = None

    def allows(self, slot: int, cells: int, cbr: float, priority: int) -> bool:
        while self._used and self._used[0][0] <= slot - self._window_slots:
            self._used.popleft()
        previous_offer = slot if self._offered_slot is None else self._offered_slot
        self._offered_slot = self._offered_turn = slot
        allowed_cells = int(cr_limit(cbr, priority) * self._window_cells + _ROUNDING)
        if allowed_cells >= self._window_cells:
            return True
        refunded = sum(each[2] for each in self._used)
        if cells + sum(each[1] for each in self._used) - refunded > allowed_cells:
            return False
        # Without pacing, the allowance would go in one burst and leave a long silence. Pacing from turn to turn
        # loses none of it to the wait for an offer, and a turn that nobody wanted is not saved up.
        pace_slots = self._window_slots / (allowed_cells // max(cells - refunded / max(len(self._used), 1), 1))
        self._offered_turn = max(self._last_turn + pace_slots, previous_offer, slot - pace_slots)
        return self._offered_turn <= slot + _ROUNDING

    def record(self, slot: int, cells: int) -> None:
        """Count the packet that was last allowed."""
        self._used.append([slot, cells, 0])
        self._last_turn = self._offered_turn

    def refund(self, slot: int, cells: int) -> None:
        """Of a packet that was counted in this slot, and did not need all its copies."""
        for each in reversed(self._used) if cells else ():
            if each[0] == slot and not each[2]:
                each[2] = cells
                return
