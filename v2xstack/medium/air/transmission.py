"""One slot: who sends, and what power arrives where."""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.air.power import SUMS, SlotPower, add_scaled, clear, count_busy, plane_count, power_in
from v2xstack.medium.links.fading import faded_row
from v2xstack.medium.links.rows import add_at_receivers, find, prefetch_links, row_of
from v2xstack.medium.state import NO_SLOT, SUM, State
from v2xstack.medium.vectors.operations import VECTOR_SIZE, cast, load, prefetch, spread, store, total

_NO_ROW = 2**32 - 1
_ROWS_AHEAD = 2
_LAST_KEY = 2**63 - 1


@kernel
def transmit(state: State, slot: int) -> int:
    """Returns how many grants were due. Their rows are in `Scratch.on_air`."""
    air, on_air = state.air, state.scratch.on_air[: _collect(state, slot)]
    ring_row = slot % air.planes_mw.shape[0]
    air.is_by_allocation[ring_row] = _count_allocations(air.grants, on_air) <= SUMS
    power = power_in(air, ring_row)
    _radiate(state, on_air, power)
    for row in on_air:
        sender = state.ues[air.grants[row]["ue"]]
        sender["sending_slots"] += 1
        if sender["self_gain"] < 0:
            sender["deaf_slots"] += 1
            for plane in range(plane_count(power)):
                power.planes_mw[plane, air.grants[row]["ue"]] = np.nan
    if on_air.size:
        count_busy(power, state.constants.busy_mw, state.counters.busy_cells)
    return on_air.size


@kernel
def sample_waiting(state: State, now: int) -> int:
    """Fill in the BSMs that were generated before `now`, while the old velocities are still at hand.

    Returns how many slots the oldest has waited.
    """
    longest_wait = 0
    for row in range(state.air.grants.size):
        if state.air.due_slot[row] != NO_SLOT and state.air.grants[row]["generated"] < now:
            _sample(state, state.air.grants[row])
            longest_wait = max(longest_wait, now - int(state.air.grants[row]["generated"]))
    return longest_wait


@kernel
def _sample(state: State, grant: Any) -> None:
    if not grant["sampled"]:
        ue = state.ues[grant["ue"]]
        since_update_s = (grant["generated"] - state.clock[0]["update_slot"]) * state.constants.slot_s
        grant["x"] = ue["x"] + ue["vx"] * since_update_s
        grant["y"] = ue["y"] + ue["vy"] * since_update_s
        grant["vx"], grant["vy"], grant["sampled"] = ue["vx"], ue["vy"], 1


@kernel
def _collect(state: State, slot: int) -> int:
    """List the slot's grants by allocation, then by node key: sums must not depend on the order of the UEs."""
    air, rows, keys, on_air = state.air, state.scratch.due, state.scratch.sort_keys, state.scratch.on_air
    count = find(air.due_slot, air.due_slot.size, slot, -1, rows)
    for row in rows[:count]:
        prefetch(air.grants, row)
    for row in rows[:count]:
        prefetch(state.ues, air.grants[row]["ue"])
        prefetch(state.links.row_start, air.grants[row]["ue"])
        prefetch(state.links.block_start, air.grants[row]["ue"])
    for index in range(count):
        grant = air.grants[rows[index]]
        _sample(state, grant)
        grant["slot"], on_air[index] = slot, _NO_ROW
        allocation = (np.int64(air.mask_ranks[grant["mask"]]) * 32 + grant["subchannel"]) * 32 + grant["width"]
        keys[index] = (allocation << 32) | state.ues[grant["ue"]]["key"]
    store(keys, count, spread(np.int64(_LAST_KEY)))
    # A key's rank is the number of smaller ones. Counting them has no branch to mispredict, unlike sorting.
    for index in range(count):
        smaller = spread(np.int32(0))
        for start in range(0, count, VECTOR_SIZE):
            smaller += cast(load(keys, start) < keys[index], np.int32)
        rank = int(total(smaller))
        while on_air[rank] != _NO_ROW:  # two nodes have one key
            rank += 1
        on_air[rank] = rows[index]
    return count


@kernel
def _ends_allocation(grants: Array, on_air: Array, index: int) -> bool:
    """Grants share an allocation if they have the same subchannels and emission mask."""
    if index + 1 == on_air.size:
        return True
    grant, other = grants[on_air[index]], grants[on_air[index + 1]]
    is_apart = (grant["subchannel"] != other["subchannel"]) | (grant["width"] != other["width"])
    return bool(is_apart | (grant["mask"] != other["mask"]))


@kernel
def _count_allocations(grants: Array, on_air: Array) -> int:
    count = 0
    for index in range(on_air.size):
        count += _ends_allocation(grants, on_air, index)
    return count


@kernel
def _radiate(state: State, on_air: Array, power: SlotPower) -> None:
    """Sum the senders of each allocation. If there are many allocations, spread each sum over the subchannels."""
    links, grants, summed = state.links, state.air.grants, 0
    for plane in range(plane_count(power)):
        clear(power.planes_mw[plane])
    if not power.is_by_allocation:
        clear(state.scratch.vectors[SUM])
    for index in range(on_air.size):
        grant = grants[on_air[index]]
        sum_mw = power.planes_mw[summed] if power.is_by_allocation else state.scratch.vectors[SUM]
        row, power_mw = faded_row(state, grant), grant["power_mw"]
        if index + _ROWS_AHEAD < on_air.size:
            prefetch_links(row_of(links, grants[on_air[index + _ROWS_AHEAD]]["ue"]))
        for place in range(0, row.size, VECTOR_SIZE):
            add_at_receivers(row, place, sum_mw, load(row.gains, place) * power_mw)
        sum_mw[grant["ue"]] += max(state.ues[grant["ue"]]["self_gain"], np.float32(0)) * power_mw
        if _ends_allocation(grants, on_air, index):
            _finish_sum(
                power, summed, sum_mw, state.air.power_shares[grant["mask"], grant["subchannel"], grant["width"]]
            )
            summed += 1


@kernel
def _finish_sum(power: SlotPower, plane: int, sum_mw: Array, shares: Array) -> None:
    for subchannel in range(shares.size):
        if power.is_by_allocation:
            power.shares[subchannel, plane] = shares[subchannel]
        else:
            add_scaled(power.planes_mw[subchannel], sum_mw, shares[subchannel])
    if not power.is_by_allocation:
        clear(sum_mw)


@kernel
def move_on(state: State, row: int) -> None:
    grant = state.air.grants[row]
    if state.air.sent_slots.size and state.ues[grant["ue"]]["self_gain"] < 0:
        ue = state.ues[grant["ue"]]
        state.air.sent_slots[grant["ue"], ue["slots_sent"] % state.air.sent_slots.shape[1]] = grant["slot"]
        ue["slots_sent"] += 1
    grant["count"] -= 1
    grant["packet"] += 1
    grant["generated"] += grant["period"]
    grant["sampled"] = 0
    state.air.due_slot[row] = state.air.due_slot[row] + grant["period"] if grant["count"] else NO_SLOT
