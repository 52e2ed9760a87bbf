"""In-band emission: how a transmission's power spreads over the subchannels (TS 38.101-1 6.4.2.3)."""

import functools
import math

import numpy as np

from v2xstack.core.arrays import Array, read_only
from v2xstack.radio.settings import PhySettings

_EVM_BY_BITS_PER_SYMBOL = {2: 0.175, 4: 0.125, 6: 0.08, 8: 0.035}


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


def distant_leak(phy: PhySettings) -> float:
    """What a signal of one PRB leaks into a distant PRB, as a share of its power."""
    level_db = max(_flat_db(phy, 1), -math.inf if phy.emission_floor_db is None else phy.emission_floor_db)
    return float(phy.in_band_emission * 10 ** ((level_db - phy.emission_relaxation_db[1]) / 10))


def _flat_db(phy: PhySettings, prbs: int) -> float:
    prb_dbm = phy.power_dbm - 10 * math.log10(prbs)
    return max(-25 - 10 * math.log10(phy.carrier_prbs / prbs), -57 + 10 * math.log10(phy.slots_per_ms) - prb_dbm)


def _image_and_carrier_db(phy: PhySettings, power_dbm: float) -> tuple[float, float]:
    """Table 6.4.2.3-1, unless the settings give the figures."""
    image_db = -28 if power_dbm > 10 else -25
    carrier_db = image_db if power_dbm >= 0 else -20 if power_dbm >= -30 else -10
    return (
        image_db if phy.emission_image_db is None else phy.emission_image_db,
        carrier_db if phy.emission_carrier_db is None else phy.emission_carrier_db,
    )


def _leak_per_prb(phy: PhySettings, first_prb: int, prbs: int) -> Array:
    """The power in each PRB of the pool, relative to that of an allocated PRB. The pool is centred, to a PRB."""
    pool_prbs = phy.subchannel_count * phy.subchannel_prbs
    margin_prbs, prb = (phy.carrier_prbs - pool_prbs) // 2, np.arange(phy.carrier_prbs)
    first_prb += margin_prbs
    gap = np.maximum(first_prb - prb, prb - (first_prb + prbs - 1))
    w_db, x_db, y_db, z_db = phy.emission_relaxation_db

    evm = _EVM_BY_BITS_PER_SYMBOL[phy.transport_block(1).bits_per_symbol]
    general_db = np.maximum(_flat_db(phy, prbs) - x_db, 20 * math.log10(evm) - 3 - 5 * (gap - 1) / prbs - w_db)

    image_db, carrier_db = _image_and_carrier_db(phy, phy.power_dbm)
    image = 10 ** ((image_db - y_db) / 10) * (gap <= 0)[::-1]
    carrier = 10 ** ((carrier_db - z_db) / 10) * (np.abs(prb - (phy.carrier_prbs - 1) / 2) < 1)
    if phy.emission_carrier_reference == "total":
        carrier *= prbs

    leak: Array = 10 ** (general_db / 10) + (image + carrier)
    if phy.emission_floor_db is not None:
        leak = np.maximum(leak, 10 ** ((phy.emission_floor_db - x_db) / 10))
    return leak[margin_prbs : margin_prbs + pool_prbs]
