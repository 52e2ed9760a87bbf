"""The oracle's physics, from docs/model.md: 10 MHz at 15 kHz, without shadowing."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

NOISE_MW = 1.380649e-23 * 290 * 1000 * 1.8e6 * 10**0.9  # one subchannel
MCS_TABLE = {3: (2, 251), 7: (2, 526), 13: (4, 490), 20: (6, 567)}  # TS 38.214 Table 5.1.3.1-1
EVM = {2: 0.175, 4: 0.125, 6: 0.08}  # TS 38.101-1 Table 6.4.2.1-1


class Radio(NamedTuple):
    """`rule(packet, arriving_mw, sinr, required_sinr)` is a receiver's own decision."""

    power_dbm: float = 23
    self_gain_db: float | None = None
    residue: float | None = None
    rule: Callable | None = None
    is_measured: bool = True
    sends_bsms: bool = True


class Sent(NamedTuple):
    slot: int
    node: int
    flow: str
    number: int
    generated: int
    copy: int
    copies: int
    subchannel: int
    width: int
    power_dbm: float
    mcs: int
    size_bytes: int
    payload: Any
    shared: Any
    members: tuple | None = None  # of its destination
    feedback: str | None = None
    range_m: float | None = None
    priority: int = 5
    reserves_in: int = 0  # the slots until its SCI's reservation


def linear(level_db):
    return 10 ** (level_db / 10)


def path_gain(distance_m):
    d = max(distance_m, 3)
    if d < 4 * 0.25 * 5.9e9 / 3e8:
        loss_db = 22.7 * math.log10(d) + 27 + 20 * math.log10(5.9)
    else:
        loss_db = 40 * math.log10(d) + 7.56 - 34.6 * math.log10(0.5) + 2.7 * math.log10(5.9)
    return linear(6 - loss_db)


def width_for(size_bytes, mcs):
    """By N_info of TS 38.214 8.1.3.2. A block's size is within 4 % of that, and the scenes keep clear of it."""
    bits_per_symbol, rate = MCS_TABLE[mcs][0], MCS_TABLE[mcs][1] / 1024
    sci_elements = 360 + 59 * 1.375 / (2 * rate)
    room_bytes = [(1200 * width - sci_elements) * rate * bits_per_symbol / 8 for width in range(1, 6)]
    assert all(abs(size_bytes / room - 1) > 0.04 for room in room_bytes)
    return 1 + sum(size_bytes > room for room in room_bytes)


@functools.cache
def shares(first, width, power_dbm, mcs):
    """The share of a packet's power that falls into each subchannel (TS 38.101-1 Table 6.4.2.3-1)."""
    own = range(10 * first, 10 * (first + width))
    image_db = -28 if power_dbm > 10 else -25
    carrier_db = -28 if power_dbm > 10 else -25 if power_dbm >= 0 else -20 if power_dbm >= -30 else -10

    def leak(prb):
        gap = min(abs(prb - used) for used in own)
        general_db = max(
            -25 - 10 * math.log10(52 / len(own)),
            20 * math.log10(EVM[MCS_TABLE[mcs][0]]) - 3 - 5 * (gap - 1) / len(own),
            -57 - (power_dbm - 10 * math.log10(len(own))),
        )
        image, carrier = linear(image_db) * (49 - prb in own), linear(carrier_db) * len(own) * (prb in (24, 25))
        return 1 if gap == 0 else max(linear(general_db) + image + carrier, 10**-3)

    return [sum(map(leak, range(10 * c, 10 * c + 10))) / len(own) for c in range(5)]


def power_in(subchannels, arriving_mw):
    """`arriving_mw` is by packet."""
    return sum(
        power_mw * shares(packet.subchannel, packet.width, packet.power_dbm, packet.mcs)[subchannel]
        for packet, power_mw in arriving_mw.items()
        for subchannel in subchannels
    )


class Decoder:
    """`threshold_db(mcs, width)` is the data's. `closest_call` is how near any SINR came to its threshold."""

    def __init__(self, threshold_db, sci_sinr_db, combining="none"):
        self.combining, self.buffers = combining, {}
        self.threshold_db, self.sci_sinr, self.closest_call = threshold_db, linear(sci_sinr_db), math.inf

    def passes(self, value, threshold):
        self.closest_call = min(self.closest_call, abs(value / threshold - 1))
        return value >= threshold

    def outcomes(self, receiver, radio, arriving_mw):
        """The outcome of each packet of another node, and whether its SCI was decoded."""
        plain = {packet: self.plain(packet, arriving_mw) for packet in arriving_mw if packet.node != receiver}
        ruled = self.by_rule(radio, plain, arriving_mw)
        return {
            p: self.combined(p, receiver, arriving_mw, each) if each == plain[p] else each for p, each in ruled.items()
        }

    def combined(self, packet, receiver, arriving_mw, outcome):
        if self.combining == "none" or not outcome[1]:
            return outcome
        sinrs = self.buffers.setdefault((packet.node, packet.number, receiver), [])
        sinrs.append(self.sinr(packet, arriving_mw))
        sinr = sum(sinrs) if self.combining == "chase" else 2 ** sum(math.log2(1 + each) for each in sinrs) - 1
        return ("received", True) if len(sinrs) > 1 and self.passes(sinr, self.required(packet)) else outcome

    def by_rule(self, radio, plain, arriving_mw):
        if radio.rule:
            decoded = [p for p in plain if radio.rule(p, arriving_mw, self.sinr(p, arriving_mw), self.required(p))]
        elif radio.residue is not None:
            decoded = self.cancel_one_by_one(list(plain), arriving_mw, radio.residue)
        else:
            return plain
        lost = {p: ("interference" if cause == "received" else cause, has_sci) for p, (cause, has_sci) in plain.items()}
        return lost | dict.fromkeys(decoded, ("received", True))

    def cancel_one_by_one(self, packets, arriving_mw, residue):
        left_mw, decoded = dict(arriving_mw), []
        while packet := next(
            (p for p in packets if p not in decoded and self.plain(p, left_mw)[0] == "received"), None
        ):
            decoded.append(packet)
            left_mw[packet] *= residue
        return decoded

    def required(self, packet):
        return linear(self.threshold_db(packet.mcs, packet.width))

    def sinr(self, packet, arriving_mw, width=None):
        """Over the packet's first `width` subchannels; by default, all."""
        width, others = width or packet.width, {p: mw for p, mw in arriving_mw.items() if p is not packet}
        interference_mw = power_in(range(packet.subchannel, packet.subchannel + width), others)
        return arriving_mw[packet] * width / packet.width / (interference_mw + width * NOISE_MW)

    def plain(self, packet, arriving_mw):
        required, has_sci = self.required(packet), self.passes(self.sinr(packet, arriving_mw, 1), self.sci_sinr)
        if not self.passes(arriving_mw[packet] / (packet.width * NOISE_MW), max(required, self.sci_sinr)):
            return "too_weak", has_sci
        is_received = has_sci and self.passes(self.sinr(packet, arriving_mw), required)
        return "received" if is_received else "interference", has_sci
