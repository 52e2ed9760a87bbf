"""One mobility model in one simulation. Nothing that it answers is passed on unchecked."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from v2xstack.core import specs
from v2xstack.core.arrays import Array
from v2xstack.core.blame import Blame
from v2xstack.core.errors import SettingError
from v2xstack.core.events import NodeId
from v2xstack.node.nodes import Nodes
from v2xstack.radio.mobility import Mobility, Positions, offers
from v2xstack.simulation.originals import Original

MAX_NODES = 1_000_000
_FARTHEST_M = 1e15  # the square of a distance must fit single precision
_LIGHT_MPS = 3e8
_TALLEST_M = 1000


class Fleet:
    """It works on a copy, so that one model can serve many simulations. `serials` are its nodes' places among all."""

    def __init__(self, template: Mobility, are_vehicles: bool) -> None:
        self.mobility, self.are_vehicles = copy.copy(template), are_vehicles
        self.is_open = offers(template, "newcomers")
        self.has_heights = offers(template, "heights")
        self.nodes = Nodes(is_open=self.is_open, mobility=self.mobility)
        self.serials: Array = np.zeros(0, int)
        self.size = 0
        self.ring: tuple[float, bool] | None = None
        self.original = Original(template, self.mobility)

    def place(self, seed: int, rng: np.random.Generator, first_node: int) -> range | list[NodeId]:
        """The ids of its nodes."""
        with Blame(self.mobility):
            if offers(self.mobility, "use_seed"):
                self.mobility.use_seed(seed)
            placed = self.mobility.place(rng)
            self.size = int(placed) if isinstance(placed, int | np.integer) else len(placed)
            ring_m = self.mobility.ring_m()
            if ring_m and not 1 <= ring_m <= _FARTHEST_M:
                raise ValueError(f"ring_m returned {ring_m!r}; it must be None, or a finite length from 1 m")
            self.ring = (float(ring_m), bool(self.mobility.distances_wrap())) if ring_m else None
        if not 0 <= self.size <= MAX_NODES - first_node:
            title = specs.title_of(self.mobility)
            raise SettingError(f"{title} places {self.size:,} nodes; the limit is {MAX_NODES:,} in all")
        if isinstance(placed, int | np.integer):
            return range(first_node, first_node + self.size)
        return list(specs.plain([*placed]))

    def move(self, time_s: float) -> tuple[Array, Array, list[NodeId]]:
        """Its nodes that are present, their x, y, vx and vy as (4, node), and the ids of those that are new."""
        self.original.pass_on_changes()
        with Blame(self.mobility, f" at t = {time_s:g} s"):
            positions = self.mobility.move(time_s)
            if not isinstance(positions, Positions):
                raise TypeError(f"move must return Positions, not {type(positions).__name__}")
            newcomers: list[NodeId] = specs.plain([*self.mobility.newcomers()]) if self.is_open else []
            self.size += len(newcomers)
            present = np.arange(self.size) if positions.present is None else self._indices(positions.present)
            motion = np.empty((4, present.size))
            motion[0], motion[1], motion[2], motion[3] = positions[:4]
            x_m, y_m, vx_mps, vy_mps = np.abs(motion).max(axis=1, initial=0).tolist()
            if not math.isfinite(x_m + y_m + vx_mps + vy_mps):
                raise ValueError("a position or velocity is not finite")
            if max(x_m, y_m) > _FARTHEST_M or max(vx_mps, vy_mps) > _LIGHT_MPS:
                raise ValueError(f"a position is beyond {_FARTHEST_M:g} m, or a velocity beyond {_LIGHT_MPS:g} m/s")
        return present, motion, newcomers

    def heights_m(self) -> Array | None:
        """As (antenna and body, node)."""
        with Blame(self.mobility):
            if not self.has_heights or (given := self.mobility.heights()) is None:
                return None
            heights_m = np.empty((2, self.size))
            heights_m[0], heights_m[1] = given
            if not ((heights_m >= 0) & (heights_m <= _TALLEST_M)).all():
                raise ValueError(f"heights must be from 0 to {_TALLEST_M} m")
        return heights_m

    def outlines_m(self) -> list[Array]:
        with Blame(self.mobility):
            is_given = offers(self.mobility, "outlines_m")
            return checked_outlines(self.mobility.outlines_m()) if is_given else []

    def close(self) -> None:
        if offers(self.mobility, "close"):
            with Blame(self.mobility):
                self.mobility.close()

    def streets(self, x_m: Array, y_m: Array) -> Array | None:
        with Blame(self.mobility):
            if (answer := self.mobility.streets(x_m, y_m)) is None:
                return None
            streets = np.asarray(answer)
            if streets.shape != (x_m.size, 2) or not ((streets % 1 == 0) & (np.abs(streets) < 2**31)).all():
                raise ValueError(f"streets must return whole numbers under 2**31 in the shape {(x_m.size, 2)}")
        return streets

    def shapes(self) -> list[dict[str, Any]]:
        """Its roads and buildings, as plain data."""
        shapes = []
        with Blame(self.mobility):
            for kind, given_m, width_m in self.mobility.map_shapes():
                points_m = np.asarray(given_m, float)
                is_drawable = points_m.shape[1:] == (2,) and np.isfinite(points_m).all() and 0 <= width_m < math.inf
                if kind not in ("road", "building") or not is_drawable:
                    raise ValueError("map_shapes must return roads and buildings, with finite (x, y) points and widths")
                shapes.append({"kind": kind, "points_m": points_m.round(2).tolist(), "width_m": float(width_m)})
        return shapes

    def index_of(self, serial: int) -> int:
        return int(self.serials.searchsorted(serial))

    def is_gone_for_good(self, serial: int, time_s: float) -> bool:
        with Blame(self.mobility):
            return bool(time_s > self.mobility.last_seen_s(self.index_of(serial)))

    def _indices(self, given: object) -> Array:
        present = np.asarray(given)
        if present.size:
            is_index = (
                present.ndim <= 1 and present.dtype.kind in "iu" and 0 <= present.min() <= present.max() < self.size
            )
            if not is_index or np.unique(present).size < present.size:
                raise ValueError(f"Positions.present must hold distinct indices below {self.size}")
        return present.astype(int).ravel()


def checked_outlines(outlines: Iterable[ArrayLike]) -> list[Array]:
    try:
        checked = [np.array(outline, float) for outline in outlines]
    except (TypeError, ValueError):
        checked = [np.zeros(0)]
    if not all(each.shape[1:] == (2,) and len(each) > 1 and (np.abs(each) < 1e9).all() for each in checked):
        raise SettingError(
            "buildings must be a list of outlines, each with two or more finite (x, y) corners in metres"
        )
    return checked
