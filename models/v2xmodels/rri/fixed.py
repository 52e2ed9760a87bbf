"""The conventional choice."""

import attrs

from v2xstack import Observation, RriPolicy, check_rri, setting


@attrs.frozen
class FixedRri(RriPolicy):
    """The same RRI at all times."""

    rri_ms: int = setting(100, "The RRI")

    def __attrs_post_init__(self) -> None:
        check_rri("rri_ms", self.rri_ms)

    def select(self, obs: Observation) -> int:
        return self.rri_ms

    def constant_rri_ms(self) -> int:
        return self.rri_ms
