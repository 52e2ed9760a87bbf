"""Periodic BSMs."""

import functools
from typing import Literal

import attrs

from v2xstack import App, Observation, Packet, setting

_packet = functools.lru_cache(maxsize=256)(Packet)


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

    def generate(self, obs: Observation) -> Packet:
        return self.packet(self.size_bytes, self.delay_budget_ms)

    def interval_ms(self, obs: Observation) -> float:
        return self.period_ms or obs.previous_rri_ms or 100

    def is_steady(self, rri_ms: int) -> bool:
        return self.period_ms in (None, rri_ms)

    def largest_packet_bytes(self) -> int:
        return self.size_bytes
