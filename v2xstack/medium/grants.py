"""The table of standing grants."""

import struct

import numpy as np

from v2xstack.core.arrays import Array, grown
from v2xstack.medium.lanes import whole_blocks
from v2xstack.medium.state import GRANT, NO_SLOT

# The fields of GRANT that come before `sampled`. A plain tuple, packed as bytes: the named forms cost more
# than the rest of a booking.
Grant = tuple[int, ...]
_FIELDS = GRANT.names or ()
_SEAT, _GENERATED = _FIELDS.index("seat"), _FIELDS.index("generated")
_GIVEN = struct.Struct(f"{_FIELDS.index('sampled')}i")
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
        rows = self._rows_of_seat.setdefault(grant[_SEAT], [])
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
        layout = _GIVEN if self.rows[row]["generated"] == grant[_GENERATED] else _UNSAMPLED
        layout.pack_into(self._bytes, row * GRANT.itemsize, *grant)
        self.due_slot[row] = slot

    def cancel(self, row: int) -> None:
        self.due_slot[row] = NO_SLOT

    def cancel_seat(self, seat: int) -> None:
        self.due_slot[self._rows_of_seat.get(seat, [])] = NO_SLOT

    def reseat(self, new_seat: Array) -> None:
        self.rows["seat"], seats = new_seat[self.rows["seat"]], new_seat.tolist()
        self._rows_of_seat = {seats[seat]: rows for seat, rows in self._rows_of_seat.items()}

    def _new_row(self) -> int:
        if self._used == self.rows.size:
            size = whole_blocks(self._used + self._used // 8 + 1)
            self.rows, self.due_slot = grown(self.rows, size), grown(self.due_slot, size, fill=NO_SLOT)
            self._bytes = self.rows.view(np.uint8).data
        self._used += 1
        return self._used - 1
