"""The policy that we recommend."""

import attrs

from v2xstack import Decision, Observation, RriPolicy, setting


@attrs.define(kw_only=True)
class FreshRri(RriPolicy):
    """An RRI that suits the load, drawn at random so that no collision repeats, and held briefly."""

    base_ms: float = setting(15.0, "RRI on an empty road", minimum=2, maximum=100)
    spacing: float = setting(1.5, "Resources added to a period for each neighbour", minimum=0)
    jitter: float = setting(0.18, "The RRI is drawn within this share of the target", minimum=0, maximum=0.5)
    good_wait: float = setting(0.3, "Hold a resource longer if BSMs wait under this share of the RRI", minimum=0)

    _longest: int = attrs.field(init=False, default=1)

    def select(self, obs: Observation) -> Decision:
        # As in ALOHA, the age is lowest when the period grows with the senders that share the resources.
        target_ms = self.base_ms + self.spacing * len(obs.neighbours) / obs.resources_per_ms
        # The band stops at 100 ms: beyond it, the standard's RRIs are too far apart to vary.
        high_ms = min(target_ms * (1 + self.jitter), 100)
        low_ms = high_ms * (1 - self.jitter) / (1 + self.jitter)
        rri_ms = round(low_ms + (high_ms - low_ms) * obs.rng.random())
        shortest, self._longest = obs.counter_range(obs.pool_rri_ms(rri_ms))
        obs.log(target_ms=target_ms)
        return Decision(rri_ms, counter=shortest, reason="drawn round the target for this many neighbours")

    def hold(self, rri_ms: int, wait_ms: float, counter: int) -> int:
        """The wait adds to the age of every BSM. Just-in-time sampling leaves none to save."""
        return self._longest if 1 < wait_ms <= self.good_wait * rri_ms else counter
