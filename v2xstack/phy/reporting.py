"""The way up: turning what the compiled loop did into events and receptions. Used only while someone listens."""

import functools
from typing import Any

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import Subscription
from v2xstack.medium.engine import Flow
from v2xstack.medium.logging_loop import AT_END, UNNOTED, UNRECEIVED
from v2xstack.medium.state import DELIVERED
from v2xstack.phy.context import Context
from v2xstack.phy.link_events import SLOT_EVENTS, LinkEvents
from v2xstack.phy.node_numbers import NodeNumbers
from v2xstack.phy.range_events import RangeEvents
from v2xstack.phy.verdicts import verdicts
from v2xstack.radio.packet import Reception


class Reporter:
    """Runs slots, and reports each at its end."""

    def __init__(self, context: Context) -> None:
        self._context, self._medium, self._numbers = context, context.medium, NodeNumbers()
        self._ranges = RangeEvents(context, self._numbers)
        # Those for which `_links_in_use` was found, in this update.
        self._subscriptions: list[Subscription] | None = None
        self._links_in_use: LinkEvents | None = None

    def run_until(self, slot: int) -> bool:
        """Returns True if it stopped after a slot to tell of it, since that can cause new events."""
        context, medium = self._context, self._medium
        if self._ranges.followers:  # of what the events since the last call have brought into range
            self._ranges.report_new_senders()
        if context.events.subscriptions is not self._subscriptions:
            self._find_listeners()
        links, needs_python = self._links_in_use, bool(context.bsm_listeners or context.rules or context.follows_bsms)
        if links is None or needs_python:
            reason = UNRECEIVED if medium.run_until(slot, needs_python) else AT_END
        else:
            reason = links.log.run_until(slot, links.pauses)
        if reason == AT_END:
            return False
        context.scheduler.now_us = medium.slot * medium.phy.slot_us
        if reason == UNRECEIVED:
            self._receive_slot(links)
        elif links:
            links.end_slot(is_noted=reason != UNNOTED)
        if self._ranges.followers:
            self._ranges.report_new_senders()
        return True

    def report_update(self) -> None:
        """After an update, report the pairs that came into range or left it."""
        self._subscriptions = None
        self._ranges.report_update()
        self._context.events.note_update()

    @functools.cached_property
    def _links(self) -> LinkEvents:
        links = LinkEvents(self._medium, self._numbers)
        self._context.events.catch_up = links.hand_over
        return links

    def _find_listeners(self) -> None:
        context, medium, now_s = self._context, self._medium, self._context.seconds(self._medium.slot)
        self._subscriptions, self._links_in_use = context.events.subscriptions, None
        if listeners := context.events.listeners(SLOT_EVENTS, now_s, now_s + (medium.settings.update_ms + 1) / 1000):
            self._links_in_use = self._links
            self._links.serve(listeners, self._numbers.follow(context.node_of_ue, medium.state.ues.size))

    def _receive_slot(self, links: LinkEvents | None) -> None:
        """Receive the transmissions of the slot that the medium stopped after, and tell those who listen."""
        context, medium, events = self._context, self._medium, self._context.events
        grants, rows = medium.reported()
        flows = [medium.flows[index] for index in grants["flow"].tolist()]
        by_rule: list[Array | None] = list(verdicts(context, grants)) if context.rules else [None] * len(flows)
        for judge in context.judges:
            judge(grants, by_rule)
        outcomes = []
        for index, flow in enumerate(flows):
            outcomes.append(medium.receive(index, flow, by_rule[index]))
            if links:
                links.log.keep(index, flow)
        for observer in context.observers:
            observer(grants, outcomes)
        if not (links or context.listeners):
            return
        # Before a listener can have a row used again.
        payloads = [context.payloads[row] for row in rows]
        order = np.argsort(medium.state.ues["key"][grants["ue"]], kind="stable").tolist()
        if links:
            links.end_slot(is_noted=False)
        events.is_delivering = True
        for index in order:
            self._deliver(grants[index], flows[index], payloads[index], outcomes[index])
        events.is_delivering = False

    def _deliver(self, grant: Any, flow: Flow, payload: Any, outcomes: Array) -> None:
        context, medium = self._context, self._medium
        if not (listeners := context.listeners if flow.index else context.bsm_listeners):
            return
        sender, generated_s = context.node_of_ue[grant["ue"]], context.seconds(grant["generated"])
        fields = context.seconds(medium.slot), sender, generated_s, int(grant["size_bytes"])
        reception = Reception(*fields, payload=payload, flow=flow.name)
        for ue in medium.state.links.receiver[medium.row_of(grant["ue"])][outcomes & DELIVERED > 0].tolist():
            if listener := listeners.get(ue):
                listener(reception)
