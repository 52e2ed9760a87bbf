"""When and where feedback goes (TS 38.213 16.3.0). All slots are logical slots."""

from typing import Any, NamedTuple

PREPARATION_SLOTS = 1  # to read the feedback and prepare a copy, which the standard leaves to the UE
SOURCE_IDS = 256  # an SCI has 8 bits of one


class PsfchLayout(NamedTuple):
    """Each subchannel of each slot owns some resources in one occasion: a PRB with a pair of cyclic shifts."""

    period: int  # N
    gap_slots: int  # K
    subchannels: int
    harq_resources: int  # R
    conflict_resources: int

    def occasion(self, slot: Any) -> Any:
        """The first slot with PSFCH that is far enough after this one. It takes an array too."""
        return -(-(slot + self.gap_slots) // self.period) * self.period

    def next_copy(self, slot: Any) -> Any:
        """The first slot for another copy of a packet: the minimum gap of TS 38.321 5.22.1.1."""
        return self.occasion(slot) + 1 + PREPARATION_SLOTS

    def harq_range(self, slot: int, subchannel: int) -> int:
        """The first of the resources that answer a transmission."""
        return self._cell(slot + self.gap_slots - 1, subchannel) * self.harq_resources

    def conflict_resource(self, slot: int, subchannel: int, source_id: int) -> int:
        """The one that warns of a reserved resource. They lie after all of HARQ's."""
        first = self.period * self.subchannels * self.harq_resources
        return first + self._cell(slot, subchannel) * self.conflict_resources + source_id % self.conflict_resources

    def _cell(self, slot: int, subchannel: int) -> int:
        return slot % self.period + subchannel * self.period
