"""Packets that have a destination or ask for feedback. A run without any has no `Casts`."""

import functools
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.errors import unknown_name
from v2xstack.medium.state import NO_VERDICT, NOT_ADDRESSED
from v2xstack.phy.context import Context
from v2xstack.phy.transmission import Transmission
from v2xstack.phy.ue import ABSENT, Ue
from v2xstack.radio.packet import BSM_FLOW, Packet


class Cast(NamedTuple):
    sent: Transmission
    sender: Ue
    members: tuple[Ue, ...] | None  # in the order of their member ids; None is everyone
    blocks: dict[int, Any]  # HARQ's, of its packets with copies to come


class Casts:
    """Keeps each packet from those that it is not for, and its metrics to the others."""

    def __init__(self, context: Context) -> None:
        self._context, self._medium = context, context.medium
        self._by_sender: dict[Any, list[Cast]] = {}
        self._members: dict[Any, tuple[Ue, ...]] = {}
        self._node_count = context.node_count
        self.in_slot: list[Cast | None] = []  # for each transmission of the slot that is being received
        context.judges.append(self._judge)

    def members(self, packet: Packet) -> tuple[Ue, ...] | None:
        if (destination := packet.destination) is None:
            return None
        radios, groups = self._context.radios, self._context.groups
        if self._node_count != self._context.node_count:  # a group may have grown
            self._members, self._node_count = {}, self._context.node_count
        if destination not in self._members:
            if isinstance(destination, tuple):
                ids = list(destination)
            elif str(destination) in radios:
                ids = [destination]
            elif str(destination) in groups:
                ids = groups[str(destination)]
            else:
                raise unknown_name("destination", str(destination), groups)
            for unknown in (each for each in ids if str(each) not in radios):
                raise unknown_name("node in a destination:", str(unknown), ())
            self._members[destination] = tuple(dict.fromkeys(radios[str(each)] for each in ids))
        return self._members[destination]

    def admit(self, sender: Ue, packet: Packet, flow: str) -> None:
        """Its links to the destination count from now on. Until it broadcasts in this flow, no others do."""
        members = self.members(packet)
        if flow not in sender.broadcasts:
            self._context.soon(functools.partial(self._widen, sender, flow, members))

    def follow(self, sender: Ue, sent: Transmission) -> None:
        now, earlier = self._medium.slot, self._by_sender.get(sender.node, ())
        cast = Cast(sent, sender, self.members(sent.packet), {})
        self._by_sender[sender.node] = [cast, *(each for each in earlier if each.sent.end_slot >= now)]
        self._context.follows_bsms |= sent.packet.stamp.flow == BSM_FLOW

    def is_member(self, members: tuple[Ue, ...] | None) -> Array:
        """By UE."""
        if members is None:
            return np.ones(self._medium.state.ues.size, bool)
        chosen = np.zeros(self._medium.state.ues.size, bool)
        chosen[[each.index for each in members if each.index != ABSENT]] = True
        return chosen

    def _widen(self, sender: Ue, flow: str, members: tuple[Ue, ...] | None) -> None:
        medium = self._medium
        if sender.is_present and flow not in sender.broadcasts:
            has_more = medium.address(sender.index, medium.flow(flow), self.is_member(members))
            if medium.set_audience(sender.index, medium.flow(flow), is_selective=True, has_more=has_more):
                self._context.reopen()

    def _judge(self, grants: Array, verdicts: list[Array | None]) -> None:
        self.in_slot = list(map(self._find, grants["ue"].tolist(), grants["packet"].tolist()))
        for index, cast in enumerate(self.in_slot):
            if cast and cast.members is not None:
                is_member, own = self.is_member(cast.members), verdicts[index]
                verdicts[index] = np.where(is_member, NO_VERDICT if own is None else own, NOT_ADDRESSED).astype(np.int8)
                # A member that has joined or come within reach since the packet was made counts from the next update.
                self._medium.address(cast.sender.index, self._medium.flow(cast.sent.packet.stamp.flow), is_member)

    def _find(self, ue: int, number: int) -> Cast | None:
        for cast in self._by_sender.get(self._context.node_of_ue[ue], ()):
            if 0 <= number - cast.sent.packet.stamp.number < cast.sent.count:
                return cast
        return None
