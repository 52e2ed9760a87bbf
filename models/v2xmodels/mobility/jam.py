"""A highway that is closed for a while."""

import attrs
import numpy as np

from v2xmodels.mobility.highway import Highway
from v2xstack import Positions, SettingError, setting

_STANDING_GAP_M = 7.5  # from bumper to bumper of the next
_HEADWAY_S = 1.2
_ACCELERATION_MPS2 = 2.0


@attrs.define(slots=False, kw_only=True)
class Jam(Highway):
    """The highway, closed at its middle for a while. Vehicles follow one another, so queues form and clear."""

    closed_s: float = setting(20.0, "When the road closes", minimum=0)
    opened_s: float = setting(70.0, "When it opens again", minimum=0)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.opened_s < self.closed_s:
            raise SettingError(f"opened_s = {self.opened_s:g} is before closed_s = {self.closed_s:g}")

    def place(self, rng: np.random.Generator) -> int:
        count = super().place(rng)
        self._direction = np.where(self._lane < self.lanes_per_direction, 1, -1)
        self._wanted_mps = np.abs(self._vx_mps)
        # Distance along each vehicle's own direction. Nobody overtakes, so each keeps its leader.
        self._driven_m, self._leader = self._start_m * self._direction % self.length_m, np.arange(count)
        self._lap_m = np.zeros(count)
        for lane in np.unique(self._lane):
            queue = np.flatnonzero(self._lane == lane)
            queue = queue[np.argsort(self._driven_m[queue])]
            self._leader[queue], self._lap_m[queue[-1]] = np.roll(queue, -1), self.length_m
        self._now_mps, self._time_s = self._wanted_mps, 0.0
        return count

    def move(self, time_s: float) -> Positions:
        step_s, self._time_s = time_s - self._time_s, time_s
        self._driven_m = self._driven_m + self._now_mps * step_s
        room_m = self._driven_m[self._leader] + self._lap_m - self._driven_m - _STANDING_GAP_M
        if self.closed_s <= time_s < self.opened_s:
            room_m = np.minimum(room_m, (self.length_m / 2 - self._driven_m) % self.length_m - 1)
        # Newell's rule: as fast as wanted, if the room ahead lasts for the headway.
        limit_mps = np.minimum(self._wanted_mps, self._now_mps + _ACCELERATION_MPS2 * step_s)
        self._now_mps = np.clip(room_m / _HEADWAY_S, 0, limit_mps)
        return Positions(self._driven_m * self._direction % self.length_m, self._y_m, self._now_mps * self._direction)

    def span_s(self) -> float:
        """Until the queues have had as long to clear as they had to form."""
        return max(2 * self.opened_s - self.closed_s, 25.0)

    def suggested_warmup_s(self, duration_s: float) -> float:
        return min(10.0, duration_s / 5)
