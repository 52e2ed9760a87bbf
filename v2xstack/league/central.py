"""A yardstick: one planner, which knows every position and pays nothing to tell its plan."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from v2xstack.app.app import App
from v2xstack.core.arrays import Array
from v2xstack.core.compiling import compiled
from v2xstack.league.rules import BSM_BYTES
from v2xstack.mac.mac import Mac
from v2xstack.mac.observation import Observation
from v2xstack.node.node import Node
from v2xstack.node.stack import Stack
from v2xstack.radio.packet import Packet

_PLANNED_SLOTS = 100
_MCS = 2  # the lowest at which a BSM fits in a slot of the league's radio
_BSM = Packet(BSM_BYTES, just_in_time=True, mcs=_MCS)


def install_central_schedule(nodes: Sequence[Node], reuse_m: float, ring_m: float | None) -> None:
    """Each slot goes to the nodes that have waited longest, if they are `reuse_m` apart. All must stay on the road."""
    Stack(mac=_NextSlot(), app=_Planned(_Planner(nodes, reuse_m, ring_m))).install(nodes)


class _Planner:
    def __init__(self, nodes: Sequence[Node], reuse_m: float, ring_m: float | None) -> None:
        self._nodes, self._reuse_m, self._ring_m = nodes, reuse_m, ring_m
        self._slots = {node.id: collections.deque[int]() for node in nodes}
        self._line, self._end_slot = np.arange(len(nodes)), 0

    def __deepcopy__(self, memo: dict[Any, Any]) -> "_Planner":
        return self

    def wait_slots(self, obs: Observation, at_least: int) -> int:
        """Until the node's next turn."""
        slots, now = self._slots[obs.node], self._nodes[0].phy.slot
        while not slots or slots[0] < now + at_least:
            if slots:
                slots.popleft()
            else:
                self._extend(max(self._end_slot, now))
        return slots[0] - now

    def _extend(self, first_slot: int) -> None:
        x_m, y_m = np.array([node.position_m for node in self._nodes]).T
        dx_m = np.abs(x_m[:, None] - x_m)
        dx_m = np.minimum(dx_m, self._ring_m - dx_m) if self._ring_m else dx_m
        sends = plan(np.hypot(dx_m, y_m[:, None] - y_m) < self._reuse_m, self._line, _PLANNED_SLOTS)
        for slot, node in np.argwhere(sends).tolist():
            self._slots[self._nodes[node].id].append(first_slot + slot)
        self._end_slot = first_slot + _PLANNED_SLOTS


@compiled
def plan(is_near: Array, line: Array, slots: int) -> Array:
    """Who sends in each slot, as (slot, node). Senders go to the end of the `line`, which is changed in place."""
    sends, senders = np.zeros((slots, line.size), np.bool_), np.empty(line.size, np.int64)
    for slot in range(slots):
        count = 0
        for place in range(line.size):
            node, is_clear = line[place], True
            for other in range(count):
                is_clear = is_clear and not is_near[node, senders[other]]
            if is_clear:
                senders[count], sends[slot, node] = node, True
                count += 1
            else:
                line[place - count] = node
        for other in range(count):
            line[line.size - count + other] = senders[other]
    return sends


class _Planned(App):
    def __init__(self, planner: _Planner) -> None:
        self.planner = planner

    def generate(self, obs: Observation) -> Packet | None:
        return None if self.planner.wait_slots(obs, 0) else _BSM

    def interval_ms(self, obs: Observation) -> float:
        return self.planner.wait_slots(obs, 1)  # the league's slots last 1 ms


class _NextSlot(Mac):
    def send(self, packet: Packet) -> None:
        self.phy.transmit(packet, self.phy.slot + 1)
