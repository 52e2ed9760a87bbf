"""The carrier, its resource pool and what fits in it."""

import functools
import math
import numbers
from typing import Any, Literal

import attrs

from v2xstack.core.errors import SettingError
from v2xstack.core.settings import setting, warn_if_set
from v2xstack.radio import tbs
from v2xstack.radio.pool import Pool
from v2xstack.radio.psfch import PsfchLayout

# TS 38.101-1 Table 5.3.2-1: PRBs by subcarrier spacing in kHz and bandwidth in MHz.
_CARRIER_PRBS = {
    15: {10: 52, 20: 106, 30: 160, 40: 216},
    30: {10: 24, 20: 51, 30: 78, 40: 106},
    60: {10: 11, 20: 24, 30: 38, 40: 51},
}
_THERMAL_NOISE_DBM_PER_HZ = 10 * math.log10(1.380649e-23 * 290 * 1000)


@attrs.frozen
class TransportBlock:
    """What an allocation carries: the input of an error model."""

    bits: int
    data_elements: int
    prbs: int
    mcs_table: int
    mcs: int
    bits_per_symbol: int
    code_rate: float


@attrs.frozen(kw_only=True, cache_hash=True, slots=False)  # with slots, cached properties slow every read
class PhySettings:
    """The radio that all nodes share. A node or a packet can have its own power and MCS."""

    bandwidth_mhz: int = setting(10, "Carrier bandwidth", choices=(10, 20, 30, 40))
    spacing_khz: int = setting(15, "Subcarrier spacing; a slot lasts 15 / spacing ms", choices=(15, 30, 60))
    subchannel_prbs: int = setting(10, "PRBs in a subchannel", choices=(10, 12, 15, 20, 25, 50, 75, 100))
    subchannels: int | None = setting(None, "Subchannels in the pool; none: all that fit", minimum=1)
    pool_bitmap: str = setting("1", "Repeating pattern of slots in the pool, such as 1111100000")
    mcs_table: int = setting(1, "MCS table of TS 38.214 5.1.3.1", choices=(1, 2))
    mcs: int = setting(7, "Modulation and coding scheme", minimum=0)
    dmrs_elements: int = setting(24, "DMRS resource elements in a PRB", choices=(12, 15, 18, 21, 24))
    sci2_beta: float = setting(1.375, "Rate offset of the second-stage SCI", minimum=1.125, maximum=20)
    packet_subchannels: int | None = setting(None, "Width of every packet; none: by the TBS", minimum=1)
    power_dbm: float = setting(23.0, "Total transmit power", minimum=-40, maximum=50)
    antenna_gain_dbi: float = setting(3.0, "Antenna gain at each end", minimum=-20, maximum=20)
    noise_figure_db: float = setting(9.0, "Receiver noise figure", minimum=0, maximum=40)
    sensitivity_dbm: float | None = setting(None, "Weaker packets are lost", minimum=-200, maximum=0)
    sci_sinr_db: float = setting(0.0, "SINR that decodes an SCI", minimum=-15, maximum=40)
    in_band_emission: bool = setting(True, "Leak power into the other subchannels")
    emission_relaxation_db: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 0.0), "W, X, Y and Z, by which the leaks are lower than the mask", minimum=0, maximum=100
    )
    emission_image_db: float | None = setting(None, "IQ image; none: by the power", minimum=-200, maximum=0)
    emission_carrier_db: float | None = setting(None, "Carrier leakage; none: by the power", minimum=-200, maximum=0)
    emission_carrier_reference: Literal["total", "per-prb"] = setting(
        "total", "Whether carrier leakage is relative to the total power or to one PRB's"
    )
    emission_floor_db: float | None = setting(-30.0, "Least leak into a PRB; none: no floor", minimum=-200, maximum=0)
    busy_threshold_dbm: float = setting(-94.0, "RSSI of a busy subchannel", minimum=-200, maximum=0)
    combining: Literal["none", "chase", "incremental"] = setting("none", "Soft combining of the copies of a packet")
    psfch_period: int = setting(0, "Pool slots from one with feedback to the next; 0: none", choices=(0, 1, 2, 4))
    psfch_gap_slots: int = setting(2, "Least pool slots from a packet to its feedback", choices=(2, 3))
    psfch_shift_pairs: int = setting(6, "Feedback resources in a PRB", choices=(1, 2, 3, 6))
    psfch_sinr_db: float = setting(3.0, "SINR at which feedback is detected", minimum=-20, maximum=100)
    psfch_most_sent: int = setting(4, "Answers that a node can send at once", choices=(4, 8, 16))
    zone_m: float = setting(20.0, "Side of the zones by which a NACK's range is told", choices=(5, 10, 20, 30, 40, 50))

    def __attrs_post_init__(self) -> None:
        if not set(self.pool_bitmap) <= {"0", "1"} or "1" not in self.pool_bitmap or len(self.pool_bitmap) > 160:
            raise SettingError(f"pool_bitmap = {self.pool_bitmap!r}: must be up to 160 of 0 and 1, with a 1")
        if self.mcs >= len(tbs.MCS_TABLES[self.mcs_table]):
            highest = len(tbs.MCS_TABLES[self.mcs_table]) - 1
            raise SettingError(f"mcs = {self.mcs}: table {self.mcs_table} goes from 0 to {highest}")
        if self.busy_threshold_dbm <= self.subchannel_noise_dbm:
            noise = f"the noise of {self.subchannel_noise_dbm:.1f} dBm in a subchannel"
            raise SettingError(f"busy_threshold_dbm = {self.busy_threshold_dbm:g}: must be above {noise}")
        if len(self.emission_relaxation_db) != 4:
            given = list(self.emission_relaxation_db)
            raise SettingError(f"emission_relaxation_db = {given}: needs the four values W, X, Y, Z, such as [3,6,3,3]")
        if not self.in_band_emission:
            mask = [name for name in attrs.fields_dict(PhySettings) if name.startswith("emission_")]
            warn_if_set(self, mask, "without phy.in_band_emission", "phy")
        if not self.psfch_period:
            of_feedback = [name for name in attrs.fields_dict(PhySettings) if name.startswith(("psfch_", "zone_"))]
            warn_if_set(self, of_feedback, "without phy.psfch_period", "phy")
        wanted = self.subchannels or 1
        if wanted * self.subchannel_prbs > self.carrier_prbs:
            raise SettingError(
                f"subchannels = {wanted} of subchannel_prbs = {self.subchannel_prbs} do not fit in the "
                f"{self.carrier_prbs} PRBs of {self.bandwidth_mhz} MHz at {self.spacing_khz} kHz"
            )
        if (self.packet_subchannels or 1) > self.subchannel_count:
            raise SettingError(f"packet_subchannels = {self.packet_subchannels}: the pool has {self.subchannel_count}")

    @functools.cached_property
    def carrier_prbs(self) -> int:
        return _CARRIER_PRBS[self.spacing_khz][self.bandwidth_mhz]

    @functools.cached_property
    def subchannel_count(self) -> int:
        return self.subchannels or self.carrier_prbs // self.subchannel_prbs

    @functools.cached_property
    def slots_per_ms(self) -> int:
        return self.spacing_khz // 15

    @functools.cached_property
    def slot_us(self) -> int:
        return 1000 // self.slots_per_ms

    @functools.cached_property
    def pool(self) -> Pool:
        return Pool(self.pool_bitmap, self.slots_per_ms)

    @functools.cached_property
    def psfch(self) -> PsfchLayout | None:
        """Of the PRBs that a subchannel and slot own, one is for conflict indications and the rest for HARQ."""
        if not self.psfch_period:
            return None
        harq_prbs, pairs = self.subchannel_prbs // self.psfch_period - 1, self.psfch_shift_pairs
        return PsfchLayout(self.psfch_period, self.psfch_gap_slots, self.subchannel_count, harq_prbs * pairs, pairs)

    @functools.cached_property
    def subchannel_noise_dbm(self) -> float:
        bandwidth_hz = 12 * self.subchannel_prbs * self.spacing_khz * 1e3
        return _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz) + self.noise_figure_db

    def with_mcs(self, mcs: int | None) -> "PhySettings":
        """The same radio at another MCS; None is its own."""
        if mcs is None or (type(mcs) is int and mcs == self.mcs):
            return self
        if not isinstance(mcs, numbers.Integral) or isinstance(mcs, bool):
            raise SettingError(f"mcs = {mcs!r}: must be a whole number")
        if mcs not in self._by_mcs:
            self._by_mcs[mcs] = attrs.evolve(self, mcs=mcs)
        return self._by_mcs[mcs]

    @functools.cached_property
    def _by_mcs(self) -> dict[int, "PhySettings"]:
        return {}

    def logical_period(self, period_ms: Any) -> Any:
        """A period, or an array of them, in logical slots: those of the pool alone."""
        return self.pool.logical_period(period_ms)

    def transport_block(self, subchannels: int) -> TransportBlock:
        """The block that fills this many subchannels."""
        bits_per_symbol, code_rate = tbs.MCS_TABLES[self.mcs_table][self.mcs]
        prbs = subchannels * self.subchannel_prbs
        elements = tbs.data_elements(prbs, code_rate, self.dmrs_elements, self.sci2_beta, self.psfch_period > 0)
        bits = tbs.block_bits(elements * code_rate * bits_per_symbol, code_rate)
        return TransportBlock(bits, elements, prbs, self.mcs_table, self.mcs, bits_per_symbol, code_rate)

    @functools.cached_property
    def _capacities_bytes(self) -> list[int]:
        return [self.transport_block(width).bits // 8 for width in range(1, self.subchannel_count + 1)]

    def subchannels_for(self, size_bytes: int) -> int:
        """The fewest subchannels that hold a packet."""
        if self.packet_subchannels:
            return self.packet_subchannels
        for width, capacity_bytes in enumerate(self._capacities_bytes, start=1):
            if size_bytes <= capacity_bytes:
                return width
        raise SettingError(
            f"a packet of {size_bytes} bytes fits no allocation: all {self.subchannel_count} subchannel(s) hold "
            f"{self._capacities_bytes[-1]} bytes at MCS {self.mcs}; raise phy.mcs or phy.bandwidth_mhz"
        )
