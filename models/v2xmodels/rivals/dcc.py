"""ETSI TS 102 687 5.4, adaptive decentralised congestion control (LIMERIC), with the values that Vanetza uses.

Our readings:
- It is made for 802.11p, where a packet takes the whole channel. Here a packet's airtime is its share of a slot.
- A policy is asked only at a reselection, so the steps of 200 ms since the last are all taken then, with that CBR.
"""

import attrs

from v2xmodels.rri.rounding import nearest_rri_ms
from v2xstack import Decision, Observation, RriPolicy, setting

_STEP_S = 0.2
_ALPHA, _BETA = 0.016, 0.0012
_LOWEST_OFFSET, _HIGHEST_OFFSET = -0.00025, 0.0005
_LOWEST_DUTY, _HIGHEST_DUTY = 0.0006, 0.03


@attrs.define(kw_only=True)
class AdaptiveDcc(RriPolicy):
    """ETSI's adaptive DCC: a duty cycle that leaks away, and grows while the CBR is under its target."""

    target_cbr: float = setting(0.68, "The CBR that it steers to", above=0, maximum=1)

    _duty: float = attrs.field(init=False, default=(_LOWEST_DUTY + _HIGHEST_DUTY) / 2)
    _cbr: float = attrs.field(init=False, default=0.0)
    _steps: int | None = attrs.field(init=False, default=None)

    def select(self, obs: Observation) -> Decision:
        cbr, steps = obs.cbr or 0.0, int(obs.time_s / _STEP_S + 1e-9)
        if self._steps is None:
            self._cbr, self._steps = cbr, steps
        for _ in range(steps - self._steps):
            self._cbr = (self._cbr + cbr) / 2
            offset = min(max(_BETA * (self.target_cbr - self._cbr), _LOWEST_OFFSET), _HIGHEST_OFFSET)
            self._duty = min(max((1 - _ALPHA) * self._duty + offset, _LOWEST_DUTY), _HIGHEST_DUTY)
        self._steps = steps
        obs.log(duty=self._duty, smoothed_cbr=self._cbr)
        return Decision(nearest_rri_ms(1 / obs.resources_per_ms / self._duty), reason="the RRI of this duty cycle")
