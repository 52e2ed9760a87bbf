"""SAE J3161/1: rate control, and one-shot transmissions, as Fouda et al. describe them (arXiv:2311.16904).

The preset `j3161` reserves every 100 ms, and keeps a resource with probability 0.8.

Our readings, since we have not seen the standard itself:
- The app paces the BSMs, and reserved occasions without one go unused.
- The one-shot counter is drawn from 2 to 6. The study also has 5 to 15, which breaks a collision later.
- A one-shot does not move the reselection counter.
"""

from typing import ClassVar

import attrs

from v2xmodels.apps.periodic import BsmSource
from v2xmodels.rri.j2945 import J2945
from v2xstack import Observation, Packet, SemiPersistentMac, SettingError, setting


@attrs.define(kw_only=True)
class PacedBsm(BsmSource):
    """Equal BSMs, every 100 ms up to 25 vehicles within 100 m, and then in proportion up to 600 ms."""

    size_bytes: int = setting(190, "Size of a BSM", minimum=1)
    delay_budget_ms: float | None = setting(None, "Longest wait; none: up to an RRI", minimum=1, maximum=1000)

    _rate: J2945 = attrs.field(init=False, factory=J2945)

    def generate(self, obs: Observation) -> Packet:
        return self.packet(self.size_bytes, self.delay_budget_ms)

    def interval_ms(self, obs: Observation) -> float:
        return self._rate.interval_ms(obs)

    def largest_packet_bytes(self) -> int:
        return self.size_bytes


@attrs.define(slots=False, kw_only=True)
class OneShots(SemiPersistentMac):
    """SPS in which a second counter sends a BSM off the reservation now and then, to break a repeating collision."""

    sees_every_packet: ClassVar[bool] = True

    fewest: int = setting(2, "Fewest BSMs on the reservation between one-shots", minimum=1)
    most: int = setting(6, "Most BSMs on the reservation between one-shots", minimum=1)

    def __attrs_post_init__(self) -> None:
        if self.fewest > self.most:
            raise SettingError(f"fewest = {self.fewest} is above most = {self.most}")

    def start(self) -> None:
        super().start()
        self._draw()

    def send(self, packet: Packet) -> None:
        if packet.stamp.flow != "bsm":
            super().send(packet)
        elif self._until_one_shot:
            self._until_one_shot -= 1
            super().send(packet)
        else:
            self._draw()
            self.send_once(packet)

    def _draw(self) -> None:
        self._until_one_shot: int = int(self.rng.integers(self.fewest, self.most + 1))
