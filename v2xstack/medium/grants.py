"""The table of standing grants."""

import struct
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array, grown
from v2xstack.medium.state import GRANT, NO_SLOT


class Grant(NamedTuple):
    """One resource that is used `packets` times, `period` slots apart, each time for the next packet.

    The gaps and subchannels are the retransmissions that its SCI announces; a gap of 0 is none.
    """

    seat: int
    packets: int
    period: int
    generated: int
    packet: int
    subchannel: int
    width: int
    copy: int
    copies: int
    rri_ms: int
    announces_last: bool
    priority: int
    size_bytes: int
    next_gap: int = 0
    next_subchannel: int = 0
    after_gap: int = 0
    after_subchannel: int = 0


# Packing bytes is several times faster than assigning a numpy record.
_GIVEN = struct.Struct(f"{len(Grant._fields)}i")
_UNSAMPLED = struct.Struct(f"{_GIVEN.format}4x")


class GrantTable:
    """Rows that the slot loop reads. A seat keeps the rows it has used, and fills them again."""

    def __init__(self) -> None:
        self.rows: Array = np.zeros(0, GRANT)
        self.due_slot: Array = np.zeros(0, np.int32)
        self._rows_of_seat: dict[int, list[int]] = {}
        self._used = 0
        self._bytes = self.rows.view(np.uint8).data

    def add(self, slot: int, grant: Grant) -> int:
        """Book a grant that starts at `slot`, and return its row. The arrays may be replaced."""
        rows = self._rows_of_seat.setdefault(grant.seat, [])
        for row in rows:
            if self.due_slot[row] == NO_SLOT:
                break
        else:
            row = self._new_row()
            rows.append(row)
        _UNSAMPLED.pack_into(self._bytes, row * GRANT.itemsize, *grant)
        self.due_slot[row] = slot
        return row

    def move(self, row: int, slot: int, grant: Grant) -> None:
        """Change a grant. If it still has the same generation time, its BSM stays as it was sampled."""
        layout = _GIVEN if self.rows[row]["generated"] == grant.generated else _UNSAMPLED
        layout.pack_into(self._bytes, row * GRANT.itemsize, *grant)
        self.due_slot[row] = slot

    def cancel(self, row: int) -> None:
        self.due_slot[row] = NO_SLOT

    def cancel_seat(self, seat: int) -> None:
        self.due_slot[self._rows_of_seat.get(seat, [])] = NO_SLOT

    def _new_row(self) -> int:
        if self._used == self.rows.size:
            size = self._used + self._used // 8 + 16
            self.rows, self.due_slot = grown(self.rows, size), grown(self.due_slot, size, fill=NO_SLOT)
            self._bytes = self.rows.view(np.uint8).data
        self._used += 1
        return self._used - 1
