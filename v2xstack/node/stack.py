"""The helper that equips nodes."""

from collections.abc import Iterable

import attrs

from v2xstack.core.errors import SettingError
from v2xstack.node.equipment import Equipment, equip
from v2xstack.node.node import Node
from v2xstack.node.nodes import Nodes
from v2xstack.node.parts import Parts
from v2xstack.radio.settings import PhySettings


@attrs.frozen(eq=False)
class Stack(Parts):
    """What to put on nodes. Each model is a SPEC, a class or an instance, and each node gets a copy.

    `app` sends the flow "bsm", or is None on a node that only listens; `flows` has the apps of other flows by name.
    `mac` is a MAC, or the settings of the standard one. `queues` has a `Queue` for each flow that needs another than
    the default: newest only for BSMs, and else FIFO. A node that is not `measured` is in no metric.
    """

    def install(self, nodes: Node | Iterable[Node]) -> None:
        """Equip the nodes, in place of any earlier stack. It can be done during a run."""
        equipment: dict[PhySettings, Equipment] = {}

        def install_on(node: Node) -> None:
            if not isinstance(node, Node):
                raise SettingError(f"a stack is installed on the nodes that add_vehicles returns, not on {node!r}")
            phy = node.phy_settings
            if phy not in equipment:
                equipment[phy] = equip(self, phy)
            node.equip(equipment[phy])

        if not isinstance(nodes, Nodes):
            nodes = Nodes(nodes if isinstance(nodes, Iterable) else [nodes])
        nodes.each(install_on)
