"""A packet that the medium has been granted to send."""

import math
import operator
from collections.abc import Iterator, Sequence

from v2xstack.medium.air.formats import Format
from v2xstack.medium.medium import Medium
from v2xstack.phy.context import Context
from v2xstack.radio.packet import Packet, stamped

MAX_GAP_SLOTS = 31  # the farthest retransmission that an SCI can announce
MAX_COPIES = 32
MAX_SLOT = 2**30
Place = tuple[int, int]  # a slot and a first subchannel
_NO_OTHERS = (0, 0, 0, 0)


class Transmission:
    """One packet with its blind copies, or `count` equal packets that are `period_slots` apart.

    `places` has the first packet's slot and first subchannel for each copy. `end_slot` is the last slot of all.
    """

    __slots__ = (
        "count", "end_slot", "highest_dbm", "mcs", "packet", "per_sci", "period_slots", "places", "points_back",
        "power_dbm", "process", "reserves_after", "rows", "rri_ms", "shared_bytes", "shared_key", "skipped",
        "width",
    )  # fmt: skip

    def __init__(
        self,
        packet: Packet,
        places: Sequence[Place],
        width: int,
        power_dbm: float | None,
        mcs: int,
        rri_ms: int,
        shared_bytes: int,
        per_sci: int,
        points_back: bool,
    ) -> None:
        self.packet, self.places, self.width, self.power_dbm, self.mcs = packet, places, width, power_dbm, mcs
        self.rri_ms, self.shared_bytes, self.per_sci, self.points_back = rri_ms, shared_bytes, per_sci, points_back
        self.count, self.period_slots, self.reserves_after, self.shared_key = 1, 0, False, 0
        self.skipped = 0  # copies that feedback has made needless
        self.process = 0  # by which receivers tell its copies from those of other packets
        self.rows: list[int] = []  # in the grant table, one for each copy
        self.end_slot = -1

    def slots(self, first_slot: int, last_slot: int) -> Iterator[int]:
        """Those from the first to the last in which it sends."""
        period = self.period_slots or 1
        for slot, _ in self.places:
            start = max(slot, slot - (slot - first_slot) // period * period)
            yield from range(start, min(slot + (self.count - 1) * period, last_slot) + 1, period)

    def waiting(self, now: int) -> list[Packet]:
        """The packets that were generated, and of which no copy was sent."""
        first_slot, stamp, period = self.places[0][0], self.packet.stamp, self.period_slots
        if self.count == 1:
            return [self.packet] if first_slot >= now else []
        sent = max(-((first_slot - now) // period), 0)
        generated = min(max(-((stamp.generated_slot - now) // period), 1), self.count)
        return [
            stamped(
                self.packet, stamp._replace(number=stamp.number + k, generated_slot=stamp.generated_slot + k * period)
            )
            for k in range(sent, generated)
        ]

    def grant(self, context: Context, ue: int, highest_dbm: float) -> None:
        """Write the grants. Called again after the places changed, it moves those not yet sent."""
        medium, packet, places, rows = context.medium, self.packet, self.places, self.rows
        size_bytes, _, priority, just_in_time = packet
        flow, number, generated, _ = packet.stamp
        known = self.power_dbm is None and medium.formats.known.get((self.mcs, highest_dbm))
        power_mw, mask, coding = known or self._format(medium, highest_dbm)
        copy, copies = 0, len(places)
        for slot, subchannel in places:
            if slot >= medium.slot:
                gap, beside, second_gap, second = self._other_copies(medium, copy) if copies > 1 else _NO_OTHERS
                grant = (
                    ue, self.count, self.period_slots, places[0][0] - 1 if just_in_time else generated, number,
                    size_bytes + self.shared_bytes, self.shared_key, power_mw, medium.flow_named[flow].index, mask,
                    coding, subchannel, self.width, copy, copies, self.process, self.rri_ms, self.reserves_after,
                    priority, gap, beside, second_gap, second,
                )  # fmt: skip
                if copy < len(rows):
                    medium.grants.move(rows[copy], slot, grant)
                else:
                    rows.append(row := medium.add_grant(slot, grant))
                    context.payloads[row] = packet.payload
            copy += 1  # noqa: SIM113 (enumerate would cost more than the loop, which mostly runs once)
        self.end_slot, self.highest_dbm = slot + (self.count - 1) * self.period_slots, highest_dbm

    def renew(self, medium: Medium, reserves_after: bool) -> None:
        """Once it has been sent: the same, a period later."""
        period, places = self.period_slots, []
        for copy, (slot, subchannel) in enumerate(self.places):
            medium.grants.renew(self.rows[copy], slot + period, reserves_after)
            places.append((slot + period, subchannel))
        self.places, self.reserves_after, self.end_slot = places, reserves_after, self.end_slot + period

    def apply_power(self, medium: Medium, highest_dbm: float) -> None:
        power_mw, mask, _ = self._format(medium, highest_dbm)
        self.highest_dbm = math.nan  # some rows may be past, and keep the old power
        for row in self._coming_rows(medium.slot):
            medium.grants.set_power(row, power_mw, mask)

    def revoke(self, medium: Medium) -> None:
        for row in self._coming_rows(medium.slot):
            medium.grants.cancel(row)
        self.end_slot = -1

    def skip(self, medium: Medium, number: int, first_copy: int) -> None:
        """Send no more copies of one of its packets, from this copy on."""
        for row in self.rows[first_copy:]:
            medium.grants.skip(row)
        self.skipped += len(self.rows) - first_copy
        if number - self.packet.stamp.number == self.count - 1:
            self.end_slot = self.places[first_copy - 1][0] + (self.count - 1) * self.period_slots

    def _format(self, medium: Medium, highest_dbm: float) -> Format:
        return medium.format_of(
            self.mcs, highest_dbm if self.power_dbm is None else min(float(self.power_dbm), highest_dbm)
        )

    def _coming_rows(self, now: int) -> list[int]:
        """A row whose last slot is past may be another transmission's by now."""
        last_slots = (slot + (self.count - 1) * self.period_slots for slot, _ in self.places)
        return [row for row, slot in zip(self.rows, last_slots, strict=True) if now <= slot <= self.end_slot]

    def _other_copies(self, medium: Medium, copy: int) -> tuple[int, ...]:
        """The two gaps and subchannels of a copy's SCI."""
        slots = [medium.pool.logical(slot) for slot, _ in self.places]
        # TS 36.213 14.1.1.4C
        others = [0] if copy and self.points_back else range(copy + 1, min(copy + self.per_sci, len(slots)))
        gaps = ((slots[other] - slots[copy], self.places[other][1]) for other in others)
        return (*(field for gap in gaps if abs(gap[0]) <= MAX_GAP_SLOTS for field in gap), *_NO_OTHERS)[:4]


def checked_places(medium: Medium, places: Sequence[Place], width: int, first_slot: int) -> list[Place]:
    """As plain numbers. A `ValueError` says what is wrong with them."""
    checked, starts, pool = list[Place](), medium.phy.subchannel_count - width, medium.pool
    if len(places) > MAX_COPIES:
        raise ValueError(f"a packet has at most {MAX_COPIES} copies")
    for slot, subchannel in places:
        slot, subchannel = operator.index(slot), operator.index(subchannel)
        if slot < first_slot:
            raise ValueError(
                f"slot {slot} is not after that of the copy before"
                if checked
                else f"slot {slot} is in the past; the next is {first_slot}"
            )
        if slot >= MAX_SLOT or not (pool.is_full or pool.physical(pool.logical(slot)) == slot):
            raise ValueError(f"slot {slot} is not in the pool")
        if not 0 <= subchannel <= starts:
            raise ValueError(f"a packet that is {width} wide can start at subchannel 0 to {starts}, not {subchannel}")
        checked.append((slot, subchannel))
        first_slot = slot + 1
    return checked
