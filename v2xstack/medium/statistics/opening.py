"""The start of an update: where the UEs are, each link's gain, and which links count until the next one."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.links.geometry import link_lengths_m
from v2xstack.medium.links.rows import Row, add_at_receivers, at_receivers, in_row, prefetch_below, put, row_of
from v2xstack.medium.receivers.knowledge import Belief, believed_distance_m, is_remembered
from v2xstack.medium.state import (
    ADDRESSED,
    BINNED,
    HEARD_IN_RANGE,
    IN_RANGE,
    LOCAL_COUNT,
    NEIGHBOUR,
    REMEMBERED,
    SELECTIVE,
    SILENT,
    LinkTable,
    State,
)
from v2xstack.medium.statistics.ages import counted_from, prefetch_spans_below
from v2xstack.medium.vectors.operations import (
    VECTOR_SIZE,
    Vector,
    any_of,
    cast,
    item,
    item_numbers,
    load,
    prefetch,
    spread,
    store,
    take,
    where,
)

i32 = np.int32


@kernel
def place_ues(state: State, now: int, is_counting: bool, ues: Array, motion: Array) -> None:
    clock = state.clock[0]
    span = now - clock["update_slot"]
    clock["update_slot"], clock["is_counting"] = now, is_counting
    for index, ue in enumerate(ues):
        record = state.ues[ue]
        record["woken_slots"] = max(record["woken_slots"] - (span - record["sending_slots"]), 0)
        record["deaf_slots"] = record["sending_slots"] = 0
        state.is_measured[ue] = record["wants_measuring"]
        record["x"], record["y"] = motion[0, index], motion[1, index]
        record["vx"], record["vy"] = motion[2, index], motion[3, index]
        for axis in range(4):
            state.motion[axis, ue] = motion[axis, index]


@kernel
def open_counters(state: State, first_ue: int, stop_ue: int, pair_gain: Array) -> int:
    """For the rows of these senders. The gains are the same for all flows, and are copied for that of the BSMs.

    Returns the oldest age of a link in range.
    """
    now = i32(state.clock[0]["update_slot"])
    earliest = spread(now)
    for ue in range(first_ue, stop_ue):
        row = row_of(state.links, ue)
        if row.size and pair_gain.size:
            _copy_gains(state.links, ue, row, pair_gain)
        has_flow = state.senders[ue]["has_flow"] != 0
        is_counted = i32(has_flow and state.is_measured[ue] != 0)
        for place in range(0, row.size if has_flow or state.constants.is_bsm else 0, VECTOR_SIZE):
            born = _open_block(state, ue, row, place, now, is_counted)
            earliest = where(born < earliest, born, earliest)
    oldest = 0
    for index in range(VECTOR_SIZE):
        oldest = max(oldest, int(now - item(earliest, index)))
    return oldest


@kernel
def _copy_gains(links: LinkTable, ue: int, row: Row, pair_gain: Array) -> None:
    """Each block spills over into links that are written later."""
    own = links.own[ue]
    for link in range(row.begin, own + 1, VECTOR_SIZE):
        store(links.gain, link, take(pair_gain, load(links.pair, link)))
    first_pair = int(links.pair[own + 1])
    for link in range(own + 1, row.begin + row.size, VECTOR_SIZE):
        store(links.gain, link, load(pair_gain, first_pair + link - own - 1))


@kernel
def _open_block(state: State, ue: int, row: Row, place: int, now: Any, is_counted: Any) -> Vector:
    """Set a block's flags. Returns when each age was born, or `now` for a link out of range."""
    links, memory, constants, link = state.links, state.memory, state.constants, row.begin + place
    is_ours, before = in_row(row, place), cast(load(links.flags, link), i32)
    distance_m, is_other = link_lengths_m(state, ue, row, place), item_numbers() != links.own[ue] - link
    counts = is_ours & is_other & (at_receivers(row, place, state.is_measured) & is_counted != 0)
    if state.senders[ue]["has_flow"] == SELECTIVE:
        counts = counts & (before & ADDRESSED != 0)
    is_in_range = counts & (distance_m < constants.range_m)
    is_binned = counts & (distance_m < constants.max_distance_m * np.float32(state.clock[0]["is_counting"]))
    ahead = link + row.size
    prefetch(links.pair, ahead)
    prefetch(links.gain, ahead)
    flags, born = where(is_in_range, before & (IN_RANGE | SILENT | HEARD_IN_RANGE), 0), spread(now)
    if any_of(is_in_range | is_binned):
        prefetch_below(row, place, links.tally)
        put(links.tally, link, is_ours, 0)
    if any_of(is_in_range | (is_ours & (before & REMEMBERED != 0))):
        prefetch_spans_below(memory, row, place)
        prefetch_below(row, place, memory.vx)
        prefetch_below(row, place, memory.vy)
        heard = load(memory.heard, link)
        is_known = is_ours & is_remembered(heard, constants, now)
        is_entering = is_in_range & (flags == 0)
        if any_of(is_entering):
            is_silent = is_entering & (heard < i32(now - constants.grace_slots))
            flags = flags | cast(is_entering, i32) * IN_RANGE | cast(is_silent, i32) * SILENT
            entered, motion = counted_from(state, ue), state.motion
            driven_s = np.float32(entered - now) * constants.slot_s
            put(memory.entered, link, is_entering, entered)
            put(memory.entry_x, link, is_entering, motion[0, ue] + motion[2, ue] * driven_s)
            put(memory.entry_y, link, is_entering, motion[1, ue] + motion[3, ue] * driven_s)
        generated = load(memory.generated, link)
        born = where(is_in_range, generated, now)
        if any_of(flags & SILENT != 0):
            born = where(flags & SILENT != 0, load(memory.entered, link), born)
        belief = Belief(
            generated, load(memory.x, link), load(memory.y, link), load(memory.vx, link), load(memory.vy, link)
        )
        x_m, y_m = at_receivers(row, place, state.motion[0]), at_receivers(row, place, state.motion[1])
        is_near = believed_distance_m(belief, x_m, y_m, constants, now) < constants.range_m
        flags = flags | cast(is_known & is_near, i32) * NEIGHBOUR | cast(is_known, i32) * REMEMBERED
        add_at_receivers(row, place, state.counters.local[LOCAL_COUNT], cast(is_known & is_near, np.float64))
    store(links.flags, link, where(is_ours, flags | cast(is_binned, i32) * BINNED | before & ADDRESSED, before))
    return born
