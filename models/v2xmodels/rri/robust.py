"""The policy of the preset `fresh-standard`."""

import attrs

from v2xstack import Decision, Observation, RriPolicy, setting

_LONGEST_MS = 100  # beyond it, the standard's RRIs are too far apart to follow the load


@attrs.define(kw_only=True)
class RobustRri(RriPolicy):
    """A low MCS, so that of two packets which collide the nearer is still decoded, at an RRI that suits the load."""

    mcs: int = setting(2, "The MCS; at 2 a BSM just fits in the 5 subchannels of 10 MHz", minimum=0, maximum=27)
    base_ms: float = setting(10.0, "RRI on an empty road", minimum=1, maximum=_LONGEST_MS)
    spacing_ms: float = setting(0.8, "Added to the RRI for each neighbour", minimum=0)
    jitter: float = setting(0.15, "The RRI is drawn within this share of the target", minimum=0, maximum=0.5)

    def select(self, obs: Observation) -> Decision:
        target_ms = self.base_ms + self.spacing_ms * len(obs.neighbours)
        rri_ms = min(max(round(target_ms * (1 + self.jitter * (2 * obs.rng.random() - 1))), 1), _LONGEST_MS)
        obs.log(target_ms=target_ms)
        return Decision(rri_ms, mcs=self.mcs, reason="drawn round the target for this many neighbours")
