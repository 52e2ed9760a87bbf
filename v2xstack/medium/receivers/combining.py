"""Soft combining of the copies of a packet."""

from typing import Any

import numpy as np

from v2xstack.core.compiling import kernel
from v2xstack.medium.air.power import SlotPower, in_band
from v2xstack.medium.links.rows import Row, in_row, put
from v2xstack.medium.state import DELIVERED, OVERRULED, RECEIVED, REQUIRED, SCI_DECODED, UNADDRESSED, State
from v2xstack.medium.vectors.operations import VECTOR_SIZE, cast, load, spread, store, where

f32 = np.float32
_HIGHEST_SINR = 1e9  # so that a product of 32 stays finite


@kernel
def combine(state: State, grant: Any, row: Row, power: SlotPower) -> None:
    """Add a copy to each receiver's buffer, and deliver it where the buffer is now enough.

    Chase combining sums the SINRs. Incremental redundancy sums log(1 + SINR), kept as the SINR that has as much.
    """
    buffers, outcomes, first = (
        state.memory.soft[grant["process"]],
        state.scratch.outcomes,
        np.uint32(grant["subchannel"]),
    )
    noise_mw = state.constants.noise_mw * f32(grant["width"])
    threshold = state.air.required_sinr[grant["coding"], grant["width"], 0]
    for place in range(0, row.size, VECTOR_SIZE):
        link, is_ours, outcome = row.begin + place, in_row(row, place), cast(load(outcomes, place), np.int32)
        signal_mw = load(row.gains, place) * grant["power_mw"]
        others_mw = in_band(power, row, place, first, first + np.uint32(grant["width"]))[1] - signal_mw
        adds = is_ours & (outcome & (SCI_DECODED | OVERRULED | UNADDRESSED) == SCI_DECODED)
        sinr = where(adds, signal_mw / (where(others_mw > 0, others_mw, 0) + noise_mw), 0)
        before = load(buffers, link) if grant["copy"] else spread(f32(0))
        combined = before + sinr + before * sinr * f32(state.constants.is_incremental)
        put(buffers, link, is_ours, where(combined < f32(_HIGHEST_SINR), combined, f32(_HIGHEST_SINR)))
        is_drawn = state.air.required_sinr.shape[2] > 1
        required = load(state.scratch.vectors[REQUIRED], place) if is_drawn else spread(threshold)
        is_saved = adds & (before > 0) & (combined >= required)
        store(outcomes, place, where(is_saved, RECEIVED | DELIVERED | SCI_DECODED, outcome))
