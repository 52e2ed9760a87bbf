"""What the MACs share that send their queue one packet at a time."""

from typing import ClassVar

from v2xstack import Mac, Packet


class QueuedMac(Mac):
    """While a packet waits, it sends the first in line in the slot that a subclass names."""

    uses_queues: ClassVar[bool] = True

    def start(self) -> None:
        self._is_waiting, self._earliest_slot = False, 0  # logical

    def send(self, packet: Packet) -> None:
        self.queues.put(packet)
        if not self._is_waiting:
            self._wait()

    def _next_slot(self, earliest: int) -> int:
        """Logical."""
        raise NotImplementedError

    def _subchannel_for(self, packet: Packet) -> int:
        return 0

    def _wait(self) -> None:
        pool, now = self.phy.settings.pool, self.phy.slot
        slot = self._next_slot(max(pool.logical(now), self._earliest_slot))
        self._is_waiting, self._earliest_slot = True, slot + 1
        self.phy.set_timer(pool.physical(slot) - now, self._transmit)

    def _transmit(self) -> None:
        self._is_waiting = False
        if packet := self.queues.pop():
            self.phy.transmit(packet, slot=self.phy.slot, subchannel=self._subchannel_for(packet))
        if self.queues:
            self._wait()
