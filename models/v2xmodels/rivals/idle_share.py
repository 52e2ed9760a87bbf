"""Rolich, Turcanu and Baiocchi, "AoI-Aware and Persistence-Driven Congestion Control in 5G NR-V2X Sidelink
Communications", MedComNet 2024.

Our readings:
- The idle share is that of the last 100 ms, which is all that a node keeps, and not of 1000 ms.
- Within 3 % of the target, where the paper sets no new RRI, it stays.
- The mean RRI of the decoded SCIs counts each sender by how often it sends.
- The RRI is rounded to a legal one for the reservation alone. The control goes on with its own value.
"""

import attrs

from v2xmodels.rri.rounding import nearest_rri_ms
from v2xstack import Decision, Observation, RriPolicy, setting

_WINDOW_MS = 1000
_ANY_DISTANCE_M = 1e6
_DEAD_BAND = 0.03
_HIGHEST_KEEP = 0.8


@attrs.define(kw_only=True)
class IdleShare(RriPolicy):
    """Idle-share control: steer the RRI until a set share of the resources is idle, and then keep resources long."""

    target: float = setting(0.412, "Share of the resources that should be idle", minimum=0.01, maximum=0.99)
    step_ms: float = setting(40.0, "Change of the RRI at the largest error", minimum=0)
    own_weight: float = setting(0.25, "Weight of its own RRI against the neighbours' mean", minimum=0, maximum=1)

    _rri_ms: float = attrs.field(init=False, default=100.0)

    def select(self, obs: Observation) -> Decision:
        if obs.previous_rri_ms is None:
            return Decision(nearest_rri_ms(self._rri_ms), keep_probability=0.0, reason="the start")
        idle, own_ms = obs.free_share(100), self._rri_ms
        error = (self.target - idle) / self.target if idle < self.target else (idle - self.target) / (1 - self.target)
        if abs(idle - self.target) > _DEAD_BAND * self.target:
            own_ms = min(max(own_ms + self.step_ms * error * (1 if idle < self.target else -1), 1), 1000)
        heard = obs.neighbours_within(_ANY_DISTANCE_M)
        rris_ms = heard.rri_ms[(heard.since_reception_ms <= _WINDOW_MS) & (heard.rri_ms > 0)]
        others_ms = float(rris_ms.size / (1 / rris_ms).sum()) if rris_ms.size else own_ms
        self._rri_ms = self.own_weight * own_ms + (1 - self.own_weight) * others_ms
        obs.log(idle_share=idle, others_rri_ms=others_ms)
        keep = _HIGHEST_KEEP * (1 - error)
        return Decision(nearest_rri_ms(self._rri_ms), keep_probability=keep, reason="towards the target idle share")
