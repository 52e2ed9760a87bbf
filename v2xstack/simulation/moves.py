"""The `node_moved` events: a node's motion, whenever dead reckoning from its last one is too far off."""

import weakref
from collections.abc import Sequence

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.core.events import EventHub, Subscription
from v2xstack.node.node import Node

MARGIN_M = 0.5
_TIME = 4


class MoveEvents:
    """Each subscription is served apart, so one that starts late first learns where everyone is."""

    def __init__(self, events: EventHub) -> None:
        self._events = events
        # As (node, x y vx vy time). A time of NaN says that nothing was told.
        self._told: weakref.WeakKeyDictionary[Subscription, Array] = weakref.WeakKeyDictionary()

    def forget(self, serial: int) -> None:
        for told in self._told.values():
            told[serial : serial + 1, _TIME] = np.nan

    def report(
        self, nodes: Sequence[Node], present: Array, motion: Array, origin_m: tuple[float, float], ring_m: float
    ) -> None:
        """`motion` is (x y vx vy, node present), from the origin."""
        now_s = self._events.now_s
        for listener in self._events.listeners(["node_moved"], now_s, now_s):
            told = self._told.get(listener)
            if told is None or len(told) < len(nodes):
                known = np.zeros((0, _TIME + 1)) if told is None else told
                told = self._told[listener] = np.full((len(nodes) + len(known) // 4, _TIME + 1), np.nan)
                told[: len(known)] = known
            if count := _renew(told, present, motion, now_s, ring_m, renewed := np.empty_like(present)):
                serials = renewed[:count]
                rows = told[serials, :_TIME] + (*origin_m, 0, 0)
                for serial, (x_m, y_m, vx_mps, vy_mps) in zip(serials.tolist(), rows.round(3).tolist(), strict=True):
                    head = {"event": "node_moved", "time_s": now_s, "node": nodes[serial].id, "layer": "node"}
                    listener.offer({**head, "x_m": x_m, "y_m": y_m, "vx_mps": vx_mps, "vy_mps": vy_mps})


@compiled
def _renew(told: Array, present: Array, motion: Array, now_s: float, ring_m: float, renewed: Array) -> int:
    """Replace the rows that are too far off, rounded as a reader will see them. Lists their nodes, and counts them."""
    count = 0
    for index in range(present.size):
        row = present[index]
        elapsed_s = now_s - told[row, _TIME]
        dx_m = told[row, 0] + told[row, 2] * elapsed_s - motion[0, index]
        dy_m = told[row, 1] + told[row, 3] * elapsed_s - motion[1, index]
        if ring_m:
            dx_m -= ring_m * np.rint(dx_m / ring_m)
        if not dx_m * dx_m + dy_m * dy_m <= MARGIN_M**2:
            for column in range(_TIME):
                told[row, column] = np.rint(motion[column, index] * 1000) / 1000
            told[row, _TIME], renewed[count] = now_s, row
            count += 1
    return count
