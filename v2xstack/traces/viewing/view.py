"""From a trace to its page."""

from collections.abc import Iterable
from pathlib import Path

from v2xstack.core.errors import SettingError, warn
from v2xstack.core.events import NodeId
from v2xstack.core.files import PathLike, write_text
from v2xstack.figures.seal import check_replaceable
from v2xstack.radio.packet import BSM_FLOW
from v2xstack.traces.choice import id_texts
from v2xstack.traces.recording import Recording
from v2xstack.traces.viewing.columns import ColumnReader
from v2xstack.traces.viewing.events import read_events
from v2xstack.traces.viewing.names import Names
from v2xstack.viewer.excerpt import Excerpt
from v2xstack.viewer.page import TracePage, page_of

# Reading stops at so many rows for each MB of the page. That bounds our memory, and the time that it takes to open.
_LINKS_PER_MB = 800_000
_OTHERS_PER_MB = 25_000


def view_trace(
    trace: Recording,
    path: PathLike | None,
    nodes: Iterable[NodeId] | None,
    from_s: float,
    to_s: float,
    max_mb: float,
    force: bool,
) -> TracePage:
    if not from_s < to_s:
        raise SettingError(f"the page's start, t = {from_s:g} s, must be before its end, t = {to_s:g} s")
    if not max_mb > 0:
        raise SettingError(f"max_mb = {max_mb:g} must be above 0")
    if path is not None and Path(path).exists() and trace.path.samefile(path):
        raise SettingError(f"{path} is the trace itself; write the page somewhere else")
    check_replaceable(path, force)
    chosen = None if nodes is None else id_texts(nodes)
    if chosen == []:
        raise SettingError("nodes is empty; leave it out to see the links of all")
    if chosen:
        trace.require("link", "choosing the links of some nodes")
    from_s = max(from_s, trace.header["recorded_from_s"])
    page = page_of(excerpt := _excerpt(trace, chosen, from_s, to_s, max_mb), max_mb)
    if excerpt.is_shortened or page.to_s < excerpt.to_s:
        warn(page.notes[0])
    if path is not None:
        write_text(path, page.html)
    return page


def _excerpt(trace: Recording, chosen: list[str] | None, from_s: float, to_s: float, max_mb: float) -> Excerpt:
    ids, flows = Names(), Names({BSM_FLOW: 0})
    events, full_s = read_events(trace, ids, flows, chosen, from_s, to_s, _OTHERS_PER_MB * max_mb)
    trace_to_s, first_s = trace.recorded_until_s(), trace.header["recorded_from_s"]
    if (to_s := min(to_s, trace_to_s)) < from_s:
        raise SettingError(f"{trace.path} has nothing in the time chosen; it has t = {first_s:g} to {trace_to_s:g} s")
    reader = ColumnReader(trace, ids, flows, from_s, min(to_s, full_s))
    reader.read_packets(_OTHERS_PER_MB * max_mb)
    reader.read_links(chosen, _LINKS_PER_MB * max_mb)
    for node in chosen or ():
        if node not in ids:
            raise SettingError(f"{trace.path} has no event of vehicle {node} in t = {from_s:g} to {reader.to_s:g} s")
    if not ids:
        raise SettingError(f"{trace.path} has no event to show in t = {from_s:g} to {to_s:g} s")
    excerpt = Excerpt(
        name=trace.path.name,
        header=trace.header,
        scene=trace.scene,
        end=trace.end,
        trace_to_s=trace_to_s,
        from_s=from_s,
        to_s=to_s,
        chosen_nodes=chosen,
        ids=list(ids),
        flows=list(flows),
        events=events,
        packets=reader.packets(),
        links=reader.links(),
        knows_reservations=trace.has("packet_sent") and "reserves" in next(trace.select("packet_sent"), {}),
    )
    return excerpt.until(reader.to_s) if reader.to_s < to_s else excerpt
