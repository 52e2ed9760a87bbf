"""Bins for spans of time: one for each slot up to a power of two, and from there 128 for each doubling."""

import numpy as np

from v2xstack.core.arrays import Array

OCTAVE_BITS = 7
OCTAVE_BINS = 1 << OCTAVE_BITS
NEVER_COARSE = 1 << 31  # slot numbers have 31 bits
EXACT_SLOTS = 2048  # of a distribution
EXACT_WATCHED_AGE_MS = 32_768  # a watch's table of ages stops growing there


def bin_limits(exact_slots: int, bins: int) -> Array:
    """Where each of the first bins starts, and where the last of them ends."""
    octaves, steps = np.divmod(np.arange(max(bins + 1 - exact_slots, 0)), OCTAVE_BINS)
    coarse = (OCTAVE_BINS + steps) * (exact_slots // OCTAVE_BINS) << octaves
    return np.concatenate([np.arange(min(bins + 1, exact_slots)), coarse])


def bins_below(exact_slots: int, slots: int) -> int:
    """Enough bins for any span below this."""
    return slots if slots <= exact_slots else exact_slots + OCTAVE_BINS * (slots // exact_slots).bit_length() + 1
