"""How old the receivers' knowledge is. Ages are integrated exactly, from one reception to the next.

Each link is counted up to the later of its last reception and the last update.
"""

from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.compiling import kernel
from v2xstack.medium.links.geometry import length_m
from v2xstack.medium.links.rows import Row, add_at_receivers, append, prefetch_below
from v2xstack.medium.receivers.knowledge import Belief
from v2xstack.medium.state import IN_RANGE, LOCAL_AGE, LOCAL_COST, LOCAL_WEIGHT, NEIGHBOUR, SILENT, Memory, State
from v2xstack.medium.vectors.operations import Vector, any_of, cast, item, item_numbers, load, spread, where

f32, f64, i32 = np.float32, np.float64, np.int32


class Spans(NamedTuple):
    """From the last counting to now. All are 0 for a link that is left out."""

    length: Vector
    age: Vector  # at the end
    twice_age_area: Vector
    error_area: Vector


@kernel
def prefetch_spans_below(memory: Memory, row: Row, place: int) -> None:
    """Start to fetch what counting the next row's spans will read."""
    prefetch_below(row, place, memory.heard)
    prefetch_below(row, place, memory.generated)
    prefetch_below(row, place, memory.x)
    prefetch_below(row, place, memory.y)


@kernel
def counted_from(state: State, ue: int) -> Any:
    """The start of the update, or the slot within it in which a UE became a sender of the flow."""
    return max(i32(state.clock[0]["update_slot"]), state.senders[ue]["enrolled_slot"])


@kernel
def uncounted(state: State, link: int, start: Any, now: Any) -> Vector:
    heard = load(state.memory.heard, link)
    return now - where(heard > start, heard, start)


@kernel
def twice_area(age: Vector, span: Vector) -> Vector:
    """Under an age that rose for `span` slots up to `age`. Twice that is whole, so its sums are exact."""
    return (cast(age, f64) * 2.0 - cast(span, f64)) * cast(span, f64)


@kernel
def _tracked(state: State, link: int, is_silent: Vector) -> Belief:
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
def true_spans(state: State, ue: int, link: int, flags: Vector, span: Vector, now: Any) -> Spans:
    """The spans of a block's links whose `flags` say that they are in range.

    The tracking error is taken at mid-span, which gives its mean while the sender drives straight.
    """
    constants, motion, is_in_range = state.constants, state.motion, flags & IN_RANGE != 0
    known = _tracked(state, link, flags & SILENT != 0)
    age, span = where(is_in_range, now - known.born, 0), where(is_in_range, span, 0)
    half_span = cast(span, f32) * f32(0.5)
    driven_s = (f32(now - state.clock[0]["update_slot"]) - half_span) * constants.slot_s
    reckoned_s = (cast(age, f32) - half_span) * constants.slot_s
    dx_m = motion[0, ue] - known.x + motion[2, ue] * driven_s - known.vx * reckoned_s
    dy_m = motion[1, ue] - known.y + motion[3, ue] * driven_s - known.vy * reckoned_s
    return Spans(span, age, twice_area(age, span), length_m(dx_m, dy_m, constants.ring_m) * cast(span, f32))


@kernel
def count_local(state: State, ue: int, row: Row, place: int, flags: Vector, span: Vector, now: Any) -> None:
    """Count a block's spans as the receivers themselves can measure them, if `flags` make them neighbours."""
    counters, is_neighbour = state.counters, flags & NEIGHBOUR != 0
    age = now - load(state.memory.generated, row.begin + place)
    add_at_receivers(row, place, counters.local[LOCAL_AGE], twice_area(age, where(is_neighbour, span, 0)))
    if not counters.cost_integrals.size:
        return
    hits, weight = state.scratch.hits, state.ues[ue]["weight"]
    for index in hits[: append(hits, 0, is_neighbour, item_numbers())]:
        receiver, last_age = row.receivers[place + index], int(item(age, index))
        if state.ues[receiver]["cost"] >= 0:
            integral, slots = counters.cost_integrals[state.ues[receiver]["cost"]], int(item(span, index))
            area = integral[last_age] - integral[last_age - slots]
            counters.local[LOCAL_COST, receiver] += weight * area
            counters.local[LOCAL_WEIGHT, receiver] += weight * slots
