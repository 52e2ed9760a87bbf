"""Error models: when data is decoded."""

import math

import attrs

from v2xstack import ErrorModel, TransportBlock, setting

_ELEMENTS_PER_HZ_S = 14 / 15  # 14 symbols per ms on subcarriers 15 kHz apart, at any numerology


@attrs.frozen
class SinrThreshold(ErrorModel):
    """A hard SINR threshold: given, or from the attenuated Shannon bound."""

    sinr_db: float | None = setting(None, "The threshold; none: from the code rate", minimum=-40, maximum=80)
    alpha: float = setting(0.4, "Share of the Shannon capacity that is reached", minimum=0.1, maximum=1)

    def threshold_db(self, block: TransportBlock) -> float:
        if self.sinr_db is not None:
            return self.sinr_db
        bits_per_element = block.bits / block.data_elements if block.bits else block.bits_per_symbol
        return min(10 * math.log10(2 ** (_ELEMENTS_PER_HZ_S * bits_per_element / self.alpha) - 1), 140)
