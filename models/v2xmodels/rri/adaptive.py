"""What the paper's two policies share: a range of RRIs, and a start at a fixed one."""

import attrs

from v2xstack import Decision, Observation, RriPolicy, SettingError, check_rri, setting


@attrs.define(kw_only=True)
class AdaptiveRri(RriPolicy):
    min_rri_ms: int = setting(20, "Shortest RRI", minimum=1, maximum=100)
    max_rri_ms: int = setting(100, "Longest RRI", minimum=1, maximum=100)
    initial_rri_ms: int = setting(50, "RRI until hold_s")
    hold_s: float = setting(5.0, "Simulated time at which adaptation starts", minimum=0)

    def __attrs_post_init__(self) -> None:
        check_rri("initial_rri_ms", self.initial_rri_ms)
        if self.min_rri_ms > self.max_rri_ms:
            raise SettingError(f"min_rri_ms = {self.min_rri_ms} is above max_rri_ms = {self.max_rri_ms}")

    def adapts_from_s(self) -> float:
        return self.hold_s

    def held(self, obs: Observation) -> Decision | None:
        """The decision while adaptation has not started."""
        if obs.time_s >= self.hold_s:
            return None
        return Decision(self.initial_rri_ms, reason="adaptation has not started yet")
