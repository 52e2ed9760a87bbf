"""Putting packets on a reservation, or on resources of their own (TS 38.321 5.22.1)."""

from collections.abc import Callable

import numpy as np

from v2xstack.mac.booking import Bookings, Reservation, shifted
from v2xstack.mac.congestion import OccupancyGate
from v2xstack.mac.deciding import RriControl
from v2xstack.mac.observation import Observable
from v2xstack.mac.picking import Resource
from v2xstack.mac.policy import Decision, RriPolicy
from v2xstack.mac.queues import is_late
from v2xstack.mac.reevaluation import Reevaluation, reevaluation_for
from v2xstack.mac.selection import Selection
from v2xstack.phy.phy import Phy
from v2xstack.phy.sensing import Sensing
from v2xstack.radio.packet import Packet

_IDLE_LIMIT_MS = 1000  # TS 38.321 5.22.1.2
_MOST_BOOKINGS = 32  # one for each HARQ process


class Scheduling:
    """Semi-persistent or dynamic scheduling for one node."""

    __slots__ = (
        "_books_runs", "_is_steady", "_observable", "_phy", "_pool", "_reevaluation", "_repeatable", "_reservation",
        "_selection", "_settings", "bookings", "control", "has_other_traffic",
    )  # fmt: skip

    def __init__(self, phy: Phy, observable: Observable, rng: np.random.Generator, *, books_runs: bool) -> None:
        self._phy, self._pool, self._observable, self._books_runs = phy, phy.settings.pool, observable, books_runs
        self.control = RriControl(phy, observable, rng)
        self.bookings = Bookings(phy, observable, self.control)
        self._selection = Selection(phy, observable, self.control, rng)
        self.has_other_traffic = False
        self.reset()

    def configure(self, policy: RriPolicy) -> None:
        self.control.configure(policy)
        self._settings = self._observable.settings
        self.bookings.gate = OccupancyGate(self._phy.settings) if self._settings.cr_limit == "etsi" else None
        self._reevaluation = reevaluation_for(self._phy, self._observable, self._selection)

    def reset(self) -> None:
        self.control.reset()
        self.bookings.held = []
        self._reservation: Reservation | None = None
        self._is_steady: Callable[[int], bool] | None = None  # of the app that generates the BSMs
        self._repeatable: Decision | None = None  # that of the last BSM, if an equal one could take its next occasion

    def send(self, packet: Packet, *, may_stand: bool = True) -> None:
        """Book or drop a BSM. If it `may_stand`, it is being sent by its app, whose next ones may be booked with it."""
        phy, control, bookings, now = self._phy, self.control, self.bookings, self._phy.slot
        self._observable.width = width = bookings.width_of(packet, True)
        self._is_steady, self._repeatable = packet.stamp.is_steady, None
        bookings.prune(now)
        if bookings.gate and not bookings.admits(
            packet, max(width, self._reservation.width if self._reservation else 0)
        ):
            return None
        if bookings.held:
            if len(bookings.held) >= _MOST_BOOKINGS:
                return phy.drop(packet, "queue_full")
            if may_stand:
                self._replace_waiting_packet(packet, width, now)
        if control.counter == 0 and not control.will_keep:
            return self._reselect(packet, "counter_ended" if self._observable.rri_ms else "first_packet", may_stand)
        settings = self._settings
        if settings.scheduling == "dynamic":
            control.counter -= 1
            return self.send_once(packet, width, "dynamic", self._selection, self._reevaluation)
        resources, trigger = self._next_occasion(packet, width, now)
        if trigger == "delay_budget" and settings.late_packets == "drop":
            return phy.drop(packet, trigger)
        if trigger == "delay_budget" and settings.late_packets == "one-off":
            return self.send_once(packet, width, trigger, self._selection, self._reevaluation)
        if trigger:
            return self._reselect(packet, trigger, may_stand)
        if control.counter == 0:
            control.draw_counter()
            if "resource_kept" in phy.events.wanted:
                phy.events.emit("resource_kept", phy.node, rri_ms=self._observable.rri_ms, counter=control.counter)
        return self._book_reserved(packet, resources, may_stand)

    def send_again(self, is_steady: Callable[[int], bool]) -> bool:
        """A short cut for a BSM that equals the last, and comes one period after it. `send` would book it the same."""
        control, reservation = self.control, self._reservation
        is_unchanged = self._repeatable is control.decision and is_steady is self._is_steady
        if not (is_unchanged and control.counter and reservation) or self.has_other_traffic:
            return False
        if is_steady(control.decision.rri_ms):  # it has become so, and the rest is booked at once
            return False
        sent = self.bookings.held[0].transmission
        if not self._phy.transmit_again(sent, self._reserves_after(control.counter - 1)):
            return False
        control.counter -= 1
        for resource in reservation.resources:
            resource.slot += reservation.period
        reservation.used_slot += sent.period_slots
        reservation.packets += 1
        return True

    def give_up(self, slot: int) -> None:
        """Move the packet that is booked for this slot or, if none is yet, end the reservation that has it next."""
        reservation, logical = self._reservation, self._pool.logical(slot)
        for booking in self.bookings.held:
            for resource in booking.resources if booking.transmission.end_slot >= slot >= self._phy.slot else ():
                if resource.slot == logical:
                    mover = self._reevaluation or Reevaluation(self._phy, self._observable, self._selection)
                    return mover.evict(booking, reservation if booking.is_reserved else None, resource)
        if reservation and any(each.slot + reservation.period == logical for each in reservation.resources):
            self._reservation = None
        return None

    def is_full(self) -> bool:
        """Whether a steady app has a BSM for every occasion."""
        return bool(self._is_steady and (rri_ms := self._observable.rri_ms) and self._is_steady(rri_ms))

    def would_carry(self, packet: Packet, ahead: int, *, is_bsm: bool) -> bool:
        """Whether the reservation has an occasion for it in time, after those of `ahead` other packets.

        A BSM may count on the next reservation. Another packet without a delay budget waits for up to an RRI.
        """
        reservation, now, pool = self._reservation, self._phy.slot, self._pool
        if reservation is None or (not is_bsm and (self.control.counter <= ahead or self.is_full())):
            return False
        resources, trigger = self._next_occasion(packet, self.bookings.width_of(packet, True), now)
        slot = resources[-1].slot + ahead * reservation.period
        if packet.delay_budget_ms is None:
            return trigger is None and slot - pool.logical(packet.stamp.generated_slot) <= reservation.period
        return (trigger is None or is_bsm) and not is_late(self._phy, packet, pool.physical(slot))

    def carry(self, packet: Packet) -> None:
        """Book the next occasion for a packet that it `would_carry`."""
        assert self._reservation is not None
        if self._has_room(packet) and self.bookings.admits(packet, self._reservation.width):
            self._book_reserved(packet, self._next_occasion(packet, 0, self._phy.slot)[0], False)

    def send_once(
        self,
        packet: Packet,
        width: int,
        trigger: str,
        selection: Selection,
        reevaluation: Reevaluation | None,
        sensing: Sensing | None = None,
    ) -> None:
        """On a resource of its own. With another selection than the BSMs', that spares the reservation's slots."""
        bookings, spared = self.bookings, None if selection is self._selection else self._reservation
        if bookings.held and not self._has_room(packet):
            return None
        resources, width = selection.select(
            packet, width, sensing or self._phy.sense(), trigger, False, bookings, spared
        )
        if not resources:
            return self._phy.drop(packet, "no_resource")
        booking = bookings.add(packet, resources, width, 0, 1, False)
        if reevaluation and (checks := reevaluation.checks_for(packet, None)):
            reevaluation.watch(booking, checks, has_looked=True)
        return None

    def _has_room(self, packet: Packet) -> bool:
        if len(self.bookings.held) >= _MOST_BOOKINGS:
            self._phy.drop(packet, "queue_full")
        return len(self.bookings.held) < _MOST_BOOKINGS

    def _replace_waiting_packet(self, packet: Packet, width: int, now: int) -> None:
        """A newer BSM takes the reserved occasion of one that still waits for it, if it can use it."""
        reservation = self._reservation
        if reservation is None or reservation.used_slot < now + (self._settings.t1_slots or 1):
            return
        if width > reservation.width or is_late(self._phy, packet, self._pool.physical(reservation.resources[-1].slot)):
            return
        for waiting in self.bookings.held:
            older = waiting.transmission.packet
            is_replaceable = older.priority >= packet.priority and older.stamp.flow == packet.stamp.flow
            if waiting.resources is reservation.resources and is_replaceable:
                reservation.resources = shifted(reservation.resources, -reservation.period)
                reservation.packets -= 1
                self.control.counter += 1
                self.bookings.cancel(waiting, "replaced")

    def _next_occasion(self, packet: Packet, width: int, now: int) -> tuple[list[Resource], str | None]:
        """The reservation's next unused occasion, and the reselection trigger that it meets, if any."""
        reservation, pool, settings = self._reservation, self._pool, self._settings
        if reservation is None:
            return [], "no_reservation"
        earliest = pool.logical(min(now + (settings.t1_slots or 1), self._selection.deadline_slot(packet, now)))
        periods = max(1, -((reservation.resources[0].slot - earliest) // reservation.period))
        resources = shifted(reservation.resources, periods * reservation.period)
        while self.bookings.held and self._is_taken(resources):
            periods, resources = periods + 1, shifted(resources, reservation.period)
        trigger = None
        if width > reservation.width:
            trigger = "packet_too_large"
        elif now - reservation.used_slot > _IDLE_LIMIT_MS * pool.slots_per_ms:
            trigger = "idle"
        elif periods > (settings.reselect_after or periods):
            trigger = "unused_periods"
        elif is_late(self._phy, packet, pool.physical(resources[-1].slot)):
            trigger = "delay_budget"
        return resources, trigger

    def _is_taken(self, resources: list[Resource]) -> bool:
        slots = [self._pool.physical(resource.slot) for resource in resources]
        return not self._phy.busy_slots(slots[0], slots[-1]).isdisjoint(slots)

    def _reselect(self, packet: Packet, trigger: str, may_stand: bool) -> None:
        control, observable, was_plain = self.control, self._observable, self.control.is_plain
        sensing, self._reservation = control.decide(trigger), None
        if not (was_plain and control.is_plain):
            observable.width = self.bookings.width_of(packet, True)
        if self._settings.scheduling == "dynamic":
            control.counter -= 1
            return self.send_once(packet, observable.width, "dynamic", self._selection, self._reevaluation, sensing)
        resources, width = self._selection.select(packet, observable.width, sensing, trigger, True, self.bookings, None)
        if not resources:
            return self._phy.drop(packet, "no_resource")
        self._reservation = Reservation(
            resources, width, self._pool.logical_period(control.decision.rri_ms), self._phy.slot
        )
        return self._book_reserved(packet, resources, may_stand)

    def _reserves_after(self, counter: int) -> bool:
        return counter > 0 or self.control.will_keep or not self._settings.announce_release

    def _book_reserved(self, packet: Packet, resources: list[Resource], may_stand: bool) -> None:
        reservation, control, pool, reevaluation = self._reservation, self.control, self._pool, self._reevaluation
        assert reservation is not None
        bookings, rri_ms, is_steady = self.bookings, control.decision.rri_ms, packet.stamp.is_steady
        checks = reevaluation.checks_for(packet, reservation) if reevaluation else None
        is_standing = may_stand and checks is None and bookings.gate is None and pool.repeats_evenly(rri_ms)
        if is_standing and bookings.held:
            # Only the first occasion is known to avoid the packets that are still booked.
            second_slot = pool.physical(resources[0].slot + reservation.period)
            is_standing = all(booking.transmission.end_slot < second_slot for booking in bookings.held)
        count = control.counter if is_standing and self._books_runs and is_steady and is_steady(rri_ms) else 1
        control.counter -= count
        reserves_after = self._reserves_after(control.counter)
        self._repeatable = control.decision if is_standing and count == 1 and not bookings.held else None
        booking = bookings.add(packet, resources, reservation.width, rri_ms, count, reserves_after)
        if count > 1:
            booking.resources = shifted(resources, (count - 1) * reservation.period)
        reservation.resources, reservation.used_slot = booking.resources, pool.physical(booking.resources[0].slot)
        reservation.packets += count
        if reevaluation and checks:
            reevaluation.watch(booking, checks, has_looked=reservation.selected_slot == self._phy.slot)
