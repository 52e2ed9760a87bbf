"""The `packet_sent` and `link` events: from the medium's log to columns, for every kind of listener."""

import math

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.event_tables import Column, EventTable, constant, sources_in_turn
from v2xstack.core.events import EVENTS, Subscription
from v2xstack.medium.logging_loop import OF_LINKS, OF_PACKETS, OVERLAPS, WAS_IN_RANGE, WHILE_SENDING
from v2xstack.medium.medium import Medium
from v2xstack.medium.settings import OUTCOMES
from v2xstack.medium.slot_log import SlotLog
from v2xstack.medium.state import CAUSE_BITS, DELIVERED_EARLIER, HALF_DUPLEX, OVERRULED, SCI_DECODED
from v2xstack.phy.node_numbers import NodeNumbers

SLOT_EVENTS = {"packet_sent": OF_PACKETS, "link": OF_LINKS}
_TRUTHS = {
    "already_delivered": DELIVERED_EARLIER,
    "sci_decoded": SCI_DECODED,
    "overruled": OVERRULED,
    "while_sending": WHILE_SENDING,
    "in_range": WAS_IN_RANGE,
}


class LinkEvents:
    """The log holds what any of the listeners wants. Each is given its own part."""

    def __init__(self, medium: Medium, numbers: NodeNumbers) -> None:
        self._medium, self._numbers, self.log = medium, numbers, SlotLog(medium)
        self._listeners: list[Subscription] = []
        self._node_of_ue: Array | None = None
        self._turn = 0
        self.pauses = False  # a listener must hear of a slot before the next runs

    def serve(self, listeners: list[Subscription], node_of_ue: Array) -> None:
        """Those of the slots that run next, at most until the next update."""
        self.log.prepare()
        if listeners != self._listeners:
            self.hand_over()
        elif node_of_ue is self._node_of_ue:
            return
        interest = np.zeros(node_of_ue.size, np.int32)
        for listener in listeners:
            bits = sum(bit for event, bit in SLOT_EVENTS.items() if event in listener.events)
            interest[self._numbers.chosen_by(listener)[node_of_ue]] |= bits
        self.log.watch(node_of_ue, interest)
        self._listeners, self._node_of_ue = listeners, node_of_ue
        self.pauses = not all(listener.takes_tables for listener in listeners)

    def end_slot(self, *, is_noted: bool) -> None:
        """Of one that was received and kept."""
        if not is_noted and not self.log.note_slot():
            self.hand_over()
            self.log.note_slot()
        if self.pauses:
            self.hand_over()

    def hand_over(self) -> None:
        """Empty the log. Collectors come first, since what another listener does in turn can cause later events."""
        grants, sent, links = self.log.take()
        if not sent.size:
            return
        first_turn, self._turn = self._turn, self._turn + sent.size + links.size
        tables, wanted = [], {event for listener in self._listeners for event in listener.events}
        if "packet_sent" in wanted:
            turns = first_turn + np.arange(sent.size) + sent["first_link"]
            tables.append(EventTable("packet_sent", turns, self._packet_columns(grants, sent)))
        if links.size:
            turns = first_turn + 1 + np.arange(links.size) + links["sent"]
            tables.append(EventTable("link", turns, self._link_columns(grants, sent, links)))
        takers, singly = [], []
        for listener in self._listeners:
            parts = [self._part_for(listener, table) for table in tables if table.event in listener.events]
            parts = [part for part in parts if part.turns.size]
            if not (listener.collector and listener.takes_tables):
                takers += [listener] * len(parts)
                singly += parts
            elif parts:
                listener.collector.take_tables(parts)
        # Each event reaches all subscribers before the next, since they may share what they learn.
        streams = [part.records() for part in singly]
        for source in sources_in_turn(singly).tolist():
            takers[source].offer(next(streams[source]))

    def _part_for(self, listener: Subscription, table: EventTable) -> EventTable:
        if not listener.is_filtered:
            return table
        times_s, chosen = table.columns["time_s"].numbers(), self._numbers.chosen_by(listener)
        is_chosen = chosen[table.columns["node"].values]
        if "sender" in table.columns:
            is_chosen |= chosen[table.columns["sender"].values]
        is_chosen &= (listener.from_s <= times_s) & (times_s <= listener.to_s)
        return table if is_chosen.all() else table.at(np.flatnonzero(is_chosen))

    def _packet_columns(self, grants: Array, sent: Array) -> dict[str, Column]:
        formats, phy = self._medium.formats, self._medium.phy
        return {
            **self._common("packet_sent", grants["slot"], sent["node"]),
            **{name: _whole(grants[name]) for name in ("slot", "packet", "copy", "copies", "subchannel", "width")},
            "flow": self._flows(grants["flow"]),
            "size_bytes": _whole(grants["size_bytes"]),
            "power_dbm": _decibels(grants["power_mw"].astype(float)),
            "mcs": _whole(np.take(formats.mcs_of_coding, grants["coding"])),
            "rri_ms": _whole(grants["period"] // phy.slots_per_ms),
            "generated_s": self._seconds(grants["generated"]),
            "receivers": _whole(sent["receivers"]),
            "received": _whole(sent["received"]),
            "lost_interference": _whole(sent["interfered"]),
            "reserves": Column((grants["period"] > 0) & ((grants["count"] > 1) | (grants["reserves_after"] > 0))),
        }

    def _link_columns(self, grants: Array, sent: Array, links: Array) -> dict[str, Column]:
        packet, outcome, ids = links["sent"].astype(np.intp), links["outcome"].copy(), self._numbers.ids
        is_hearing = outcome & CAUSE_BITS != HALF_DUPLEX
        has_rival = is_hearing & (links["interferer"] >= 0)
        return {
            **self._common("link", grants["slot"][packet], links["node"]),
            "sender": Column(_whole(sent["node"]).values[packet], ids),
            "flow": self._flows(grants["flow"]).at(packet),
            **{name: _whole(grants[name]).at(packet) for name in ("slot", "packet", "copy", "copies", "subchannel")},
            "generated_s": self._seconds(grants["generated"]).at(packet),
            "outcome": Column(outcome & CAUSE_BITS, OUTCOMES),
            **{name: Column(outcome & bit > 0) for name, bit in _TRUTHS.items()},
            "distance_m": _rounded(links["distance_m"], 1),
            "power_dbm": _decibels(links["signal_mw"]),
            "sinr_db": _decibels(links["sinr"], is_hearing),
            "interferer": Column(np.maximum(links["interferer"], 0, dtype=np.int64), ids, 0, has_rival),
            "interferer_dbm": _decibels(links["interferer_mw"], has_rival),
            "interferer_overlaps": Column(outcome & OVERLAPS > 0, is_valid=has_rival),
        }

    def _common(self, event: str, slots: Array, nodes: Array) -> dict[str, Column]:
        return {
            "event": constant(event, slots.size),
            "time_s": self._seconds(slots + 1),
            "node": Column(nodes.astype(np.int64), self._numbers.ids),
            "layer": constant(EVENTS[event][1], slots.size),
        }

    def _flows(self, indices: Array) -> Column:
        return Column(indices.copy(), [flow.name for flow in self._medium.flows])

    def _seconds(self, slots: Array) -> Column:
        return Column(slots * np.int64(self._medium.phy.slot_us), decimals=6)


def _whole(values: Array) -> Column:
    return Column(values.astype(np.int64))


def _decibels(ratio: Array, is_valid: Array | None = None) -> Column:
    return _rounded(10 * np.log10(np.fmin(np.fmax(ratio, 1e-30), 1e30)), 2, is_valid)


def _rounded(values: Array, decimals: int, is_valid: Array | None = None) -> Column:
    return Column(np.rint(values * math.pow(10, decimals)).astype(np.int64), None, decimals, is_valid)
