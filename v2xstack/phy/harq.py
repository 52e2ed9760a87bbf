"""HARQ feedback: what receivers answer (TS 38.321 5.22.2.2), and what a sender makes of it (TS 38.213 16.3.1)."""

import functools
import math

import attrs
import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.medium.feedback import ACK, DEAF, NACK
from v2xstack.medium.state import DELIVERED, DELIVERED_EARLIER, SCI_DECODED
from v2xstack.phy.casts import Cast, Casts
from v2xstack.phy.context import Context
from v2xstack.phy.psfch import Crowd, Psfch, code
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.packet import Outcome, feedback_of


@attrs.define(eq=False)
class _Block:
    """One packet, from its first copy to its last feedback."""

    cast: Cast
    number: int
    mode: str
    unconfirmed: set[Ue]
    copies_sent: int = 0
    is_concluded: bool = False
    newest: tuple[Crowd, Array] | None = None  # the receivers of its newest copy, and the outcomes there


class Harq:
    """It serves any MAC: a success cancels the copies that are still to come."""

    def __init__(self, context: Context) -> None:
        self._context, self._medium = context, context.medium
        self._casts, self._psfch = context.part(Casts), context.part(Psfch)
        context.observers.append(self._observe)

    def _observe(self, grants: Array, outcomes: list[Array]) -> None:
        for index, cast in enumerate(self._casts.in_slot):
            if cast and (mode := feedback_of(cast.sent.packet, self._medium.phy)):
                self._answer(self._block_of(cast, int(grants["packet"][index]), mode), outcomes[index])

    def _block_of(self, cast: Cast, number: int, mode: str) -> _Block:
        block: _Block | None = cast.blocks.pop(number, None)
        if block is None:
            members = cast.members or ()
            # A group with more members than resources can only NACK (TS 38.321 5.22.1.3.1).
            mode = "nack" if len(members) > self._psfch.layout.harq_resources else mode
            # A packet for nobody but its sender gets no ACK.
            block = _Block(cast, number, mode, set(members) - {cast.sender} or {cast.sender})
        block.copies_sent += 1
        if block.copies_sent < len(cast.sent.places):
            cast.blocks[number] = block
        return block

    def _answer(self, block: _Block, outcomes: Array) -> None:
        medium, psfch, (sent, sender, members, _) = self._medium, self._psfch, block.cast
        receivers, copy, layout = (
            medium.state.links.receiver[medium.row_of(sender.index)],
            block.copies_sent - 1,
            psfch.layout,
        )
        block.newest = Crowd(receivers, self._context.node_of_ue), outcomes
        slot, source, rank = medium.pool.logical(medium.slot - 1), psfch.source_id(sender), sent.packet.priority
        occasion, first = layout.occasion(slot), layout.harq_range(slot, sent.places[copy][1])
        if block.mode == "nack":
            resources = [first + source % layout.harq_resources]
            psfch.send(occasion, self._nackers(block.cast, receivers, outcomes), 2 * resources[0] + NACK, rank)
        else:
            assert members is not None
            resources = [first + (source + member) % layout.harq_resources for member in range(len(members))]
            indices = np.array([member.index for member in members])
            places = receivers.searchsorted(indices).clip(max=receivers.size - 1)
            seen = outcomes[places] * (receivers[places] == indices)
            answers, has_packet = seen & SCI_DECODED > 0, seen & (DELIVERED | DELIVERED_EARLIER) > 0
            psfch.send(occasion, indices[answers], (2 * np.array(resources) + has_packet)[answers], rank)
        if not block.is_concluded:
            psfch.listen(occasion, sender, resources, rank, functools.partial(self._take, block, copy, medium.slot - 1))

    def _nackers(self, cast: Cast, receivers: Array, outcomes: Array) -> Array:
        state, ues, range_m = self._medium.state, np.empty(receivers.size, np.int64), cast.sent.packet.range_m
        zone = range_m or math.inf, self._medium.phy.zone_m, float(state.constants.wrap_m), *self._context.origin_m
        return ues[: code.list_nackers(outcomes, receivers, state.motion, cast.sender.index, zone, ues)]

    def _take(self, block: _Block, copy: int, slot: int, heard: list[int]) -> None:
        sent, sender, members, _ = block.cast
        if block.is_concluded or sent.end_slot < 0:  # or its MAC has cancelled it
            return
        if block.mode == "ack":
            block.unconfirmed -= {member for member, each in zip(members or (), heard, strict=True) if each == ACK}
            is_success = not block.unconfirmed
        else:
            is_success = heard[0] != NACK  # so silence passes for success, whatever its cause
        is_ack = is_success and block.mode == "ack"
        answer = "ack" if is_ack else "deaf" if DEAF in heard else "nack" if NACK in heard else "silence"
        cancelled = self._cancel_rest(block) if is_success else 0
        block.is_concluded = is_success or copy + 1 == len(sent.places)
        context, flow = self._context, sent.packet.stamp.flow
        if "feedback" in context.events.wanted:
            fields = {"flow": flow, "packet": block.number, "copy": copy, "copies": len(sent.places), "slot": slot}
            verdict = {"mode": block.mode, "answer": answer, "is_success": is_success, "cancelled": cancelled}
            context.events.emit("feedback", sender.node, **fields, **verdict)
        if block.is_concluded and sender.take_outcome:
            made_slot = sent.packet.stamp.generated_slot + (block.number - sent.packet.stamp.number) * sent.period_slots
            times_s = context.seconds(self._medium.slot), context.seconds(made_slot)
            sender.take_outcome(Outcome(*times_s, flow, sent.packet, is_success, answer, block.copies_sent))

    def _cancel_rest(self, block: _Block) -> int:
        """A packet counts at its last copy, so one that ends early is counted here."""
        sent, sender, *_ = block.cast
        if block.cast.blocks.pop(block.number, None) is None:
            return 0
        assert block.newest is not None
        sent.skip(self._medium, block.number, block.copies_sent)
        crowd, outcomes = block.newest
        if (receivers := crowd.now(self._context)) is not crowd.indices:
            receivers, outcomes = receivers[receivers != ABSENT], outcomes[receivers != ABSENT]
        self._medium.settle(sender.index, self._medium.flow(sent.packet.stamp.flow), receivers, outcomes)
        return len(sent.places) - block.copies_sent
