"""The MAC's dealings with its selector: asking it for candidates, and drawing from them."""

import numpy as np

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.mac import answers
from v2xstack.mac.booking import Bookings, Reservation
from v2xstack.mac.deciding import RriControl
from v2xstack.mac.observation import Observable
from v2xstack.mac.picking import Resource, pick
from v2xstack.mac.selector import Candidates, Request
from v2xstack.phy.phy import Phy
from v2xstack.phy.sensing import Sensing
from v2xstack.phy.transmission import Transmission
from v2xstack.radio.packet import Packet

THRESHOLD_STEP_DB = 3.0
_AS_BITS = b"0" + 255 * b"1"


class Selection:
    """Finds resources under the decision in force."""

    __slots__ = ("_control", "_observable", "_phy", "_pool", "_rng")

    def __init__(self, phy: Phy, observable: Observable, control: RriControl, rng: np.random.Generator) -> None:
        self._phy, self._pool, self._observable, self._control, self._rng = (
            phy,
            phy.settings.pool,
            observable,
            control,
            rng,
        )

    def deadline_slot(self, packet: Packet, now: int) -> int:
        """The last slot of a selection window: an RRI away, or less if the rest of the delay budget is."""
        observable, slots_per_ms, budget_ms = self._observable, self._pool.slots_per_ms, packet.delay_budget_ms
        rri_ms, most_ms = observable.rri_ms or 100, observable.selector.max_window_ms
        deadline = now + int((rri_ms if rri_ms < most_ms else most_ms) * slots_per_ms)
        if budget_ms is not None:
            deadline = min(deadline, packet.stamp.generated_slot + int(float(budget_ms) * slots_per_ms))
        return deadline if deadline > now else now + 1

    def select(
        self,
        packet: Packet,
        width: int,
        sensing: Sensing,
        trigger: str,
        is_periodic: bool,
        bookings: Bookings,
        spared: Reservation | None,
    ) -> tuple[list[Resource], int]:
        """Resources for a packet, and their width; none if its window holds no pool slot that the node has free."""
        phy, observable, control, now = self._phy, self._observable, self._control, self._phy.slot
        deadline, is_scheduled = self.deadline_slot(packet, now), trigger != "own_resource"
        request = self.request(packet, sensing, width, now, deadline, is_periodic)
        if request.shape[0] == 0:
            return [], width
        candidates = answers.ask(phy, observable.selector, answers.candidates, request)
        if candidates.shared_bytes and is_scheduled:
            control.share(candidates.shared, candidates.shared_bytes, observable.selector)
            observable.width = width = bookings.width_of(packet, True)
            if width != request.width:
                candidates = self.ask(request := self.request(packet, sensing, width, now, deadline, is_periodic))
        if observable.narrow:
            candidates = self.narrowed(packet, request, candidates)
        allowed = (
            self.without_own_slots(request, candidates.allowed, spared=spared)
            if bookings.held or spared
            else candidates.allowed
        )
        copies, max_gap = observable.settings.transmissions, observable.selector.max_gap_slots
        resources = pick(request, allowed, copies, [], max_gap, candidates.preferred)
        if not resources and not candidates.allowed.any():
            raise specs.breach(observable.selector, "left no candidate", phy.where())
        final_dbm = request.threshold_dbm if candidates.threshold_dbm is None else float(candidates.threshold_dbm)
        if is_scheduled:
            observable.final_threshold_dbm = final_dbm
        if resources and is_periodic and control.has_hold:
            control.hold(1 if packet.just_in_time else self._pool.physical(resources[0].slot) - now)
        if resources and "resource_selected" in phy.events.wanted and phy.events.wants("resource_selected", phy.node):
            self._report(packet, request, allowed, resources, trigger, final_dbm)
        return resources, width

    def request(
        self, packet: Packet, sensing: Sensing, width: int, now: int, deadline: int, is_periodic: bool
    ) -> Request:
        pool, settings, decision = self._pool, self._observable.settings, self._control.decision
        earliest = now + (settings.t1_slots or 1)
        first_slot = pool.logical(earliest if earliest < deadline else deadline)
        stride = width if settings.aligned_starts else 1
        fields = (
            sensing,
            first_slot,
            (pool.logical(deadline + 1) - first_slot, (sensing.phy.subchannel_count - width) // stride + 1),
            width,
            stride,
            decision.rri_ms if is_periodic else 0,
            self._control.drawn_counter if is_periodic else 1,
            (deadline - now) / pool.slots_per_ms,
            self._observable.base_threshold_dbm if decision.threshold_dbm is None else float(decision.threshold_dbm),
            packet.priority,
            settings,
            self._rng,
        )
        return tuple.__new__(Request, fields) if self._control.is_plain else Request(*fields, shared=decision.shared)

    def ask(self, request: Request) -> Candidates:
        return answers.ask(self._phy, self._observable.selector, answers.candidates, request)

    def narrowed(self, packet: Packet, request: Request, candidates: Candidates) -> Candidates:
        """As the MAC would have them."""
        if (narrow := self._observable.narrow) is None:
            return candidates
        narrower, events = narrow(packet, request, candidates), self._phy.events
        if "candidates_narrowed" in events.wanted and request.checked_slot is None:
            removed = int((candidates.allowed > narrower.allowed).sum())
            preferred = 0 if narrower.preferred is None else int((narrower.preferred & narrower.allowed).sum())
            if removed or preferred:
                counts = {"candidates": int(candidates.allowed.sum()), "removed": removed, "preferred": preferred}
                events.emit("candidates_narrowed", self._phy.node, flow=packet.stamp.flow, **counts)
        return narrower

    def without_own_slots(
        self, request: Request, allowed: Array, but: Transmission | None = None, spared: Reservation | None = None
    ) -> Array:
        """A node sends one packet at a time. The coming occasions of a `spared` reservation count as taken."""
        pool, first_slot, allowed = self._pool, request.first_slot, allowed.copy()
        for slot in self._phy.busy_slots(
            pool.physical(first_slot), pool.physical(first_slot + len(allowed) - 1), but=but
        ):
            allowed[pool.logical(slot) - first_slot] = False
        if spared and spared.period > len(spared.resources):
            for resource in spared.resources:
                allowed[(resource.slot - first_slot) % spared.period :: spared.period] = False
        return allowed

    def _report(
        self,
        packet: Packet,
        request: Request,
        allowed: Array,
        resources: list[Resource],
        trigger: str,
        final_dbm: float,
    ) -> None:
        pool, window_slot, window = self._pool, request.first_slot, allowed
        if not pool.is_full:  # a row for every slot, so that a reader need not know the pool
            slots = np.array([pool.physical(window_slot + row) for row in range(len(allowed))])
            window_slot, window = int(slots[0]), np.zeros((slots[-1] - slots[0] + 1, allowed.shape[1]), bool)
            window[slots - window_slot] = allowed
        bits = window.tobytes().translate(_AS_BITS)  # quicker than numpy's packbits and count_nonzero
        record = {
            "event": "resource_selected",
            "time_s": self._phy.events.now_s,
            "node": self._phy.node,
            "layer": "mac",
            "selector": specs.name_of(self._observable.selector),
            "flow": packet.stamp.flow,
            "trigger": trigger,
            "slot": self._pool.physical(resources[0].slot),
            "subchannel": resources[0].subchannel,
            "width": request.width,
            "copies": len(resources),
            "rri_ms": request.rri_ms,
            "counter": self._control.counter if request.rri_ms else 1,
            "candidates": bits.count(b"1"),
            "resources": allowed.size,
            "threshold_dbm": final_dbm,
            "threshold_steps": round((final_dbm - request.threshold_dbm) / THRESHOLD_STEP_DB),
            "window_slot": window_slot,
            "window_slots": len(window),
            "starts": request.shape[1],
            "stride": request.stride,
            "candidate_mask": (int(bits, 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8)).hex(),
        }
        self._phy.events.publish(record)
