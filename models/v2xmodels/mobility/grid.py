"""The urban grid of TR 37.885 Annex A."""

import attrs
import numpy as np
from numpy.typing import NDArray

from v2xmodels.mobility.limits import MAX_LENGTH_M, MAX_VEHICLES
from v2xstack import Mobility, Positions, SettingError, Shape, setting

_HEADINGS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])  # each is a left turn from the one before
_PAVEMENT_M = 3.0
_MOST_DRAWN_BLOCKS = 2500


@attrs.define(slots=False)
class UrbanGrid(Mobility):
    """City blocks with a street map. Vehicles turn at junctions, and stay inside the grid."""

    density_per_km: float = setting(60.0, "Vehicles per km of street, over all lanes", above=0)
    blocks_x: int = setting(3, "Blocks along x", minimum=1, maximum=1000)
    blocks_y: int = setting(3, "Blocks along y", minimum=1, maximum=1000)
    block_x_m: float = setting(433.0, "Distance between junctions along x", minimum=50, maximum=MAX_LENGTH_M)
    block_y_m: float = setting(250.0, "Distance between junctions along y", minimum=50, maximum=MAX_LENGTH_M)
    lanes_per_direction: int = setting(2, "Lanes in each direction", minimum=1, maximum=4)
    lane_width_m: float = setting(3.5, "Width of a lane", minimum=0, maximum=5)
    speed_mps: float = setting(16.67, "Speed of every vehicle", minimum=0, maximum=100)
    turn_probability: float = setting(0.25, "Chance of each of the two turns at a crossroads", minimum=0, maximum=0.5)

    def __attrs_post_init__(self) -> None:
        if not 0.5 < self._unrounded_count() <= MAX_VEHICLES + 0.5:
            raise SettingError(f"density_per_km = {self.density_per_km:g} must give 1 to {MAX_VEHICLES:,} vehicles")

    def place(self, rng: np.random.Generator) -> int:
        count, blocks = round(self._unrounded_count()), np.array([self.blocks_x, self.blocks_y])
        along_x_m, along_y_m = self._street_lengths_m()
        is_along_y = rng.random(count) < along_y_m / (along_x_m + along_y_m)
        is_backwards = rng.random(count) < 0.5
        forwards = _HEADINGS[is_along_y.astype(int)]
        # Each vehicle is on its way from a junction, and has come `_along_m` of a block.
        junction = rng.integers(blocks + 1 - forwards) + forwards * is_backwards[:, None]
        order = np.lexsort(junction.T)
        self._junction, self._heading = junction[order], (is_along_y + 2 * is_backwards).astype(np.int64)[order]
        self._along_m = rng.random(count) * self._block_m()
        self._offset_m = (rng.integers(self.lanes_per_direction, size=count) + 0.5) * self.lane_width_m
        self._rng, self._time_s = rng, 0.0
        return count

    def move(self, time_s: float) -> Positions:
        self._along_m += self.speed_mps * (time_s - self._time_s)
        self._time_s = time_s
        while (arrived := np.flatnonzero(self._along_m >= self._block_m())).size:
            self._along_m[arrived] -= self._block_m()[arrived]
            self._junction[arrived] += _HEADINGS[self._heading[arrived]]
            self._heading[arrived] = self._turned(arrived)
        ahead, right = _HEADINGS[self._heading], np.roll(_HEADINGS, 1, axis=0)[self._heading]
        junction_m = self._junction * (self.block_x_m, self.block_y_m)
        x_m, y_m = (junction_m + ahead * self._along_m[:, None] + right * self._offset_m[:, None]).T
        return Positions(x_m, y_m, ahead[:, 0] * self.speed_mps, ahead[:, 1] * self.speed_mps)

    def streets(self, x_m: NDArray[np.float64], y_m: NDArray[np.float64]) -> NDArray[np.int64]:
        """Streets along y have even numbers, and those along x odd ones."""
        half_width_m = self.lanes_per_direction * self.lane_width_m + _PAVEMENT_M
        columns = []
        for axis, (across_m, block_m, blocks) in enumerate(
            [(x_m, self.block_x_m, self.blocks_x), (y_m, self.block_y_m, self.blocks_y)]
        ):
            nearest = np.round(across_m / block_m).clip(0, blocks).astype(np.int64)
            columns.append(np.where(np.abs(across_m - nearest * block_m) <= half_width_m, 2 * nearest + axis, -1))
        return np.stack(columns, axis=1)

    def map_shapes(self) -> list[Shape]:
        half_m = self.lanes_per_direction * self.lane_width_m
        xs_m, ys_m = np.arange(self.blocks_x + 1) * self.block_x_m, np.arange(self.blocks_y + 1) * self.block_y_m
        shapes = [Shape("road", [(x_m, -half_m), (x_m, ys_m[-1] + half_m)], 2 * half_m) for x_m in xs_m]
        shapes += [Shape("road", [(-half_m, y_m), (xs_m[-1] + half_m, y_m)], 2 * half_m) for y_m in ys_m]
        if self.blocks_x * self.blocks_y <= _MOST_DRAWN_BLOCKS:
            near_m = half_m + _PAVEMENT_M
            far_x_m, far_y_m = self.block_x_m - near_m, self.block_y_m - near_m
            corners_m = np.array([(near_m, near_m), (far_x_m, near_m), (far_x_m, far_y_m), (near_m, far_y_m)])
            shapes += [Shape("building", np.add(corners_m, (x_m, y_m))) for x_m in xs_m[:-1] for y_m in ys_m[:-1]]
        return shapes

    def junctions_m(self) -> tuple[list[float], list[float]]:
        """x and y of every junction: places for roadside units."""
        cells = [(i, j) for i in range(self.blocks_x + 1) for j in range(self.blocks_y + 1)]
        return [i * self.block_x_m for i, _ in cells], [j * self.block_y_m for _, j in cells]

    def _turned(self, vehicles: NDArray[np.intp]) -> NDArray[np.int64]:
        options = (self._heading[vehicles, None] + (0, 1, 3)) % 4
        target = self._junction[vehicles, None] + _HEADINGS[options]
        is_inside = ((target >= 0) & (target <= (self.blocks_x, self.blocks_y))).all(axis=2)
        # At the edge, only even odds let each lane out of a junction carry as many vehicles as each lane into it.
        chances = (1 - 2 * self.turn_probability, self.turn_probability, self.turn_probability)
        weights = np.where(is_inside.all(axis=1, keepdims=True), chances, is_inside)
        bounds = weights.cumsum(axis=1)
        choice = (self._rng.random((vehicles.size, 1)) * bounds[:, -1:] >= bounds).sum(axis=1)
        headings: NDArray[np.int64] = options[np.arange(vehicles.size), choice]
        return headings

    def _block_m(self) -> NDArray[np.float64]:
        return np.where(self._heading % 2, self.block_y_m, self.block_x_m)

    def _street_lengths_m(self) -> tuple[float, float]:
        across_x, across_y = self.blocks_x + 1, self.blocks_y + 1
        return self.blocks_x * self.block_x_m * across_y, self.blocks_y * self.block_y_m * across_x

    def _unrounded_count(self) -> float:
        return self.density_per_km * sum(self._street_lengths_m()) / 1000
