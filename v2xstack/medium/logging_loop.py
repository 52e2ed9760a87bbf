"""The slot loop of a run that someone listens to: it notes each transmission, and what became of it on each link.

Nothing here is compiled before that. It changes no result.
"""

from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.air.transmission import transmit
from v2xstack.medium.links import geometry
from v2xstack.medium.links.fading import faded_row
from v2xstack.medium.receivers.decoding import prefetch_for
from v2xstack.medium.slot_loop import has_other_flows, receive, set_aside
from v2xstack.medium.state import CAUSE_BITS, DELIVERED, IN_RANGE, INTERFERENCE, RECEIVED, UNADDRESSED, LinkTable, State

# Why `run_slots` has ended: at its last slot, or after one that is for Python to receive, did not fit, or was noted.
AT_END, UNRECEIVED, UNNOTED, NOTED = range(4)
# Bits of a logged outcome, above those of the medium's. An UNADDRESSED one is not logged, so its bit is free.
WAS_IN_RANGE, WHILE_SENDING, OVERLAPS = 64, 128, 256
# Bits of `Log.interest`.
OF_PACKETS, OF_LINKS = 1, 2

COUNTS = np.dtype([(name, "i8") for name in ("sent", "links", "slot")])
SENT = np.dtype([(name, "i4") for name in ("node", "first_link", "receivers", "received", "interfered")])
LINK = np.dtype(
    [(name, "i4") for name in ("sent", "node", "interferer", "outcome")]
    + [(name, "f8") for name in ("distance_m", "signal_mw", "sinr", "interferer_mw")]
)


class Log(NamedTuple):
    counts: Array  # COUNTS, (1,): the rows in use, and the slot that is next
    grants: Array  # GRANT
    sent: Array  # SENT, of the same transmissions
    links: Array  # LINK
    node_of_ue: Array  # the numbers by which nodes are noted
    interest: Array  # by UE
    watched: Array  # the UEs whose links are of interest, rising
    # Of the slot in hand, by link:
    outcomes: Array
    power_mw: Array


@compiled
def run_slots(box: Any, log_box: Any, start: int, stop: int, pauses: bool) -> int:
    """There must be no backlog. If it `pauses`, it ends after a slot that left something in the log."""
    return _run_slots(box.content, log_box.content, start, stop, pauses)


@compiled
def keep(box: Any, log_box: Any, index: int) -> None:
    """Hold on to the outcomes of the reported transmission that was just received, with its flow's box."""
    _keep(box.content, log_box.content, box.content.scratch.reported[index])


@compiled
def note_slot(box: Any, log_box: Any) -> bool:
    """Once all its transmissions are kept. If they might not fit, it notes none and returns False."""
    return _note_slot(box.content, log_box.content)


@compiled
def list_in_range(box: Any, node_of_ue: Array, is_watched: Array, pairs: Array, places: Array) -> int:
    """The links in range from or to a watched UE: their places in the table, and sender << 32 | receiver."""
    links, count = box.content.links, 0
    for ue in range(is_watched.size):
        for link in range(links.row_start[ue], links.row_start[ue + 1] if is_watched[ue] else 0):
            other, back = links.receiver[link], links.reverse[link]
            if links.flags[link] & IN_RANGE:
                pairs[count], places[count] = np.int64(node_of_ue[ue]) << 32 | node_of_ue[other], link
                count += 1
            if not is_watched[other] and links.flags[back] & IN_RANGE:
                pairs[count], places[count] = np.int64(node_of_ue[other]) << 32 | node_of_ue[ue], back
                count += 1
    return count


@kernel
def _run_slots(state: State, log: Log, start: int, stop: int, pauses: bool) -> int:
    counts, clock, reported = log.counts[0], state.clock[0], state.scratch.reported
    for slot in range(start, stop):
        on_air, counts["slot"] = state.scratch.on_air[: transmit(state, slot)], slot + 1
        needs_python = has_other_flows(state, on_air)
        set_aside(state, on_air)
        if needs_python:
            return UNRECEIVED
        clock["keeps_outcomes"] = True
        for index in range(on_air.size):
            prefetch_for(state, reported[min(index + 1, on_air.size - 1)])
            receive(state, reported[index])
            _keep(state, log, reported[index])
        clock["keeps_outcomes"] = False
        if not _note_slot(state, log):
            return UNNOTED
        if pauses and counts["sent"]:
            return NOTED
    return AT_END


@kernel
def _keep(state: State, log: Log, grant: Any) -> None:
    row, outcomes = faded_row(state, grant), state.scratch.outcomes
    begin, power_mw = np.uint64(row.begin), grant["power_mw"]
    flags, kept, kept_mw = state.links.flags[begin:], log.outcomes[begin:], log.power_mw[begin:]
    for place in range(row.size):
        kept[place] = outcomes[place] | (flags[place] & IN_RANGE) * (outcomes[place] < UNADDRESSED) * WAS_IN_RANGE
    for place in range(row.size):
        kept_mw[place] = row.gains[place] * power_mw
    log.power_mw[state.links.own[grant["ue"]]] = max(state.ues[grant["ue"]]["self_gain"], 0) * power_mw


@kernel
def _note_slot(state: State, log: Log) -> bool:
    """In the order of the senders' keys, which does not depend on how UEs are numbered."""
    grants, counts, row_start = (
        state.scratch.reported[: state.clock[0]["reported"]],
        log.counts[0],
        state.links.row_start,
    )
    most_links, order = 0, state.scratch.turns[: grants.size]
    for index in range(grants.size):
        ue = grants[index]["ue"]
        most_links += row_start[ue + 1] - row_start[ue] if log.interest[ue] & OF_LINKS else log.watched.size
        turn = index
        while turn and state.ues[grants[order[turn - 1]]["ue"]]["key"] > state.ues[ue]["key"]:
            order[turn] = order[turn - 1]
            turn -= 1
        order[turn] = index
    if counts["sent"] + grants.size > log.sent.size or counts["links"] + most_links > log.links.size:
        return False
    for index in order:
        ue, first = grants[index]["ue"], counts["links"]
        _choose_links(state, log, ue)
        if counts["links"] > first or log.interest[ue] & OF_PACKETS:
            _weigh_links(state, log, grants, order, index, log.links[first : counts["links"]])
            _note_sent(log, grants[index], log.outcomes[row_start[ue] : row_start[ue + 1]], first)
    return True


@kernel
def _choose_links(state: State, log: Log, ue: int) -> None:
    """Those within the distance bins or the range, and all deliveries. `node` is left as the receiver's UE."""
    links, counts, lengths_m = state.links, log.counts[0], state.scratch.lengths_m
    begin, is_whole = links.row_start[ue], log.interest[ue] & OF_LINKS
    reach = _reach_of(links, ue)
    geometry.measure(state, ue, lengths_m, 0)
    for index in range(links.row_start[ue + 1] - begin if is_whole else log.watched.size):
        link = np.int64(begin + index) if is_whole else _link_to(links.receiver, reach, log.watched[index])
        if link < 0 or link == links.own[ue] or log.outcomes[link] & UNADDRESSED:
            continue
        if log.outcomes[link] & (WAS_IN_RANGE | DELIVERED) or lengths_m[link - begin] < state.constants.max_distance_m:
            noted = log.links[counts["links"]]
            noted["sent"], noted["node"], noted["outcome"] = counts["sent"], links.receiver[link], log.outcomes[link]
            noted["distance_m"], noted["signal_mw"] = lengths_m[link - begin], log.power_mw[link]
            noted["interferer"], noted["interferer_mw"], noted["sinr"] = -1, 0, 0
            counts["links"] += 1


@kernel
def _weigh_links(state: State, log: Log, grants: Array, order: Array, index: int, chosen: Array) -> None:
    """Their SINR and strongest interferer. `sinr` first collects the interference."""
    grant = grants[index]
    first, stop = grant["subchannel"], grant["subchannel"] + grant["width"]
    for other_index in order:
        if other_index == index:
            continue
        other, share = grants[other_index], np.float32(0)
        for subchannel in range(first, stop):
            share += state.air.power_shares[other["mask"], other["subchannel"], other["width"], subchannel]
        overlaps = OVERLAPS * (other["subchannel"] < stop and other["subchannel"] + other["width"] > first)
        reach, other_ue, rival = _reach_of(state.links, other["ue"]), other["ue"], log.node_of_ue[other["ue"]]
        for row in range(chosen.size):
            noted = chosen[row]
            link = _link_to(state.links.receiver, reach, noted["node"])
            if link >= 0:
                power_mw = np.float64(log.power_mw[np.uint64(link)]) * share
                noted["sinr"] += power_mw
                noted["outcome"] |= WHILE_SENDING * (noted["node"] == other_ue)
                if power_mw > noted["interferer_mw"]:
                    noted["interferer"], noted["interferer_mw"] = rival, power_mw
                    noted["outcome"] = noted["outcome"] & ~OVERLAPS | overlaps
    noise_mw = state.constants.noise_mw * np.float32(grant["width"])
    for row in range(chosen.size):
        noted = chosen[row]
        noted["sinr"], noted["node"] = noted["signal_mw"] / (noise_mw + noted["sinr"]), log.node_of_ue[noted["node"]]


@kernel
def _note_sent(log: Log, grant: Any, outcomes: Array, first_link: int) -> None:
    counts = log.counts[0]
    log.grants[counts["sent"]], sent = grant, log.sent[counts["sent"]]
    receivers = received = interfered = 0
    for place in range(outcomes.size if log.interest[grant["ue"]] & OF_PACKETS else 0):
        outcome = outcomes[place] & (WAS_IN_RANGE | CAUSE_BITS)
        receivers += outcome >= WAS_IN_RANGE
        received += outcome == WAS_IN_RANGE | RECEIVED
        interfered += outcome == WAS_IN_RANGE | INTERFERENCE
    sent["node"], sent["first_link"] = log.node_of_ue[grant["ue"]], first_link
    sent["receivers"], sent["received"], sent["interfered"] = receivers, received, interfered
    counts["sent"] += 1


@kernel
def _reach_of(links: LinkTable, sender: int) -> tuple[Any, Any, Any, Any]:
    """The first and last link of its row, and their receivers."""
    first, last = np.int64(links.row_start[sender]), np.int64(links.row_start[sender + 1]) - 1
    return first, last, np.int64(links.receiver[first]), np.int64(links.receiver[last])


@kernel
def _link_to(receivers: Array, reach: tuple[Any, Any, Any, Any], receiver: int) -> Any:
    """Or -1 if it is out of reach. Each link of a row has a higher receiver, so one without gaps needs no search."""
    first, last, lowest, highest = reach
    low, high = max(first, last - (highest - np.int64(receiver))), min(last, first + (np.int64(receiver) - lowest))
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if receivers[middle] < receiver else (low, middle)
    return low if low == high and receivers[np.uint64(low)] == receiver else np.int64(-1)
