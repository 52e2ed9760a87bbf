"""The half of a radio that sends. Each packet that enters the stack is sent here, or counted as dropped."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from v2xstack.medium.state import HARQ_PROCESSES
from v2xstack.phy.casts import Casts
from v2xstack.phy.context import Context
from v2xstack.phy.harq import Harq
from v2xstack.phy.sharing import check_shared, snapshot
from v2xstack.phy.transmission import MAX_SLOT, Place, Transmission, checked_places
from v2xstack.phy.ue import Ue
from v2xstack.radio.packet import BSM_FLOW, MAC_FLOW, Packet, Stamp, check_packet, check_power, feedback_of, stamped
from v2xstack.radio.rri import check_rri

_MOST_PACKETS = 1_000_000


class Transmitter:
    __slots__ = ("_context", "_held", "_medium", "_packets_made", "_pending", "_shared", "_ue", "events", "run")

    def __init__(self, context: Context, ue: Ue) -> None:
        self._context, self._medium, self._ue, self.events = context, context.medium, ue, context.events
        self.run: Transmission | None = None  # the newest that stands for several packets
        self._packets_made = 0
        self._held: dict[int, Packet] = {}  # by number: those that the MAC has neither sent nor dropped
        self._pending: list[Transmission] = []
        self._shared: tuple[Any, int] = None, 0  # the last value, and its key

    def width_of(self, packet: Packet, mcs: int | None = None, shared_bytes: int = 0) -> int:
        """The fewest subchannels that hold a packet."""
        if (own_mcs := packet.mcs) is None and mcs is None:
            return self._context.width_for(packet[0] + shared_bytes)
        return self._medium.phy.with_mcs(mcs if own_mcs is None else own_mcs).subchannels_for(packet[0] + shared_bytes)

    def transmit(
        self,
        packet: Packet,
        slot: int,
        subchannel: int = 0,
        *,
        width: int | None = None,
        power_dbm: float | None = None,
        mcs: int | None = None,
        shared: Any = None,
        shared_bytes: int = 0,
        copies: Sequence[Place] = (),
        period_ms: int = 0,
        count: int = 1,
        reserves_after: bool = False,
        per_sci: int = 3,
        points_back: bool = False,
    ) -> Transmission | None:
        """Send a packet in a slot, on the fewest subchannels that hold it or on `width` of them.

        A radio sends one packet at a time: if a slot is taken, the packet is dropped and None is returned.
        A packet that the MAC made itself belongs to the flow "mac". A BSM can carry `shared` for the neighbours.

        `copies` has the slot and subchannel of each blind retransmission. An SCI describes `per_sci` resources or,
        if it `points_back`, the first copy. With `period_ms`, `count` equal packets are sent that far apart, and
        the SCIs reserve the next period; the last does so only if it `reserves_after`.
        """
        medium, ue = self._medium, self._ue
        now, phy = medium.slot, medium.phy
        if (stamp := getattr(packet, "stamp", None)) is None or self._held.get(stamp.number) is not packet:
            stamp = (packet := self.adopt(packet)).stamp
        if shared is not None or shared_bytes:
            check_shared(shared, shared_bytes)
        if power_dbm is not None:
            check_power(power_dbm, ue.power_dbm)
        if has_more := len(packet.__dict__) > 1:  # it has more than its stamp
            mcs = mcs if packet.mcs is None else packet.mcs
            power_dbm = power_dbm if packet.power_dbm is None else packet.power_dbm
        if mcs is None:
            needed = self._context.width_for(packet[0] + shared_bytes)
        else:
            needed = (phy := phy.with_mcs(mcs)).subchannels_for(packet[0] + shared_bytes)
        if width is None:
            width = needed
        elif width is not needed and not needed <= operator.index(width) <= phy.subchannel_count:
            raise ValueError(f"width = {width}: this packet needs {needed} to {phy.subchannel_count} subchannels")
        if per_sci not in (1, 2, 3):
            raise ValueError(f"per_sci = {per_sci!r}: an SCI describes 1, 2 or 3 resources")
        places = [(slot, subchannel)]
        is_plain = not copies and type(slot) is type(subchannel) is int and medium.pool.is_full
        if not (is_plain and now <= slot < MAX_SLOT and 0 <= subchannel <= phy.subchannel_count - width):
            places = checked_places(medium, [*places, *copies], width, now)

        sent = Transmission(packet, places, width, power_dbm, phy.mcs, ue.rri_ms, shared_bytes, per_sci, points_back)
        if period_ms or count != 1:
            self._repeat(sent, period_ms, count, reserves_after)
        if shared is not None:
            sent.shared_key = self._key_of(shared, stamp)
        del self._held[stamp.number]
        if len(pending := self._pending) == 1 and pending[0].end_slot < now:
            pending.clear()
        elif pending:
            self._pending = [other for other in pending if other.end_slot >= now]
            if self._pending and (cause := self._make_room(sent)):
                self._count_drop(packet, cause)
                return None
        if stamp.generated_slot < now:
            medium.allow_wait(now - stamp.generated_slot)
        sent.grant(self._context, ue.present_index(), ue.power_dbm)
        if has_more or copies:
            self._prepare_receivers(sent)
        self._pending.append(sent)
        if count > 1:
            self._packets_made, self.run = stamp.number + count, sent
        return sent

    def transmit_again(self, sent: Transmission, reserves_after: bool) -> bool:
        """For the standard MAC: admit an equal packet, and send it a period after this one, by the same grants.

        Returns False, and does nothing, unless this one is the node's last, has been sent, and is a period old.
        """
        medium, ue, period = self._medium, self._ue, sent.period_slots
        flow, number, generated_slot, is_steady = sent.packet.stamp
        is_due = generated_slot + period == medium.slot > sent.end_slot >= 0 and number + 1 == self._packets_made
        is_current = sent.rri_ms == ue.rri_ms and sent.highest_dbm == ue.power_dbm
        if not (is_due and is_current) or "packet_generated" in self.events.wanted:
            return False
        self._packets_made += 1
        sent.packet = stamped(sent.packet, tuple.__new__(Stamp, (flow, number + 1, medium.slot, is_steady)))
        sent.renew(medium, reserves_after)
        return True

    def move(self, transmission: Transmission, places: Sequence[Place]) -> None:
        """Give the copies of a packet other slots and subchannels. Those that were sent must be named as they were."""
        now, old = self._medium.slot, transmission.places
        past = [place for place in old if place[0] < now]
        is_single = transmission.end_slot >= now and transmission.count == 1
        if not is_single or len(places) != len(old) or [*places[: len(past)]] != past:
            raise ValueError("only the coming copies of a single packet can be moved")
        coming = checked_places(self._medium, places[len(past) :], transmission.width, now)
        if any(self.busy_slots(slot, slot, but=transmission) for slot, _ in coming):
            raise ValueError("a radio sends one packet at a time, and one of these slots is taken")
        transmission.places = past + coming
        transmission.grant(self._context, self._ue.present_index(), self._ue.power_dbm)

    def cancel(self, transmission: Transmission) -> list[Packet]:
        """Send no more of it. Returns its packets that still waited, for the MAC to transmit or drop."""
        if transmission.end_slot < self._medium.slot:
            return []
        packets = transmission.waiting(self._medium.slot)
        transmission.revoke(self._medium)
        self._held.update((packet.stamp.number, packet) for packet in packets)
        return packets

    def drop(self, packet: Packet, cause: str) -> None:
        """Count a packet that will never be sent."""
        del self._held[(packet := self.adopt(packet)).stamp.number]
        self._count_drop(packet, str(cause))

    def busy_slots(self, first_slot: int, last_slot: int, *, but: Transmission | None = None) -> set[int]:
        """The slots from the first to the last in which it is going to send."""
        busy: set[int] = set()
        for other in self._pending:
            if other.end_slot >= first_slot and other is not but:
                busy.update(other.slots(first_slot, last_slot))
        return busy

    def admit(self, packet: Packet, flow: str, is_steady: Callable[[int], bool] | None = None) -> Packet:
        """For a port: stamp a packet that enters the stack."""
        number, self._packets_made, medium = self._packets_made, self._packets_made + 1, self._medium
        if packet.destination is not None:
            self._context.part(Casts).admit(self._ue, packet, medium.flow(flow).name)
        elif flow not in self._ue.broadcasts:
            self._ue.broadcasts += (flow,)
            if medium.set_audience(self._ue.present_index(), medium.flow(flow), is_selective=False):
                self._context.reopen()
        self._held[number] = packet = stamped(packet, tuple.__new__(Stamp, (flow, number, medium.slot, is_steady)))
        return packet

    def report_generated(self, packet: Packet, count: int) -> None:
        """For a port, if `packet_generated` events are wanted."""
        if self.events.wants("packet_generated", self._ue.node):
            flow, number, _, _ = packet.stamp
            fields = {"flow": flow, "packet": number, "count": count, "size_bytes": int(packet.size_bytes)}
            self.events.emit("packet_generated", self._ue.node, **fields)

    def held_since(self, slot: int) -> list[Packet]:
        """For the node: the packets from before a slot that its MAC has neither sent nor dropped."""
        return [packet for packet in self._held.values() if packet.stamp.generated_slot < slot]

    def abandon(self, cause: str) -> None:
        """For the node: drop all that waits."""
        for transmission in self._pending:
            self.cancel(transmission)
        for _, packet in sorted(self._held.items()):
            self._count_drop(packet, cause)
        self._held, self._pending, self.run = {}, [], None

    def adopt(self, packet: Packet) -> Packet:
        """Stamp one that the MAC made, or check one that it changed."""
        if isinstance(packet, Packet) and packet.stamp is not None:
            held = self._held.get(packet.stamp.number)
            if held is None or held.stamp is not packet.stamp:
                raise ValueError(
                    "this packet was transmitted or dropped already; to repeat one, give transmit its copies"
                )
            if held is not packet:
                check_packet(packet, self._medium.phy, self._ue.power_dbm)
            return packet
        check_packet(packet, self._medium.phy, self._ue.power_dbm)
        packet = self.admit(packet, MAC_FLOW)
        if "packet_generated" in self.events.wanted:
            self.report_generated(packet, 1)
        return packet

    def _prepare_receivers(self, sent: Transmission) -> None:
        medium, packet = self._medium, sent.packet
        if len(sent.places) > 1 and medium.phy.combining != "none":
            medium.keep_soft_buffers(medium.flow_named[packet.stamp.flow], sent.process + 1)
        if has_feedback := feedback_of(packet, medium.phy):
            self._context.part(Harq)
        if has_feedback or packet.destination is not None:
            self._context.part(Casts).follow(self._ue, sent)

    def _repeat(self, sent: Transmission, period_ms: int, count: int, reserves_after: bool) -> None:
        check_rri("period_ms", period_ms)
        medium, places, stamp = self._medium, sent.places, sent.packet.stamp
        sent.count, sent.period_slots, sent.reserves_after = (
            count,
            int(period_ms) * medium.pool.slots_per_ms,
            bool(reserves_after),
        )
        if period_ms > medium.longest_period_ms:
            medium.longest_period_ms = int(period_ms)
        if count == 1:
            return
        if not 1 < operator.index(count) <= _MOST_PACKETS:
            raise ValueError(f"count = {count}: must be from 1 to {_MOST_PACKETS:,}")
        pool = medium.pool
        if places[-1][0] - places[0][0] >= sent.period_slots or not (pool.is_full or pool.repeats_evenly(period_ms)):
            raise ValueError(f"period_ms = {period_ms}: a run of packets must repeat with the pool, after their copies")
        is_new = stamp.number == self._packets_made - 1 and stamp.generated_slot == medium.slot
        if not (is_new and (stamp.is_steady or stamp.flow == MAC_FLOW)):
            raise ValueError("a count is for the MAC's own packet, or for a steady app's while it is being sent")

    def _key_of(self, shared: Any, stamp: Stamp) -> int:
        if stamp.flow != BSM_FLOW:
            raise ValueError(f"only a BSM can carry shared, and this packet is of the flow {stamp.flow!r}")
        value, key = self._shared
        if shared is not value or key not in self._medium.shared.by_key:
            value = snapshot(shared)
            self._shared = value, (key := self._medium.share(value))
        return key

    def _make_room(self, new: Transmission) -> str | None:
        """Gives it a HARQ process, or returns why it cannot be sent."""
        first_slot, last_slot = new.places[0][0], new.places[-1][0] + (new.count - 1) * new.period_slots
        if (busy := self.busy_slots(first_slot, last_slot)) and not busy.isdisjoint(new.slots(min(busy), max(busy))):
            return "slot_taken"
        if len(new.places) > 1:
            used = {other.process for other in self._pending if len(other.places) > 1}
            if len(used) == HARQ_PROCESSES:
                return "queue_full"
            new.process = min(set(range(HARQ_PROCESSES)) - used)
        return None

    def _apply_power(self) -> None:
        for transmission in self._pending:
            transmission.apply_power(self._medium, self._ue.power_dbm)

    def _count_drop(self, packet: Packet, cause: str) -> None:
        medium, index, stamp, is_member = self._medium, self._ue.present_index(), packet.stamp, None
        if packet.destination is not None:
            casts = self._context.part(Casts)
            is_member = casts.is_member(casts.members(packet))
        medium.sums[stamp.flow].count_drop(index, is_member)
        if "packet_dropped" in self.events.wanted:
            receivers = medium.receivers_in_range(index, medium.flow(stamp.flow), is_member)
            fields = {"flow": stamp.flow, "packet": stamp.number, "cause": cause, "receivers": receivers}
            self.events.emit("packet_dropped", self._ue.node, **fields)
