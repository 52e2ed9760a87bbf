"""Handing a BSM to those who decoded it, and counting the spans that this ends."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.links.rows import Row, add_at_receivers, put
from v2xstack.medium.receivers.knowledge import note_sent, remember
from v2xstack.medium.state import DELIVERED, HEARD_IN_RANGE, IN_RANGE, REMEMBERED, SILENT, State
from v2xstack.medium.statistics.ages import count_local, counted_from, prefetch_spans_below, true_spans, uncounted
from v2xstack.medium.statistics.spread import count_latency, count_spread, distance_bins
from v2xstack.medium.statistics.watches import has_sender, tables_of, watch_count, watched
from v2xstack.medium.vectors.operations import VECTOR_SIZE, any_of, cast, load, spread, store, total, where

f32, f64, i32 = np.float32, np.float64, np.int32


@kernel
def deliver(state: State, grant: Any, row: Row, now: Any) -> None:
    """To the receivers whose outcome in the scratch space is DELIVERED."""
    links, memory, ue = state.links, state.memory, grant["ue"]
    places = state.scratch.blocks[: _find_blocks_reached(state, row)]
    for watch in range(watch_count(state)):
        if has_sender(state, watch, ue):
            _count(state, watch, grant, row, places, now)
    steady_since, start = note_sent(state.senders[ue], grant), counted_from(state, ue)
    for place in places:
        link, is_reached = row.begin + place, load(state.scratch.outcomes, place) & DELIVERED != 0
        before = cast(load(links.flags, link), i32)
        flags = where(is_reached, before, 0)
        count_local(state, ue, row, place, flags, uncounted(state, link, start, now), now)
        store(
            links.flags,
            link,
            (before - (flags & SILENT)) | (flags & IN_RANGE) * HEARD_IN_RANGE | cast(is_reached, i32) * REMEMBERED,
        )
        put(memory.heard, link, is_reached, now)
        remember(memory, link, is_reached, grant, steady_since)


@kernel
def _count(state: State, watch: int, grant: Any, row: Row, places: Array, now: Any) -> None:
    ue, latency, tables = grant["ue"], int(now - grant["generated"]), tables_of(state, watch)
    start, is_counting = counted_from(state, ue), state.clock[0]["is_counting"]
    deliveries = gaps = silent_slots = spread(i32(0))
    peak_age = twice_age_area = gap_slots = spread(f64(0))
    error_area = spread(f32(0))
    for place in places:
        link, is_reached = row.begin + place, load(state.scratch.outcomes, place) & DELIVERED != 0
        reached = watched(state, watch, row, place, cast(is_reached, i32))
        if watch and not any_of(reached != 0):
            continue
        prefetch_spans_below(state.memory, row, place)
        add_at_receivers(row, place, state.counters.heard[watch], reached)
        flags = where(reached != 0, cast(load(state.links.flags, link), i32), 0)
        spans = true_spans(state, ue, link, flags, uncounted(state, link, start, now), now)
        is_again, gap = flags & HEARD_IN_RANGE != 0, now - load(state.memory.heard, link)
        twice_age_area += spans.twice_age_area
        error_area += spans.error_area
        silent_slots += where(flags & SILENT != 0, spans.length, 0)
        deliveries += flags & IN_RANGE
        gaps += cast(is_again, i32)
        peak_age += cast(where(is_again, spans.age, 0), f64)
        gap_slots += cast(where(is_again, gap, 0), f64)
        if is_counting:
            bins = distance_bins(state, ue, row, place, flags)
            count_spread(tables, state.ues[ue]["weight"], flags, bins, spans, gap, latency)
    totals = state.counters.totals[watch, ue]
    totals["age_area"] += 0.5 * total(twice_age_area)
    totals["error_area"] += total(error_area)
    totals["silent_slots"] += total(silent_slots)
    totals["deliveries"] += total(deliveries)
    totals["peak_age"] += total(peak_age)
    totals["latency"] += int(total(deliveries)) * latency
    totals["delivered_bytes"] += int(total(deliveries)) * int(grant["size_bytes"])
    totals["gaps"] += total(gaps)
    totals["gap_slots"] += total(gap_slots)
    if is_counting:
        count_latency(tables, latency, int(total(deliveries)))


@kernel
def _find_blocks_reached(state: State, row: Row) -> int:
    """List the blocks with a delivery. Doing so first takes no branch."""
    places, count = state.scratch.blocks, 0
    for place in range(0, row.size, VECTOR_SIZE):
        places[count] = place
        count += any_of(load(state.scratch.outcomes, place) & DELIVERED != 0)
    return count
