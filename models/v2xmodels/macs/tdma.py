"""A central schedule, as a yardstick."""

import attrs

from v2xmodels.macs.queued import QueuedMac
from v2xstack import setting


@attrs.define(slots=False)
class IdealTdma(QueuedMac):
    """Ideal TDMA: each node has one slot of a frame, by its place among all nodes. It knows more than a vehicle can."""

    frame_slots: int | None = setting(None, "Pool slots in a frame; none: one for each node", minimum=1)

    def _next_slot(self, earliest: int) -> int:
        place, nodes = self.phy.roster
        return earliest + (place - earliest) % (self.frame_slots or nodes)
