"""Numbers that stand for node ids in compiled code and in columns."""

import weakref

import numpy as np

from v2xstack.core.arrays import Array
from v2xstack.core.events import NodeId, Subscription


class NodeNumbers:
    """A node keeps its number for good, unlike its UE."""

    def __init__(self) -> None:
        self.ids: list[NodeId] = []
        self.by_ue: Array = np.zeros(0, np.int32)  # -1 where there is no node
        self._number_of: dict[NodeId, int] = {}
        self._node_of_ue: dict[int, NodeId] | None = None
        self._chosen: weakref.WeakKeyDictionary[Subscription, Array] = weakref.WeakKeyDictionary()

    def follow(self, node_of_ue: dict[int, NodeId], ues: int) -> Array:
        """Returns `by_ue`, which is a new array if anything has changed."""
        if node_of_ue is not self._node_of_ue or ues != self.by_ue.size:
            fresh = [node for node in node_of_ue.values() if node not in self._number_of]
            self._number_of.update((node, number) for number, node in enumerate(fresh, len(self.ids)))
            self.ids += fresh
            self._node_of_ue, self.by_ue = node_of_ue, np.full(ues, -1, np.int32)
            self.by_ue[list(node_of_ue)] = [self._number_of[node] for node in node_of_ue.values()]
        return self.by_ue

    def chosen_by(self, listener: Subscription) -> Array:
        """Whether its filter passes each number. A last item, for -1, is False."""
        known = self._chosen.get(listener, np.zeros(1, bool))
        if known.size <= len(self.ids):
            fresh = [listener.nodes is None or str(node) in listener.nodes for node in self.ids[known.size - 1 :]]
            known = self._chosen[listener] = np.concatenate([known[:-1], fresh, [False]])
        return known
