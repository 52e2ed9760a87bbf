"""The highway drops of TR 37.885 6.1.2."""

from typing import Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.mobility.limits import MAX_LENGTH_M
from v2xstack import Heights, Mobility, Positions, Shape, setting, warn_if_set

# Types 1, 2 and 3: a car with its antenna at the bumper, one with it on the roof, and a truck or bus.
LENGTHS_M, BODIES_M, ANTENNAS_M = np.array([(5, 5, 13), (1.6, 1.6, 3), (0.75, 1.6, 3)])
CAR, TRUCK = 1, 2
LANE_WIDTH_M = 4.0
_LANES = 6
_LEAST_GAP_M, _HEADWAY_S = 2.0, 2.0
_SPEEDS_OF_B_KMH = (80, 100, 140, 40, 30, 20)
_CLUSTER = 6  # trucks


@attrs.define(slots=False)
class Tr37885Drop(Mobility):
    """TR 37.885's highway of cars and trucks. Gaps grow with the speed, so that sets the density."""

    option: Literal["A", "B", "C"] = setting("A", "A: cars; B: a mix, at a speed for each lane; C: with truck platoons")
    speed_kmh: float = setting(140.0, "Speed in options A and C; the TR also has 70", minimum=0, maximum=500)
    length_m: float = setting(2000.0, "Length of the ring", minimum=200, maximum=MAX_LENGTH_M)
    truck_share: float | None = setting(
        None, "Of the vehicles; none: 0 in A, 0.2 in B, a third in C", minimum=0, maximum=1
    )

    def __attrs_post_init__(self) -> None:
        if self.option == "B":
            warn_if_set(self, ["speed_kmh"], "in option B")

    def place(self, rng: np.random.Generator) -> int:
        speeds_mps = np.array(_SPEEDS_OF_B_KMH if self.option == "B" else [self.speed_kmh] * _LANES) / 3.6
        lanes = [self._fill_lane(speed_mps, rng) for speed_mps in speeds_mps]
        along_m, self._types = (np.concatenate(column) for column in zip(*lanes, strict=True))
        lane = np.repeat(np.arange(_LANES), [types.size for _, types in lanes])
        direction = np.where(lane < _LANES / 2, 1, -1)
        self._start_m, self._y_m, self._vx_mps = (
            along_m * direction,
            (lane + 0.5) * LANE_WIDTH_M,
            direction * speeds_mps[lane],
        )
        return lane.size

    def move(self, time_s: float) -> Positions:
        return Positions((self._start_m + self._vx_mps * time_s) % self.length_m, self._y_m, self._vx_mps)

    def heights(self) -> Heights:
        return Heights(ANTENNAS_M[self._types], BODIES_M[self._types])

    def types(self) -> list[int]:
        """Each vehicle's type, 1 to 3, as in `cars.mobility.types()`."""
        return [each + 1 for each in self._types.tolist()]

    def ring_m(self) -> float:
        return self.length_m

    def map_shapes(self) -> list[Shape]:
        half_m = _LANES * LANE_WIDTH_M / 2
        return [Shape("road", [(0, half_m), (self.length_m, half_m)], 2 * half_m)]

    def _fill_lane(self, speed_mps: float, rng: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The middles and the types of its vehicles. They are placed until the next would not fit the ring."""
        trucks = {"A": 0, "B": 0.2, "C": 1 / 3}[self.option] if self.truck_share is None else self.truck_share
        cluster = _CLUSTER if self.option == "C" else 1
        cluster_chance = trucks / (trucks + cluster * (1 - trucks))
        low_antennas = 0.25 if self.option == "B" else 0  # of the cars: 20 % of all against 60 %
        middles_m, types, rear_m = list[float](), list[int](), 0.0
        while True:
            is_truck = rng.random() < cluster_chance
            kind, count = (TRUCK, cluster) if is_truck else (CAR - (rng.random() < low_antennas), 1)
            pitch_m = LENGTHS_M[kind] + _LEAST_GAP_M
            if rear_m + count * pitch_m > self.length_m:
                return np.array(middles_m) + rng.random() * self.length_m, np.array(types, np.int64)
            middles_m += [rear_m + LENGTHS_M[kind] / 2 + place * pitch_m for place in range(count)]
            types += [kind] * count
            rear_m += count * pitch_m + max(rng.exponential(_HEADWAY_S * speed_mps) - _LEAST_GAP_M, 0)
