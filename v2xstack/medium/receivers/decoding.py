"""Decoding one transmission at every receiver."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.air.power import SlotPower, in_band, power_in
from v2xstack.medium.links.draws import draw
from v2xstack.medium.links.fading import DECODING_DRAW, transmission_key
from v2xstack.medium.links.rows import Row, find, in_row, prefetch_links, prefetch_row, row_of
from v2xstack.medium.receivers.combining import combine
from v2xstack.medium.state import (
    BINNED,
    CAUSE_BITS,
    DELIVERED,
    DELIVERED_EARLIER,
    HALF_DUPLEX,
    IN_RANGE,
    INTERFERENCE,
    NOT_ADDRESSED,
    OVERRULED,
    RECEIVED,
    REQUIRED,
    SCI_DECODED,
    TOO_WEAK,
    UNADDRESSED,
    State,
)
from v2xstack.medium.vectors.operations import VECTOR_SIZE, any_of, cast, load, prefetch, spread, store, where

_NEAR_UES = 4 * VECTOR_SIZE


@kernel
def decode(state: State, grant: Any, row: Row) -> None:
    """The outcome on each link of the sender's row, into `Scratch.outcomes`."""
    links = state.links
    begin, end, outcomes = row.begin, row.begin + row.size, state.scratch.outcomes[: row.size]
    totals = state.counters.totals[0, grant["ue"]]
    if state.is_measured[grant["ue"]]:
        totals["transmissions"] += 1.0
        totals["energy"] += grant["power_mw"]
        totals["packets_sent"] += grant["copy"] == 0
    if state.air.required_sinr.shape[2] > 1:
        _draw_required_sinr(state, grant, row.receivers[: row.size])
    _judge(state, grant, row)
    if state.clock[0]["has_verdicts"]:
        _overrule(state.scratch.verdicts, row.receivers, outcomes)
    if grant["copies"] > 1 and state.memory.soft.shape[0]:
        combine(state, grant, row, _power_of(state, grant))
    if not _is_tallied_at_once(state, grant):
        _merge_copies(grant, outcomes, links.delivered[begin:end], links.tally[begin:end])
    if state.air.scis.shape[1]:
        _log_scis(state, grant, row)


@kernel
def prefetch_for(state: State, grant: Any) -> None:
    """Start to fetch what `decode` will read, of the UEs near the sender's."""
    row, power = row_of(state.links, grant["ue"]), _power_of(state, grant)
    prefetch_links(row)
    prefetch_row(row, state.links.tally)
    prefetch_row(row, state.links.flags)
    prefetch(state.counters.totals[0], grant["ue"])
    prefetch(state.senders, grant["ue"])
    for ue in range(grant["ue"] - _NEAR_UES, grant["ue"] + _NEAR_UES + 1, VECTOR_SIZE):
        prefetch(power.planes_mw[0], ue)
        prefetch(power.planes_mw[1], ue)


@kernel
def _power_of(state: State, grant: Any) -> SlotPower:
    return power_in(state.air, np.uint32(grant["slot"]) % np.uint32(state.air.planes_mw.shape[0]))


@kernel
def _judge(state: State, grant: Any, row: Row) -> None:
    """The outcome at each receiver, into the scratch space and the tally."""
    constants, vectors, tally = state.constants, state.scratch.vectors, state.links.tally
    power_mw, width, first = grant["power_mw"], np.float32(grant["width"]), np.uint32(grant["subchannel"])
    power = _power_of(state, grant)
    noise_mw, sci_sinr = constants.noise_mw * width, constants.sci_sinr
    floor_mw = max(constants.sensitivity_mw, sci_sinr * noise_mw)
    threshold = state.air.required_sinr[grant["coding"], grant["width"], 0]
    is_drawn = state.air.required_sinr.shape[2] > 1
    # A block is passed over if nobody counts its losses and nothing in it can be decoded.
    least_mw = floor_mw if is_drawn or state.air.scis.shape[1] or state.memory.soft.shape[0] else threshold * noise_mw
    least_mw = np.float32(0) if state.clock[0]["keeps_outcomes"] else least_mw
    counted = np.int32(_is_tallied_at_once(state, grant))
    for place in range(0, row.size, VECTOR_SIZE):
        signal_mw = load(row.gains, place) * power_mw
        is_tallied = cast(load(state.links.flags, row.begin + place), np.int32) & (IN_RANGE | BINNED) != 0
        if not any_of((signal_mw >= least_mw) | is_tallied):
            store(state.scratch.outcomes, place, spread(np.int32(0)))
            continue
        first_mw, all_mw = in_band(power, row, place, first, first + np.uint32(grant["width"]))
        required = load(vectors[REQUIRED], place) if is_drawn else spread(threshold)
        is_deaf = ~(all_mw >= 0)
        is_audible = (signal_mw >= floor_mw) & ~is_deaf
        is_strong = is_audible & (signal_mw >= required * noise_mw)
        # The SCI lies in the first subchannel; both sides are scaled up to the whole width.
        has_sci = is_audible & (signal_mw >= sci_sinr * (first_mw * width - signal_mw + noise_mw))
        is_received = has_sci & is_strong & (signal_mw >= required * (all_mw - signal_mw + noise_mw))
        cause = where(is_strong, INTERFERENCE, where(is_deaf, HALF_DUPLEX, spread(np.int32(TOO_WEAK))))
        cause = where(is_received, RECEIVED, cause)
        outcome = where(is_received, cause | DELIVERED, cause)
        outcome = where(has_sci, outcome | SCI_DECODED, outcome)
        is_ours, link = in_row(row, place), row.begin + place
        store(state.scratch.outcomes, place, where(is_ours, outcome, 0))
        store(tally, link, load(tally, link) + cast(where(is_ours, counted << (cause << 3), 0), np.uint32))


@kernel
def _is_tallied_at_once(state: State, grant: Any) -> bool:
    return bool(grant["copies"] == 1 and not state.clock[0]["has_verdicts"])


@kernel
def _overrule(verdicts: Array, receivers: Array, outcomes: Array) -> None:
    for place in range(outcomes.size):
        verdict, is_received = verdicts[receivers[place]], outcomes[place] & DELIVERED != 0
        if verdict == NOT_ADDRESSED:
            outcomes[place] = UNADDRESSED | (outcomes[place] & SCI_DECODED)
        elif verdict == 1 and not is_received:
            outcomes[place] = RECEIVED | DELIVERED | SCI_DECODED | OVERRULED
        elif verdict == 0 and is_received:
            outcomes[place] = INTERFERENCE | SCI_DECODED | OVERRULED


@kernel
def _merge_copies(grant: Any, outcomes: Array, delivered: Array, tally: Array) -> None:
    """Deliver a packet once, and count it at its last copy. A loss takes that copy's cause."""
    bit = 1 << int(grant["process"]) if grant["copies"] > 1 else 0
    for place in range(outcomes.size):
        bits, outcome = int(delivered[place]), int(outcomes[place])
        if grant["copy"] == 0:
            bits &= ~bit
        if bits & bit:
            outcomes[place] = (outcome & ~DELIVERED) | DELIVERED_EARLIER
        elif outcome & DELIVERED:
            bits |= bit
        delivered[place] = bits
        if grant["copy"] + 1 == grant["copies"] and not outcome & UNADDRESSED:
            tally[place] += 1 << (8 * (RECEIVED if bits & bit else outcome & CAUSE_BITS))


@kernel
def _log_scis(state: State, grant: Any, row: Row) -> None:
    receivers, gains, hits = row.receivers, row.gains, state.scratch.hits
    period_ms = grant["period"] // state.constants.slots_per_ms if grant["count"] > 1 or grant["reserves_after"] else 0
    ring_mask = state.air.scis.shape[1] - 1
    for place in hits[: find(state.scratch.outcomes, row.size, SCI_DECODED, SCI_DECODED, hits)]:
        receiver = state.ues[receivers[place]]
        sci = state.air.scis[receivers[place], receiver["scis_heard"] & ring_mask]
        prefetch(state.air.scis[receivers[place]], (receiver["scis_heard"] + 4) & ring_mask)
        receiver["scis_heard"] += 1
        sci["slot"], sci["power_mw"] = grant["slot"], gains[place] * grant["power_mw"]
        sci["period_ms"], sci["priority"] = period_ms, grant["priority"]
        sci["subchannel"], sci["width"] = grant["subchannel"], grant["width"]
        sci["next_gap"], sci["next_subchannel"] = grant["next_gap"], grant["next_subchannel"]
        sci["after_gap"], sci["after_subchannel"] = grant["after_gap"], grant["after_subchannel"]


@kernel
def _draw_required_sinr(state: State, grant: Any, receivers: Array) -> None:
    key, table = transmission_key(state, grant, DECODING_DRAW), state.air.required_sinr[grant["coding"], grant["width"]]
    for place in range(receivers.size):
        state.scratch.vectors[REQUIRED, place] = draw(table, key ^ state.ues[receivers[place]]["key"])


@kernel
def copy_required_sinr(state: State, grant: Any, receivers: Array, sinr: Array) -> None:
    """What each of these receivers needs for a transmission."""
    if state.air.required_sinr.shape[2] > 1:
        _draw_required_sinr(state, grant, receivers)
    for place in range(receivers.size):
        drawn = state.scratch.vectors[REQUIRED, place]
        sinr[place] = (
            drawn
            if state.air.required_sinr.shape[2] > 1
            else state.air.required_sinr[grant["coding"], grant["width"], 0]
        )
