"""A trace, and what can be asked of it."""

import collections
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from v2xstack.core.arrays import Array
from v2xstack.core.events import NodeId, Record, several
from v2xstack.core.files import PathLike
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces.arrays import as_arrays
from v2xstack.traces.explain import explain_node
from v2xstack.traces.explain_link import explain_link
from v2xstack.traces.recording import Recording
from v2xstack.traces.stats import trace_stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Trace(Recording):
    """A trace file. Iterating gives each event as a dict, and holds only that one in memory."""

    @property
    def scene(self) -> Record:
        """The ring, roads, buildings, roadside units and groups of the run."""
        if self.end is None:
            collections.deque(self, maxlen=0)
        empty = {"ring_m": None, "distances_wrap": False, "shapes": [], "roadside_units": [], "groups": {}}
        return empty | dict((self.end or {}).get("scene") or self.header.get("scene", {}))

    def columns(
        self,
        event: str,
        fields: Iterable[str] | None = None,
        *,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        flow: str | None = None,
    ) -> dict[str, Array]:
        """The events of one kind, as arrays: `time_s`, `node` and each field. The filters are those of `select`."""
        names = None if fields is None else list(several(fields))
        return as_arrays(event, self.select([event], nodes, from_s, to_s, flow=flow), names)

    def stats(self, from_s: float | None = None, *, flow: str = BSM_FLOW) -> dict[str, Any]:
        """What `trace stats` prints."""
        with self._blaming_records():
            return trace_stats(self, from_s, flow)

    def explain(
        self, node: NodeId, *, sender: NodeId | None = None, at_s: float | None = None, flow: str | None = None
    ) -> list[str]:
        """The sentences of `trace explain`. Without a `flow`: all flows of a node, or the BSMs of a link."""
        with self._blaming_records():
            if sender is None:
                return explain_node(self, node, at_s, flow)
            return explain_link(self, node, sender, at_s, BSM_FLOW if flow is None else flow)

    def plot(
        self,
        node: NodeId | None = None,
        *,
        sender: NodeId | None = None,
        at_s: float | None = None,
        path: PathLike | None = None,
        force: bool = False,
        flow: str = BSM_FLOW,
    ) -> "Figure":
        """The figure of `trace plot`. With a path, it is saved too; over a file that is not ours, only with `force`."""
        from v2xstack.figures.charts import save
        from v2xstack.figures.seal import check_replaceable
        from v2xstack.traces.plots import trace_figure

        check_replaceable(path, force)
        with self._blaming_records():
            return save(trace_figure(self, node, sender, at_s, flow), path)
