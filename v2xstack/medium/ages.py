"""What receivers know, and how old it is. Ages are integrated exactly, from one reception to the next.

Each link is booked up to the later of its last reception and the last update.
"""

from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.compiling import kernel
from v2xstack.medium.geometry import length_m
from v2xstack.medium.lanes import Lanes, any_of, cast, load, spread, where
from v2xstack.medium.state import IN_RANGE, LOCAL_COST, LOCAL_WEIGHT, NEIGHBOUR, SILENT, Constants, State

f32, f64, i32 = np.float32, np.float64, np.int32


class Belief(NamedTuple):
    """Where a block's receivers take their sender to have been, when, and at what velocity."""

    born: Lanes
    x: Lanes
    y: Lanes
    vx: Lanes
    vy: Lanes


class Spans(NamedTuple):
    """From the last booking to now. All are 0 for a link that is left out."""

    age: Lanes  # at the end
    twice_age_area: Lanes
    error_area: Lanes


@kernel
def believed_distance_m(belief: Belief, x_m: Any, y_m: Any, constants: Constants, slot: Any) -> Lanes:
    """From a point to where a sender's last BSM, carried forward, puts the sender."""
    age_s = cast(slot - belief.born, f32) * constants.slot_s
    return length_m(belief.x + belief.vx * age_s - x_m, belief.y + belief.vy * age_s - y_m, constants.wrap_m)


@kernel
def is_remembered(heard: Lanes, constants: Constants, slot: Any) -> Lanes:
    """A neighbour is a sender that is remembered and believed to be in range."""
    return heard >= i32(slot - constants.memory_slots)


@kernel
def unbooked(state: State, link: int, now: Any) -> Lanes:
    heard, update = load(state.memory.heard, link), i32(state.clock[0]["update_slot"])
    return now - where(heard > update, heard, update)


@kernel
def twice_area(age: Lanes, span: Lanes) -> Lanes:
    """Under an age that rose for `span` slots up to `age`. Twice that is whole, so its sums are exact."""
    return (cast(age, f64) * 2.0 - cast(span, f64)) * cast(span, f64)


@kernel
def _tracked(state: State, link: int, is_silent: Lanes) -> Belief:
    """What the true age and the tracking error count from: the last BSM, or the moment of coming into range."""
    memory = state.memory
    born, x_m, y_m = load(memory.generated, link), load(memory.x, link), load(memory.y, link)
    vx_mps = vy_mps = spread(f32(0))
    if state.constants.dead_reckoning:
        vx_mps, vy_mps = where(is_silent, 0, load(memory.vx, link)), where(is_silent, 0, load(memory.vy, link))
    if any_of(is_silent):
        born = where(is_silent, load(memory.entered, link), born)
        x_m = where(is_silent, load(memory.entry_x, link), x_m)
        y_m = where(is_silent, load(memory.entry_y, link), y_m)
    return Belief(born, x_m, y_m, vx_mps, vy_mps)


@kernel
def true_spans(state: State, seat: int, link: int, flags: Lanes, span: Lanes, now: Any) -> Spans:
    """The spans of a block's links whose `flags` say that they are in range.

    The tracking error is taken at mid-span, which gives its mean while the sender drives straight.
    """
    constants, motion, is_in_range = state.constants, state.motion, flags & IN_RANGE != 0
    known = _tracked(state, link, flags & SILENT != 0)
    age, span = where(is_in_range, now - known.born, 0), where(is_in_range, span, 0)
    half_span = cast(span, f32) * f32(0.5)
    driven_s = (f32(now - state.clock[0]["update_slot"]) - half_span) * constants.slot_s
    reckoned_s = (cast(age, f32) - half_span) * constants.slot_s
    dx_m = motion[0, seat] - known.x + motion[2, seat] * driven_s - known.vx * reckoned_s
    dy_m = motion[1, seat] - known.y + motion[3, seat] * driven_s - known.vy * reckoned_s
    return Spans(age, twice_area(age, span), length_m(dx_m, dy_m, constants.ring_m) * cast(span, f32))


@kernel
def book_ramp(state: State, seat: int, link: Any, now: int) -> None:
    """Add a link's span to what needs a table: the spread of ages, and the receiver's local cost."""
    books, memory, flags, clock = state.books, state.memory, int(state.links.flags[link]), state.clock[0]
    since, weight = max(int(memory.heard[link]), clock["update_slot"]), state.seats[seat]["weight"]
    if flags & IN_RANGE and clock["is_counting"]:
        born = int(memory.entered[link] if flags & SILENT else memory.generated[link])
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
