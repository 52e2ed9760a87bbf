"""The way up: turning what the compiled loop did into events and receptions. Used only while someone listens."""

import functools

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.errors import PluginError
from v2xstack.core.events import Subscription
from v2xstack.medium.logging_loop import AT_END, UNNOTED, UNRECEIVED
from v2xstack.phy.context import Context
from v2xstack.phy.link_events import SLOT_EVENTS, LinkEvents
from v2xstack.phy.node_numbers import NodeNumbers
from v2xstack.phy.range_events import RangeEvents
from v2xstack.phy.verdicts import verdicts
from v2xstack.radio.packet import BSM_FLOW, Reception, reception_of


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
        links, takes_batches = self._links_in_use, context.batches.takers.get(BSM_FLOW)
        needs_python = bool(context.bsm_listeners or context.rules or context.follows_bsms or takes_batches)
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

    def hand_over_batches(self) -> None:
        """Before an update is closed."""
        context = self._context
        if context.batches.takers:
            keys = self._medium.state.ues["key"].tolist()
            for call in context.batches.take_calls(keys.__getitem__):
                call()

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
        context, medium, packets = self._context, self._medium, self._medium.reported_packets()
        is_watched = bool(context.rules or context.judges or context.observers)
        by_rule: list[Array | None] = [None] * len(packets)
        if is_watched:
            grants = medium.reported_grants(len(packets))
            by_rule = list(verdicts(context, grants)) if context.rules else by_rule
            for judge in context.judges:
                judge(grants, by_rule)
        outcomes, deliveries, now_s = [], [], context.seconds(medium.slot)
        for key, index, row, ue, flow_index, generated_slot, size_bytes in packets:
            flow = medium.flows[flow_index]
            size = medium.receive(index, flow, by_rule[index])
            if is_watched:
                outcomes.append(medium.outcomes(size))
            if links:
                links.log.keep(index, flow)
            if (context.listeners if flow_index else context.bsm_listeners) or context.batches.takers.get(flow.name):
                fields = now_s, context.node_of_ue[ue], context.seconds(generated_slot), size_bytes
                deliveries.append(
                    (key, index, reception_of(fields, context.payloads[row], flow.name), medium.reached(ue))
                )
        for observer in context.observers:
            observer(grants, outcomes)
        if links:
            links.end_slot(is_noted=False)
        context.events.is_delivering = True
        for _, _, reception, ues in sorted(deliveries):
            self._deliver(reception, ues)
        context.events.is_delivering = False

    def _deliver(self, reception: Reception, ues: Array) -> None:
        context = self._context
        if context.batches.takers.get(reception.flow):
            context.batches.add(reception, ues)
        if not (listeners := context.bsm_listeners if reception.flow == BSM_FLOW else context.listeners):
            return
        try:
            for ue in ues.tolist():
                if ue in listeners:
                    (listener := listeners[ue]).receive(reception)
        except Exception as error:
            if isinstance(error, PluginError) or not isinstance(listener, specs.Model):
                raise
            raise specs.failure(listener, error, context.where(context.node_of_ue[ue])) from error
