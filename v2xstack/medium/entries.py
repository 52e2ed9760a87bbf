"""Where Python enters the compiled code. Each function takes the boxed `State`.

None returns an array: numba takes longer to wrap one than Python takes to pass one in.
"""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.medium import slot_loop
from v2xstack.medium.air import transmission
from v2xstack.medium.links import fading, geometry
from v2xstack.medium.receivers import decoding, neighbours, sensing
from v2xstack.medium.state import DELIVERED, LOCAL_COUNT
from v2xstack.medium.statistics import closing, opening


@compiled
def run_slots(box: Any, start: int, stop: int, reports: bool, catches_up: bool) -> int:
    return slot_loop.run_slots(box.content, start, stop, reports, catches_up)


@compiled
def enqueue_reported(box: Any, index: int, verdicts: Array) -> int:
    """`verdicts` are by UE, or empty. Returns the size of its sender's row."""
    state = box.content
    grant = state.scratch.reported[index]
    slot_loop.enqueue(state, grant)
    state.clock[0]["keeps_outcomes"], state.clock[0]["has_verdicts"] = True, verdicts.size > 0
    for ue in range(verdicts.size):
        state.scratch.verdicts[ue] = verdicts[ue]
    return int(state.links.row_start[grant["ue"] + 1] - state.links.row_start[grant["ue"]])


@compiled
def list_reported(box: Any, table: Array) -> int:
    """Fill the rows of `Medium.reported_packets`. Returns their number, or -1 while there is a backlog."""
    state = box.content
    for index in range(state.clock[0]["reported"]):
        grant, row = state.scratch.reported[index], table[index]
        row[0], row[1], row[2] = state.ues[grant["ue"]]["key"], index, state.scratch.on_air[index]
        row[3], row[4], row[5], row[6] = grant["ue"], grant["flow"], grant["generated"], grant["size_bytes"]
    return -1 if state.clock[0]["backlog"] else int(state.clock[0]["reported"])


@compiled
def list_reached(box: Any, ue: int) -> int:
    """Put the UEs that this sender's packet was just delivered to in the scratch space's hits."""
    state, count = box.content, 0
    begin = state.links.row_start[ue]
    for place in range(state.links.row_start[ue + 1] - begin):
        state.scratch.hits[count] = state.links.receiver[begin + place]
        count += state.scratch.outcomes[place] & DELIVERED != 0
    return count


@compiled
def sample_waiting(box: Any, now: int) -> int:
    return transmission.sample_waiting(box.content, now)


@compiled
def note_decision(box: Any, ue: int, now: int, rri_ms: int) -> None:
    closing.count_rri(box.content, ue, now)
    record = box.content.ues[ue]
    record["local_age"] = record["local_cost"] = record["local_slots"] = 0.0
    record["rri_ms"], record["decided_slot"] = rri_ms, now


@compiled
def place_ues(box: Any, now: int, is_counting: bool, ues: Array, motion: Array) -> None:
    opening.place_ues(box.content, now, is_counting, ues, motion)


@compiled
def measure_pairs(box: Any, pair_distance_m: Array) -> None:
    geometry.measure_pairs(box.content, pair_distance_m)


@compiled
def measure_row(box: Any, ue: int) -> None:
    geometry.measure(box.content, ue, box.content.scratch.lengths_m, 0)


@compiled
def open_counters(box: Any, is_fresh: bool, first_ue: int, stop_ue: int, pair_gain: Array) -> int:
    if is_fresh:
        sums = box.content.counters
        sums.totals.reshape(-1).view(np.float64)[:], sums.heard[:], sums.busy_cells[:], sums.local[:] = 0, 0, 0, 0
    return opening.open_counters(box.content, first_ue, stop_ue, pair_gain)


@compiled
def empty_tallies(box: Any) -> None:
    closing.empty_tallies(box.content)


@compiled
def close_counters(box: Any, now: int, pool_slots: int) -> None:
    closing.close_counters(box.content, now, pool_slots)


@compiled
def list_neighbours(box: Any, ue: int, slot: int, radius_m: float, table: Array) -> int:
    return neighbours.list_neighbours(box.content, ue, slot, radius_m, table)


@compiled
def local_sums(box: Any, ue: int) -> tuple[float, float, float]:
    record = box.content.ues[ue]
    return record["local_age"], record["local_cost"], record["local_slots"]


@compiled
def load_window(box: Any, ue: int, now: int, window_slots: int) -> int:
    return sensing.load_window(box.content, ue, now, window_slots)


@compiled
def busy_share(box: Any, ue: int, now: int, window_slots: int, recent_rows: int) -> float:
    state = box.content
    rows = sensing.load_window(state, ue, now, window_slots)
    return sensing.busy_share(
        state.scratch.window_mw[max(rows - recent_rows, 0) : rows].ravel(), state.constants.busy_mw
    )


@compiled
def fold(box: Any, ue: int, now: int, window_slots: int, grid: sensing.Grid, mean_mw: Array, deaf: Array) -> None:
    rows = sensing.load_window(box.content, ue, now, window_slots)
    sensing.fold(box.content.scratch.window_mw[:rows], grid, mean_mw, deaf)


@compiled
def free_shares(
    box: Any,
    ue: int,
    now: int,
    window_slots: int,
    periods: Array,
    width: int,
    stride: int,
    limit_mw: float,
    shares: Array,
) -> None:
    rows = sensing.load_window(box.content, ue, now, window_slots)
    sensing.free_shares(box.content.scratch.window_mw[:rows], periods, width, stride, limit_mw, shares)


@compiled
def summarise_view(box: Any, ue: int, now: int, window_slots: int, recent_rows: int) -> tuple[int, float, float, float]:
    record, count = box.content.ues[ue], int(box.content.counters.local[LOCAL_COUNT, ue])
    return count, record["local_age"], record["local_slots"], busy_share(box, ue, now, window_slots, recent_rows)


@compiled
def find_scis(box: Any, ue: int, first_slot: int, stop_slot: int) -> tuple[int, int]:
    return sensing.find_scis(box.content, ue, first_slot, stop_slot)


@compiled
def copy_scis(box: Any, ue: int, begin: int, scis: Array) -> None:
    sensing.copy_scis(box.content, ue, begin, scis)


@compiled
def copy_own_slots(box: Any, ue: int, first_slot: int, slots: Array) -> int:
    return sensing.copy_own_slots(box.content, ue, first_slot, slots)


@compiled
def copy_arriving(box: Any, grants: Array, power_mw: Array) -> None:
    for index in range(grants.size):
        fading.copy_arriving(box.content, grants[index], power_mw[index])


@compiled
def copy_required_sinr(box: Any, grants: Array, receivers: Array, sinr: Array) -> None:
    for index in range(grants.size):
        decoding.copy_required_sinr(box.content, grants[index], receivers, sinr[index])
