"""Who answers a transmission, and what a sender hears of the answers. It is compiled only if a run needs it."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.medium.state import DELIVERED, DELIVERED_EARLIER, SCI_DECODED, UNADDRESSED

# A signal is a row of a UE, a code and a rank. The code is twice the resource, plus its cyclic shift.
# A wish to listen is the same with the code of shift 0. The lowest rank is the most important.
UE, CODE, RANK = range(3)
NACK, ACK, NOTHING, DEAF = 0, 1, -1, -2
_ZONES = 64  # along each axis, after which their ids repeat
_NO_RANK = 99
_KEY_BITS = 31  # a prime, so that no RRI keeps meeting the same
Floats5 = tuple[float, float, float, float, float]


@compiled
def list_nackers(outcomes: Array, receivers: Array, motion: Array, sender: int, zone: Floats5, ues: Array) -> int:
    """Those that have the SCI but not the packet, and take themselves to be in range (TS 38.321 5.22.2.2.2).

    `zone` has the range, the side of a zone, the length of a ring or 0, and the origin of x and y; all in m.
    """
    range_m, zone_m, wrap_m, x_origin_m, y_origin_m = zone
    x_m, y_m, count = float(motion[0, sender]), float(motion[1, sender]), 0
    to_centre_x_m, to_centre_y_m = zone_m / 2 - (x_m + x_origin_m) % zone_m, zone_m / 2 - (y_m + y_origin_m) % zone_m
    for place in range(outcomes.size):
        if outcomes[place] & (SCI_DECODED | DELIVERED | DELIVERED_EARLIER | UNADDRESSED) == SCI_DECODED:
            dx_m, dy_m = motion[0, receivers[place]] - x_m, motion[1, receivers[place]] - y_m
            dx_m = _nearest(dx_m, wrap_m) if wrap_m else dx_m
            dx_m, dy_m = (
                _nearest(dx_m - to_centre_x_m, _ZONES * zone_m),
                _nearest(dy_m - to_centre_y_m, _ZONES * zone_m),
            )
            if dx_m**2 + dy_m**2 <= range_m**2:
                ues[count] = receivers[place]
                count += 1
    return count


@compiled
def _nearest(offset_m: float, repeat_m: float) -> float:
    return (offset_m + repeat_m / 2) % repeat_m - repeat_m / 2


@compiled
def hear(links: Any, ues: Array, signals: Array, wishes: Array, limits: Floats5, heard: Array) -> None:
    """For each wish, NACK, ACK, NOTHING or DEAF. `links` are the row starts, receivers and gains.

    `limits` has the noise of a PRB, the SINR needed, the share that leaks between resources, the most signals that a
    UE sends, and the number of the occasion.
    """
    row_start, receivers, gains = links
    noise_mw, needed_sinr, leak, most_sent, occasion = limits
    sends, power_mw = _allot(ues, signals, wishes, int(most_sent), int(occasion))
    for wish in range(len(wishes)):
        ue, code = wishes[wish, UE], wishes[wish, CODE]
        begin, end = row_start[ue], row_start[ue + 1]
        nack_mw = ack_mw = others_mw = 0.0
        for signal in range(len(signals)):
            link = begin + np.searchsorted(receivers[begin:end], signals[signal, UE])
            if link < end and receivers[link] == signals[signal, UE]:
                arriving_mw = power_mw[signal] * gains[link]
                nack_mw += arriving_mw * (signals[signal, CODE] == code + NACK)
                ack_mw += arriving_mw * (signals[signal, CODE] == code + ACK)
                others_mw += arriving_mw * (signals[signal, CODE] >> 1 != code >> 1)
        is_detected = max(nack_mw, ack_mw) >= needed_sinr * (noise_mw + leak * others_mw)
        heard[wish] = DEAF if sends[ue] else NOTHING if not is_detected else ACK if ack_mw > nack_mw else NACK


@compiled
def _allot(ues: Array, signals: Array, wishes: Array, most_sent: int, occasion: int) -> tuple[Array, Array]:
    """Whether each UE sends, and each signal's power (TS 38.213 16.2.3 and 16.2.4.2).

    A UE sends or listens, for its most important packet. At a tie, the next bit of its key decides, so that two peers
    do not miss each other every time.
    """
    sends, power_mw = np.zeros(ues.size, np.bool_), np.zeros(len(signals))
    for signal in range(len(signals)):
        ue, code, rank = signals[signal, UE], signals[signal, CODE], signals[signal, RANK]
        own = ahead = 0
        for other in range(len(signals)):
            if signals[other, UE] == ue:
                own += 1
                ahead += (signals[other, RANK], signals[other, CODE], other) < (rank, code, signal)
        power_mw[signal] = ues[ue]["power_mw"] / min(own, most_sent) * (ahead < most_sent)
        wished = _NO_RANK
        for wish in range(len(wishes)):
            wished = min(wished, wishes[wish, RANK]) if wishes[wish, UE] == ue else wished
        sends[ue] |= rank < wished or (rank == wished and (ues[ue]["key"] >> occasion % _KEY_BITS) & 1 == 1)
    for signal in range(len(signals)):
        power_mw[signal] *= sends[signals[signal, UE]]
    return sends, power_mw
