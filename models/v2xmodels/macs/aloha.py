"""Random access without sensing."""

import attrs

from v2xmodels.macs.queued import QueuedMac
from v2xstack import Packet, setting


@attrs.define(slots=False)
class SlottedAloha(QueuedMac):
    """Slotted ALOHA: while a packet waits, send it in each slot with one probability, on a resource drawn at random."""

    probability: float = setting(0.05, "Chance to send in a slot of the pool", minimum=1e-6, maximum=1)

    def _next_slot(self, earliest: int) -> int:
        return earliest + int(self.rng.geometric(self.probability)) - 1

    def _subchannel_for(self, packet: Packet) -> int:
        width = self.phy.width_of(packet)
        return int(self.rng.integers(self.phy.settings.subchannel_count // width)) * width
