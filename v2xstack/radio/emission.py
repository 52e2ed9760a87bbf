"""In-band emission: how a transmission's power spreads over the subchannels (TS 38.101-1 6.4.2.3)."""

import functools
import math

import numpy as np

from v2xstack.core.arrays import Array, read_only
from v2xstack.radio.settings import PhySettings

_EVM_BY_BITS_PER_SYMBOL = {2: 0.175, 4: 0.125, 6: 0.08, 8: 0.035}
_IMAGE_AND_CARRIER_LEAK = 10 ** (-25 / 10)


@functools.lru_cache(maxsize=8)
def power_shares(phy: PhySettings) -> Array:
    """The share of a sender's power in each subchannel: (first subchannel, width, subchannel), linear."""
    count, size = phy.subchannel_count, phy.subchannel_prbs
    shares = np.zeros((count, count + 1, count), np.float32)
    for first in range(count):
        for width in range(1, count - first + 1):
            if phy.in_band_emission:
                per_prb = _leak_per_prb(phy, first * size, width * size)
                shares[first, width] = per_prb.reshape(count, size).sum(axis=1) / (width * size)
            shares[first, width, first : first + width] = 1 / width
    return read_only(shares)


def _leak_per_prb(phy: PhySettings, first_prb: int, prbs: int) -> Array:
    """The power in each PRB of the pool, relative to that of an allocated PRB. The pool is centred."""
    pool_prbs = phy.subchannel_count * phy.subchannel_prbs
    prb = np.arange(pool_prbs)
    gap = np.maximum(first_prb - prb, prb - (first_prb + prbs - 1))
    evm = _EVM_BY_BITS_PER_SYMBOL[phy.transport_block(1).bits_per_symbol]
    floor_db = -25 - 10 * math.log10(phy.carrier_prbs / prbs)
    general_db = np.maximum(floor_db, 20 * math.log10(evm) - 3 - 5 * (gap - 1) / prbs)
    is_image = (gap <= 0)[::-1]
    is_centre = np.abs(prb - (pool_prbs - 1) / 2) < 1
    leak: Array = 10 ** (general_db / 10) + _IMAGE_AND_CARRIER_LEAK * (is_image.astype(int) + is_centre)
    return leak
