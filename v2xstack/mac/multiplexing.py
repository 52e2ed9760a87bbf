"""Several flows and their queues on one reservation."""

import itertools

from v2xstack.mac.booking import Booking
from v2xstack.mac.observation import Observable
from v2xstack.mac.queues import PacketQueues, is_late
from v2xstack.mac.reevaluation import reevaluation_for
from v2xstack.mac.scheduling import Scheduling
from v2xstack.mac.selection import Selection
from v2xstack.phy.phy import Phy
from v2xstack.radio.packet import BSM_FLOW, Packet


class Multiplexer:
    """BSMs make the reservation, and each occasion carries the first packet in line.

    A packet that the reservation cannot carry in time gets a resource of its own: at once if it has a delay budget,
    and else when the one before it has been sent.
    """

    def __init__(self, phy: Phy, observable: Observable, scheduling: Scheduling, queues: PacketQueues) -> None:
        self._phy, self._observable, self._scheduling, self._queues = phy, observable, scheduling, queues
        self._bookings = scheduling.bookings
        # With a generator of its own, so that other flows do not change the draws for BSMs.
        self._selection = Selection(phy, observable, scheduling.control, phy.stream("mac flows"))
        self.configure()
        self.reset()

    def configure(self) -> None:
        self._reevaluation = reevaluation_for(self._phy, self._observable, self._selection)

    def reset(self) -> None:
        self._timer_slot = -1

    def send(self, packet: Packet) -> None:
        self._bookings.prune(self._phy.slot)
        is_newest_bsm = self._is_scheduled(packet) and self._queues.rule(BSM_FLOW).discipline == "newest"
        displaced = self._take_over(packet, of_own_flow=not is_newest_bsm)
        if displaced is packet and is_newest_bsm:
            self._scheduling.send(packet)
        else:
            self._enqueue(displaced)
        self._serve()

    def send_once(self, packet: Packet) -> None:
        self._bookings.prune(self._phy.slot)
        self._book_alone(packet)

    def _is_scheduled(self, packet: Packet) -> bool:
        """Whether it is one of the BSMs that drive the reservation. One beside those of a steady app is not."""
        stamp = packet.stamp
        return stamp.flow == BSM_FLOW and (stamp.is_steady is not None or not self._scheduling.is_full())

    def _take_over(self, packet: Packet, *, of_own_flow: bool = True) -> Packet:
        """Let it move ahead of booked packets, each of which does the same. Returns the one that is left."""
        for booking in self._changeable():
            other = booking.transmission.packet
            if other.stamp.flow == packet.stamp.flow:
                may_take = of_own_flow and self._is_scheduled(other) == self._is_scheduled(packet)
            else:
                may_take = booking.is_reserved and not self._scheduling.is_full()
            if may_take and self._queues.outranks(packet, other) and self._bookings.can_carry(booking, packet):
                self._bookings.exchange([(booking, packet)])
                packet = other
        return packet

    def _enqueue(self, packet: Packet) -> None:
        flow, booked = packet.stamp.flow, self._waiting(packet.stamp.flow)
        if self._queues.rule(flow).discipline == "newest" and (flow != BSM_FLOW or self._is_scheduled(packet)):
            if any(each.transmission.packet.stamp.number > packet.stamp.number for each in booked):
                return self._phy.drop(packet, "replaced")
            for booking in booked if flow != BSM_FLOW else ():
                self._bookings.cancel(booking, "replaced")
        self._queues.put(packet, booked=len(booked))

    def _serve(self) -> None:
        """Book what can be booked now, and come back when a booked packet has gone."""
        self._bookings.prune(self._phy.slot)
        self._book()
        if self._queues.with_budget and self._advance_overtaken():
            self._book()
        if len(self._queues):
            self._come_back()

    def _book(self) -> None:
        phy, queues, scheduling = self._phy, self._queues, self._scheduling
        ahead = 0  # packets in the queues that come first on the reservation
        stalled: set[str] = set()  # flows in which a packet waits for a resource of its own
        # Only a delay budget lets a packet overtake, so without any a long queue need not be read.
        for packet in queues.first(None if queues.with_budget else 2):
            flow = packet.stamp.flow
            if is_late(phy, packet, phy.slot + 1):
                queues.drop(packet, "delay_budget")
            elif self._is_scheduled(packet):
                ahead += self._serve_bsm(packet, ahead)
            elif flow in stalled and packet.delay_budget_ms is None:
                continue
            elif not scheduling.would_carry(packet, ahead, is_bsm=False):
                if packet.delay_budget_ms is None and any(each.transmission.count == 1 for each in self._waiting(flow)):
                    stalled.add(flow)
                else:
                    self._send_alone(packet)
            elif ahead or self._is_reserved():
                ahead += 1
            else:
                queues.remove(packet)
                scheduling.carry(packet)
                self._restore_order(flow)

    def _advance_overtaken(self) -> bool:
        """Packets that wait for the reservation take the resources of those behind them. Returns whether any did."""
        displaced = []
        for packet in self._queues.first():
            if (other := self._take_over(packet)) is not packet:
                self._queues.remove(packet)
                displaced.append(other)
        for packet in displaced:
            self._queues.put(packet)
        return bool(displaced)

    def _serve_bsm(self, packet: Packet, ahead: int) -> bool:
        """Returns whether it waits for the reservation."""
        scheduling, is_newest = self._scheduling, self._queues.rule(BSM_FLOW).discipline == "newest"
        if is_newest or not (ahead or self._is_reserved() or self._waiting(BSM_FLOW)):
            self._queues.remove(packet)
            scheduling.send(packet, may_stand=False)
        elif packet.delay_budget_ms is None or scheduling.would_carry(packet, ahead, is_bsm=True):
            return True
        elif self._observable.settings.late_packets == "drop" and self._observable.settings.scheduling != "dynamic":
            self._queues.drop(packet, "delay_budget")
        else:
            self._send_alone(packet)
        return False

    def _send_alone(self, packet: Packet) -> None:
        self._queues.remove(packet)
        self._book_alone(packet)

    def _book_alone(self, packet: Packet) -> None:
        width = self._bookings.width_of(packet, is_reserved=False)
        if self._bookings.admits(packet, width):
            self._scheduling.send_once(packet, width, "own_resource", self._selection, self._reevaluation)
            self._restore_order(packet.stamp.flow)

    def _restore_order(self, flow: str) -> None:
        """A resource is drawn at random, so it may lie before that of a packet which is first in line."""
        booked = [each for each in self._changeable() if each.transmission.packet.stamp.flow == flow]
        for earlier, later in itertools.pairwise(booked):
            first, second = later.transmission.packet, earlier.transmission.packet
            can_swap = self._bookings.can_carry(earlier, first) and self._bookings.can_carry(later, second)
            if can_swap and self._queues.outranks(first, second):
                self._bookings.exchange([(earlier, first), (later, second)])

    def _come_back(self) -> None:
        now = self._phy.slot
        slot = min((each.transmission.places[0][0] for each in self._waiting()), default=now) + 1
        if not now < self._timer_slot <= slot:
            self._timer_slot = slot
            self._phy.set_timer(slot - now, self._serve)

    def _waiting(self, flow: str | None = None) -> list[Booking]:
        """The bookings of which no copy was sent."""
        now = self._phy.slot
        unsent = (each for each in self._bookings.held if each.transmission.places[0][0] >= now)
        return [each for each in unsent if flow in (None, each.transmission.packet.stamp.flow)]

    def _is_reserved(self) -> bool:
        return any(each.is_reserved for each in self._waiting())

    def _changeable(self) -> list[Booking]:
        """Single packets that are far enough off for the radio to prepare another, the earliest first."""
        earliest = self._phy.slot + (self._observable.settings.t1_slots or 1)
        found = (
            each
            for each in self._waiting()
            if each.transmission.places[0][0] >= earliest and each.transmission.count == 1
        )
        return sorted(found, key=lambda each: each.transmission.places[0][0])
