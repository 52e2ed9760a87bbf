"""AoI-RRI (Dayal, Shah, Dhillon and Reed, Algorithms 1 and 2)."""

from typing import Literal

import attrs

from v2xmodels.rri.adaptive import AdaptiveRri
from v2xstack import AgeCost, Decision, Observation, setting, warn_if_set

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

    _rri_ms: float | None = attrs.field(init=False, default=None)  # not rounded, so small moves add up
    _last_move: int | None = attrs.field(init=False, default=None)
    _last_aoi: float | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.cost is None:
            warn_if_set(self, ["cost_scale_ms"], "without a cost")

    def select(self, obs: Observation) -> Decision:
        aoi = obs.local_age_cost if self.cost else obs.local_aoi_ms
        last_aoi, self._last_aoi = self._last_aoi, aoi
        if held := self.held(obs):
            return held
        if obs.previous_rri_ms is None:
            self._rri_ms = self._last_move = None
            return Decision(self.initial_rri_ms, reason="the first selection has nothing to compare")

        free_share = obs.free_share(obs.previous_rri_ms, obs.previous_threshold_dbm)
        last_move = self._last_move or (DECR if self.first_move == "decr" else INCR)
        if free_share < obs.min_free_share and self.congestion_wins:
            move, reason = INCR, "the channel is congested"
        elif aoi is None or last_aoi is None:
            move, reason = SAME, "there is no local AoI to compare"
        elif aoi > last_aoi * (1 + self.sigma):
            move, reason = -last_move, "local AoI got worse, so the last move is reversed"
        elif aoi < last_aoi * (1 - self.sigma):
            move, reason = last_move, "local AoI got better, so the last move is repeated"
        else:
            move, reason = SAME, "local AoI barely changed"

        self._last_move = move or last_move
        moved_ms = (self._rri_ms or self.initial_rri_ms) * self.beta**move
        self._rri_ms = min(max(moved_ms, self.min_rri_ms), self.max_rri_ms)
        obs.log(action=_ACTIONS[move], free_share=free_share, objective=aoi, previous_objective=last_aoi)
        return Decision(round(self._rri_ms), reason=reason)

    def age_cost(self) -> AgeCost | None:
        return AgeCost(self.cost, self.cost_scale_ms) if self.cost else None
