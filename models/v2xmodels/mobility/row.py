"""A scene that another simulator can rebuild from one formula."""

import attrs
import numpy as np

from v2xmodels.mobility.limits import MAX_VEHICLES
from v2xstack import Mobility, Positions, setting

_GOLDEN_RATIO = 0.618034  # its multiples fill the unit interval evenly


@attrs.frozen
class StandingRow(Mobility):
    """Vehicles that stand along a road with ends, unevenly spaced, and in the same places for every seed."""

    vehicles: int = setting(40, "Number of vehicles", minimum=1, maximum=MAX_VEHICLES)
    length_m: float = setting(2000.0, "Length of the road", above=0)
    lanes: int = setting(4, "Lanes, which the vehicles take in turn", minimum=1, maximum=200)
    lane_width_m: float = setting(4.0, "Width of a lane", minimum=0, maximum=100)

    def place(self, rng: np.random.Generator) -> int:
        return self.vehicles

    def move(self, time_s: float) -> Positions:
        index = np.arange(self.vehicles)
        x_m = (index + index * _GOLDEN_RATIO % 1) * self.length_m / self.vehicles
        return Positions(x_m, index % self.lanes * self.lane_width_m)
