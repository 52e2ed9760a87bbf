"""Reading what one seat has sensed and heard."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.ages import believed_distance_m, is_neighbour
from v2xstack.medium.state import OWN_SLOT_MW, State

# Columns that `list_neighbours` fills.
NEIGHBOUR_COLUMNS = ("seat", "age_slots", "x", "y", "vx", "vy", "rri_ms", "distance_m", "weight")


@compiled
def copy_sensed(sensed_mw: Array, seat: int, first_slot: int, history_mw: Array) -> None:
    """Fill (slot, subchannel) from `first_slot` on, with infinity where the seat was sending."""
    row = first_slot % sensed_mw.shape[0]
    for index in range(history_mw.shape[0]):
        for subchannel in range(history_mw.shape[1]):
            power_mw = sensed_mw[row, subchannel, seat]
            history_mw[index, subchannel] = power_mw if power_mw < np.float32(OWN_SLOT_MW) else np.inf
        row = row + 1 if row + 1 < sensed_mw.shape[0] else 0


@compiled
def own_slots(ring: Array, sent: int, first_slot: int) -> Array:
    """The slots from `first_slot` on, oldest first, in a ring that has taken `sent` of them."""
    count = 0
    while count < min(sent, ring.size) and ring[(sent - 1 - count) % ring.size] >= first_slot:
        count += 1
    slots = np.empty(count, np.int64)
    for index in range(count):
        slots[index] = ring[(sent - count + index) % ring.size]
    return slots


@compiled
def busy_share(history_mw: Array, busy_mw: float) -> float:
    busy = monitored = 0
    for power_mw in history_mw.flat:
        monitored += int(power_mw < np.inf)
        busy += int(busy_mw < power_mw < np.inf)
    return busy / monitored if monitored else -1.0


@compiled
def fold(history_mw: Array, period: int, ahead: int, width: int, stride: int, mean_mw: Array, deaf: Array) -> None:
    """The mean power of each candidate over its past occurrences, `period` apart.

    Row 0 of `mean_mw` (slot, start) is `ahead` slots after the end of the history. `deaf` (slot,) marks
    candidates with an occurrence that was not monitored; their mean is over the other occurrences.
    """
    phase = (history_mw.shape[0] + ahead) % period
    for row in range(mean_mw.shape[0]):
        sums_mw, monitored, missed = mean_mw[row], 0, False
        for start in range(sums_mw.size):
            sums_mw[start] = 0.0
        for index in range(phase, history_mw.shape[0], period):
            if history_mw[index, 0] == np.inf:
                missed = True
                continue
            monitored += 1
            for start in range(sums_mw.size):
                for subchannel in range(start * stride, start * stride + width):
                    sums_mw[start] += history_mw[index, subchannel]
        for start in range(sums_mw.size):
            sums_mw[start] /= max(monitored, 1)
        deaf[row] = missed
        phase = phase + 1 if phase + 1 < period else 0


@compiled
def free_shares(history_mw: Array, periods: Array, width: int, stride: int, threshold_mw: float) -> Array:
    """For each period, the share of candidates whose mean is under the threshold. Own slots are infinite."""
    slots, starts = history_mw.shape[0], (history_mw.shape[1] - width) // stride + 1
    # Each resource's power less the threshold: a candidate is free if these sum to under 0.
    excess_mw = np.full(slots * starts, -np.float32(threshold_mw), np.float32)
    for index in range(slots):
        for start in range(starts):
            for subchannel in range(start * stride, start * stride + width):
                excess_mw[index * starts + start] += history_mw[index, subchannel]
    shares, sums_mw = np.empty(periods.size), np.empty(excess_mw.size, np.float32)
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
    return shares


@kernel
def copy_scis(state: State, seat: int, first_slot: int, stop_slot: int, scis: Array) -> int:
    """Fill the end of `scis` with those that a seat decoded in these slots. Returns where they begin."""
    ring, heard, begin = state.air.scis[seat], state.seats[seat]["scis_heard"], scis.size
    for index in range(heard - 1, max(heard - ring.size, 0) - 1, -1):
        sci = ring[index & (ring.size - 1)]
        if sci["slot"] < first_slot:
            break
        if sci["slot"] < stop_slot:
            begin -= 1
            scis[begin] = sci
    return begin


@kernel
def list_neighbours(state: State, seat: int, slot: int, table: Array) -> int:
    """Fill a row of NEIGHBOUR_COLUMNS for each neighbour, and return their number."""
    links, memory, constants, own = state.links, state.memory, state.constants, state.seats[seat]
    since_update_s = (slot - state.clock[0]["update_slot"]) * constants.slot_s
    x_m, y_m = np.float32(own["x"] + own["vx"] * since_update_s), np.float32(own["y"] + own["vy"] * since_update_s)
    count = 0
    for outward in range(links.row_start[seat], links.row_start[seat + 1]):
        link, sender = links.reverse[outward], links.receiver[outward]
        if memory.heard[link] < slot - constants.memory_slots:
            continue
        distance_m = believed_distance_m(memory, link, x_m, y_m, constants, slot)
        if is_neighbour(memory, link, distance_m, constants, slot):
            row = table[count]
            row[0], row[1], row[2], row[3] = sender, slot - memory.generated[link], memory.x[link], memory.y[link]
            row[4], row[5], row[6] = memory.vx[link], memory.vy[link], memory.rri_ms[link]
            row[7], row[8] = distance_m, state.seats[sender]["weight"]
            count += 1
    return count
