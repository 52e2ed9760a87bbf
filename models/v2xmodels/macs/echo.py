"""The MAC of the preset `fresher`."""

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.macs.echo_frame import FRAME_SLOTS, REPORT_BYTES, TAGS, Floats, Frame
from v2xstack import Mac, Packet, SettingError, compiled, setting

_LONGEST_INTERVAL_MS = 1000
_GIVEN_UP_COST = 1e3


@attrs.define(slots=False, kw_only=True)
class EchoMac(Mac):
    """Each BSM echoes who was decoded in each slot of the last frame, so senders keep the slots that work.

    It reads no received power. One packet takes a slot, and the app is paced to the period.
    """

    mcs: int = setting(2, "Lowest MCS; a packet that does not fit gets a higher one", minimum=0, maximum=27)
    base_slots: float = setting(6.0, "Period on an empty road", minimum=2, maximum=FRAME_SLOTS)
    spacing: float = setting(0.8, "Slots added to the period for each sender that is counted", minimum=0)
    radius_m: float = setting(600.0, "Senders that were heard this near are counted", above=0)
    leeway: float = setting(0.45, "A BSM is sent within this share of a period of its time", minimum=0, maximum=0.9)
    unevenness_cost: float = setting(0.3, "Cost of a BSM that is a whole period early or late", minimum=0)
    least_move_cost: float = setting(0.05, "Cost of a slot that it did not use in the last frame", minimum=0)
    move_cost_spread: float = setting(0.8, "Added to that at random, so that few move at once", minimum=0)
    impatience: float = setting(
        0.25, "Chance to give up a slot that fails all, even for a worse one", minimum=0, maximum=1
    )
    dither: float = setting(0.1, "Random cost up to this, so that nodes which move choose differently", minimum=1e-6)
    echoes: bool = setting(True, "Read the neighbours' reports; false is the control")

    def start(self) -> None:
        self._frame = Frame(self.phy.settings.pool.logical(self.phy.slot), reads_reports=self.echoes)
        self._waiting: Packet | None = None
        self._bsm_slot: int | None = None  # logical: of the BSM that waits, or else of the last

    def send(self, packet: Packet) -> None:
        if packet.stamp.flow != "bsm":
            self._send_soon(packet)
        elif self._waiting is None:
            self._plan(packet)
        else:
            self.phy.drop(self._waiting, "replaced")
            self._waiting = packet

    def _plan(self, bsm: Packet) -> None:
        phy, pool, period = self.phy, self.phy.settings.pool, self._period()
        now = pool.logical(phy.slot)
        due = now + period * self.leeway if self._bsm_slot is None else max(self._bsm_slot + period, now)
        if (slot := self._best_slot(bsm, due, period)) is None:
            return phy.drop(bsm, "no_resource")
        self._waiting, self._bsm_slot = bsm, slot
        phy.set_timer(pool.physical(slot) - phy.slot, self._transmit)
        # The next BSM is wanted when the first slot that it could take comes.
        wait_slots = pool.physical(slot + max(int(period * (1 - self.leeway)), 1)) - phy.slot
        return self.set_interval(min(-(-wait_slots // pool.slots_per_ms), _LONGEST_INTERVAL_MS))

    def _transmit(self) -> None:
        bsm, self._waiting = self._waiting, None
        assert bsm is not None
        self._listen()
        report, mcs = self._frame.report(1 + int(self.rng.random() * TAGS)), self._mcs_for(bsm, REPORT_BYTES)
        self.phy.transmit(bsm, self.phy.slot, mcs=mcs, shared=report, shared_bytes=REPORT_BYTES)

    def _send_soon(self, packet: Packet) -> None:
        pool = self.phy.settings.pool
        if (slot := self._best_slot(packet, pool.logical(self.phy.slot), self._period())) is None:
            self.phy.drop(packet, "no_resource")
        else:
            self.phy.transmit(packet, pool.physical(slot), mcs=self._mcs_for(packet, 0))

    def _listen(self) -> None:
        phy, pool, neighbours = self.phy, self.phy.settings.pool, self.phy.neighbours()
        heard_slots = phy.slot - 1 - (neighbours.since_reception_ms * pool.slots_per_ms).astype(np.int64)
        periods = phy.settings.logical_period(neighbours.rri_ms)
        self._frame.update(pool.logical(phy.slot), neighbours.shared, pool.logical_slots(heard_slots), periods)

    def _period(self) -> float:
        """In slots. It goes evenly into the frame, or no slot could be held."""
        wanted = self.base_slots + self.spacing * len(self.phy.neighbours(self.radius_m))
        return FRAME_SLOTS / max(round(FRAME_SLOTS / wanted), 1)

    def _best_slot(self, packet: Packet, due: float, period: float) -> int | None:
        """None if the node has no slot free within the packet's delay budget."""
        phy, pool = self.phy, self.phy.settings.pool
        now, leeway = pool.logical(phy.slot), self.leeway * period
        end = min(int(due + leeway) + 1, now + FRAME_SLOTS)
        if packet.delay_budget_ms is not None:
            end = min(end, pool.logical(phy.slot + int(packet.delay_budget_ms * pool.slots_per_ms) + 1))
        first = int(due - leeway) if now < int(due - leeway) < end else now
        if end <= first:
            return None
        costs = self._costs(first, end, due, period)
        for slot in phy.busy_slots(pool.physical(first), pool.physical(end - 1)):
            costs[pool.logical(slot) - first] = np.inf
        if self._waiting is not None and self._bsm_slot is not None and first <= self._bsm_slot < end:
            costs[self._bsm_slot - first] = np.inf
        best = int(costs.argmin())
        return first + best if costs[best] < np.inf else None

    def _costs(self, first: int, end: int, due: float, period: float) -> Floats:
        self._listen()
        risks, is_held = self._frame.risks(first, end - first)
        draws = self.rng.random(risks.size + 2)
        move_cost = self.least_move_cost + self.move_cost_spread * float(draws[-1])
        _add_costs(
            risks,
            is_held,
            draws,
            first,
            float(due),
            period,
            self.impatience,
            move_cost,
            self.unevenness_cost,
            self.dither,
        )
        return risks

    def _mcs_for(self, packet: Packet, shared_bytes: int) -> int | None:
        """None is the radio's own."""
        for mcs in range(self.mcs, max(self.mcs, self.phy.settings.mcs) + 1):
            try:
                self.phy.width_of(packet, mcs, shared_bytes)
            except SettingError:
                continue
            return mcs
        return None


@compiled
def _add_costs(
    risks: Floats,
    is_held: NDArray[np.bool_],
    draws: Floats,
    first: int,
    due: float,
    period: float,
    impatience: float,
    move_cost: float,
    unevenness_cost: float,
    dither: float,
) -> None:
    """To each slot's risk. There is a draw for each slot, and the last but one is for giving up."""
    for index in range(risks.size):
        is_given_up = impatience * risks[index] > draws[-2]
        risks[index] += _GIVEN_UP_COST * is_given_up if is_held[index] else move_cost
        risks[index] += unevenness_cost * ((first + index - due) / period) ** 2 + dither * draws[index]
