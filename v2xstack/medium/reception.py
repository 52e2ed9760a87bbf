"""Decoding one slot's transmissions at every receiver."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.ages import book_ramp, deliver, needs_ramps
from v2xstack.medium.draws import draw, mix
from v2xstack.medium.prefetch import prefetch
from v2xstack.medium.rows import find, gather
from v2xstack.medium.state import (
    CAUSE_BITS,
    DELIVERED,
    DELIVERED_EARLIER,
    HALF_DUPLEX,
    INTERFERENCE,
    MAX_PACKETS_IN_FLIGHT,
    OWN_SLOT_MW,
    RECEIVED,
    SCI_DECODED,
    TOO_WEAK,
    State,
)

# Rows of Scratch.vectors.
SUM, FADED, REQUIRED, ROW_SUM, ROW_FIRST = range(5)
_FADING_DRAW, _DECODING_DRAW = 1, 2


@kernel
def receive(state: State, on_air: Array, slot: int, sensed_mw: Array) -> None:
    links, scratch = state.links, state.scratch
    for index in range(on_air.size):
        grant = state.air.grants[on_air[index]]
        if index == 0 or scratch.sort_keys[index - 1] >> 32 != scratch.sort_keys[index] >> 32:
            _start_allocation(state, grant, sensed_mw)
        begin, end = links.row_start[grant["seat"]], links.row_start[grant["seat"] + 1]
        receivers, gains = links.receiver[begin:end], links.gain[begin:end]
        if state.air.fading.size:
            fade(state, grant, slot, receivers, gains)
            gains = scratch.vectors[FADED][: gains.size]
        if state.air.required_sinr.shape[1] > 1:
            _draw_required_sinr(state, grant, slot, receivers)
        all_mw, first_mw = scratch.vectors[SUM], sensed_mw[grant["subchannel"]]
        if gains.size < all_mw.size:
            gather(all_mw, receivers, scratch.vectors[ROW_SUM])
            gather(first_mw, receivers, scratch.vectors[ROW_FIRST])
            all_mw, first_mw = scratch.vectors[ROW_SUM], scratch.vectors[ROW_FIRST]
        outcomes = scratch.outcomes[: gains.size]
        scratch.outcome_words[gains.size >> 3] = 0
        judge(state, grant, gains, all_mw, first_mw, links.tally[begin:end])
        if grant["copies"] > 1:
            _merge_copies(grant, outcomes, links.delivered[begin:end], links.tally[begin:end])
        if state.air.scis.shape[1]:
            _log_scis(state, grant, slot, receivers, gains, scratch.hits[: find(scratch, gains.size, SCI_DECODED)])
        hits = scratch.hits[: find(scratch, gains.size, DELIVERED)]
        if needs_ramps(state):
            for hit in hits:
                book_ramp(state, grant["seat"], np.uint64(begin + hit), slot + 1)
        deliver(state, grant, hits, np.int32(slot + 1), np.int32(state.clock[0]["update_slot"]))
        if state.clock[0]["keeps_outcomes"]:
            for place in range(outcomes.size):
                links.outcome[begin + place] = outcomes[place]


@kernel
def _start_allocation(state: State, grant: Any, sensed_mw: Array) -> None:
    all_mw, required = state.scratch.vectors[SUM], state.scratch.vectors[REQUIRED]
    threshold = state.air.required_sinr[grant["width"], 0]
    for seat in range(all_mw.size):
        all_mw[seat], required[seat] = 0, threshold
    for subchannel in range(grant["subchannel"], grant["subchannel"] + grant["width"]):
        part_mw = sensed_mw[subchannel]
        for seat in range(all_mw.size):
            all_mw[seat] += part_mw[seat]


@kernel
def judge(state: State, grant: Any, gains: Array, all_mw: Array, first_mw: Array, tally: Array) -> None:
    """The outcome at each receiver, given all power on the allocation and on its first subchannel.

    There is no branch and no division in the loop, so that it is vectorised.
    """
    constants, outcomes, required = (
        state.constants,
        state.scratch.outcomes,
        state.scratch.vectors[REQUIRED],
    )
    power_mw, width = state.seats[grant["seat"]]["power_mw"], np.float32(grant["width"])
    noise_mw, sci_sinr = constants.noise_mw * width, constants.sci_sinr
    floor_mw = max(constants.sensitivity_mw, sci_sinr * noise_mw)
    counted = np.uint32(0xFFFFFFFF if grant["copies"] == 1 else 0)
    for place in range(gains.size):
        signal_mw = gains[place] * power_mw
        is_deaf = all_mw[place] >= np.float32(OWN_SLOT_MW)
        is_weak = (signal_mw < floor_mw) | (signal_mw < required[place] * noise_mw)
        # The SCI lies in the first subchannel; both sides are scaled up to the whole width.
        has_sci = (signal_mw >= floor_mw) & (signal_mw >= sci_sinr * (first_mw[place] * width - signal_mw + noise_mw))
        has_data = has_sci & (signal_mw >= required[place] * (all_mw[place] - signal_mw + noise_mw))
        is_received = has_data & (not is_weak)
        count = np.uint32(1 << 8 * RECEIVED) if is_received else np.uint32(1 << 8 * INTERFERENCE)
        count = np.uint32(1 << 8 * TOO_WEAK) if is_weak else count
        count = np.uint32(1 << 8 * HALF_DUPLEX) if is_deaf else count
        tally[place] = np.uint32(tally[place] + np.uint32(count & counted))
        outcome = np.uint8(RECEIVED | DELIVERED) if is_received else np.uint8(INTERFERENCE)
        outcome = np.uint8(TOO_WEAK) if is_weak else outcome
        outcome = np.uint8(outcome | SCI_DECODED) if has_sci else outcome
        outcomes[place] = np.uint8(HALF_DUPLEX) if is_deaf else outcome


@kernel
def _merge_copies(grant: Any, outcomes: Array, delivered: Array, tally: Array) -> None:
    """Deliver a packet once, and count it at its last copy. A loss takes that copy's cause."""
    bit = 1 << (int(grant["packet"]) % MAX_PACKETS_IN_FLIGHT)
    for place in range(outcomes.size):
        bits, outcome = int(delivered[place]), int(outcomes[place])
        if grant["copy"] == 0:
            bits &= ~bit
        if bits & bit:
            outcomes[place] = (outcome & ~DELIVERED) | DELIVERED_EARLIER
        elif outcome & DELIVERED:
            bits |= bit
        delivered[place] = bits
        if grant["copy"] + 1 == grant["copies"]:
            tally[place] += 1 << (8 * (RECEIVED if bits & bit else outcome & CAUSE_BITS))


@kernel
def _log_scis(state: State, grant: Any, slot: int, receivers: Array, gains: Array, hits: Array) -> None:
    period_ms = grant["rri_ms"] if grant["count"] > 1 or grant["announces_last"] else 0
    ring_mask = state.air.scis.shape[1] - 1
    for place in hits:
        receiver = state.seats[receivers[place]]
        sci = state.air.scis[receivers[place], receiver["scis_heard"] & ring_mask]
        prefetch(state.air.scis[receivers[place]], (receiver["scis_heard"] + 4) & ring_mask)
        receiver["scis_heard"] += 1
        sci["slot"], sci["power_mw"] = slot, gains[place] * state.seats[grant["seat"]]["power_mw"]
        sci["period_ms"], sci["priority"] = period_ms, grant["priority"]
        sci["subchannel"], sci["width"] = grant["subchannel"], grant["width"]
        sci["next_gap"], sci["next_subchannel"] = grant["next_gap"], grant["next_subchannel"]
        sci["after_gap"], sci["after_subchannel"] = grant["after_gap"], grant["after_subchannel"]


@kernel
def _transmission_key(state: State, grant: Any, slot: int, purpose: int) -> int:
    return mix(state.seats[grant["seat"]]["key"] + mix(slot + mix(state.constants.salt + purpose)))


@kernel
def fade(state: State, grant: Any, slot: int, receivers: Array, gains: Array) -> None:
    """This transmission's gains with fast fading, into the FADED vector."""
    key, faded = _transmission_key(state, grant, slot, _FADING_DRAW), state.scratch.vectors[FADED]
    for place in range(gains.size):
        faded[place] = gains[place] * draw(state.air.fading, key ^ state.seats[receivers[place]]["key"])


@kernel
def _draw_required_sinr(state: State, grant: Any, slot: int, receivers: Array) -> None:
    key, table = (
        _transmission_key(state, grant, slot, _DECODING_DRAW),
        state.air.required_sinr[grant["width"]],
    )
    for place in range(receivers.size):
        state.scratch.vectors[REQUIRED, place] = draw(table, key ^ state.seats[receivers[place]]["key"])
