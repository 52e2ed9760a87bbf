"""Reading what one seat has sensed and heard."""

import math

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.ages import believed_offset_m, is_neighbour
from v2xstack.medium.state import HEARD_LATELY, OWN_SLOT_MW, LinkTable

# Columns that `list_neighbours` fills.
NEIGHBOUR_COLUMNS = ("seat", "age_slots", "x", "y", "vx", "vy", "rri_ms", "distance_m", "weight")


@kernel
def copy_sensed(sensed_mw: Array, seat: int, first_slot: int, history_mw: Array) -> None:
    """Fill (slot, subchannel) from `first_slot` on, with infinity where the seat was sending."""
    row = first_slot % sensed_mw.shape[0]
    for index in range(history_mw.shape[0]):
        for subchannel in range(history_mw.shape[1]):
            power_mw = sensed_mw[row, subchannel, seat]
            history_mw[index, subchannel] = power_mw if power_mw < np.float32(OWN_SLOT_MW) else np.inf
        row = row + 1 if row + 1 < sensed_mw.shape[0] else 0


@kernel
def busy_share(history_mw: Array, busy_mw: float) -> float:
    busy = monitored = 0
    for power_mw in history_mw.flat:
        monitored += int(power_mw < np.inf)
        busy += int(busy_mw < power_mw < np.inf)
    return busy / monitored if monitored else -1.0


@kernel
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


@kernel
def sum_resources(history_mw: Array, width: int, stride: int, resources_mw: Array) -> None:
    """From (slot, subchannel) to (start, slot)."""
    for start in range(resources_mw.shape[0]):
        for index in range(resources_mw.shape[1]):
            power_mw = 0.0
            for subchannel in range(start * stride, start * stride + width):
                power_mw += history_mw[index, subchannel]
            resources_mw[start, index] = power_mw


@kernel
def free_share(resources_mw: Array, period: int, threshold_mw: float) -> float:
    """The share of a period's candidates whose mean is under the threshold. Own slots are infinite."""
    starts, slots = resources_mw.shape
    free = 0
    for start in range(starts):
        for phase in range(period):
            sum_mw, occurrences, index = 0.0, 0, phase
            while index < slots:
                sum_mw += resources_mw[start, index]
                occurrences += 1
                index += period
            free += int(sum_mw < threshold_mw * max(occurrences, 1))
    share: float = free / (starts * period)
    return share


@kernel
def count_scis_since(scis: Array, heard: int, first_slot: int) -> int:
    """How many of a seat's newest SCIs are from `first_slot` on."""
    low, high = 0, min(heard, scis.size)
    while low < high:
        middle = (low + high + 1) >> 1
        if scis[(heard - middle) & (scis.size - 1)]["slot"] >= first_slot:
            low = middle
        else:
            high = middle - 1
    return low


@kernel
def copy_scis(ring: Array, heard: int, newest: Array) -> None:
    for index in range(newest.size):
        newest[index] = ring[(heard - newest.size + index) & (ring.size - 1)]


@kernel
def list_neighbours(links: LinkTable, seats: Array, constants: Array, seat: int, slot: int, table: Array) -> int:
    """Fill a row of NEIGHBOUR_COLUMNS for each neighbour, and return their number."""
    count = 0
    for link in range(links.row_start[seat], links.row_start[seat + 1]):
        memory = links.memory[links.reverse[link]]
        if links.flags[links.reverse[link]] & HEARD_LATELY and is_neighbour(memory, seats[seat], constants[0], slot):
            dx_m, dy_m = believed_offset_m(memory, seats[seat], constants[0], slot)
            row, sender = table[count], links.receiver[link]
            row[0], row[1], row[2], row[3] = sender, slot - memory["generated"], memory["x"], memory["y"]
            row[4], row[5], row[6] = memory["vx"], memory["vy"], memory["rri_ms"]
            row[7], row[8] = math.sqrt(dx_m * dx_m + dy_m * dy_m), seats[sender]["weight"]
            count += 1
    return count
