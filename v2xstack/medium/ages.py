"""What receivers know, and how old it is. Ages are integrated exactly, from one reception to the next."""

import math
from typing import Any

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.state import (
    DROPPED,
    HALF_DUPLEX,
    HEARD_LATELY,
    IN_RANGE,
    INTERFERENCE,
    NEIGHBOUR,
    NO_BIN,
    RECEIVED,
    TOO_WEAK,
    Books,
    LinkTable,
    State,
)


@kernel
def shortest(dx_m: float, ring_m: float) -> float:
    """A difference in x, the short way round. A `ring_m` of 0 is an open road."""
    if dx_m > 0.5 * ring_m:
        return dx_m - ring_m
    return dx_m + ring_m if dx_m < -0.5 * ring_m else dx_m


@kernel
def believed_offset_m(memory: Any, receiver: Any, constants: Any, slot: int) -> tuple[float, float]:
    """From a receiver to where a sender's last BSM, carried forward, puts the sender."""
    age_s = (slot - memory["generated"]) * constants["slot_s"]
    since_update_s = (slot - constants["update_slot"]) * constants["slot_s"]
    dx_m = memory["x"] + memory["vx"] * age_s - (receiver["x"] + receiver["vx"] * since_update_s)
    dy_m = memory["y"] + memory["vy"] * age_s - (receiver["y"] + receiver["vy"] * since_update_s)
    return shortest(dx_m, constants["wrap_m"]), dy_m


@kernel
def _book_true_age(books: Books, memory: Any, sender: Any, totals: Any, constants: Any, until: int) -> int:
    """Add a pair's age and tracking error since it was last booked. Returns the age at `until`."""
    since = max(int(memory["heard"]), constants["update_slot"])
    middle = 0.5 * (since + until)
    if memory["heard"] < memory["entered"] - constants["grace_slots"]:
        born, known_x, known_y = int(memory["entered"]), float(memory["entry_x"]), float(memory["entry_y"])
    else:
        born, known_x, known_y = int(memory["generated"]), float(memory["x"]), float(memory["y"])
        if constants["dead_reckoning"]:
            known_x += memory["vx"] * (middle - born) * constants["slot_s"]
            known_y += memory["vy"] * (middle - born) * constants["slot_s"]
    # The error at mid-span is its mean while the sender drives straight.
    since_update_s = (middle - constants["update_slot"]) * constants["slot_s"]
    dx_m = shortest(sender["x"] + sender["vx"] * since_update_s - known_x, constants["ring_m"])
    dy_m = sender["y"] + sender["vy"] * since_update_s - known_y
    totals["error_area"] += math.sqrt(dx_m * dx_m + dy_m * dy_m) * (until - since)
    totals["age_area"] += (middle - born) * (until - since)
    start, end = books.age_edges[since - born], books.age_edges[until - born]
    start[0] += 1.0
    start[1] += sender["weight"]
    end[0] -= 1.0
    end[1] -= sender["weight"]
    return until - born


@kernel
def _book_local_age(state: State, books: Books, memory: Any, weight: float, receiver: int, until: int) -> None:
    """The same span, as the receiver itself can measure it."""
    since = max(int(memory["heard"]), state.constants[0]["update_slot"])
    totals = books.totals[receiver]
    totals["local_age_area"] += (0.5 * (since + until) - memory["generated"]) * (until - since)
    cost = state.seats[receiver]["cost"]
    if cost >= 0:
        integral = books.cost_integrals[cost]
        oldest = integral.size - 1
        area = integral[min(until - memory["generated"], oldest)] - integral[min(since - memory["generated"], oldest)]
        totals["local_cost_area"] += weight * area


@kernel
def deliver(state: State, grant: Any, hits: Array, now: int) -> None:
    """Hand a BSM to the receivers at these places in its sender's row."""
    links, books, constants = state.links, state.books, state.constants[0]
    sender, totals = state.seats[grant["seat"]], books.totals[grant["seat"]]
    first_link = links.row_start[grant["seat"]]
    for hit in hits:
        link = first_link + hit
        memory, flags = links.memory[link], links.flags[link]
        if flags & IN_RANGE:
            totals["peak_age"] += _book_true_age(books, memory, sender, totals, constants, now)
            totals["deliveries"] += 1.0
            totals["latency"] += now - grant["generated"]
            if memory["heard"] > memory["entered"]:
                totals["gaps"] += 1.0
                totals["gap_slots"] += now - memory["heard"]
        if flags & NEIGHBOUR:
            _book_local_age(state, books, memory, sender["weight"], links.receiver[link], now)
        links.flags[link] = flags | HEARD_LATELY
        memory["heard"] = now
        if grant["generated"] > memory["generated"]:
            memory["generated"], memory["rri_ms"] = grant["generated"], grant["rri_ms"]
            memory["x"], memory["y"] = grant["x"], grant["y"]
            memory["vx"], memory["vy"] = grant["vx"], grant["vy"]


@kernel
def is_neighbour(memory: Any, receiver: Any, constants: Any, slot: int) -> bool:
    dx_m, dy_m = believed_offset_m(memory, receiver, constants, slot)
    is_near: bool = dx_m * dx_m + dy_m * dy_m < constants["range_m"] * constants["range_m"]
    return is_near and slot - memory["heard"] <= constants["memory_slots"]


@kernel
def open_books(state: State, pair_distance_m: Array, pair_gain: Array) -> int:
    """Give the links their gains and decide which count until the next update. Returns the oldest age."""
    links, constants = state.links, state.constants[0]
    now, oldest = constants["update_slot"], 0
    for seat in range(state.seats.size):
        sender = state.seats[seat]
        for link in range(links.row_start[seat], links.row_start[seat + 1]):
            distance_m = pair_distance_m[links.pair[link]]
            links.gain[link] = pair_gain[links.pair[link]]
            is_binned = distance_m < constants["max_distance_m"]
            links.distance_bin[link] = int(distance_m * constants["bins_per_m"]) if is_binned else NO_BIN
            before, memory, flags = links.flags[link], links.memory[link], 0
            if distance_m < constants["range_m"]:
                flags = IN_RANGE
                if not before & IN_RANGE:
                    memory["entered"], memory["entry_x"], memory["entry_y"] = now, sender["x"], sender["y"]
                is_silent = memory["heard"] < memory["entered"] - constants["grace_slots"]
                oldest = max(oldest, now - (memory["entered"] if is_silent else memory["generated"]))
            if before & HEARD_LATELY and now - memory["heard"] <= constants["memory_slots"]:
                flags |= HEARD_LATELY
                receiver = links.receiver[link]
                if is_neighbour(memory, state.seats[receiver], constants, now):
                    flags |= NEIGHBOUR
                    state.seats[receiver]["neighbours"] += 1
                    state.books.totals[receiver]["local_weight"] += sender["weight"]
            links.flags[link] = flags
    return oldest


@kernel
def close_books(state: State, books: Books, now: int) -> None:
    """Book everything since the last update into `books`. Nothing else changes, so it can be a copy."""
    links, constants = state.links, state.constants[0]
    for seat in range(state.seats.size):
        sender, totals = state.seats[seat], books.totals[seat]
        for link in range(links.row_start[seat], links.row_start[seat + 1]):
            flags = links.flags[link]
            if flags & IN_RANGE:
                _book_true_age(books, links.memory[link], sender, totals, constants, now)
                tally = links.tally[link]
                totals["pair_slots"] += now - constants["update_slot"]
                totals["half_duplex"] += _count(tally, HALF_DUPLEX)
                totals["too_weak"] += _count(tally, TOO_WEAK)
                totals["interference"] += _count(tally, INTERFERENCE)
                totals["received"] += _count(tally, RECEIVED)
                totals["dropped"] += totals["packets_dropped"]
            if flags & NEIGHBOUR:
                _book_local_age(state, books, links.memory[link], sender["weight"], links.receiver[link], now)


@kernel
def close_seats(state: State, books: Books, span: int, pool_span: int) -> None:
    """The same for what is measured per seat. `pool_span` counts the pool's slots alone."""
    for seat in range(state.seats.size):
        totals, rri_ms = books.totals[seat], state.seats[seat]["rri_ms"]
        if state.links.row_start[seat] < state.links.row_start[seat + 1]:
            totals["present_slots"], totals["busy_cells"] = span, books.busy_cells[seat]
            totals["sensed_cells"] = (pool_span - totals["transmissions"]) * state.air.sensed_mw.shape[1]
            if rri_ms:
                totals["rri_area"], totals["rri_slots"] = rri_ms * span, span
                books.rri_slots[rri_ms] += span


@kernel
def add_local_ages(seats: Array, totals: Array, span: int) -> None:
    """Add a finished update's mean over neighbours to each seat's running sums."""
    for index in range(seats.size):
        seat, sums = seats[index], totals[index]
        if seat["neighbours"]:
            seat["local_slots"] += span
            seat["local_age"] += sums["local_age_area"] / seat["neighbours"]
            seat["local_cost"] += sums["local_cost_area"] / sums["local_weight"]


@kernel
def count_by_distance(links: LinkTable, books: Books) -> None:
    """Add the outcomes since the last update to the distance bins."""
    for seat in range(books.totals.size):
        dropped = int(books.totals[seat]["packets_dropped"])
        for link in range(links.row_start[seat], links.row_start[seat + 1]):
            if links.distance_bin[link] != NO_BIN:
                counts, tally = books.by_distance[links.distance_bin[link]], links.tally[link]
                for outcome in range(DROPPED):
                    counts[outcome] += _count(tally, outcome)
                counts[DROPPED] += dropped


@kernel
def _count(tally: int, outcome: int) -> int:
    return (int(tally) >> (8 * outcome)) & 0xFF
