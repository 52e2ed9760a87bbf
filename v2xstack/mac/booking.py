"""What a MAC holds: its reservation, and the packets that it has given to its radio."""

from collections.abc import Sequence

import attrs

from v2xstack.core import specs
from v2xstack.core.errors import SettingError
from v2xstack.mac.congestion import OccupancyGate
from v2xstack.mac.deciding import UNDECIDED, RriControl
from v2xstack.mac.observation import Observable
from v2xstack.mac.picking import Resource
from v2xstack.mac.policy import Decision
from v2xstack.mac.queues import is_late
from v2xstack.phy.phy import Phy
from v2xstack.phy.transmission import Place, Transmission
from v2xstack.radio.packet import BSM_FLOW, Packet


@attrs.define(eq=False)
class Booking:
    """A transmission on its logical slots. Of a run of packets, they are the last one's."""

    transmission: Transmission
    resources: list[Resource]
    is_reserved: bool
    # When a resource was last replaced, and which of the others had been announced by then.
    replaced_slot: int = 0
    announced: list[Resource] | None = None
    booked_slot: int = 0  # under a CR limit


@attrs.define
class Reservation:
    """Resources that recur every `period` logical slots."""

    resources: list[Resource]  # the occasion that was booked last
    width: int
    period: int
    selected_slot: int
    used_slot: int = 0  # of that occasion's first copy
    packets: int = 0  # booked on it so far


def shifted(resources: list[Resource], slots: int) -> list[Resource]:
    return [Resource(resource.slot + slots, resource.subchannel) for resource in resources]


class Bookings:
    """Gives packets to the radio. The decision's power and MCS hold for BSMs, and for all on the reservation."""

    __slots__ = ("_control", "_observable", "_phy", "_pool", "gate", "held")

    def __init__(self, phy: Phy, observable: Observable, control: RriControl) -> None:
        self._phy, self._pool, self._observable, self._control = phy, phy.settings.pool, observable, control
        self.held: list[Booking] = []
        self.gate: OccupancyGate | None = None

    def prune(self, now: int) -> None:
        if self.gate:
            for ended in (each for each in self.held if each.transmission.end_slot < now):
                self.gate.refund(ended.booked_slot, ended.transmission.skipped * ended.transmission.width)
        if len(held := self.held) > 1:
            self.held = [booking for booking in held if booking.transmission.end_slot >= now]
        elif held and held[0].transmission.end_slot < now:
            self.held = []

    def width_of(self, packet: Packet, is_reserved: bool) -> int:
        """A packet that is too large only under the decision in force is the fault of whoever made that."""
        if self._control.is_plain:
            return self._phy.width_of(packet)
        decision, is_bsm = self._control.decision, packet.stamp.flow == BSM_FLOW
        try:
            return self._phy.width_of(
                packet, decision.mcs if is_bsm or is_reserved else None, decision.shared_bytes * is_bsm
            )
        except SettingError as error:
            if not is_bsm:
                return self._phy.settings.subchannel_count + 1
            raise specs.breach(self._control.author, f"made a BSM too large: {error}", self._phy.where()) from None

    def admits(self, packet: Packet, width: int) -> bool:
        """Drops a packet that the CR limit does not let through."""
        phy, cells = self._phy, width * self._observable.settings.transmissions
        if self.gate is None or self.gate.allows(phy.slot, cells, phy.sense().cbr or 0.0, packet.priority):
            return True
        phy.drop(packet, "cr_limit")
        return False

    def add(
        self, packet: Packet, resources: list[Resource], width: int, period_ms: int, count: int, reserves_after: bool
    ) -> Booking:
        """With a `period_ms`, on the reservation."""
        phy, first, physical = self._phy, resources[0], self._pool.physical
        if len(resources) == 1 and self._control.is_plain:  # as `_transmit` would, in fewer steps
            transmission = phy.transmit(
                packet, physical(first.slot), first.subchannel, width=width, period_ms=period_ms, count=count,
                reserves_after=reserves_after,
            )  # fmt: skip
            assert transmission is not None
        else:
            places = [(physical(resource.slot), resource.subchannel) for resource in resources]
            transmission = self._transmit(packet, places, width, period_ms, count, reserves_after)
        booking = Booking(transmission, resources, period_ms > 0)
        self.held.append(booking)
        if self.gate:
            self.gate.record(self._phy.slot, width * len(resources))
            booking.booked_slot = self._phy.slot
        return booking

    def can_carry(self, booking: Booking, packet: Packet) -> bool:
        sent = booking.transmission
        return self.width_of(packet, booking.is_reserved) <= sent.width and not is_late(
            self._phy, packet, sent.end_slot
        )

    def exchange(self, changes: Sequence[tuple[Booking, Packet]]) -> None:
        """Put other packets on these bookings. Those that were on them go back to the MAC."""
        for booking, _ in changes:
            self._phy.cancel(booking.transmission)
        for booking, packet in changes:
            old = booking.transmission
            period_ms = old.period_slots // self._pool.slots_per_ms
            booking.transmission = self._transmit(packet, old.places, old.width, period_ms, 1, old.reserves_after)

    def cancel(self, booking: Booking, cause: str) -> None:
        self.held = [other for other in self.held if other is not booking]
        for packet in self._phy.cancel(booking.transmission):
            self._phy.drop(packet, cause)

    def _transmit(
        self, packet: Packet, places: Sequence[Place], width: int, period_ms: int, count: int, reserves_after: bool
    ) -> Transmission:
        is_bsm, observable = packet.stamp.flow == BSM_FLOW, self._observable
        decision: Decision = self._control.decision if is_bsm or period_ms else UNDECIDED
        power_dbm = decision.power_dbm
        transmission = self._phy.transmit(
            packet,
            places[0][0],
            places[0][1],
            width=width,
            power_dbm=power_dbm and min(power_dbm, self._phy.power_dbm),  # the node's own may have been lowered since
            mcs=decision.mcs,
            shared=decision.shared if is_bsm else None,
            shared_bytes=decision.shared_bytes if is_bsm else 0,
            copies=places[1:],
            period_ms=period_ms,
            count=count,
            reserves_after=reserves_after,
            per_sci=observable.settings.resources_per_sci,
            points_back=observable.selector.points_back,
        )
        assert transmission is not None, "a selection avoids the node's own slots, and few packets are booked"
        return transmission
