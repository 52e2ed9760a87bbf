"""A trace, and what can be asked of it."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from v2xstack.core.events import NodeId, Record
from v2xstack.core.files import PathLike
from v2xstack.core.frames import html_table, to_frame
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces.explain import explain_node
from v2xstack.traces.explain_link import explain_link
from v2xstack.traces.overview import overview
from v2xstack.traces.recording import Recording
from v2xstack.traces.stats import trace_stats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

    from v2xstack.viewer.page import TracePage


class Trace(Recording):
    """A trace file. Iterating gives each event as a dict, and never holds the whole file in memory."""

    header: Record  # its first record: the settings, the versions, and what was recorded

    def to_frame(
        self,
        event: str | None = None,
        *,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        flow: str | None = None,
    ) -> "DataFrame":
        """The events of one kind, or all, as a pandas DataFrame. The filters are those of `select`."""
        if event is None:
            return to_frame(list(self.select(None, nodes, from_s, to_s, flow=flow)))
        return to_frame(self.columns(event, nodes=nodes, from_s=from_s, to_s=to_s, flow=flow))

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a copy, as JSON Lines or by its name as .gz or .parquet. Only `force` replaces what is no trace."""
        from v2xstack.traces.converting import convert

        convert(self, Path(path), force)

    def __repr__(self) -> str:
        return f"Trace({str(self.path)!r})"

    def _repr_html_(self) -> str:
        return html_table(*overview(self))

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
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> Any:
        """The figure of `trace plot`. With a path, it is saved too; over a file that is not ours, only with `force`.

        `ax` has axes for each panel, or one for the last alone; it is returned in place of the figure.
        """
        from v2xstack.figures.canvas import present
        from v2xstack.figures.seal import check_replaceable
        from v2xstack.traces.plots import trace_figure

        check_replaceable(path, force)
        with self._blaming_records():
            return present(trace_figure(self, node, sender, at_s, flow, ax), path, force=force, ax=ax)

    def view(
        self,
        path: PathLike | None = None,
        *,
        nodes: Iterable[NodeId] | None = None,
        from_s: float = 0.0,
        to_s: float = math.inf,
        max_mb: float = 25.0,
        force: bool = False,
    ) -> "TracePage":
        """The page of `trace view`, which a notebook shows inline. With a path, it is saved too, like a `plot`."""
        from v2xstack.traces.viewing.view import view_trace

        with self._blaming_records():
            return view_trace(self, path, nodes, from_s, to_s, max_mb, force)
