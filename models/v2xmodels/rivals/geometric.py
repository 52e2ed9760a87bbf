"""Rolich et al., on persistence and age in sidelink SPS: Computer Networks 2024, VNC 2025 and VTC 2026.

A counter of 1, after which the resource is kept with one probability. On their highway at 100 ms, a mean run of
5 packets had the least age. At 20 ms it was 1, which is the preset `dynamic`.

Our reading: the whole run is drawn at the selection, which gives the same lengths.
"""

import attrs

from v2xstack import Decision, Observation, RriPolicy, check_rri, setting


@attrs.frozen(kw_only=True)
class GeometricPersistence(RriPolicy):
    """A fixed RRI, and after each packet the same chance to keep the resource."""

    rri_ms: int = setting(100, "The RRI")
    persistence: float = setting(0.8, "Chance to keep the resource after a packet", minimum=0, maximum=0.999)

    def __attrs_post_init__(self) -> None:
        check_rri("rri_ms", self.rri_ms)

    def select(self, obs: Observation) -> Decision:
        return Decision(self.rri_ms, counter=int(obs.rng.geometric(1 - self.persistence)), keep_probability=0.0)

    def constant_rri_ms(self) -> int:
        return self.rri_ms
