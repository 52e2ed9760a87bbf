"""Receptions that are handed over once in an update, and not one by one."""

import collections
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import NodeId
from v2xstack.radio.packet import Reception


class _Packets:
    """All that were sent in an update. A column is made once, for all receivers."""

    def __init__(self, receptions: list[Reception]) -> None:
        self.receptions = receptions
        self._columns: dict[str, Array] = {}

    def column(self, field: str, kind: type) -> Array:
        if field not in self._columns:
            self._columns[field] = np.fromiter((getattr(each, field) for each in self.receptions), kind)
        return self._columns[field]


class Receptions(Sequence[Reception]):
    """A sequence of `Reception`, oldest first. The properties have a value for each, and are faster than a loop."""

    __slots__ = ("_indices", "_packets")

    def __init__(self, packets: _Packets, indices: Array) -> None:
        self._packets, self._indices = packets, indices

    def __len__(self) -> int:
        return self._indices.size

    @overload
    def __getitem__(self, index: int) -> Reception: ...

    @overload
    def __getitem__(self, index: slice) -> "Receptions": ...

    def __getitem__(self, index: int | slice) -> "Reception | Receptions":
        if isinstance(index, slice):
            return Receptions(self._packets, self._indices[index])
        return self._packets.receptions[int(self._indices[index])]

    def __iter__(self) -> Iterator[Reception]:
        return map(self._packets.receptions.__getitem__, self._indices.tolist())

    @property
    def time_s(self) -> Array:
        return self._column("time_s", float)

    @property
    def generated_s(self) -> Array:
        return self._column("generated_s", float)

    @property
    def size_bytes(self) -> Array:
        return self._column("size_bytes", int)

    @property
    def senders(self) -> list[NodeId]:
        return list(self._column("sender", object))

    @property
    def payloads(self) -> list[Any]:
        return list(self._column("payload", object))

    def _column(self, field: str, kind: type) -> Array:
        return self._packets.column(field, kind).take(self._indices)


class Batches:
    """Collects by flow and UE, so it is emptied before the UEs can change."""

    def __init__(self) -> None:
        self.takers: dict[str, dict[int, Callable[[Receptions], None]]] = collections.defaultdict(dict)
        self.filled_by_mac: set[int] = set()  # the UEs whose MAC decides what is passed up
        self._waiting: dict[str, list[tuple[Reception, Array]]] = collections.defaultdict(list)

    def add(self, reception: Reception, ues: Array, *, is_from_mac: bool = False) -> None:
        if self.filled_by_mac and not is_from_mac:
            ues = ues[[ue not in self.filled_by_mac for ue in ues.tolist()]]
        self._waiting[reception.flow].append((reception, ues))

    def forget(self, ue: int) -> None:
        self.filled_by_mac.discard(ue)
        for takers in self.takers.values():
            takers.pop(ue, None)

    def hand_over_to(self, ue: int) -> None:
        """Before its apps change, so that each has only what came in its own time."""
        for flow, waiting in list(self._waiting.items()):
            own = []
            for index, (reception, ues) in enumerate(waiting):
                if ue in ues:
                    own.append(reception)
                    waiting[index] = reception, ues[ues != ue]
            if own and ue in self.takers[flow]:
                self.takers[flow][ue](Receptions(_Packets(own), np.arange(len(own))))

    def renumber(self, new_index: list[int]) -> None:
        self.filled_by_mac = {new_index[ue] for ue in self.filled_by_mac}
        for flow, takers in self.takers.items():
            self.takers[flow] = {new_index[ue]: take for ue, take in takers.items()}

    def take_calls(self, order: Callable[[int], Any]) -> list[Callable[[], None]]:
        """One for each taker that has received anything. `order` gives a UE's rank."""
        calls: list[Callable[[], None]] = []
        for flow in sorted(self._waiting):
            waiting, takers = self._waiting.pop(flow), self.takers[flow]
            packets, ues = _Packets([each for each, _ in waiting]), np.concatenate([each for _, each in waiting])
            counts = np.bincount(ues)
            by_ue = ues.astype(np.min_scalar_type(counts.size)).argsort(kind="stable")  # narrow numbers sort fastest
            indices = np.repeat(np.arange(len(waiting)), [each.size for _, each in waiting])[by_ue]
            ends = [0, *counts.cumsum().tolist()]
            for ue in sorted(takers.keys() & set(np.flatnonzero(counts).tolist()), key=order):
                calls.append(functools.partial(takers[ue], Receptions(packets, indices[ends[ue] : ends[ue + 1]])))
        return calls
