"""How much memory a scene takes, worked out before it is built."""

import math

import numpy as np

from v2xstack.core.arrays import Array, from_db
from v2xstack.core.errors import SettingError
from v2xstack.core.memory import gigabytes, require_memory
from v2xstack.medium.air.power import SUMS
from v2xstack.medium.engine import Engine
from v2xstack.medium.links.topology import MAX_LINKS
from v2xstack.medium.state import SCI
from v2xstack.radio.settings import PhySettings

_LINK_BYTES = 92  # its columns, half a pair, and what a rebuild holds for a moment
_FLOW_BYTES = 50  # its columns of each further flow
_NODE_BYTES = 9000  # its layers, grants and results
_SAMPLED_NODES = 64
_REMEDY = "use fewer nodes, a shorter mac.sensing_window_ms, or a lower medium.cutoff_db with medium.exact = false"


def sci_ring_size(phy: PhySettings, sci_slots: int) -> int:
    """At an SINR threshold s, fewer than 1 + 1/s SCIs can be decoded in one subchannel."""
    most_scis = sci_slots * phy.subchannel_count * math.ceil(1 / from_db(phy.sci_sinr_db))
    return 1 << (most_scis - 1).bit_length() if most_scis else 0


def history_bytes(phy: PhySettings, power_slots: int, sci_slots: int) -> int:
    """Of one node."""
    power_bytes = 4 * power_slots * max(phy.subchannel_count, SUMS)
    return power_bytes + 4 * sci_slots + sci_ring_size(phy, sci_slots) * SCI.itemsize


def estimated_links(x_m: Array, y_m: Array, radius_m: float, wrap_m: float) -> int:
    """From the neighbours of a few nodes, so that it is quick for any number."""
    sampled = np.linspace(0, x_m.size - 1, min(x_m.size, _SAMPLED_NODES)).astype(int)
    near = 0
    for node in sampled:
        dx_m = np.abs(x_m - x_m[node])
        dx_m, dy_m = np.minimum(dx_m, np.abs(wrap_m - dx_m)), y_m - y_m[node]
        near += int(np.count_nonzero(dx_m**2 + dy_m**2 <= radius_m**2))
    return near * x_m.size // max(sampled.size, 1)


class Admission:
    """Refuses a scene, or the growth of one, that does not fit."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._held_bytes, self._admitted_nodes = engine, 0, 0

    def has_grown(self, nodes: int) -> bool:
        """By enough to be checked again."""
        return nodes > 1.1 * self._admitted_nodes

    def admit_scene(self, nodes: int, links: int, power_slots: int, sci_slots: int) -> None:
        self._require(nodes, links, 0, power_slots, sci_slots)
        self._admitted_nodes = nodes

    def admit_more(self, power_slots: int = 0, sci_slots: int = 0, flows: int = 0) -> None:
        """A longer history, or more flows."""
        state = self._engine.state
        self._require(state.ues.size, int(state.links.row_start[-1]), flows, power_slots, sci_slots)

    def admit_links(self, links: int) -> None:
        """They are about to be allocated."""
        self._held_bytes = self._require(self._engine.state.ues.size, links, 0, 0, 0)

    def _require(self, nodes: int, links: int, more_flows: int, power_slots: int, sci_slots: int) -> int:
        air, flows = self._engine.state.air, len(self._engine.flows) + more_flows
        slots = max(power_slots, len(air.planes_mw)), max(sci_slots, air.sent_slots.shape[1])
        node_bytes = _NODE_BYTES + history_bytes(self._engine.phy, *slots)
        needed_bytes = links * (_LINK_BYTES + (flows - 1) * _FLOW_BYTES) + nodes * node_bytes
        what = f"{nodes:,} nodes with {links:,} links within radio reach"
        require_memory(needed_bytes, what, _REMEDY, held_bytes=self._held_bytes)
        if links > MAX_LINKS:
            raise SettingError(
                f"{what} would need about {gigabytes(needed_bytes)} of memory, and the limit is {MAX_LINKS:,} links; "
                f"{_REMEDY}"
            )
        return needed_bytes
