"""Transmissions that wait to be received.

Receiving one touches a hundred cache lines of its sender's row. Those come faster in the order of the rows than in
the order of time, and nothing reads them before the update ends or a vehicle asks for its neighbours.
Each sender keeps its own order and sums over senders are of whole numbers, so the wait changes no result.
"""

from typing import Any

from v2xstack.core.compiling import kernel
from v2xstack.medium.lanes import prefetch
from v2xstack.medium.reception import prefetch_for, receive
from v2xstack.medium.state import State

_TURNS_AHEAD = 4


@kernel
def enqueue(state: State, grant: Any) -> None:
    state.scratch.backlog[state.clock[0]["backlog"]] = grant
    state.clock[0]["backlog"] += 1


@kernel
def can_wait(state: State) -> bool:
    """It must have room for another slot."""
    clock = state.clock[0]
    has_room = clock["backlog"] + state.air.grants.size <= state.scratch.backlog.size
    return bool(clock["may_wait"] and has_room and not clock["keeps_outcomes"])


@kernel
def receive_backlog(state: State) -> None:
    backlog, turns = state.scratch.backlog, state.scratch.turns[: state.clock[0]["backlog"]]
    for index in range(turns.size):
        turns[index] = index
    if state.clock[0]["may_wait"] and 8 * turns.size > state.seats.size:
        _sort_by_seat(state, turns.size)
    for index in range(turns.size):
        if index + _TURNS_AHEAD < turns.size:
            prefetch(backlog, turns[index + _TURNS_AHEAD])
        if index + 1 < turns.size and backlog[turns[index + 1]]["seat"] != backlog[turns[index]]["seat"]:
            prefetch_for(state, backlog[turns[index + 1]])
        receive(state, backlog[turns[index]])
    state.clock[0]["backlog"] = 0


@kernel
def _sort_by_seat(state: State, count: int) -> None:
    """A counting sort, which keeps each sender's order."""
    backlog, starts = state.scratch.backlog, state.scratch.seat_turns
    for seat in range(starts.size):
        starts[seat] = 0
    for index in range(count):
        starts[backlog[index]["seat"] + 1] += 1
    for seat in range(1, starts.size):
        starts[seat] += starts[seat - 1]
    for index in range(count):
        state.scratch.turns[starts[backlog[index]["seat"]]] = index
        starts[backlog[index]["seat"]] += 1
