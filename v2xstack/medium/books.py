"""Closing the books of an update."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.ages import book_ramp, close_local_row, close_row, needs_ramps
from v2xstack.medium.state import (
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
    TOO_WEAK,
    State,
)


@kernel
def close_books(state: State, now: int, pool_slots: int) -> None:
    """Book everything since the last update into `state.books`. Nothing else changes, so they can be a copy.

    `pool_slots` is how many of the slots since then belong to the pool.
    """
    links, books, update = state.links, state.books, state.clock[0]["update_slot"]
    span = now - update
    for seat in range(state.seats.size):
        begin, end = links.row_start[seat], links.row_start[seat + 1]
        if begin == end:
            continue
        totals, rri_ms = books.totals[seat], state.seats[seat]["rri_ms"]
        close_row(state, totals, seat, np.int32(now), np.int32(update))
        close_local_row(state, seat, np.int32(now), np.int32(update))
        count_outcomes(totals, links.flags[begin:end], links.tally[begin:end], span)
        if needs_ramps(state):
            for link in range(begin, end):
                if links.flags[link] & (IN_RANGE | NEIGHBOUR):
                    book_ramp(state, seat, np.uint64(link), now)
        if state.clock[0]["is_counting"]:
            _count_by_distance(state, int(totals["packets_dropped"]), begin, end)
        totals["present_slots"], totals["busy_cells"] = span, books.busy_cells[seat]
        totals["sensed_cells"] = (pool_slots - totals["transmissions"]) * state.air.sensed_mw.shape[1]
        if rri_ms:
            totals["rri_area"], totals["rri_slots"] = rri_ms * span, span
            books.rri_slots[rri_ms] += span


@kernel
def count_outcomes(totals: Any, flags: Array, tally: Array, span: int) -> None:
    pairs = half_duplex = too_weak = interference = received = np.int32(0)
    for place in range(flags.size):
        is_in_range = np.int32(flags[place] & IN_RANGE)
        counts = np.uint32(tally[place] * is_in_range)
        pairs = np.int32(pairs + is_in_range)
        half_duplex = np.int32(half_duplex + _count(counts, HALF_DUPLEX))
        too_weak = np.int32(too_weak + _count(counts, TOO_WEAK))
        interference = np.int32(interference + _count(counts, INTERFERENCE))
        received = np.int32(received + _count(counts, RECEIVED))
    totals["pair_slots"], totals["dropped"] = int(pairs) * span, pairs * totals["packets_dropped"]
    totals["half_duplex"], totals["too_weak"] = half_duplex, too_weak
    totals["interference"], totals["received"] = interference, received


@kernel
def _count_by_distance(state: State, dropped: int, begin: int, end: int) -> None:
    distance_m, tally = state.links.distance_m[begin:end], state.links.tally[begin:end]
    for place in range(tally.size):
        if distance_m[place] < state.constants.max_distance_m:
            counts = state.books.by_distance[np.uint64(distance_m[place] * state.constants.bins_per_m)]
            for outcome in range(DROPPED):
                counts[outcome] += _count(tally[place], outcome)
            counts[DROPPED] += dropped


@kernel
def _count(tally: Any, outcome: int) -> int:
    return (int(tally) >> (8 * outcome)) & 0xFF


@compiled
def add_local_ages(seats: Array, local: Array, span: int) -> None:
    """Add a finished update's mean over neighbours to each seat's running sums."""
    for index in range(seats.size):
        seat = seats[index]
        if local[LOCAL_COUNT, index]:
            seat["local_slots"] += span
            seat["local_age"] += 0.5 * local[LOCAL_AGE, index] / local[LOCAL_COUNT, index]
        if local[LOCAL_WEIGHT, index]:
            seat["local_cost"] += span * local[LOCAL_COST, index] / local[LOCAL_WEIGHT, index]
