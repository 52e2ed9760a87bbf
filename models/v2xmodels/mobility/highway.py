"""A straight two-way road that wraps round."""

from typing import Literal

import attrs
import numpy as np

from v2xmodels.mobility.limits import MAX_LENGTH_M, MAX_VEHICLES
from v2xstack import Mobility, Positions, SettingError, Shape, setting

_SPEED_CUT_SIGMAS = 3


@attrs.define(slots=False)
class Highway(Mobility):
    """The paper's highway: vehicles placed at random, each keeping its lane and speed."""

    density_per_km: float = setting(120.0, "Vehicles per km, over all lanes", above=0)
    length_m: float = setting(2000.0, "Length of the road", minimum=1, maximum=MAX_LENGTH_M)
    lanes_per_direction: int = setting(3, "Lanes in each direction", minimum=1, maximum=100)
    lane_width_m: float = setting(4.0, "Width of a lane", minimum=0, maximum=100)
    speed_mps: float = setting(19.44, "Mean speed", minimum=0, maximum=200)
    speed_sigma_mps: float = setting(3.0, "Its standard deviation, cut at 3 sigma", minimum=0, maximum=100)
    wrap_distances: bool = setting(True, "Measure distances round the ring, so the road has no ends")
    spacing: Literal["random", "even"] = setting("random", "How the vehicles are placed at the start")

    def __attrs_post_init__(self) -> None:
        if not 0.5 < self.density_per_km * self.length_m / 1000 <= MAX_VEHICLES:
            raise SettingError(
                f"density_per_km = {self.density_per_km:g} on length_m = {self.length_m:g} must give "
                f"from 1 to {MAX_VEHICLES:,} vehicles"
            )

    def place(self, rng: np.random.Generator) -> int:
        count, lanes = round(self.density_per_km * self.length_m / 1000), 2 * self.lanes_per_direction
        # Given their number, the points of a Poisson process are uniform.
        x_m = rng.random(count) if self.spacing == "random" else np.arange(count) / count
        lane = rng.permutation(count) % lanes
        deviation = rng.standard_normal(count)
        while (is_cut := np.abs(deviation) > _SPEED_CUT_SIGMAS).any():
            deviation[is_cut] = rng.standard_normal(np.count_nonzero(is_cut))
        direction = np.where(lane < self.lanes_per_direction, 1, -1)
        # Numbered along the road in each direction.
        order = np.lexsort((x_m, -direction))
        self._start_m, self._lane = x_m[order] * self.length_m, lane[order]
        self._y_m = (self._lane + 0.5) * self.lane_width_m
        self._vx_mps = (direction * np.abs(self.speed_mps + self.speed_sigma_mps * deviation))[order]
        return count

    def move(self, time_s: float) -> Positions:
        return Positions((self._start_m + self._vx_mps * time_s) % self.length_m, self._y_m, self._vx_mps)

    def map_shapes(self) -> list[Shape]:
        half_m = self.lanes_per_direction * self.lane_width_m
        return [Shape("road", [(0, half_m), (self.length_m, half_m)], 2 * half_m)]

    def ring_m(self) -> float:
        return self.length_m

    def distances_wrap(self) -> bool:
        return self.wrap_distances
