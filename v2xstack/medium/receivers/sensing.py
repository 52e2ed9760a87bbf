"""Reading what one UE has sensed and heard."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.air.power import copy_at_ue, power_in
from v2xstack.medium.state import State

# Candidates: their period, how far ahead the first lies, their width, and the step between their starts.
Grid = tuple[int, int, int, int]


@kernel
def load_window(state: State, ue: int, now: int, window_slots: int) -> int:
    """Fill Scratch.window_mw with the pool's slots, and infinity where the UE was sending. Returns its rows.

    Each slot costs cache misses, so a window that is there already is not read again.
    """
    clock, ring_rows, in_pool = state.clock[0], state.air.planes_mw.shape[0], state.air.in_pool
    if not 0 < window_slots <= ring_rows:
        raise ValueError("the sensing window must lie within the history that is kept")
    first = max(state.ues[ue]["senses_since"], now - window_slots)
    if clock["window_ue"] != ue or clock["window_first"] != first or clock["window_stop"] != now:
        ring_row, bit, rows = first % ring_rows, first % in_pool.size, 0
        for _ in range(first, now):
            copy_at_ue(power_in(state.air, ring_row), np.uint64(ue), state.scratch.window_mw[np.uint64(rows)])
            rows += int(in_pool[bit])
            ring_row = ring_row + 1 if ring_row + 1 < ring_rows else 0
            bit = bit + 1 if bit + 1 < in_pool.size else 0
        clock["window_ue"], clock["window_first"], clock["window_stop"], clock["window_rows"] = ue, first, now, rows
    return int(clock["window_rows"])


@kernel
def copy_own_slots(state: State, ue: int, first_slot: int, slots: Array) -> int:
    """Fill the end of `slots` with those from `first_slot` on in which a UE sent. Returns where they begin."""
    ring, begin = state.air.sent_slots[ue], slots.size
    index = (state.ues[ue]["slots_sent"] - 1) % ring.size
    while slots.size - begin < min(state.ues[ue]["slots_sent"], ring.size) and ring[index] >= first_slot:
        begin -= 1
        slots[begin], index = ring[index], index - 1 if index else ring.size - 1
    return begin


@kernel
def busy_share(cells_mw: Array, busy_mw: np.float32) -> float:
    """Negative if nothing was monitored."""
    busy = monitored = np.int32(0)
    for cell in range(cells_mw.size):
        is_monitored = cells_mw[cell] < np.float32(np.inf)
        monitored, busy = (
            np.int32(monitored + is_monitored),
            np.int32(busy + (is_monitored & (cells_mw[cell] > busy_mw))),
        )
    return float(busy / monitored) if monitored else -1.0


@kernel
def check_candidates(subchannels: int, period: int, starts: int, width: int, stride: int) -> None:
    """Plugins can make a `Request` of their own."""
    if period < 1:
        raise ValueError("a period must be at least 1 ms")
    last_start = (starts - 1) * min(stride, subchannels)
    if not (stride >= 1 and 1 <= width <= subchannels - max(last_start, 0)):
        raise ValueError("the shape, width and stride of the candidates must keep them within the pool's subchannels")


@kernel
def fold(history_mw: Array, grid: Grid, mean_mw: Array, deaf: Array) -> None:
    """The mean power of each candidate over its past occurrences, `period` apart.

    Row 0 of `mean_mw` (slot, start) is `ahead` slots after the end of the history. `deaf` (slot,) marks
    candidates with an occurrence that was not monitored; their mean is over the other occurrences.
    """
    period, ahead, width, stride = grid
    check_candidates(history_mw.shape[1], period, mean_mw.shape[1], width, stride)
    phase = (history_mw.shape[0] + ahead) % period
    for row in range(mean_mw.shape[0]):
        for start in range(mean_mw.shape[1]):
            mean_mw[row, start], deaf[row] = _mean_over_occurrences(history_mw, phase, period, start * stride, width)
        phase = phase + 1 if phase + 1 < period else 0


@kernel
def _mean_over_occurrences(history_mw: Array, row: int, period: int, first: int, width: int) -> tuple[Any, bool]:
    sum_mw, monitored, missed = np.float32(0), 0, False
    while row < history_mw.shape[0]:  # a range with this step would cost a division
        cells_mw = history_mw[np.uint64(row)]
        if cells_mw[0] == np.inf:
            missed = True
        else:
            monitored += 1
            for subchannel in range(first, first + width):
                sum_mw += cells_mw[np.uint64(subchannel)]
        row += period
    return sum_mw / np.float32(max(monitored, 1)), missed


@compiled
def free_shares(history_mw: Array, periods: Array, width: int, stride: int, threshold_mw: float, shares: Array) -> None:
    """For each period, the share of candidates whose mean is under the threshold. Own slots are infinite."""
    for period in periods:
        check_candidates(history_mw.shape[1], period, 1, width, stride)
    slots, starts = history_mw.shape[0], (history_mw.shape[1] - width) // stride + 1
    # Each resource's power less the threshold: a candidate is free if these sum to under 0.
    excess_mw = np.full(slots * starts, -np.float32(threshold_mw), np.float32)
    for index in range(slots):
        for start in range(starts):
            for subchannel in range(start * stride, start * stride + width):
                excess_mw[index * starts + start] += history_mw[index, subchannel]
    sums_mw = np.empty(excess_mw.size, np.float32)
    for which in range(periods.size):
        candidates = periods[which] * starts
        sensed = min(candidates, excess_mw.size)
        sums_mw[:sensed] = 0
        for begin in range(0, excess_mw.size, candidates):
            occurrence_mw = excess_mw[begin : begin + candidates]
            for candidate in range(occurrence_mw.size):
                sums_mw[candidate] += occurrence_mw[candidate]
        busy = 0
        for candidate in range(sensed):
            busy += int(sums_mw[candidate] >= 0)
        shares[which] = (candidates - busy) / candidates


@kernel
def find_scis(state: State, ue: int, first_slot: int, stop_slot: int) -> tuple[int, int]:
    """How many a UE had decoded before these slots, and how many it decoded in them and still has."""
    ring, end = state.air.scis[ue], int(state.ues[ue]["scis_heard"])
    oldest = max(end - ring.size, 0)
    while end > oldest and ring[(end - 1) & (ring.size - 1)]["slot"] >= stop_slot:
        end -= 1
    begin = end
    while begin > oldest and ring[(begin - 1) & (ring.size - 1)]["slot"] >= first_slot:
        begin -= 1
    return begin, end - begin


@kernel
def copy_scis(state: State, ue: int, begin: int, scis: Array) -> None:
    """Fill `scis` with those that `find_scis` found."""
    ring = state.air.scis[ue]
    for index in range(scis.size):
        scis[index] = ring[(begin + index) & (ring.size - 1)]
