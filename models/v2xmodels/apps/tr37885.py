"""The traffic models of TR 37.885 6.1.5."""

import attrs

from v2xmodels.apps.periodic import BsmSource
from v2xstack import Observation, Packet, setting

# By variant: the interval, which is also the delay budget, and the sizes. Variant 3 needs segmentation.
_PERIODIC = {
    1: (100, (300, 190, 190, 190, 190)),
    2: (10, (1200, 800, 800, 800, 800)),
}


@attrs.define(kw_only=True)
class Tr37885Periodic(BsmSource):
    """TR 37.885 periodic traffic. Variant 1 cycles through 300 and four times 190 bytes, every 100 ms."""

    variant: int = setting(1, "2: 800 or 1200 bytes every 10 ms", choices=(1, 2))

    _turn: int | None = attrs.field(init=False, default=None)

    def generate(self, obs: Observation) -> Packet:
        interval_ms, sizes_bytes = _PERIODIC[self.variant]
        if self._turn is None or self.variant != 1:
            self._turn = int(obs.rng.random() * len(sizes_bytes))
        self._turn = (self._turn + 1) % len(sizes_bytes)
        return self.packet(sizes_bytes[self._turn], interval_ms)

    def interval_ms(self, obs: Observation) -> float:
        return _PERIODIC[self.variant][0]

    def largest_packet_bytes(self) -> int:
        return max(_PERIODIC[self.variant][1])


@attrs.define(kw_only=True)
class Tr37885Aperiodic(BsmSource):
    """TR 37.885 aperiodic traffic: a fixed wait plus an exponential one. The defaults are its model 1."""

    wait_ms: float = setting(50.0, "The fixed wait, and the mean of the other", minimum=1)
    sizes_bytes: tuple[int, ...] = setting(tuple(range(200, 2001, 200)), "Equally likely sizes", minimum=1)
    delay_budget_ms: float = setting(50.0, "Longest wait of a packet", minimum=1, maximum=1000)

    def generate(self, obs: Observation) -> Packet:
        return self.packet(self.sizes_bytes[int(obs.rng.random() * len(self.sizes_bytes))], self.delay_budget_ms)

    def interval_ms(self, obs: Observation) -> float:
        return self.wait_ms + obs.rng.exponential(self.wait_ms)

    def largest_packet_bytes(self) -> int:
        return max(self.sizes_bytes)
