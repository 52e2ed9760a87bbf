"""A list of nodes that can grow during a run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from v2xstack.core.errors import warn
from v2xstack.node.node import Node


class Nodes(list[Node]):
    """What `add_vehicles` returns. If it `is_open`, as for a live SUMO, each vehicle is added when it first appears.

    `Stack.install`, `Simulation.watch`, `each` and `+` then cover those that come later too.
    """

    is_open: bool
    mobility: Any  # the simulation's own copy of the model that moves them

    def __init__(self, nodes: Iterable[Node] = (), *, is_open: bool = False, mobility: Any = None) -> None:
        super().__init__(nodes)
        self.is_open, self.mobility = is_open, mobility
        self._actions: list[Callable[[Node], object]] = []
        self._is_awaited = is_open and not self

    def each(self, action: Callable[[Node], object]) -> None:
        """Call `action(node)` for every node: now, and for a later one just before it joins."""
        for node in self.copy():
            action(node)
        if self.is_open:
            self._actions.append(action)

    def __add__(self, other: Any) -> Any:
        return joined([self, other]) if isinstance(other, list) else NotImplemented

    def __radd__(self, other: Any) -> Any:
        return joined([other, self]) if isinstance(other, list) else NotImplemented

    def __iter__(self) -> Iterator[Node]:
        self._warn_if_awaited()
        return super().__iter__()

    def __getitem__(self, index: Any) -> Any:
        self._warn_if_awaited()
        return super().__getitem__(index)

    def _warn_if_awaited(self) -> None:
        if self._is_awaited:
            warn("no vehicle has appeared yet, so a loop or a slice covers none; nodes.each(function) covers all")


def welcome(nodes: Nodes, newcomers: Iterable[Node]) -> None:
    """Add to an open list."""
    nodes._is_awaited = False
    for node in newcomers:
        nodes.append(node)
        for action in nodes._actions.copy():
            action(node)


def joined(parts: Sequence[list[Node]], *, keeps_repeats: bool = True) -> Nodes:
    """One list, which grows with those that are open."""
    lists = [part if isinstance(part, Nodes) else Nodes(part) for part in parts]
    whole, seen = Nodes(is_open=any(part.is_open for part in lists)), set[int]()

    def take(node: Node) -> None:
        welcome(whole, [node] if keeps_repeats or id(node) not in seen else ())
        seen.add(id(node))

    for part in lists:
        part.each(take)
    whole._is_awaited = any(part._is_awaited for part in lists)
    return whole
