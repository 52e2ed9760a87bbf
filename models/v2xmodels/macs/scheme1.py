"""Release 17's inter-UE coordination, scheme 1 (TS 38.214 8.1.4A and 8.1.4C, TS 38.321 5.22.1.9)."""

import collections
from typing import ClassVar

import attrs
import numpy as np

from v2xmodels.macs.resource_sets import REQUEST_BYTES, Integers, ResourceSet, SetRequest, equal_to, overlapping
from v2xmodels.selectors.threshold import STEP_DB, needed_count
from v2xstack import Candidates, Packet, Reception, Request, SemiPersistentMac, setting

_PRIORITY = 1  # of a control element
_BUDGET_MS = 50  # after which an answer is cancelled
_MOST_STEPS = 30
_ABOVE_ALL_DBM = 100.0


@attrs.define(slots=False, kw_only=True)
class ResourceAdvice(SemiPersistentMac):
    """Scheme 1: nodes send each other sets of preferred and non-preferred resources, in packets of the flow mac."""

    uses_scis: ClassVar[bool] = True
    sees_every_packet: ClassVar[bool] = True
    receives_bsms: ClassVar[bool] = False

    non_preferred: bool = setting(True, "Broadcast, unasked, the reservations that were decoded")
    preferred: bool = setting(True, "Ask the destination of a unicast for the resources that it prefers")
    interval_ms: int = setting(1000, "Mean time between a node's broadcast sets", minimum=10)
    valid_ms: int = setting(1000, "How long a set is used; a preferred one is asked for twice as often", minimum=1)
    most_resources: int = setting(12, "In a set", minimum=1, maximum=64)
    rsrp_dbm: float = setting(-114.0, "RSRP per resource element above which a reservation is listed", maximum=30)

    def start(self) -> None:
        super().start()
        # With the slots in which they came.
        self._avoided: collections.deque[tuple[int, Integers]] = collections.deque()
        self._offered: dict[str, tuple[int, Integers]] = {}
        self._asked: dict[str, int] = {}
        if self.non_preferred:
            self.phy.set_timer(int(self._slots(self.interval_ms) * self.rng.random()), self._warn)

    def send(self, packet: Packet) -> None:
        super().send(packet)
        peer, now = packet.destination, self.phy.slot
        if self.preferred and self.phy.is_node(peer) and now >= self._asked.get(str(peer), 0):
            self._asked[str(peer)] = now + self._slots(self.valid_ms) // 2
            rri_ms = self.observe().previous_rri_ms if packet.stamp.flow == "bsm" else None
            self._tell(SetRequest(packet.priority, self.phy.width_of(packet), rri_ms or 100), REQUEST_BYTES, peer)

    def receive(self, reception: Reception) -> None:
        message, now = reception.payload, self.phy.slot
        if reception.flow != "mac":
            super().receive(reception)
        elif isinstance(message, SetRequest):
            self._answer(message, reception.sender)
        elif isinstance(message, ResourceSet) and message.is_preferred:
            self._offered[str(reception.sender)] = now, message.resources
        elif isinstance(message, ResourceSet):
            self._avoided.append((now, message.resources))
            self._forget()

    def narrow(self, packet: Packet, request: Request, candidates: Candidates) -> Candidates:
        candidates = self._without_non_preferred(request, candidates)
        slot, offered = self._offered.get(str(packet.destination), (0, None))
        if offered is not None and self.phy.slot - slot <= self._slots(self.valid_ms):
            return candidates._replace(preferred=equal_to(offered, request))
        return candidates

    def _without_non_preferred(self, request: Request, candidates: Candidates) -> Candidates:
        """Step 6b comes before the test for X %, so the threshold rises. If that cannot be enough, sets are ignored."""
        self._forget()
        if not self._avoided or (self.selector.sleeps and not self.selector.uses_scis):  # random selection uses none
            return candidates
        # Partial sensing has only some of the window's slots as candidates.
        offered = self._ask(request._replace(threshold_dbm=_ABOVE_ALL_DBM)).allowed
        is_left = offered & ~overlapping(np.concatenate([resources for _, resources in self._avoided]), request)
        needed, found = needed_count(int(offered.sum()), request.mac.min_free_share), candidates
        for _ in range(_MOST_STEPS if is_left.sum() >= needed else 0):
            if (allowed := found.allowed & is_left).sum() >= needed:
                return found._replace(allowed=allowed)
            found = self._ask(request._replace(threshold_dbm=(found.threshold_dbm or request.threshold_dbm) + STEP_DB))
        return candidates

    def _warn(self) -> None:
        self.phy.set_timer(int(self._slots(self.interval_ms) * (0.5 + self.rng.random())), self._warn)
        sensing, radio = self.phy.sense(), self.phy.settings
        scis = sensing.scis(only_recent=True)
        periods = radio.logical_period(scis["period_ms"].astype(int))
        is_strong = scis["power_mw"] > 10 ** (self.rsrp_dbm / 10) * 12 * radio.subchannel_prbs * scis["width"].astype(
            int
        )
        resources = np.column_stack([scis["slot"] + periods, scis["subchannel"], scis["width"], periods])
        self._send_set(False, resources[is_strong & (resources[:, 0] >= sensing.now_slot)], None)

    def _answer(self, asked: SetRequest, peer: int | str) -> None:
        """With its own candidates for what the peer needs, but for the slots in which it is going to send (step 6a)."""
        phy, sensing, pool = self.phy, self.phy.sense(), self.phy.settings.pool
        first, period = sensing.logical_slot(self.settings.t1_slots or 1), pool.logical_period(asked.rri_ms)
        grid = first, (period, phy.settings.subchannel_count - asked.width + 1), asked.width, 1
        counter, threshold_dbm = self.selector.counter_range(asked.rri_ms)[0], self.settings.threshold_dbm or 0
        last_slot = pool.physical(first + period - 1)
        window_ms = (last_slot + 1 - phy.slot) / phy.settings.slots_per_ms  # over which reservations are repeated
        wanted = asked.rri_ms, counter, window_ms, float(threshold_dbm), asked.priority
        allowed = self._ask(Request(*(sensing, *grid, *wanted, self.settings, self.rng))).allowed.copy()
        for slot in phy.busy_slots(phy.slot, last_slot):
            allowed[(pool.logical(slot) - first) % period] = False
        rows, starts = np.nonzero(allowed)
        same = np.full((rows.size, 2), (asked.width, period))
        self._send_set(True, np.column_stack([first + rows, starts, same]), peer)

    def _send_set(self, is_preferred: bool, resources: Integers, peer: int | str | None) -> None:
        """A random part, if there are too many."""
        if len(resources):
            chosen = resources[self.rng.permutation(len(resources))[: self.most_resources]]
            message = ResourceSet(is_preferred, chosen.astype(np.int64))
            self._tell(message, message.size_bytes, peer)

    def _tell(self, message: SetRequest | ResourceSet, size_bytes: int, peer: object) -> None:
        self.send_once(Packet(size_bytes, _BUDGET_MS, _PRIORITY, payload=message, destination=peer, feedback="none"))

    def _ask(self, request: Request) -> Candidates:
        found = self.selector.candidates(request)
        return found if isinstance(found, Candidates) else Candidates(found)

    def _forget(self) -> None:
        while self._avoided and self.phy.slot - self._avoided[0][0] > self._slots(self.valid_ms):
            self._avoided.popleft()

    def _slots(self, time_ms: int) -> int:
        return time_ms * self.phy.settings.slots_per_ms
