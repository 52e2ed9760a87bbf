"""Cooperative awareness messages (ETSI EN 302 637-2 6.1.3)."""

import math
from typing import NamedTuple

import attrs

from v2xmodels.apps.periodic import BsmSource
from v2xstack import Observation, Packet, setting

_SHORTEST_MS, _LONGEST_MS, _LOW_FREQUENCY_MS = 100, 1000, 500
_HEADING_DEG, _POSITION_M, _SPEED_MPS = 4, 4, 0.5
_TIMED_CAMS = 3  # N_GenCam


class _Reported(NamedTuple):
    time_ms: int
    position_m: tuple[float, float]
    speed_mps: float
    heading_deg: float


@attrs.define(kw_only=True)
class EtsiCam(BsmSource):
    """ETSI CAMs: sent on a change of 4 m, 4 degrees or 0.5 m/s, and at least once a second."""

    check_ms: int = setting(100, "Time between checks of the triggers", minimum=1, maximum=100)
    size_bytes: int = setting(190, "Size of a CAM", minimum=1)
    full_size_bytes: int = setting(300, "Its size with the low-frequency container, every 500 ms", minimum=1)
    delay_budget_ms: float = setting(100.0, "Longest wait of a packet", minimum=1, maximum=1000)

    _last: _Reported | None = attrs.field(init=False, default=None)
    _full_ms: float = attrs.field(init=False, default=-math.inf)
    _due_after_ms: int = attrs.field(init=False, default=_LONGEST_MS)  # T_GenCam
    _timed: int = attrs.field(init=False, default=0)

    def generate(self, obs: Observation) -> Packet | None:
        (vx_mps, vy_mps), last = obs.velocity_mps, self._last
        # A vehicle that stands still keeps its heading.
        heading_deg = math.degrees(math.atan2(vy_mps, vx_mps)) if vx_mps or vy_mps or not last else last.heading_deg
        now = _Reported(round(obs.time_s * 1000), obs.position_m, obs.speed_mps, heading_deg)
        if last is not None:
            elapsed_ms = now.time_ms - last.time_ms
            if elapsed_ms >= _SHORTEST_MS and _has_changed(last, now):
                self._due_after_ms, self._timed = min(elapsed_ms, _LONGEST_MS), 0
            elif elapsed_ms >= self._due_after_ms or elapsed_ms + self.check_ms > _LONGEST_MS:
                self._timed += 1
                if self._timed >= _TIMED_CAMS:
                    self._due_after_ms = _LONGEST_MS
            else:
                return None
        self._last = now
        if now.time_ms - self._full_ms < _LOW_FREQUENCY_MS:
            return self.packet(self.size_bytes, self.delay_budget_ms)
        self._full_ms = now.time_ms
        return self.packet(self.full_size_bytes, self.delay_budget_ms)

    def interval_ms(self, obs: Observation) -> float:
        return self.check_ms

    def largest_packet_bytes(self) -> int:
        return max(self.size_bytes, self.full_size_bytes)


def _has_changed(last: _Reported, now: _Reported) -> bool:
    return (
        abs((now.heading_deg - last.heading_deg + 180) % 360 - 180) > _HEADING_DEG
        or math.dist(now.position_m, last.position_m) > _POSITION_M
        or abs(now.speed_mps - last.speed_mps) > _SPEED_MPS
    )
