"""Where Python enters the compiled code. Each function takes the boxed `State`."""

from typing import Any

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.medium import books, geometry, history, neighbours, ranges, reception, slots


@compiled
def run_slots(box: Any, start: int, stop: int) -> None:
    slots.run_slots(box.content, start, stop)


@compiled
def sample_waiting(box: Any, now: int) -> None:
    slots.sample_waiting(box.content, now)


@compiled
def measure(box: Any, pair_distance_m: Array) -> None:
    state = box.content
    geometry.measure(state.links, state.motion, state.constants.wrap_m, pair_distance_m)


@compiled
def open_books(box: Any, pair_gain: Array) -> int:
    return ranges.open_books(box.content, pair_gain)


@compiled
def close_books(box: Any, now: int, pool_slots: int) -> None:
    books.close_books(box.content, now, pool_slots)


@compiled
def list_neighbours(box: Any, seat: int, slot: int, table: Array) -> int:
    return neighbours.list_neighbours(box.content, seat, slot, table)


@compiled
def local_sums(box: Any, seat: int) -> tuple[float, float, float]:
    record = box.content.seats[seat]
    return record["local_age"], record["local_cost"], record["local_slots"]


@compiled
def note_decision(box: Any, seat: int, rri_ms: int) -> None:
    record = box.content.seats[seat]
    record["rri_ms"], record["local_age"], record["local_cost"], record["local_slots"] = rri_ms, 0, 0, 0


@compiled
def copy_scis(box: Any, seat: int, first_slot: int, stop_slot: int, scis: Array) -> int:
    return history.copy_scis(box.content, seat, first_slot, stop_slot, scis)


@compiled
def own_slots(box: Any, seat: int, first_slot: int) -> Array:
    return history.own_slots(box.content.air.sent_slots[seat], box.content.seats[seat]["slots_sent"], first_slot)


@compiled
def copy_gains(box: Any, grant: Any, slot: int, gains: Array) -> None:
    reception.copy_gains(box.content, grant, slot, gains)
