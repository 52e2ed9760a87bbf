"""What a node of the MAC `echo` knows of the last frame. All slots are logical slots."""

import numpy as np
from numpy.typing import NDArray

from v2xstack import compiled

# Many periods divide it, and its report fits in the bytes that a BSM's block has to spare.
FRAME_SLOTS = 240
TAGS = 3  # with "nothing", two bits
REPORT_BYTES = -(-2 * (FRAME_SLOTS + 1) // 8)
_NEVER = -(2**62)
_NO_REPORT = bytes(FRAME_SLOTS + 1)
_RESERVATION_RISK = 1.0  # a loss that is certain, so above any cost of moving
_PERIODS_BELIEVED = 3  # after a reservation was last heard

Integers = NDArray[np.int64]
Tags = NDArray[np.uint8]
Floats = NDArray[np.float64]


class Report(bytes):
    """For each slot of the frame, the tag of the BSM that was decoded there, or 0; then this BSM's own tag.

    It is held as a byte for each, and costs two bits for each on the air.
    """


class Frame:
    """Slot s has the place s % FRAME_SLOTS."""

    def __init__(self, now: int, *, reads_reports: bool) -> None:
        self._decoded = np.zeros(FRAME_SLOTS + 1, np.uint8)  # laid out as a report
        self._own_tags, self._own_slots = np.zeros(FRAME_SLOTS, np.uint8), np.full(FRAME_SLOTS, _NEVER)
        self._now, self._reads_reports = now, reads_reports
        self.update(now, [], np.zeros(0, np.int64), np.zeros(0, np.int64))

    def update(self, now: int, shared: list[object], heard_slots: Integers, periods: Integers) -> None:
        """From the newest BSM of each neighbour. An older one would be missed, so call it twice in a period."""
        reports = b"".join([each if type(each) is Report else _NO_REPORT for each in shared])
        self._reports = np.frombuffer(reports, np.uint8).reshape(-1, FRAME_SLOTS + 1)
        _mark(self._decoded, self._reports, heard_slots, max(self._now, now - FRAME_SLOTS), now)
        self._now, self._heard_slots, self._periods = now, heard_slots, periods

    def report(self, tag: int) -> Report:
        """For a BSM that is sent in the slot of the last update."""
        place = self._now % FRAME_SLOTS
        self._own_tags[place], self._own_slots[place], self._decoded[-1] = tag, self._now, tag
        return Report(self._decoded.tobytes())

    def risks(self, first_slot: int, slots: int) -> tuple[Floats, NDArray[np.bool_]]:
        """For each coming slot, the share of the neighbours that it would fail or disturb, and whether it is held."""
        risks, is_held = np.empty(slots), np.empty(slots, np.bool_)
        reports = self._reports if self._reads_reports else self._reports[:0]
        own = self._decoded, self._own_tags, self._own_slots
        _judge(reports, self._heard_slots, *own, first_slot, risks, is_held)
        _add_reservations(self._reports, self._heard_slots, self._periods, first_slot, risks)
        return risks, is_held


@compiled
def _mark(decoded: Tags, reports: Tags, heard_slots: Integers, since: int, now: int) -> None:
    for slot in range(since, now):
        decoded[slot % FRAME_SLOTS] = 0
    for neighbour in range(heard_slots.size):
        if heard_slots[neighbour] >= since:
            decoded[heard_slots[neighbour] % FRAME_SLOTS] = reports[neighbour, -1]


@compiled
def _judge(
    reports: Tags,
    heard_slots: Integers,
    decoded: Tags,
    own_tags: Tags,
    own_slots: Integers,
    first_slot: int,
    risks: Floats,
    is_held: NDArray[np.bool_],
) -> None:
    """By the same slot a frame earlier. All is well if a held one is echoed with our tag, and any other with none."""
    for index in range(risks.size):
        earlier = first_slot + index - FRAME_SLOTS
        place = earlier % FRAME_SLOTS
        is_held[index] = own_slots[place] == earlier
        wanted = own_tags[place] if is_held[index] else 0
        witnesses, against = 1, int(decoded[place] != 0)  # the node is one too
        for neighbour in range(len(reports)):
            if reports[neighbour, -1] and heard_slots[neighbour] > earlier:
                witnesses += 1
                against += int(reports[neighbour, place] != wanted)
        risks[index] = against / witnesses


@compiled
def _add_reservations(reports: Tags, heard_slots: Integers, periods: Integers, first_slot: int, risks: Floats) -> None:
    """A neighbour that runs another scheme has no tag, and is expected again after its RRI."""
    for neighbour in range(len(reports)):
        if periods[neighbour] and not reports[neighbour, -1]:
            for repeat in range(1, _PERIODS_BELIEVED + 1):
                index = heard_slots[neighbour] + repeat * periods[neighbour] - first_slot
                if 0 <= index < risks.size:
                    risks[index] += _RESERVATION_RISK
