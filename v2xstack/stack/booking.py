"""What a MAC holds: its reservation, and the packets that it has handed to the medium."""

import attrs

from v2xstack.medium.grants import Grant
from v2xstack.medium.medium import Medium
from v2xstack.stack.app import Packet
from v2xstack.stack.picking import Resource, announcements


@attrs.define
class Reservation:
    """Resources that recur every `period` logical slots."""

    resources: list[Resource]  # the occasion that was booked last
    width: int
    period: int
    selected_slot: int
    used_slot: int = 0  # of that occasion's first copy
    packets: int = 0  # booked on it so far


@attrs.define
class Booking:
    """One packet on its resources, or a run of equal packets one RRI apart."""

    packet: Packet
    number: int
    count: int
    created_slot: int
    deadline_slot: int
    resources: list[Resource]
    width: int
    rri_ms: int
    announces_last: bool
    rows: list[int] = attrs.field(factory=list)  # in the grant table, one for each copy
    end_slot: int = 0  # of the last transmission

    def hand_over(self, medium: Medium, seat: int, per_sci: int) -> None:
        """Write the grants. Called again after the resources changed, it moves those not yet sent."""
        packet, physical = self.packet, medium.phy.pool.physical
        period = self.rri_ms * medium.phy.slots_per_ms
        generated = physical(self.resources[0].slot) - 1 if packet.just_in_time else self.created_slot
        copies = len(self.resources)
        for copy, resource in enumerate(self.resources):
            slot = physical(resource.slot)
            if slot < medium.slot:
                continue
            later = announcements(self.resources, copy, per_sci) if copies > 1 else ()
            grant = Grant(
                seat, self.count, period, generated, self.number, resource.subchannel, self.width, copy, copies,
                self.rri_ms, self.announces_last, packet.priority, packet.size_bytes, *later,
            )  # fmt: skip
            if copy < len(self.rows):
                medium.grants.move(self.rows[copy], slot, grant)
            else:
                self.rows.append(medium.book(slot, grant))
        self.end_slot = slot + (self.count - 1) * period
