"""Modulation, code rates and transport block sizes (TS 38.214 5.1.3 and 8.1.3.2)."""

import bisect
import math

# TS 38.214 Tables 5.1.3.1-1 and -2: bits per symbol, then code rates x 1024 in MCS order.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
MCS_TABLES = {
    table: [(bits, rate / 1024) for bits, rates in groups.items() for rate in rates] for table, groups in _RATES.items()
}

# TS 38.214 Table 5.1.3.2-1.
SMALL_BLOCK_BITS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, *range(1128, 1352, 32), *range(1352, 1928, 64),
    1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976,
    3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip

_DATA_SYMBOLS = 12  # 14, less one for gain control and one guard
_PSFCH_SYMBOLS = 3  # two, and another guard
_MOST_DMRS_WITH_PSFCH = 21  # such a slot has no room for 4 DMRS symbols, so a pool of those alone takes 3
_SCI1_ELEMENTS = 12 * 3 * 10  # PSCCH on 3 symbols of 10 PRBs
_SCI2_BITS = 35 + 24  # format 2-A and its CRC


def data_elements(prbs: int, code_rate: float, dmrs_elements: int, sci2_beta: float, has_psfch: bool = False) -> int:
    """The resource elements left for data in a slot."""
    if has_psfch and dmrs_elements > _MOST_DMRS_WITH_PSFCH:
        dmrs_elements = 18
    room = 12 * (_DATA_SYMBOLS - _PSFCH_SYMBOLS * has_psfch) * prbs - _SCI1_ELEMENTS
    # The second-stage SCI is QPSK whatever the data's modulation (TS 38.212 8.4.4).
    sci2_elements = min(math.ceil(_SCI2_BITS * sci2_beta / (2 * code_rate)), room)
    return max(0, room - dmrs_elements * prbs - sci2_elements)


def block_bits(information_bits: float, code_rate: float) -> int:
    """The transport block size for N_info (TS 38.214 5.1.3.2 steps 3 and 4)."""
    if information_bits <= 0:
        return 0
    if information_bits <= SMALL_BLOCK_BITS[-1]:
        unit = 1 << max(3, math.floor(math.log2(information_bits)) - 6)
        quantised = max(24, unit * math.floor(information_bits / unit))
        return SMALL_BLOCK_BITS[bisect.bisect_left(SMALL_BLOCK_BITS, quantised)]
    unit = 1 << (math.floor(math.log2(information_bits - 24)) - 5)
    # Halves round up, which round() would not do.
    with_crc = max(3840, unit * math.floor((information_bits - 24) / unit + 0.5)) + 24
    if code_rate <= 0.25:
        code_blocks = math.ceil(with_crc / 3816)
    else:
        code_blocks = math.ceil(with_crc / 8424) if with_crc - 24 > 8424 else 1
    return 8 * code_blocks * math.ceil(with_crc / (8 * code_blocks)) - 24
