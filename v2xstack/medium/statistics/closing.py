"""Closing the counters of an update."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.links.rows import Row, in_row, prefetch_below, row_of
from v2xstack.medium.state import (
    BINNED,
    DROPPED,
    HALF_DUPLEX,
    IN_RANGE,
    INTERFERENCE,
    LOCAL_AGE,
    LOCAL_COST,
    LOCAL_COUNT,
    LOCAL_WEIGHT,
    NEIGHBOUR,
    RECEIVED,
    SILENT,
    TOO_WEAK,
    State,
)
from v2xstack.medium.statistics.ages import count_local, counted_from, prefetch_spans_below, true_spans, uncounted
from v2xstack.medium.statistics.spread import NO_DELIVERY, count_spread, distance_bins
from v2xstack.medium.statistics.watches import has_receiver, has_sender, tables_of, watch_count, watched
from v2xstack.medium.vectors.operations import (
    VECTOR_SIZE,
    Vector,
    add_bytes,
    any_of,
    cast,
    item,
    load,
    spread,
    total,
    where,
)

f32, f64, i32 = np.float32, np.float64, np.int32


@kernel
def close_counters(state: State, now: int, pool_slots: int) -> None:
    """Count everything since the last update into `state.counters`. Nothing else changes, so they can be a copy.

    `pool_slots` is how many of the slots since then belong to the pool.
    """
    counters, span, is_bsm = state.counters, now - state.clock[0]["update_slot"], state.constants.is_bsm
    for ue in range(state.ues.size):
        row, own = row_of(state.links, ue), counters.totals[0, ue]
        if not row.size:
            continue
        if is_bsm and state.is_measured[ue]:
            own["busy_cells"] = counters.busy_cells[ue]
            own["sensed_cells"] = (pool_slots - state.ues[ue]["deaf_slots"]) * state.air.power_shares.shape[1]
            count_rri(state, ue, now)
            _count_slots(state.ues[ue], own, span)
        for watch in range(watch_count(state)):
            totals, sends = counters.totals[watch, ue], has_sender(state, watch, ue)
            totals["packets_heard"] = counters.heard[watch, ue] * state.is_measured[ue]
            totals["present_slots"] = span if sends or has_receiver(state, watch, ue) else 0
            if sends and (is_bsm or state.senders[ue]["has_flow"]):
                places = state.scratch.blocks[: _find_blocks_that_count(state, watch, row)]
                _count_ages(state, watch, ue, row, places, i32(now))
                pairs = _count_outcomes(state, watch, ue, row, places)
                totals["pair_slots"] = pairs * (now - counted_from(state, ue))
                totals["dropped"] = pairs * own["packets_dropped"]
                _count_by_distance(state, watch, ue, row, int(own["packets_dropped"]))


@kernel
def empty_tallies(state: State) -> None:
    """Count the outcomes so far, before their bytes can overflow."""
    for ue in range(state.ues.size):
        row = row_of(state.links, ue)
        for watch in range(watch_count(state)):
            if has_sender(state, watch, ue):
                places = state.scratch.blocks[: _find_blocks_that_count(state, watch, row)]
                _count_outcomes(state, watch, ue, row, places)
                _count_by_distance(state, watch, ue, row, 0)
        for link in range(row.begin, row.begin + row.size):
            state.links.tally[link] = 0


@kernel
def count_rri(state: State, ue: int, now: int) -> None:
    """Count a UE's RRI from its last decision or the last update, whichever is later."""
    record, totals = state.ues[ue], state.counters.totals[0, ue]
    if record["rri_ms"] and state.is_measured[ue]:
        span = now - max(int(record["decided_slot"]), int(state.clock[0]["update_slot"]))
        totals["rri_area"] += int(record["rri_ms"]) * span
        totals["rri_slots"] += span
        for watch in range(watch_count(state)):
            state.counters.rri_slots[watch, record["rri_ms"]] += span * has_sender(state, watch, ue)


@kernel
def _count_slots(record: Any, totals: Any, span: int) -> None:
    idle = span - record["sending_slots"]
    sensing = min(record["woken_slots"], idle) if record["sleeps"] else idle
    totals["slots_sending"], totals["slots_sensing"] = record["sending_slots"], sensing
    totals["slots_asleep"] = idle - sensing


@kernel
def _flags(state: State, watch: int, row: Row, place: int) -> Vector:
    flags = where(in_row(row, place), cast(load(state.links.flags, row.begin + place), i32), 0)
    return watched(state, watch, row, place, flags)


@kernel
def _find_blocks_that_count(state: State, watch: int, row: Row) -> int:
    places, count = state.scratch.blocks, 0
    for place in range(0, row.size, VECTOR_SIZE):
        places[count] = place
        count += any_of(_flags(state, watch, row, place) & (IN_RANGE | NEIGHBOUR) != 0)
    return count


@kernel
def _count_ages(state: State, watch: int, ue: int, row: Row, places: Array, now: Any) -> None:
    """A sender's true ages and tracking errors up to `now`, and its age as each receiver can measure it."""
    twice_age_area, error_area, silent_slots = spread(f64(0)), spread(f32(0)), spread(i32(0))
    start, tables = counted_from(state, ue), tables_of(state, watch)
    for place in places:
        link, flags = row.begin + place, _flags(state, watch, row, place)
        prefetch_spans_below(state.memory, row, place)
        prefetch_below(row, place, state.links.tally)
        span = uncounted(state, link, start, now)
        spans = true_spans(state, ue, link, flags, span, now)
        twice_age_area += spans.twice_age_area
        error_area += spans.error_area
        silent_slots += where(flags & SILENT != 0, spans.length, 0)
        if state.clock[0]["is_counting"]:
            bins = distance_bins(state, ue, row, place, flags)
            count_spread(tables, state.ues[ue]["weight"], flags, bins, spans, span, NO_DELIVERY)
        if watch == 0:
            count_local(state, ue, row, place, flags, span, now)
    totals = state.counters.totals[watch, ue]
    totals["age_area"] += 0.5 * total(twice_age_area)
    totals["error_area"] += total(error_area)
    totals["silent_slots"] += total(silent_slots)


@kernel
def _count_outcomes(state: State, watch: int, ue: int, row: Row, places: Array) -> int:
    """Returns the number of receivers in range."""
    pairs = half_duplex = too_weak = interference = received = spread(i32(0))
    for place in places:
        is_in_range = _flags(state, watch, row, place) & IN_RANGE != 0
        tally = where(is_in_range, cast(load(state.links.tally, row.begin + place), i32), 0)
        pairs += cast(is_in_range, i32)
        half_duplex += _count(tally, HALF_DUPLEX)
        too_weak += _count(tally, TOO_WEAK)
        interference += _count(tally, INTERFERENCE)
        received += _count(tally, RECEIVED)
    totals = state.counters.totals[watch, ue]
    totals["half_duplex"] += total(half_duplex)
    totals["too_weak"] += total(too_weak)
    totals["interference"] += total(interference)
    totals["received"] += total(received)
    return int(total(pairs))


@kernel
def _count_by_distance(state: State, watch: int, ue: int, row: Row, dropped: int) -> None:
    by_distance = state.counters.by_distance[watch]
    for place in range(0, row.size if state.clock[0]["is_counting"] else 0, VECTOR_SIZE):
        flags = _flags(state, watch, row, place)
        if not any_of(flags & BINNED != 0):
            continue
        prefetch_below(row, place, state.links.tally)
        bins, tally = distance_bins(state, ue, row, place, flags), state.links.tally[row.begin + place :]
        for index in range(VECTOR_SIZE):
            add_bytes(by_distance[item(bins, index)], tally[index])
        for index in range(VECTOR_SIZE if dropped else 0):
            by_distance[item(bins, index), DROPPED] += dropped


@kernel
def _count(tally: Any, outcome: int) -> Any:
    return (tally >> (8 * outcome)) & 0xFF


@compiled
def add_local_ages(ues: Array, local: Array, span: int) -> None:
    """Add a finished update's mean over neighbours to each UE's running sums."""
    for index in range(ues.size):
        ue = ues[index]
        if local[LOCAL_COUNT, index]:
            ue["local_slots"] += span
            ue["local_age"] += 0.5 * local[LOCAL_AGE, index] / local[LOCAL_COUNT, index]
        if local[LOCAL_WEIGHT, index]:
            ue["local_cost"] += span * local[LOCAL_COST, index] / local[LOCAL_WEIGHT, index]
