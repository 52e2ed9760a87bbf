"""The slot loop, and the backlog of transmissions that wait to be received.

Receiving one touches a hundred cache lines of its sender's row. Those come faster in the order of the rows than in
the order of time, and nothing reads them before the update ends or a vehicle asks for its neighbours.
Each sender keeps its own order and sums over senders are of whole numbers, so the wait changes no result.
"""

from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import kernel
from v2xstack.medium.air.transmission import move_on, transmit
from v2xstack.medium.links.fading import faded_row
from v2xstack.medium.receivers.decoding import decode, prefetch_for
from v2xstack.medium.state import State
from v2xstack.medium.statistics.deliveries import deliver
from v2xstack.medium.vectors.operations import prefetch

_TURNS_AHEAD = 4


@kernel
def run_slots(state: State, start: int, stop: int, reports: bool, catches_up: bool) -> int:
    """Returns 0 once it has run up to `stop`. Unless it `catches_up`, it may leave a backlog.

    It ends early after a slot with a packet that is no BSM or, if it `reports`, with any packet. It then returns the
    number of the next slot, and the grants are in `Scratch.reported`, for Python to have received one by one.
    """
    for slot in range(start, stop + 1):
        if not _can_wait(state) or (catches_up and slot == stop):
            _receive_backlog(state)
        if slot == stop:
            break
        on_air = state.scratch.on_air[: transmit(state, slot)]
        if (reports and on_air.size) or has_other_flows(state, on_air):
            set_aside(state, on_air)
            return slot + 1
        for row in on_air:
            enqueue(state, state.air.grants[row])
            move_on(state, row)
    return 0


@kernel
def has_other_flows(state: State, on_air: Array) -> bool:
    found = False
    for row in on_air:
        found |= state.air.grants[row]["flow"] != 0
    return found


@kernel
def set_aside(state: State, on_air: Array) -> None:
    """Into `Scratch.reported`."""
    for index in range(on_air.size):
        state.scratch.reported[index] = state.air.grants[on_air[index]]
        move_on(state, on_air[index])
    state.clock[0]["reported"] = on_air.size


@kernel
def enqueue(state: State, grant: Any) -> None:
    state.scratch.backlog[state.clock[0]["backlog"]] = grant
    state.clock[0]["backlog"] += 1


@kernel
def _can_wait(state: State) -> bool:
    """It must have room for another slot."""
    clock = state.clock[0]
    return bool(clock["may_wait"] and clock["backlog"] + state.air.grants.size <= state.scratch.backlog.size)


@kernel
def _receive_backlog(state: State) -> None:
    backlog, turns = state.scratch.backlog, state.scratch.turns[: state.clock[0]["backlog"]]
    for index in range(turns.size):
        turns[index] = index
    if state.clock[0]["may_wait"] and 8 * turns.size > state.ues.size:
        _sort_by_ue(state, turns.size)
    for index in range(turns.size):
        if index + _TURNS_AHEAD < turns.size:
            prefetch(backlog, turns[index + _TURNS_AHEAD])
        if index + 1 < turns.size and backlog[turns[index + 1]]["ue"] != backlog[turns[index]]["ue"]:
            prefetch_for(state, backlog[turns[index + 1]])
        receive(state, backlog[turns[index]])
    clock = state.clock[0]
    clock["backlog"], clock["keeps_outcomes"], clock["has_verdicts"] = 0, False, False


@kernel
def receive(state: State, grant: Any) -> None:
    """`grant` is as it stood when it was sent."""
    row = faded_row(state, grant)
    decode(state, grant, row)
    deliver(state, grant, row, np.int32(grant["slot"] + 1))


@kernel
def _sort_by_ue(state: State, count: int) -> None:
    """A counting sort, which keeps each sender's order."""
    backlog, starts = state.scratch.backlog, state.scratch.ue_turns
    for ue in range(starts.size):
        starts[ue] = 0
    for index in range(count):
        starts[backlog[index]["ue"] + 1] += 1
    for ue in range(1, starts.size):
        starts[ue] += starts[ue - 1]
    for index in range(count):
        state.scratch.turns[starts[backlog[index]["ue"]]] = index
        starts[backlog[index]["ue"]] += 1
