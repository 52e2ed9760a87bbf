"""What receivers know, and how old it is. Ages are integrated exactly, from one reception to the next.

Each link is booked up to the later of its last reception and the last update.
"""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel, summing_kernel
from v2xstack.medium.geometry import shortest
from v2xstack.medium.prefetch import prefetch
from v2xstack.medium.rows import find, gather, scatter_add
from v2xstack.medium.state import (
    HEARD_IN_RANGE,
    IN_RANGE,
    LANES,
    LOCAL_AGE,
    LOCAL_COST,
    LOCAL_COUNT,
    LOCAL_WEIGHT,
    NEIGHBOUR,
    SILENT,
    Memory,
    State,
)

f32, i32 = np.float32, np.int32


@kernel
def believed_distance_m(memory: Memory, link: Any, x_m: Any, y_m: Any, constants: Any, slot: Any) -> Any:
    """From a point to where a sender's last BSM, carried forward, puts the sender."""
    age_s = f32(i32(slot - memory.generated[link])) * constants.slot_s
    dx_m = shortest(memory.x[link] + memory.vx[link] * age_s - x_m, constants.wrap_m)
    dy_m = memory.y[link] + memory.vy[link] * age_s - y_m
    return np.sqrt(dx_m * dx_m + dy_m * dy_m)


@kernel
def is_neighbour(memory: Memory, link: Any, distance_m: Any, constants: Any, slot: Any) -> Any:
    return (distance_m < constants.range_m) & (memory.heard[link] >= i32(slot - constants.memory_slots))


@kernel
def _born(memory: Memory, link: Any, flags: Any) -> Any:
    """The time from which a pair's age counts. A blend, since a choice of arrays would become a gather."""
    entered, generated = memory.entered[link], memory.generated[link]
    return i32(generated + (entered - generated) * (flags & SILENT != 0))


@kernel
def _error_m(known: Any, sender: Any, constants: Any, since_update: Any, age: Any) -> Any:
    """The tracking error at some time. At mid-span it is the span's mean, while the sender drives straight.

    `known` is (x, y, vx, vy) as the receiver has it, and `sender` as it truly was at the last update.
    """
    reckoned_s = age * constants.slot_s if constants.dead_reckoning else f32(0)
    driven_s = since_update * constants.slot_s
    dx_m = shortest(sender[0] - known[0] + sender[2] * driven_s - known[2] * reckoned_s, constants.ring_m)
    dy_m = sender[1] - known[1] + sender[3] * driven_s - known[3] * reckoned_s
    return np.sqrt(dx_m * dx_m + dy_m * dy_m)


@kernel
def _motion_of(state: State, seat: int) -> Any:
    return state.motion[0, seat], state.motion[1, seat], state.motion[2, seat], state.motion[3, seat]


@kernel
def _steady_since(seat: Any, grant: Any) -> Any:
    """Every BSM that this sender generated since then has this velocity and RRI, so they need no writing."""
    if grant["vx"] != seat["sent_vx"] or grant["vy"] != seat["sent_vy"] or grant["rri_ms"] != seat["sent_rri_ms"]:
        seat["sent_vx"], seat["sent_vy"], seat["sent_rri_ms"] = grant["vx"], grant["vy"], grant["rri_ms"]
        seat["steady_since"] = seat["newest_sent"] + 1
    seat["newest_sent"] = max(seat["newest_sent"], grant["generated"])
    return seat["steady_since"]


@kernel
def deliver(state: State, grant: Any, hits: Array, now: Any, update: Any) -> None:
    """Hand a BSM to the receivers at these places in its sender's row.

    What it replaces goes into a packed table first: this loop then only moves data, and the arithmetic
    runs over the table as vectors.
    """
    links, memory, replaced = state.links, state.memory, state.scratch.replaced
    first_link, local_age = np.uint64(links.row_start[grant["seat"]]), state.books.local[LOCAL_AGE]
    generated, x_m, y_m = grant["generated"], grant["x"], grant["y"]
    steady_since = _steady_since(state.seats[grant["seat"]], grant)
    for index in range(0, hits.size, 3):
        link = first_link + np.uint64(hits[index])
        prefetch(links.flags, link)
        prefetch(memory.heard, link)
        prefetch(memory.generated, link)
        prefetch(memory.x, link)
        prefetch(memory.y, link)
    for index in range(hits.size):
        link = first_link + np.uint64(hits[index])
        flags, heard, known = i32(links.flags[link]), memory.heard[link], memory.generated[link]
        replaced.flags[index], replaced.heard[index], replaced.born[index] = flags, heard, known
        replaced.x[index], replaced.y[index] = memory.x[link], memory.y[link]
        if state.constants.dead_reckoning:
            is_reckoned = not flags & SILENT
            replaced.vx[index], replaced.vy[index] = memory.vx[link] * is_reckoned, memory.vy[link] * is_reckoned
        if flags & SILENT:
            replaced.born[index] = memory.entered[link]
            replaced.x[index], replaced.y[index] = memory.entry_x[link], memory.entry_y[link]
        span = int(now - max(heard, update)) * int(flags & NEIGHBOUR != 0)
        local_age[links.receiver[link]] += (2.0 * (now - known) - span) * span
        links.flags[link] = (flags & ~SILENT) | (flags & IN_RANGE) * HEARD_IN_RANGE
        memory.heard[link] = now
        if generated > known:
            memory.generated[link], memory.x[link], memory.y[link] = generated, x_m, y_m
            if known < steady_since:
                memory.vx[link], memory.vy[link], memory.rri_ms[link] = grant["vx"], grant["vy"], grant["rri_ms"]
    for lane in range(LANES):
        replaced.flags[np.uint64(hits.size + lane)] = 0
    book_replaced(state, grant, (hits.size + LANES - 1) // LANES * LANES, now, update)


@summing_kernel
def book_replaced(state: State, grant: Any, count: int, now: Any, update: Any) -> None:
    """Book the spans that a delivery ended."""
    replaced, sender = state.scratch.replaced, _motion_of(state, grant["seat"])
    deliveries = gaps = i32(0)
    peak_age = twice_age_area = gap_slots = 0.0
    error_area = f32(0)
    for index in range(count):
        flags, heard = replaced.flags[index], replaced.heard[index]
        span = i32(now - max(heard, update) if flags & IN_RANGE else 0)
        age = i32(now - replaced.born[index] if flags & IN_RANGE else 0)
        known, half_span = (
            (replaced.x[index], replaced.y[index], replaced.vx[index], replaced.vy[index]),
            f32(0.5) * f32(span),
        )
        error_m = _error_m(known, sender, state.constants, f32(i32(now - update)) - half_span, f32(age) - half_span)
        error_area += error_m * f32(span)
        twice_age_area += (2.0 * age - span) * span
        peak_age += i32(age if flags & HEARD_IN_RANGE else 0)
        gap_slots += i32(now - heard if flags & HEARD_IN_RANGE else 0)
        deliveries, gaps = i32(deliveries + (flags & IN_RANGE)), i32(gaps + i32(flags & HEARD_IN_RANGE != 0))
    totals = state.books.totals[grant["seat"]]
    totals["age_area"] += 0.5 * twice_age_area
    totals["error_area"] += error_area
    totals["deliveries"] += deliveries
    totals["peak_age"] += peak_age
    totals["latency"] += deliveries * (now - grant["generated"])
    totals["gaps"] += gaps
    totals["gap_slots"] += gap_slots


@kernel
def book_ramp(state: State, seat: int, link: Any, now: int) -> None:
    """Add a link's span to what needs a table: the spread of ages, and the receiver's local cost."""
    books, memory, flags, clock = state.books, state.memory, int(state.links.flags[link]), state.clock[0]
    since, weight = max(int(memory.heard[link]), clock["update_slot"]), state.seats[seat]["weight"]
    if flags & IN_RANGE and clock["is_counting"]:
        born = int(_born(memory, link, flags))
        start, end = books.age_edges[np.uint64(since - born)], books.age_edges[np.uint64(now - born)]
        start[0] += 1.0
        start[1] += weight
        end[0] -= 1.0
        end[1] -= weight
    if books.cost_integrals.size and flags & NEIGHBOUR:
        receiver, known = state.links.receiver[link], int(memory.generated[link])
        if state.seats[receiver]["cost"] >= 0:
            integral = books.cost_integrals[state.seats[receiver]["cost"]]
            area = integral[min(now - known, integral.size - 1)] - integral[min(since - known, integral.size - 1)]
            books.local[LOCAL_COST, receiver] += weight * area
            books.local[LOCAL_WEIGHT, receiver] += weight * (now - since)


@kernel
def needs_ramps(state: State) -> bool:
    return bool(state.clock[0]["is_counting"] or state.books.cost_integrals.size)


@kernel
def open_row(state: State, seat: int, x_m: Array, y_m: Array, now: Any) -> Any:
    """Decide which of a sender's links count until the next update. Returns when the oldest was born."""
    links, memory, constants = state.links, state.memory, state.constants
    begin, end = links.row_start[seat], links.row_start[seat + 1]
    flags, link_m, entering = links.flags[begin:end], links.distance_m[begin:end], state.scratch.outcomes
    state.scratch.outcome_words[flags.size >> 3] = 0
    earliest = now
    for place in range(flags.size):
        link, before = np.uint64(begin) + np.uint64(place), i32(flags[place])
        is_in_range = link_m[place] < constants.range_m
        kept = i32(before & (IN_RANGE | SILENT | HEARD_IN_RANGE) if is_in_range else 0)
        entering[place] = is_in_range & (kept == 0)
        born = _born(memory, link, before)
        earliest = min(earliest, born if kept else now)
        distance_m = believed_distance_m(memory, link, x_m[place], y_m[place], constants, now)
        flags[place] = kept | (NEIGHBOUR if is_neighbour(memory, link, distance_m, constants, now) else 0)
    for hit in state.scratch.hits[: find(state.scratch, flags.size, 1)]:
        link = np.uint64(begin + hit)
        flags[hit] |= IN_RANGE | SILENT if memory.heard[link] < now - constants.grace_slots else IN_RANGE
        memory.entered[link], memory.entry_x[link], memory.entry_y[link] = (
            now,
            state.motion[0, seat],
            state.motion[1, seat],
        )
        earliest = min(earliest, _born(memory, link, flags[hit]))
    return earliest


@kernel
def open_books(state: State) -> int:
    """`open_row` for every sender. Returns the oldest age."""
    links, now = state.links, i32(state.clock[0]["update_slot"])
    earliest = now
    for seat in range(state.seats.size):
        receivers = links.receiver[links.row_start[seat] : links.row_start[seat + 1]]
        x_m, y_m = state.motion[0], state.motion[1]
        if receivers.size < x_m.size:
            gather(x_m, receivers, state.scratch.vectors[0])
            gather(y_m, receivers, state.scratch.vectors[1])
            x_m, y_m = state.scratch.vectors[0], state.scratch.vectors[1]
        earliest = min(earliest, open_row(state, seat, x_m, y_m, now))
    return int(now - earliest)


@summing_kernel
def close_row(state: State, totals: Any, seat: int, now: Any, update: Any) -> None:
    """Book a sender's true ages and tracking errors up to `now`."""
    links, memory, constants = state.links, state.memory, state.constants
    sender = _motion_of(state, seat)
    begin, twice_age_area, error_area = np.uint64(links.row_start[seat]), 0.0, f32(0)
    for place in range(links.row_start[seat + 1] - links.row_start[seat]):
        link = begin + np.uint64(place)
        flags, since = i32(links.flags[link]), max(memory.heard[link], update)
        span = i32(now - since if flags & IN_RANGE else 0)
        age_now = i32(now - _born(memory, link, flags))
        half_span = f32(0.5) * f32(span)
        middle, age = f32(i32(now - update)) - half_span, f32(age_now) - half_span
        silent = f32(1) if flags & SILENT else f32(0)
        x_m = memory.x[link] * (f32(1) - silent) + memory.entry_x[link] * silent
        y_m = memory.y[link] * (f32(1) - silent) + memory.entry_y[link] * silent
        known = (x_m, y_m, memory.vx[link] * (f32(1) - silent), memory.vy[link] * (f32(1) - silent))
        error_area += _error_m(known, sender, constants, middle, age) * f32(span)
        twice_age_area += (2.0 * age_now - span) * span
    totals["age_area"] += 0.5 * twice_age_area
    totals["error_area"] += error_area


@kernel
def close_local_row(state: State, seat: int, now: Any, update: Any) -> None:
    """Book a sender's age as each of its receivers can measure it."""
    begin, end = state.links.row_start[seat], state.links.row_start[seat + 1]
    flags, heard, known = state.links.flags[begin:end], state.memory.heard[begin:end], state.memory.generated[begin:end]
    twice_area, counts = state.scratch.sums[0], state.scratch.sums[1]
    for place in range(flags.size):
        span, age_now = i32(now - max(heard[place], update)), i32(now - known[place])
        counts[place] = 1.0 if flags[place] & NEIGHBOUR else 0.0
        twice_area[place] = (2.0 * age_now - span) * span * counts[place]
    scatter_add(state.books.local[LOCAL_AGE], state.links.receiver[begin:end], twice_area)
    scatter_add(state.books.local[LOCAL_COUNT], state.links.receiver[begin:end], counts)
