"""Which pairs have a wall between them. The walls are found through a grid of cells.

A pair keeps its state until one of its ends moves. A blocked pair then first tries the wall that blocked it last, which
mostly still does. So the answer is always exact, and the cells are searched only when it may have changed.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled, kernel
from v2xstack.medium.links.topology import Pairs

_CLEAR, _UNKNOWN = -1, -2
_MOST_CELLS = 4_000_000
_SMALLEST_CELL_M = 10.0
_PADDING = 1e-6  # of a cell, so that rounding loses no wall on its edge


class WallGrid(NamedTuple):
    walls: Array  # (wall, x y of one end and x y of the other)
    x_m: float  # of the first cell's corner
    y_m: float
    cells_per_m: float
    columns: int
    rows: int
    start: Array  # (cells + 1,)
    listed: Array  # the walls of each cell


class Sight:
    """Each outline is (corner, x and y), and closes by itself. To touch a wall is to be blocked."""

    def __init__(self, outlines: Sequence[Array]) -> None:
        self._grid = _grid_of(np.concatenate([np.hstack([each, np.roll(each, -1, axis=0)]) for each in outlines]))
        self._pairs: Pairs | None = None
        self._blocker: Array = np.zeros(0, np.int32)  # of each pair: a wall, _CLEAR or _UNKNOWN
        self._places_m: Array = np.zeros((0, 2))

    def are_clear(self, pairs: Pairs, places_m: Array) -> Array:
        """For each pair but the spare. `places_m` is (UE, x and y)."""
        if pairs is not self._pairs or places_m.shape != self._places_m.shape:
            self._pairs, self._places_m = pairs, places_m
            self._blocker = np.full(pairs.key.size - 1, _UNKNOWN, np.int32)
        has_moved, self._places_m = (places_m != self._places_m).any(axis=1), places_m
        _renew(self._grid, pairs.first, pairs.second, places_m, has_moved, self._blocker)
        are_clear: Array = self._blocker == _CLEAR
        return are_clear


def _grid_of(walls: Array) -> WallGrid:
    low_m, high_m = np.minimum(walls[:, :2], walls[:, 2:]), np.maximum(walls[:, :2], walls[:, 2:])
    corner_m, size_m = low_m.min(axis=0), high_m.max(axis=0) - low_m.min(axis=0) + _SMALLEST_CELL_M
    # About one wall to a cell.
    cell_m = max(math.sqrt(size_m.prod() / min(len(walls), _MOST_CELLS)), size_m.max() / _MOST_CELLS, _SMALLEST_CELL_M)
    shape = (size_m // cell_m).astype(int) + 1
    first = ((low_m - corner_m) / cell_m - _PADDING).astype(int)
    spans = np.minimum(((high_m - corner_m) / cell_m + _PADDING).astype(int), shape - 1) - first + 1
    counts = spans.prod(axis=1)
    wall = np.repeat(np.arange(len(walls)), counts)
    column, row = np.divmod(np.arange(wall.size) - np.repeat(counts.cumsum() - counts, counts), spans[wall, 1])
    cell = (first[wall, 0] + column) * shape[1] + first[wall, 1] + row
    order = np.argsort(cell, kind="stable")
    start = np.searchsorted(cell[order], np.arange(shape.prod() + 1))
    x_m, y_m = corner_m.tolist()
    return WallGrid(
        walls, x_m, y_m, float(1 / cell_m), int(shape[0]), int(shape[1]), start, wall[order].astype(np.int32)
    )


@compiled
def _renew(grid: WallGrid, first: Array, second: Array, places_m: Array, has_moved: Array, blocker: Array) -> None:
    nearby = _CLEAR  # the pair before has one end in common, and often its wall too
    for pair in range(blocker.size):
        one, other, wall = first[pair], second[pair], blocker[pair]
        if wall != _UNKNOWN and not (has_moved[one] or has_moved[other]):
            continue
        line = places_m[one, 0], places_m[one, 1], places_m[other, 0], places_m[other, 1]
        if wall < 0 or not _meets(grid.walls, wall, line):
            wall = nearby if nearby >= 0 and _meets(grid.walls, nearby, line) else _find_wall(grid, line)
            blocker[pair] = wall
        nearby = wall if wall >= 0 else nearby


@kernel
def _meets(walls: Array, wall: Any, line: tuple[float, float, float, float]) -> bool:
    """Two segments meet if the ends of each lie on both sides of the other."""
    at = np.uint32(wall)
    (ax, ay, bx, by), (cx, cy, dx, dy) = line, (walls[at, 0], walls[at, 1], walls[at, 2], walls[at, 3])
    c_side, d_side = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax), (bx - ax) * (dy - ay) - (by - ay) * (dx - ax)
    a_side, b_side = (dx - cx) * (ay - cy) - (dy - cy) * (ax - cx), (dx - cx) * (by - cy) - (dy - cy) * (bx - cx)
    if c_side == 0 and d_side == 0:  # they are on one straight line
        overlaps_in_x = max(min(ax, bx), min(cx, dx)) <= min(max(ax, bx), max(cx, dx))
        overlaps_in_y = max(min(ay, by), min(cy, dy)) <= min(max(ay, by), max(cy, dy))
        return bool(a_side * b_side <= 0 and overlaps_in_x and overlaps_in_y)
    return bool((c_side * d_side <= 0) & (a_side * b_side <= 0))


@kernel
def _find_wall(grid: WallGrid, line: tuple[float, float, float, float]) -> int:
    """Column by column from the line's first end, and in each through the rows that the line passes."""
    ax, bx = (line[0] - grid.x_m) * grid.cells_per_m, (line[2] - grid.x_m) * grid.cells_per_m
    ay, by = (line[1] - grid.y_m) * grid.cells_per_m, (line[3] - grid.y_m) * grid.cells_per_m
    low_x, high_x = min(ax, bx), max(ax, bx)
    first_column, last_column = _cells_between(low_x, high_x, grid.columns)
    is_upright = high_x - low_x < _PADDING
    slope = 0.0 if is_upright else (by - ay) / (bx - ax)
    for step in range(last_column - first_column + 1):
        column = first_column + step if ax <= bx else last_column - step
        left_y = ay if is_upright else ay + slope * (max(column - _PADDING, low_x) - ax)
        right_y = by if is_upright else ay + slope * (min(column + 1 + _PADDING, high_x) - ax)
        first_row, last_row = _cells_between(min(left_y, right_y), max(left_y, right_y), grid.rows)
        if first_row <= last_row:
            begin, end = grid.start[column * grid.rows + first_row], grid.start[column * grid.rows + last_row + 1]
            for turn in range(end - begin):
                wall = grid.listed[begin + turn if ay <= by else end - 1 - turn]
                if _meets(grid.walls, wall, line):
                    return int(wall)
    return _CLEAR


@kernel
def _cells_between(low: float, high: float, count: int) -> tuple[int, int]:
    return max(math.floor(low - _PADDING), 0), min(math.floor(high + _PADDING), count - 1)
