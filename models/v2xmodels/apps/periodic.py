"""Periodic BSMs."""

import functools
from typing import Any, Literal

import attrs

from v2xstack import App, Observation, Packet, PhySettings, setting

_packet = functools.lru_cache(maxsize=256)(Packet)


def _as_ids(destination: Any) -> Any:
    return Packet(destination=destination).destination


@attrs.define(kw_only=True)
class BsmSource(App):
    """What the built-in apps share."""

    generation: Literal["periodic", "just-in-time"] = setting(
        "periodic", "Sample the BSM when it is due, or one slot before it is sent"
    )
    priority: int = setting(5, "From 1, the most important, to 8", minimum=1, maximum=8)

    def packet(self, size_bytes: int, delay_budget_ms: float | None) -> Packet:
        return _packet(size_bytes, delay_budget_ms, self.priority, self.generation == "just-in-time")


@attrs.define(kw_only=True)
class PeriodicBsm(BsmSource):
    """Equal BSMs, one per RRI or at a period of their own."""

    size_bytes: int = setting(190, "Size of a BSM", minimum=1)
    period_ms: int | None = setting(None, "Time between BSMs; none: the RRI", minimum=1)
    delay_budget_ms: float | None = setting(None, "Longest wait; none: up to an RRI", minimum=1, maximum=1000)
    destination: Any = attrs.field(
        default=None, converter=_as_ids, metadata={"help": "A node, a list of them or a group's name; none: everyone"}
    )
    feedback: Literal["auto", "none", "ack", "nack"] = setting(
        "auto", "HARQ feedback; auto: ACKs if there is a destination and PSFCH"
    )
    range_m: float | None = setting(None, "With nack, only receivers this near answer; none: all", above=0)

    def generate(self, obs: Observation) -> Packet:
        return self._packet()

    def check_radio(self, phy: PhySettings) -> None:
        self._packet().check(phy)

    def _packet(self) -> Packet:
        plain = self.packet(self.size_bytes, self.delay_budget_ms)
        if self.destination is None and self.feedback == "auto" and self.range_m is None:
            return plain
        cast = {"destination": self.destination, "range_m": self.range_m}
        return _packet(*plain, **cast, feedback=None if self.feedback == "auto" else self.feedback)

    def interval_ms(self, obs: Observation) -> float:
        return self.period_ms or obs.previous_rri_ms or 100

    def is_steady(self, rri_ms: int) -> bool:
        return self.period_ms in (None, rri_ms)

    def largest_packet_bytes(self) -> int:
        return self.size_bytes
