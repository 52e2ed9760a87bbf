"""The `Links` that a channel is given."""

import functools
from typing import NamedTuple

import numpy as np

from v2xstack.core.arrays import Array, read_only
from v2xstack.core.compiling import compiled
from v2xstack.core.streams import stream_key
from v2xstack.medium.links import draws
from v2xstack.medium.links.topology import Pairs

_UNIFORM = draws.LEVELS.astype(np.float32)


class Scene(NamedTuple):
    """What all pairs share at one update."""

    seed: int
    update_slot: int
    y_m: Array
    streets: Array | None
    heights_m: Array | None


class LinkBatch:
    """Some pairs at one update. What a channel does not ask for is not worked out."""

    def __init__(self, scene: Scene, pairs: Pairs, distance_m: Array, are_clear: Array | None = None) -> None:
        self._scene, self._pairs, self._are_clear = scene, pairs, are_clear
        self.distance_m = read_only(distance_m[:])
        self.has_streets = scene.streets is not None or are_clear is not None
        self.was_sight_read = False

    @functools.cached_property
    def legs_m(self) -> tuple[Array, Array]:
        return _legs_m(self._scene.y_m, self._pairs.first, self._pairs.second, self.distance_m)

    @property
    def same_street(self) -> Array:
        self.was_sight_read = True
        return self._street_relations[0] if self._are_clear is None else self._are_clear

    @property
    def streets_cross(self) -> Array:
        return self._street_relations[1]

    @functools.cached_property
    def _street_relations(self) -> tuple[Array, Array]:
        if self._scene.streets is None:  # without a map, everyone is on one street
            return np.ones(self.distance_m.size, bool), np.zeros(self.distance_m.size, bool)
        return _relate_streets(self._scene.streets, self._pairs.first, self._pairs.second)

    @functools.cached_property
    def antenna_heights_m(self) -> tuple[Array, Array] | None:
        if (heights_m := self._scene.heights_m) is None:
            return None
        return heights_m[0].take(self._pairs.first), heights_m[0].take(self._pairs.second)

    @functools.cached_property
    def vehicle_heights_m(self) -> Array:
        heights_m = np.zeros(0, np.float32) if self._scene.heights_m is None else self._scene.heights_m[1]
        return np.sort(heights_m[~np.isnan(heights_m)])

    def uniform(self, purpose: str, *, redraw: bool = False) -> Array:
        return self._draw(_UNIFORM, f"uniform {purpose}", redraw)

    def normal(self, purpose: str, *, redraw: bool = False) -> Array:
        return self._draw(draws.normal_quantiles(), f"normal {purpose}", redraw)

    def _draw(self, table: Array, purpose: str, redraw: bool) -> Array:
        values = np.empty(self.distance_m.size, np.float32)
        salt = stream_key(self._scene.seed, purpose, self._scene.update_slot if redraw else "")
        draws.draw_each(table, self._pairs.key, salt, values)
        return values


@compiled
def _legs_m(y_m: Array, first: Array, second: Array, distance_m: Array) -> tuple[Array, Array]:
    along_m, across_m = np.empty(first.size, np.float32), np.empty(first.size, np.float32)
    for pair in range(first.size):
        across_m[pair] = abs(y_m[first[pair]] - y_m[second[pair]])
    for pair in range(first.size):
        along_m[pair] = np.sqrt(
            max(distance_m[pair] * distance_m[pair] - across_m[pair] * across_m[pair], np.float32(0))
        )
    return along_m, across_m


@compiled
def _relate_streets(streets: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Whether two UEs share a street, and whether theirs cross. `streets` is (direction, UE); -1 is none."""
    is_shared, do_cross = np.empty(first.size, np.bool_), np.empty(first.size, np.bool_)
    for pair in range(first.size):
        ours, our_other = streets[0, first[pair]], streets[1, first[pair]]
        theirs, their_other = streets[0, second[pair]], streets[1, second[pair]]
        is_shared[pair] = ((ours >= 0) & (ours == theirs)) | ((our_other >= 0) & (our_other == their_other))
        do_cross[pair] = ((ours >= 0) & (their_other >= 0)) | ((our_other >= 0) & (theirs >= 0))
    return is_shared, do_cross
