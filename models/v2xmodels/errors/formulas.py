"""Error models that need no data."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xstack import ErrorModel, SettingError, TransportBlock, setting, warn_if_set

_ELEMENTS_PER_HZ_S = 14 / 15  # 14 symbols per ms on subcarriers 15 kHz apart, at any numerology


@attrs.frozen
class SinrThreshold(ErrorModel):
    """A hard SINR threshold: given, or from the attenuated Shannon bound."""

    sinr_db: float | None = setting(None, "The threshold; none: from the code rate", minimum=-40, maximum=80)
    alpha: float = setting(0.4, "Share of the Shannon capacity that is reached", minimum=0.1, maximum=1)

    def __attrs_post_init__(self) -> None:
        if self.sinr_db is not None:
            warn_if_set(self, ["alpha"], "when sinr_db is given")

    def threshold_db(self, block: TransportBlock) -> float:
        if self.sinr_db is not None:
            return self.sinr_db
        bits_per_element = block.bits / block.data_elements if block.bits else block.bits_per_symbol
        return min(10 * math.log10(2 ** (_ELEMENTS_PER_HZ_S * bits_per_element / self.alpha) - 1), 140)


@attrs.frozen
class NormalApproximation(ErrorModel):
    """A smooth curve: the finite-blocklength bound of Polyanskiy, Poor and Verdu, moved by a gap."""

    gap_db: float = setting(4.0, "Distance from the bound: about 2 for Sionna's LDPC, 4 for 5G-LENA's", minimum=0)

    def bler(self, sinr_db: NDArray[np.float64], block: TransportBlock) -> NDArray[np.float64]:
        from scipy.special import ndtr

        sinr, uses = 10 ** ((sinr_db - self.gap_db) / 10), max(block.data_elements, 1)
        dispersion = (1 - (1 + sinr) ** -2) * math.log2(math.e) ** 2
        spare_bits = uses * np.log2(1 + sinr) - block.bits + 0.5 * math.log2(uses)
        # Far below any use, the approximation is not monotonic.
        return np.maximum.accumulate(ndtr(-spare_bits / np.sqrt(uses * dispersion))[::-1])[::-1]


@attrs.frozen
class LogisticBler(ErrorModel):
    """A smooth curve through two points, for a link-level result that includes fading."""

    sinr_50_db: float = setting(5.3, "SINR at which half the blocks are lost")
    sinr_10_db: float = setting(8.7, "SINR at which a tenth are lost")

    def __attrs_post_init__(self) -> None:
        if self.sinr_10_db <= self.sinr_50_db:
            raise SettingError(f"sinr_10_db = {self.sinr_10_db:g} must be above sinr_50_db = {self.sinr_50_db:g}")

    def bler(self, sinr_db: NDArray[np.float64], block: TransportBlock) -> NDArray[np.float64]:
        log_odds = math.log(9) * (sinr_db - self.sinr_50_db) / (self.sinr_10_db - self.sinr_50_db)
        rate: NDArray[np.float64] = (1 - np.tanh(log_odds / 2)) / 2
        return rate
