"""From the nodes and ids that a script names to the nodes of its simulation, some of which may be still to come."""

from collections.abc import Callable, Iterable

from v2xstack.core.errors import SettingError, warn
from v2xstack.core.events import NodeId, several
from v2xstack.node.node import Node
from v2xstack.node.nodes import Nodes
from v2xstack.simulation.world import World


class Naming:
    def __init__(self, world: World) -> None:
        self._world = world
        self._awaited: dict[str, None] = {}  # ids that were named before any such node appeared

    def ids(self, nodes: Iterable[Node | NodeId] | None) -> list[NodeId] | None:
        if nodes is None:
            return None
        given, own = list(several(nodes)), set(map(id, self._world.nodes))
        if any(isinstance(node, Node) and id(node) not in own for node in given):
            raise SettingError("these nodes belong to another simulation; give this one's, or ids")
        ids = [node.id if isinstance(node, Node) else node for node in given]
        for unknown in sorted({str(node_id) for node_id in ids} - self._known()):
            if not any(fleet.is_open for fleet in self._world.fleets):
                raise SettingError(f"there is no node {unknown!r} to listen to or watch")
            self._awaited[unknown] = None
        return ids

    def follow(self, nodes: Iterable[Node | NodeId]) -> tuple[list[NodeId], list[int]]:
        """Their ids, and their places among all nodes. Both lists grow as such nodes appear."""
        ids: list[NodeId] = []
        places: list[int] = []

        def take(node: Node) -> None:
            ids.append(node.id)
            places.append(node.ue.serial)

        if isinstance(nodes, Nodes) and nodes.is_open:
            self.ids(nodes.copy())
            nodes.each(take)
            return ids, places
        named, by_id = self.ids(nodes) or [], {str(node.id): node for node in self._world.nodes}
        ids += [each for each in named if str(each) in by_id]
        places += [by_id[str(each)].ue.serial for each in ids]
        self._await({str(each) for each in named} - by_id.keys(), take)
        return ids, places

    def warn_of_missing(self) -> None:
        if missing := sorted(self._awaited.keys() - self._known() if self._awaited else ()):
            warn(f"no vehicle with the id {', '.join(map(repr, missing[:5]))} has appeared, so nothing is known of it")

    def _await(self, ids: set[str], take: Callable[[Node], None]) -> None:
        def take_if_named(node: Node) -> None:
            if str(node.id) in ids:
                take(node)

        for fleet in self._world.fleets:
            if ids and fleet.is_open:
                fleet.nodes.each(take_if_named)

    def _known(self) -> set[str]:
        return {str(node.id) for node in self._world.nodes}
