"""Trucks in a row, each at the speed that its app asks for."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.mobility.drop import ANTENNAS_M, BODIES_M, LANE_WIDTH_M, LENGTHS_M, TRUCK
from v2xmodels.mobility.limits import MAX_LENGTH_M, short_warmup_s
from v2xstack import Heights, Mobility, Positions, SettingError, Shape, setting, warn_if_set


@attrs.define(slots=False)
class Platoon(Mobility):
    """A platoon in a lane of its own beside the highway, leader first. Without an app such as `follower`, none reacts.

    A truck knows only what it receives. Nothing stops it from running into the next: the gap is then negative.
    """

    vehicles: int = setting(6, "Trucks in the platoon", minimum=1, maximum=1000)
    gap_m: float = setting(17.0, "From bumper to bumper at the start", above=0, maximum=1000)
    speed_mps: float = setting(25.0, "Speed at the start", minimum=0, maximum=100)
    acceleration_mps2: float = setting(1.5, "The most that a truck speeds up", above=0, maximum=100)
    braking_mps2: float = setting(6.0, "The most that it slows down", above=0, maximum=100)
    brake_at_s: float | None = setting(None, "When the leader brakes in full; none: never", minimum=0)
    brake_to_mps: float = setting(0.0, "The speed that it brakes to", minimum=0, maximum=100)
    length_m: float = setting(2000.0, "Length of the ring", minimum=1, maximum=MAX_LENGTH_M)

    def __attrs_post_init__(self) -> None:
        if self.vehicles * (LENGTHS_M[TRUCK] + self.gap_m) > self.length_m / 2:
            raise SettingError(f"vehicles = {self.vehicles} at gap_m = {self.gap_m:g} fill over half of length_m")
        if self.brake_at_s is None:
            warn_if_set(self, ["brake_to_mps"], "without mobility.brake_at_s")

    def place(self, rng: np.random.Generator) -> int:
        self._x_m = np.arange(self.vehicles)[::-1] * (LENGTHS_M[TRUCK] + self.gap_m)
        self._now_mps, self._wanted_mps = np.full((2, self.vehicles), self.speed_mps)
        self._time_s, self._has_braked, self._smallest_gap_m = 0.0, False, math.inf
        return self.vehicles

    def move(self, time_s: float) -> Positions:
        step_s, self._time_s = time_s - self._time_s, time_s
        self._x_m = self._x_m + self._now_mps * step_s
        self._smallest_gap_m = self.gaps_m().min(initial=self._smallest_gap_m)
        if self.brake_at_s is not None and time_s >= self.brake_at_s and not self._has_braked:
            self._wanted_mps[0], self._has_braked = self.brake_to_mps, True
        change_mps = np.clip(
            self._wanted_mps - self._now_mps, -self.braking_mps2 * step_s, self.acceleration_mps2 * step_s
        )
        self._now_mps = self._now_mps + change_mps
        return Positions(self._x_m % self.length_m, -LANE_WIDTH_M / 2, self._now_mps)

    def set_speed(self, vehicle: int, speed_mps: float | None) -> None:
        self._wanted_mps[vehicle] = self.speed_mps if speed_mps is None else speed_mps

    def gaps_m(self) -> NDArray[np.float64]:
        """In front of each follower, at the last update."""
        gaps_m: NDArray[np.float64] = -np.diff(self._x_m) - LENGTHS_M[TRUCK]
        return gaps_m

    @property
    def smallest_gap_m(self) -> float:
        """So far, as in `trucks.mobility.smallest_gap_m`."""
        return float(self._smallest_gap_m)

    def notes(self) -> list[str]:
        is_run = getattr(self, "_time_s", 0) and self.vehicles > 1
        return [f"the smallest gap in the platoon was {self.smallest_gap_m:.2f} m"] if is_run else []

    def heights(self) -> Heights:
        return Heights(ANTENNAS_M[TRUCK], BODIES_M[TRUCK])

    def ring_m(self) -> float:
        return self.length_m

    def suggested_warmup_s(self, duration_s: float) -> float:
        return short_warmup_s(duration_s)

    def map_shapes(self) -> list[Shape]:
        return [Shape("road", [(0, -LANE_WIDTH_M / 2), (self.length_m, -LANE_WIDTH_M / 2)], LANE_WIDTH_M)]
