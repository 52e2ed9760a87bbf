"""Ch-RRI (Dayal, Shah, Dhillon and Reed)."""

from typing import ClassVar

import attrs

from v2xmodels.rri.adaptive import AdaptiveRri
from v2xstack import Decision, Observation, setting

_THRESHOLD_STEP_DB = 3
_HIGHEST_THRESHOLD_DBM = 30


@attrs.define(kw_only=True)
class ChRri(AdaptiveRri):
    """Ch-RRI: the shortest RRI at which enough candidates are free."""

    may_keep: ClassVar[bool] = False

    delta_ms: int = setting(5, "Step between the RRIs that are tried", minimum=1, maximum=99)
    restart: bool = setting(False, "Start again at the shortest RRI after raising the threshold; false is as printed")

    def select(self, obs: Observation) -> Decision:
        if held := self.held(obs):
            return held
        threshold_dbm, needed = obs.base_threshold_dbm, obs.min_free_share
        steps_ms = range(self.min_rri_ms, self.max_rri_ms + 1, self.delta_ms)
        rris_ms = steps_ms if self.restart or self.max_rri_ms in steps_ms else (*steps_ms, self.max_rri_ms)
        while threshold_dbm <= _HIGHEST_THRESHOLD_DBM:
            for rri_ms, free_share in zip(rris_ms, obs.free_shares(rris_ms, threshold_dbm), strict=True):
                if free_share >= needed:
                    obs.log(free_share=free_share, threshold_dbm=threshold_dbm)
                    return Decision(rri_ms, threshold_dbm, reason="the shortest RRI with enough free candidates")
            threshold_dbm += _THRESHOLD_STEP_DB
            if not self.restart:  # step 10 returns to step 3, and only step 2 sets the RRI to its minimum
                rris_ms = rris_ms[-1:]
        # No threshold frees the slots in which the vehicle itself sent.
        return Decision(self.max_rri_ms, reason="its own transmissions hid too much of the channel")
