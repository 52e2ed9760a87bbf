"""Looking at booked resources again: re-evaluation, pre-emption (TS 38.321 5.22.1.2a) and conflicts."""

import functools
from typing import NamedTuple

from v2xstack.core import specs
from v2xstack.mac import answers
from v2xstack.mac.booking import Booking, Reservation
from v2xstack.mac.observation import Observable
from v2xstack.mac.picking import Resource, cell_of, pick
from v2xstack.mac.queues import is_late
from v2xstack.mac.selection import Selection
from v2xstack.mac.selector import Candidates, Request, ResourceSelector
from v2xstack.phy.phy import Phy
from v2xstack.phy.transmission import MAX_GAP_SLOTS
from v2xstack.radio.packet import Packet


class Checks(NamedTuple):
    """Which checks a packet's resources get, and how many slots ahead."""

    lead_slots: int
    reevaluation: bool
    preemption: bool
    is_new: bool  # no SCI of an earlier period has announced them
    deadline_slot: int
    reservation: Reservation | None  # which they are an occasion of


class Reevaluation:
    """Only a MAC whose selector asks for checks has one."""

    def __init__(self, phy: Phy, observable: Observable, selection: Selection) -> None:
        self._phy, self._pool, self._observable, self._selection = phy, phy.settings.pool, observable, selection

    def checks_for(self, packet: Packet, reservation: Reservation | None) -> Checks | None:
        phy, selector, slots_per_ms = self._phy, self._observable.selector, self._pool.slots_per_ms
        is_new, reevaluation = reservation is None or reservation.packets == 0, None
        preemption = answers.ask(phy, selector, answers.preemption_slots, (slots_per_ms, packet.priority))
        # In a later period, only what replaces a pre-empted resource is unannounced.
        if is_new or preemption is not None:
            reevaluation = answers.ask(phy, selector, answers.reevaluation_slots, slots_per_ms)
        if reevaluation is None and preemption is None:
            return None
        lead_slots, deadline = max(reevaluation or 1, preemption or 1), self._selection.deadline_slot(packet, phy.slot)
        return Checks(lead_slots, reevaluation is not None, preemption is not None, is_new, deadline, reservation)

    def watch(self, booking: Booking, checks: Checks, *, has_looked: bool) -> None:
        """Schedule the check before the booking's next copy.

        A check that is due already is made at once, unless the MAC `has_looked` at the channel in this slot.
        """
        now = self._phy.slot
        for copy, resource in enumerate(booking.resources):
            delay_slots = self._pool.physical(resource.slot) - checks.lead_slots - now
            if delay_slots > 0 or not has_looked:
                self._phy.set_timer(max(delay_slots, 0), functools.partial(self._check, booking, checks, copy))
                return

    def evict(self, booking: Booking, reservation: Reservation | None, old: Resource) -> None:
        """Leave the slot of a resource that is in conflict (TS 38.321 5.22.1.2b)."""
        phy, sent, before = self._phy, booking.transmission, booking.resources
        deadline = max(self._selection.deadline_slot(sent.packet, sent.packet.stamp.generated_slot), sent.end_slot)
        request, found = self._ask(booking, old, deadline, reservation is not None)
        found = found._replace(allowed=found.allowed.copy())
        if cell := cell_of(request, old):
            found.allowed[cell[0]] = False
        self._replace(booking, reservation, request, found, old, "conflict")
        if booking.resources is not before:
            booking.replaced_slot, booking.announced = phy.slot, [each for each in before if each != old]

    def _ask(self, booking: Booking, checked: Resource, deadline: int, is_periodic: bool) -> tuple[Request, Candidates]:
        phy, sent, selection = self._phy, booking.transmission, self._selection
        request = selection.request(sent.packet, phy.sense(), sent.width, phy.slot, deadline, is_periodic)
        request._keep(checked_slot=checked.slot)
        return request, selection.narrowed(sent.packet, request, selection.ask(request))

    def _check(self, booking: Booking, checks: Checks, copy: int) -> None:
        phy, sent = self._phy, booking.transmission
        if sent.end_slot < (now := phy.slot):
            return
        announced = self._announced(booking, copy, checks.is_new)
        if checks.preemption or any(resource not in announced for resource in booking.resources[copy:]):
            deadline, is_periodic = checks.deadline_slot, checks.reservation is not None
            if is_late(phy, sent.packet, deadline):  # it took the place of one that could wait longer
                deadline = self._selection.deadline_slot(sent.packet, now)
            deadline = max(deadline, sent.end_slot)
            request, found = self._ask(booking, booking.resources[copy], deadline, is_periodic)
            allowed, _, preempted = found
            before = booking.resources
            for resource in before[copy:]:
                cell = cell_of(request, resource)
                if cell is None or allowed[cell]:
                    continue
                if resource not in announced and checks.reevaluation:
                    self._replace(booking, checks.reservation, request, found, resource, "reevaluation")
                elif resource in announced and preempted is not None and preempted[cell]:
                    self._replace(booking, checks.reservation, request, found, resource, "preemption")
            if booking.resources is not before:
                booking.replaced_slot = now
                booking.announced = [resource for resource in announced if resource in booking.resources]
        self.watch(booking, checks, has_looked=True)

    def _announced(self, booking: Booking, copy: int, is_new: bool) -> list[Resource]:
        """The resources that an SCI before this copy's describes, in this period or the last."""
        resources = booking.resources
        if booking.announced is None and not is_new:
            return resources
        announced = booking.announced or []
        if copy and self._pool.physical(before := resources[copy - 1].slot) >= booking.replaced_slot:
            described = resources[copy : copy - 1 + self._observable.settings.resources_per_sci]
            return announced + [resource for resource in described if resource.slot - before <= MAX_GAP_SLOTS]
        return announced

    def _replace(
        self,
        booking: Booking,
        reservation: Reservation | None,
        request: Request,
        found: Candidates,
        old: Resource,
        cause: str,
    ) -> None:
        """Swap one resource for a candidate. With none that can be announced, the old one stays."""
        phy, physical = self._phy, self._pool.physical
        kept = [resource for resource in booking.resources if resource != old]
        allowed = self._selection.without_own_slots(request, found.allowed, booking.transmission)
        resources = pick(request, allowed, 1, kept, self._observable.selector.max_gap_slots, found.preferred)
        if len(resources) == len(kept):
            return
        if reservation and reservation.resources is booking.resources:
            reservation.resources, reservation.used_slot = resources, physical(resources[0].slot)
        booking.resources = resources
        phy.move(booking.transmission, [(physical(each.slot), each.subchannel) for each in resources])
        if "resource_replaced" in phy.events.wanted:
            new = next(resource for resource in resources if resource not in kept)
            phy.events.emit(
                "resource_replaced",
                phy.node,
                flow=booking.transmission.packet.stamp.flow,
                cause=cause,
                old_slot=physical(old.slot),
                old_subchannel=old.subchannel,
                slot=physical(new.slot),
                subchannel=new.subchannel,
            )


def reevaluation_for(phy: Phy, observable: Observable, selection: Selection) -> Reevaluation | None:
    has = functools.partial(specs.overrides, observable.selector, ResourceSelector)
    return Reevaluation(phy, observable, selection) if has("reevaluation_slots") or has("preemption_slots") else None
