"""Which slots belong to the resource pool."""

import itertools

import numpy as np

from v2xstack.core.arrays import Array


class Pool:
    """Converts between slots and logical slots, which count the pool's slots alone (TS 38.214 8)."""

    def __init__(self, bitmap: str, slots_per_ms: int) -> None:
        self._length = len(bitmap)
        self._offsets = [offset for offset, bit in enumerate(bitmap) if bit == "1"]
        self._before = [0, *itertools.accumulate(int(bit) for bit in bitmap)]
        self.slots_per_ms, self.slot_us = slots_per_ms, 1000 // slots_per_ms
        self.is_full = "0" not in bitmap

    def logical(self, slot: int) -> int:
        """The logical number of the first pool slot at or after `slot`."""
        if self.is_full:
            return slot
        return slot // self._length * len(self._offsets) + self._before[slot % self._length]

    def physical(self, logical_slot: int) -> int:
        if self.is_full:
            return logical_slot
        repeat, index = divmod(logical_slot, len(self._offsets))
        return repeat * self._length + self._offsets[index]

    def logical_slots(self, slots: Array) -> Array:
        """`logical` for an array."""
        if self.is_full:
            return slots
        logical: Array = slots // self._length * len(self._offsets) + np.take(self._before, slots % self._length)
        return logical

    def logical_period(self, period_ms: int) -> int:
        """A reservation period in logical slots (TS 38.214 8.1.7). It takes an array too."""
        if self.is_full:
            return period_ms * self.slots_per_ms
        return -(-period_ms * self.slots_per_ms * len(self._offsets) // self._length)

    def repeats_evenly(self, period_ms: int) -> bool:
        """Whether a reservation with this period recurs exactly every `period_ms`."""
        return self.is_full or period_ms * self.slots_per_ms % self._length == 0
