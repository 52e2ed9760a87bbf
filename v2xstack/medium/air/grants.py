"""The table of standing grants."""

import struct
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array, grown
from v2xstack.medium.state import GRANT, NO_SLOT
from v2xstack.medium.vectors.operations import whole_blocks

# The fields of GRANT that come before `sampled`. A plain tuple, packed as bytes: the named forms cost more
# than the rest of a booking.
Grant = tuple[Any, ...]
_FIELDS = GRANT.names or ()
_UE, _GENERATED = _FIELDS.index("ue"), _FIELDS.index("generated")
_GIVEN = struct.Struct("".join(GRANT[name].char for name in _FIELDS[: _FIELDS.index("sampled")]))
_UNSAMPLED = struct.Struct(f"{_GIVEN.format}2x")
_ROW_BYTES = GRANT.itemsize
_NO_ROW = -1


class GrantTable:
    """Rows that the slot loop reads. A UE keeps a chain of the rows it has used, and fills them again."""

    def __init__(self) -> None:
        self.rows: Array = np.zeros(0, GRANT)
        self.due_slot: Array = np.zeros(0, np.int32)
        self._take_views()
        self._first_row = np.zeros(0, np.int32).data  # by UE
        self._next_row: list[int] = []

    def reserve_ues(self, size: int) -> None:
        self._first_row = grown(np.asarray(self._first_row), size, fill=_NO_ROW).data

    def add(self, slot: int, grant: Grant) -> int:
        """Add a grant that starts at `slot`, and return its row. The arrays may be replaced."""
        row: int = self._first_row[grant[_UE]]
        while row != _NO_ROW and self._due_slot[row] != NO_SLOT:
            row = self._next_row[row]
        if row == _NO_ROW:
            row = self._new_row(grant[_UE])
        _UNSAMPLED.pack_into(self._bytes, row * _ROW_BYTES, *grant)
        self._due_slot[row] = slot
        return row

    def move(self, row: int, slot: int, grant: Grant) -> None:
        """Change a grant. If it still has the same generation time, its BSM stays as it was sampled."""
        layout = _GIVEN if self.rows[row]["generated"] == grant[_GENERATED] else _UNSAMPLED
        layout.pack_into(self._bytes, row * _ROW_BYTES, *grant)
        self._due_slot[row] = slot

    def renew(self, row: int, slot: int, reserves_after: bool) -> None:
        """One more use of a row that has run out. The slot loop has moved it on to its next packet already."""
        self._counts[row], self._reserves_after[row], self._due_slot[row] = 1, reserves_after, slot

    def set_power(self, row: int, power_mw: float, mask: int) -> None:
        self.rows[row]["power_mw"], self.rows[row]["mask"] = power_mw, mask

    def skip(self, row: int) -> None:
        """Go on to its next packet, as if this one had been sent."""
        grant, period = self.rows[row], int(self.rows["period"][row])
        grant["count"] -= 1
        if grant["count"]:
            grant["packet"], grant["generated"], grant["sampled"] = grant["packet"] + 1, grant["generated"] + period, 0
        self._due_slot[row] = self._due_slot[row] + period if grant["count"] else NO_SLOT

    def cancel(self, row: int) -> None:
        self._due_slot[row] = NO_SLOT

    def cancel_ue(self, ue: int) -> None:
        row = self._first_row[ue]
        while row != _NO_ROW:
            self.cancel(row)
            row = self._next_row[row]

    def reorder(self, order: Array, new_index: Array) -> None:
        """`order` has the old index of each UE, and `new_index` is its inverse."""
        self.rows["ue"] = new_index[self.rows["ue"]]
        self._first_row = np.asarray(self._first_row)[order].data

    def _take_views(self) -> None:
        """Python reads and writes these faster than arrays, and with fewer cache misses than lists."""
        self._bytes, self._due_slot = self.rows.view(np.uint8).data, self.due_slot.data
        self._counts, self._reserves_after = self.rows["count"].data, self.rows["reserves_after"].data

    def _new_row(self, ue: int) -> int:
        row = len(self._next_row)
        if row == self.rows.size:
            size = whole_blocks(row + row // 8 + 1)
            self.rows, self.due_slot = grown(self.rows, size), grown(self.due_slot, size, fill=NO_SLOT)
            self._take_views()
        self._next_row.append(self._first_row[ue])
        self._first_row[ue] = row
        return row
