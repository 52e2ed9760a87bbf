"""AoI-RRI (Dayal, Shah, Dhillon and Reed, Algorithms 1 and 2)."""

from typing import Literal

import attrs

from v2xmodels.rri.adaptive import AdaptiveRri
from v2xstack import AgeCost, Decision, Observation, SettingError, setting, warn_if_set

INCR, SAME, DECR = 1, 0, -1
_ACTIONS = {INCR: "INCR", SAME: "SAME", DECR: "DECR"}


@attrs.define(kw_only=True, on_setattr=attrs.setters.NO_OP)
class AoiRri(AdaptiveRri):
    """AoI-RRI: keep moving the RRI the way that lowered the local age, and back off when congested."""

    beta: float = setting(1.1, "Factor of one move", above=1)
    sigma: float = setting(0.05, "Change in local AoI that counts, as a share of the previous one", minimum=0)
    congestion_wins: bool = setting(True, "Congestion forces INCR; false is Algorithm 1 as printed")
    first_move: Literal["decr", "incr"] = setting("decr", "The move that counts as the last one at the start")
    cost: Literal["linear", "quadratic", "exponential", "over-limit"] | None = setting(
        None, "Minimise this weighted cost of the age in place of its plain mean"
    )
    cost_scale_ms: float = setting(200.0, "Unit of age, or limit, of that cost", minimum=10)
    local_age: Literal["now", "since-reception", "time-average"] = setting(
        "now", "The neighbours' mean age at the selection, that counted from reception, or its mean since the last one"
    )
    sigma_ms: float | None = setting(None, "Change in local AoI that counts, in place of sigma's share", minimum=0)
    after_same: Literal["stay", "reverse", "resume"] = setting(
        "stay", "After SAME, as printed: stay. Or reverse the last move if worse; resume also repeats it if better"
    )
    feedback: Literal["age", "coin"] = setting("age", "coin is a placebo: a coin says if a change was for the worse")

    _rri_ms: float | None = attrs.field(init=False, default=None)  # not rounded, so small moves add up
    _last_move: int | None = attrs.field(init=False, default=None)  # INCR or DECR
    _stayed: bool = attrs.field(init=False, default=False)  # the last action was SAME
    _last_aoi: float | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.cost is None:
            warn_if_set(self, ["cost_scale_ms"], "without a cost")
        elif self.sigma_ms is not None:
            raise SettingError(f"sigma_ms = {self.sigma_ms:g}: a cost is not in ms, so give sigma instead")
        if self.cost and self.local_age != "time-average":
            warn_if_set(self, ["local_age"], "with a cost, which is always a time average")
        if self.sigma_ms is not None:
            warn_if_set(self, ["sigma"], "with sigma_ms")

    def select(self, obs: Observation) -> Decision:
        aoi = self._local_aoi(obs)
        last_aoi, self._last_aoi = self._last_aoi, aoi
        if held := self.held(obs):
            return held
        if obs.previous_rri_ms is None:
            self._rri_ms, self._last_move, self._stayed = None, None, False
            return Decision(self.initial_rri_ms, reason="the first selection has nothing to compare")

        free_share = obs.free_share(obs.previous_rri_ms, obs.previous_threshold_dbm)
        last_move = self._last_move or (DECR if self.first_move == "decr" else INCR)
        repeated = SAME if self._stayed and self.after_same != "resume" else last_move
        inverse = SAME if self._stayed and self.after_same == "stay" else -last_move
        if free_share < obs.min_free_share and self.congestion_wins:
            action, reason = INCR, "the channel is congested"
        elif aoi is None or last_aoi is None:
            action, reason = SAME, "there is no local AoI to compare"
        elif abs(aoi - last_aoi) <= (self.sigma * last_aoi if self.sigma_ms is None else self.sigma_ms):
            action, reason = SAME, "local AoI barely changed"
        elif self.feedback == "coin":  # it acts whenever the age would, and differs only in knowing which way
            action, reason = inverse if obs.rng.random() < 0.5 else repeated, "local AoI changed, and a coin chose"
        elif aoi > last_aoi:
            action, reason = inverse, "local AoI got worse, so the last action is reversed"
        else:
            action, reason = repeated, "local AoI got better, so the last action is repeated"

        # Having nothing to compare is no choice of SAME, which could then be repeated for ever.
        self._stayed = action == SAME and (self._stayed or None not in (aoi, last_aoi))
        self._last_move = action or last_move
        moved_ms = (self._rri_ms or self.initial_rri_ms) * self.beta**action
        self._rri_ms = min(max(moved_ms, self.min_rri_ms), self.max_rri_ms)
        obs.log(action=_ACTIONS[action], free_share=free_share, objective=aoi, previous_objective=last_aoi)
        return Decision(round(self._rri_ms), reason=reason)

    def age_cost(self) -> AgeCost | None:
        return AgeCost(self.cost, self.cost_scale_ms) if self.cost else None

    def _local_aoi(self, obs: Observation) -> float | None:
        if self.cost or self.local_age == "time-average":
            return obs.local_age_cost if self.cost else obs.local_aoi_ms
        ages_ms = obs.neighbours.age_ms if self.local_age == "now" else obs.neighbours.since_reception_ms
        return float(ages_ms.sum()) / ages_ms.size if ages_ms.size else None
