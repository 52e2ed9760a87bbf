"""The `range_entered` and `range_left` events: the pairs that each flow's metrics count."""

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import NodeId, Subscription
from v2xstack.medium.engine import Flow
from v2xstack.medium.slot_log import links_in_range
from v2xstack.phy.context import Context
from v2xstack.phy.node_numbers import NodeNumbers

_EVENTS = ("range_entered", "range_left")
_NO_PAIRS = np.zeros(0, np.int64)


class RangeEvents:
    """Each listener is served apart, and only with the pairs of its nodes."""

    def __init__(self, context: Context, numbers: NodeNumbers) -> None:
        self._context, self._numbers = context, numbers
        # Those that have listened since the last update began, with the pairs of each flow that they know, sorted.
        self.followers: dict[Subscription, dict[str, Array]] = {}
        self._enrolments: dict[str, int] = {}

    def report_update(self) -> None:
        context, before = self._context, self.followers
        if not before and context.events.wanted.isdisjoint(_EVENTS):
            return
        # A listener is followed from a little before its time, so that it is told only of changes.
        now_s, ahead_s = context.events.now_s, 2 * context.medium.settings.update_ms / 1000
        listeners = context.events.listeners(_EVENTS, now_s, now_s + ahead_s)
        self.followers = {listener: before.get(listener, {}) for listener in listeners}
        for flow in context.medium.flows if listeners else ():
            self._report(flow, newcomers=self.followers.keys() - before.keys())

    def report_new_senders(self) -> None:
        """A node's first packet of a flow makes its links count."""
        for flow in self._context.medium.flows:
            if flow.enrolments != self._enrolments.get(flow.name):
                self._report(flow, newcomers=set())

    def _report(self, flow: Flow, newcomers: set[Subscription]) -> None:
        context, now_s = self._context, self._context.events.now_s
        self._enrolments[flow.name] = flow.enrolments
        node_of_ue = self._numbers.follow(context.node_of_ue, flow.state.ues.size)
        for listener, known in self.followers.items():
            pairs, links = links_in_range(flow, node_of_ue, self._numbers.chosen_by(listener)[node_of_ue])
            before, known[flow.name] = known.get(flow.name, _NO_PAIRS), np.sort(pairs)
            if not listener.from_s <= now_s <= listener.to_s:
                continue
            if "range_left" in listener.events:
                for (sender, receiver), _ in self._missing(before, known[flow.name]):
                    head = {"event": "range_left", "time_s": now_s, "node": receiver, "layer": "medium"}
                    listener.offer({**head, "sender": sender, "flow": flow.name})
            if "range_entered" in listener.events:
                entered = flow.state.memory.entered
                for (sender, receiver), index in self._missing(pairs, before):
                    # A listener that came late has missed what was received since then.
                    since_s = now_s if listener in newcomers else context.seconds(entered[links[index]])
                    head = {"event": "range_entered", "time_s": now_s, "node": receiver, "layer": "medium"}
                    listener.offer({**head, "sender": sender, "flow": flow.name, "since_s": since_s})

    def _missing(self, pairs: Array, others: Array) -> list[tuple[tuple[NodeId, NodeId], int]]:
        """The senders and receivers that the sorted `others` lack, with their indices. They are sorted by id."""
        ids, nearest = self._numbers.ids, others.take(others.searchsorted(pairs), mode="clip") if others.size else -1
        indices = np.flatnonzero(pairs != nearest)
        found = [(ids[pair >> 32], ids[pair & 0xFFFFFFFF]) for pair in pairs[indices].tolist()]
        return sorted(zip(found, indices.tolist(), strict=True), key=lambda each: str(each[0]))
